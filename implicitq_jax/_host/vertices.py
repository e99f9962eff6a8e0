"""The polytope of non-negative weights that share a rule's moments.

Its vertices are the paper's M-removals. `equations` has one row per node and orthonormal columns,
and weights w are in the polytope if w ≥ 0 and `w @ equations` is unchanged.
"""

import heapq
import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg

from .._kernels.prune import balanced, rank_tolerance

ZERO = 1e-12
"""A weight or a pivot below this share of the largest is rounding."""


def independent(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal equations for the weights times `units`, and those units."""
    matrix, _, units = balanced(values, np.full(len(values), 1 / len(values)))
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, singular > rank_tolerance(np.float64) * singular[0]], units


def _snapped(weights: np.ndarray) -> np.ndarray:
    return np.where(np.abs(weights) > ZERO * np.abs(weights).max(), weights, 0)


def ends(equations: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """Lemma 1: with one null vector the polytope is a segment, from α_min to α_max, or empty."""
    null = _snapped(linalg.null_space(equations.T)[:, 0])
    highest = np.min(weights[null > 0] / null[null > 0])
    lowest = np.max(weights[null < 0] / null[null < 0])
    moved = (_snapped(weights - alpha * null) for alpha in (lowest, highest))
    return list({(end == 0).tobytes(): end for end in moved if end.min() >= 0}.values())


def _first_basis(equations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The nodes of one vertex, found by one single removal after another."""
    rank = equations.shape[1]
    order = linalg.qr(equations.T, mode="r", pivoting=True)[1]
    basis, weights = order[:rank].copy(), weights.copy()
    for node in order[rank:]:
        share = _snapped(np.linalg.solve(equations[basis].T, equations[node]))
        ratios = np.where(share < 0, weights[basis] / np.where(share < 0, -share, 1), np.inf)
        step = min(weights[node], ratios.min())
        weights[basis] = np.maximum(weights[basis] + step * share, 0)
        weights[node] -= step
        if weights[node] > 0:
            basis[ratios.argmin()] = node
    return basis


def walk(
    equations: np.ndarray,
    weights: np.ndarray,
    rng: np.random.Generator,
    priority: Callable[[np.ndarray], float] = lambda basis: 0,
) -> Iterator[np.ndarray]:
    """Algorithm 2: every vertex once, going along edges, those of lowest `priority` first."""
    start = _first_basis(equations, weights)
    # Ties are settled as if the moments were nudged by a little of this. A vertex at which
    # several weights vanish then splits into a few ordinary ones, and the walk reaches them all.
    sides = np.stack([weights @ equations, rng.uniform(1, 2, len(start)) @ equations[start]])
    ticket = itertools.count()
    queue, queued, seen = [(0.0, next(ticket), start)], {np.sort(start).tobytes()}, set()
    while queue:
        basis = heapq.heappop(queue)[2]
        outside = np.delete(np.arange(len(weights)), basis)
        solved = np.linalg.solve(equations[basis].T, np.vstack([sides, equations[outside]]).T).T
        vertex = np.zeros(len(weights))
        vertex[basis] = np.maximum(_snapped(solved[0]), 0)
        if (key := (vertex > 0).tobytes()) not in seen:
            seen.add(key)
            yield vertex
        for node, share in zip(outside, solved[2:], strict=True):
            falling = np.flatnonzero(share > 100 * ZERO * np.abs(share).max())
            if not len(falling):
                continue
            ratios = vertex[basis[falling]] / share[falling]
            tied = falling[ratios <= ratios.min() * (1 + 100 * ZERO)]
            neighbour = basis.copy()
            neighbour[tied[np.argmin(solved[1, tied] / share[tied])]] = node
            if (key := np.sort(neighbour).tobytes()) not in queued:
                queued.add(key)
                heapq.heappush(queue, (priority(neighbour), next(ticket), neighbour))
