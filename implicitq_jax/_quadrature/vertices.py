"""The polytope of non-negative weights that have a rule's moments.

Its vertices are the paper's M-removals. `equations` has one row per node and orthonormal columns,
and weights w are in the polytope if w ≥ 0 and `w @ equations` is unchanged.
"""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from .._core import rank_tolerance
from .._core.svd import svd
from .._kernels.recombination import balanced
from .pivot import longest_steps

TIE = 1e-10  # A pivot, or a difference of steps, below this fraction is the rounding of a solve.


def independent(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal moment equations for rescaled weights, and the scale of each weight."""
    matrix, _, scales = balanced(values, np.full(len(values), 1 / len(values)))
    left, singular, _ = svd(matrix, full_matrices=False)
    return left[:, singular > rank_tolerance() * singular[0]], scales


def _snapped(weights: np.ndarray) -> np.ndarray:
    """`weights` with zeros for the entries that are only the rounding of the largest."""
    return np.where(np.abs(weights) > 1e-12 * np.abs(weights).max(), weights, 0)


def segment_ends(equations: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """Lemma 1: with one null vector the polytope is a segment, from α_min to α_max, or empty."""
    null = _snapped(linalg.null_space(equations.T)[:, 0])
    # The weights may be negative, so try every node's α. Only the two ends leave none negative.
    alphas = np.sort(weights[null != 0] / null[null != 0])
    moved = (_snapped(weights - alpha * null) for alpha in alphas)
    feasible = [end for end in moved if end.min() >= 0]
    by_removed_nodes = {(end == 0).tobytes(): end for end in feasible[:1] + feasible[-1:]}
    return list(by_removed_nodes.values())


def _first_vertex(equations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The basic nodes of one vertex, found by one single removal after another."""
    rank = equations.shape[1]
    _, order = linalg.qr(equations.T, mode="r", pivoting=True)
    basic = order[:rank].copy()
    weights = weights.copy()
    for node in order[rank:]:
        row = _snapped(np.linalg.solve(equations[basic].T, equations[node]))
        falling = np.where(row < 0, -row, -1)
        longest, slot = longest_steps(weights[basic], falling[None])
        step = min(weights[node], longest.item())
        weights[basic] = np.maximum(weights[basic] + step * row, 0)
        weights[node] -= step
        if weights[node] > 0:
            basic[slot.item()] = node
    return basic


def walk(
    equations: np.ndarray, weights: np.ndarray, rng: np.random.Generator, old: float = np.inf
) -> Iterator[np.ndarray]:
    """Algorithm 2: visit every vertex once, first those with the fewest nodes from `old` on."""
    start = _first_vertex(equations, weights)
    # The second row is a random perturbation of the moments, which settles ties. A degenerate
    # vertex then splits into a few ordinary ones, and the walk along the edges reaches them all.
    sides = np.stack([weights @ equations, rng.uniform(1, 2, len(start)) @ equations[start]])
    ticket = itertools.count()
    queue = [(0.0, next(ticket), start)]
    queued = {np.sort(start).tobytes()}
    seen = set[bytes]()
    while queue:
        _, _, basic = heapq.heappop(queue)
        outside = np.delete(np.arange(len(weights)), basic)
        solved = np.linalg.solve(equations[basic].T, np.vstack([sides, equations[outside]]).T).T
        basic_weights = np.maximum(_snapped(solved[0]), 0)
        perturbations = solved[1]
        tableau = solved[2:]
        vertex = np.bincount(basic, basic_weights, len(weights))
        if (vertex > 0).tobytes() not in seen:
            seen.add((vertex > 0).tobytes())
            yield vertex
        falling = tableau > TIE * np.abs(tableau).max(axis=1, keepdims=True)
        (steps,), _ = longest_steps(basic_weights, np.where(falling, tableau, -1))
        for k in np.flatnonzero(falling.any(axis=1)):
            tied = np.flatnonzero(falling[k] & (basic_weights <= steps[k] * tableau[k] * (1 + TIE)))
            neighbour = basic.copy()
            neighbour[tied[np.argmin(perturbations[tied] / tableau[k, tied])]] = outside[k]
            key = np.sort(neighbour).tobytes()
            if key not in queued:
                queued.add(key)
                heapq.heappush(queue, ((neighbour >= old).sum(), next(ticket), neighbour))
