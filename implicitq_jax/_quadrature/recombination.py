"""Carathéodory recombination of groups of samples, and the removal of dependent nodes, on the host.

The mathematics is that of `_kernels/eliminate.py` and `_kernels/recombination.py`. Single pivots
are bound by latency on an accelerator, and need no compiler here.
"""

import numpy as np
from scipy.linalg import blas, lapack

from .._core import Subset, rank_tolerance
from .._core.svd import svd
from .._kernels.eliminate import negligible
from .._kernels.recombination import balanced, suspect_pivot
from .pivot import apply_etas, exchange

SINGLE_PIVOTS = 32  # So many points are removed one by one. Then matrix products update the others.

OFFSET = negligible(np.dtype(np.float64))
"""Added to each weight, this avoids 0/0 in the ratio test and breaks ties by the largest pivot."""


class Elimination:
    """Removes one point for each row of `tableau`. All points start with a weight of 1."""

    def __init__(self, tableau: np.ndarray) -> None:
        self.tableau = tableau  # Its points count from n. The eta vectors overwrite its first rows.
        self.basic = np.arange(tableau.shape[1])  # The basic point in each slot.
        self.weights = np.full(tableau.shape[1], 1 + OFFSET)  # The basic weights, plus `OFFSET`.
        self.slots: list[int] = []  # The slot of each pivot so far.

    def remove(self, start: int, stop: int) -> None:
        """Let the points of these rows join in turn. Later rows are left as they were."""
        if stop - start <= SINGLE_PIVOTS:
            self._one_by_one(start, stop)
            return
        middle = (start + stop) // 2
        before = len(self.slots)
        self.remove(start, middle)
        etas = self.tableau[before : len(self.slots)]
        apply_etas(etas, self.slots[before:], self.tableau[middle:stop])
        self.remove(middle, stop)

    def _one_by_one(self, start: int, stop: int) -> None:
        n = len(self.weights)
        least = np.full(n, OFFSET)
        for point in range(start, stop):
            row = self.tableau[point]
            # The step is the shorter of α₁ and α₂, which is partial pivoting.
            slot = blas.idamax(row / self.weights)
            enters = abs(row.item(slot)) > self.weights.item(slot)
            step = (OFFSET - self.weights.item(slot)) / row.item(slot) if enters else 1.0
            blas.daxpy(row, self.weights, n, step)
            np.maximum(self.weights, least, out=self.weights)
            if enters:
                self.weights[slot] = 1 - step + OFFSET
                self.basic[slot] = n + point
                exchange(row, slot, self.tableau[point + 1 : stop])
                self.tableau[len(self.slots)] = row
                self.slots.append(slot)


def _recombine(sums: np.ndarray) -> np.ndarray:
    """Multipliers on the rows of `sums`, at most n of them positive, that keep its column sums.

    `sums` may be overwritten.
    """
    count, n = sums.shape
    factors, swaps, _ = lapack.dgetrf(sums, overwrite_a=True)
    order = lapack.dlaswp(np.arange(count, dtype=float)[:, None], swaps)[:, 0].astype(int)
    # LAPACK reads the triangle from the first n rows of `factors`, which spares a copy.
    tableau, _ = lapack.dtrtrs(factors, factors[n:].T, lower=1, trans=1, unitdiag=1, overwrite_b=1)
    elimination = Elimination(tableau.T)
    elimination.remove(0, count - n)
    kept = elimination.weights - OFFSET
    return np.bincount(order[elimination.basic], np.where(kept > OFFSET, kept, 0), count)


def surviving_groups(sums: np.ndarray) -> Subset:
    """At most n rows of `sums`, and multipliers that keep its column sums. May overwrite `sums`."""
    n = sums.shape[1]
    left = Subset(np.arange(len(sums)), np.ones(len(sums)))
    while len(left.rows) > n:
        merged = sums if len(sums) <= 2 * n else _merged(sums, left.rows, left.weights)
        factors = left.weights * np.resize(_recombine(merged), len(left.rows))
        left = Subset(left.rows, factors).take(factors > 0)
    return left


def _merged(sums: np.ndarray, rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Add up the `rows` of `sums`, times their `factors`, so that the r-th joins group r % 2n."""
    span = 2 * sums.shape[1]
    merged = sums[rows[:span]]
    merged *= factors[:span, None]
    for start in range(span, len(rows), span):
        layer = sums[rows[start : start + span]]
        layer *= factors[start : start + span, None]
        merged[: len(layer)] += layer
    return merged


def independent_weights(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weights with the same moments on at most n points, positive on independent ones only."""
    matrix, _, lengths = balanced(values, weights)
    factors, _, _ = lapack.dgetrf(matrix.T)
    if not np.abs(np.diag(factors)).min() < suspect_pivot(values.dtype):
        return weights
    left, singular, _ = svd(matrix, full_matrices=False)
    real = singular > rank_tolerance() * singular[0]
    if real.all():
        return weights
    weights = weights * _recombine((weights * lengths)[:, None] * left[:, real])
    # Where weights vanish together, a pivot that is only rounding can let a dependent point stay.
    kept = weights > 0
    weights[kept] = independent_weights(values[kept], weights[kept])
    return weights
