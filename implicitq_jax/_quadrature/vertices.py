"""The polytope of non-negative weights that share a rule's moments.

Its vertices are the paper's M-removals. `equations` has one row per node and orthonormal columns,
and weights w are in the polytope if w ≥ 0 and `w @ equations` is unchanged.
"""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from .._core import rank_tolerance
from .._kernels.prune import balanced
from .pivot import longest_steps

ZERO, TIE = 1e-12, 1e-10
"""Shares that are rounding: of the largest weight, and of a pivot or step that a solve gave."""


def independent(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal equations for the weights times `units`, and those units."""
    matrix, _, units = balanced(values, np.full(len(values), 1 / len(values)))
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, singular > rank_tolerance() * singular[0]], units


def _snapped(weights: np.ndarray) -> np.ndarray:
    return np.where(np.abs(weights) > ZERO * np.abs(weights).max(), weights, 0)


def segment_ends(equations: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """Lemma 1: with one null vector the polytope is a segment, from α_min to α_max, or empty."""
    null = _snapped(linalg.null_space(equations.T)[:, 0])
    # The weights may be negative, so try the α of every node: only the two ends leave none so.
    alphas = np.sort(weights[null != 0] / null[null != 0])
    moved = (_snapped(weights - alpha * null) for alpha in alphas)
    feasible = [end for end in moved if end.min() >= 0]
    return list({(end == 0).tobytes(): end for end in feasible[:1] + feasible[-1:]}.values())


def _first_vertex(equations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The nodes of one vertex, found by one single removal after another."""
    rank = equations.shape[1]
    order = linalg.qr(equations.T, mode="r", pivoting=True)[1]
    support, weights = order[:rank].copy(), weights.copy()
    for node in order[rank:]:
        share = _snapped(np.linalg.solve(equations[support].T, equations[node]))
        falling = np.where(share < 0, -share, -1)
        (room,), (slot,) = next(longest_steps(weights[support], falling[None]))
        step = min(weights[node], room)
        weights[support] = np.maximum(weights[support] + step * share, 0)
        weights[node] -= step
        if weights[node] > 0:
            support[slot] = node
    return support


def walk(
    equations: np.ndarray, weights: np.ndarray, rng: np.random.Generator, old: float = np.inf
) -> Iterator[np.ndarray]:
    """Algorithm 2: every vertex once, along edges, first those with fewest nodes from `old` on."""
    start = _first_vertex(equations, weights)
    # The second row is a random nudge to the moments, which settles ties. A vertex at which
    # several weights vanish then splits into a few ordinary ones, and the walk reaches them all.
    sides = np.stack([weights @ equations, rng.uniform(1, 2, len(start)) @ equations[start]])
    ticket = itertools.count()
    queue = [(0.0, next(ticket), start)]
    queued, seen = {np.sort(start).tobytes()}, set[bytes]()
    while queue:
        support = heapq.heappop(queue)[2]
        outside = np.delete(np.arange(len(weights)), support)
        solved = np.linalg.solve(equations[support].T, np.vstack([sides, equations[outside]]).T).T
        (held, nudges), shares = solved[:2], solved[2:]
        held = np.maximum(_snapped(held), 0)
        vertex = np.bincount(support, held, len(weights))
        if (vertex > 0).tobytes() not in seen:
            seen.add((vertex > 0).tobytes())
            yield vertex
        falling = shares > TIE * np.abs(shares).max(axis=1, keepdims=True)
        steps, _ = next(longest_steps(held, np.where(falling, shares, -1)))
        for k in np.flatnonzero(falling.any(axis=1)):
            tied = np.flatnonzero(falling[k] & (held <= steps[k] * shares[k] * (1 + TIE)))
            neighbour = support.copy()
            neighbour[tied[np.argmin(nudges[tied] / shares[k, tied])]] = outside[k]
            key = np.sort(neighbour).tobytes()
            if key not in queued:
                queued.add(key)
                heapq.heappush(queue, ((neighbour >= old).sum(), next(ticket), neighbour))
