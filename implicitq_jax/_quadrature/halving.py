"""The tree method's halvings, and the removal of dependent nodes, on the host.

The mathematics is that of `_kernels/eliminate.py`, `tree.py` and `prune.py`. Single pivots are
bound by latency on an accelerator, and need no compiler here.
"""

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from .._core import Subset, rank_tolerance
from .._kernels.eliminate import negligible
from .._kernels.prune import balanced, suspect_pivot
from .pivot import exchange, replay

SINGLE_PIVOTS = 32
"""So many points are removed one by one. Then matrix products bring the others up to date."""

ALLOWANCE = negligible(np.dtype(np.float64))
"""It keeps 0/0 out of the ratios. Of weights that vanish together, it picks the largest pivot."""


class Elimination:
    """Removes one point for each row of `shares`. All points start with a multiplier of 1.

    Attributes:
        support: The point in each slot. The rows of `shares` count from n.
        room: The multiplier in each slot, plus the `ALLOWANCE`.
        slots: The slot of each exchange so far. Their records overwrite the first rows of `shares`.
    """

    def __init__(self, shares: np.ndarray) -> None:
        n = shares.shape[1]
        self.shares, self.support, self.room = shares, np.arange(n), np.full(n, 1 + ALLOWANCE)
        self.slots: list[int] = []

    def remove(self, start: int, stop: int) -> None:
        """Let the points of these rows join in turn. Later rows are left as they were."""
        if stop - start <= SINGLE_PIVOTS:
            self._one_by_one(start, stop)
            return
        middle, before = (start + stop) // 2, len(self.slots)
        self.remove(start, middle)
        records = self.shares[before : len(self.slots)]
        replay(records, self.slots[before:], self.shares[middle:stop])
        self.remove(middle, stop)

    def _one_by_one(self, start: int, stop: int) -> None:
        shares, room, slots, n = self.shares, self.room, self.slots, len(self.room)
        least = np.full(n, ALLOWANCE)
        for point in range(start, stop):
            row = shares[point]
            # The shorter of α₁ and α₂, which is partial pivoting.
            slot = blas.idamax(row / room)
            share, held = row.item(slot), room.item(slot)
            enters = abs(share) > held
            step = (ALLOWANCE - held) / share if enters else 1.0
            blas.daxpy(row, room, n, step)
            np.maximum(room, least, out=room)
            if enters:
                room[slot], self.support[slot] = 1 - step + ALLOWANCE, n + point
                exchange(row, slot, shares[point + 1 : stop])
                shares[len(slots)] = row
                slots.append(slot)


def _halved(sums: np.ndarray) -> np.ndarray:
    """Multipliers on the rows of `sums`, at most n of them positive, that keep its column sums.

    `sums` may be overwritten.
    """
    count, n = sums.shape
    factors, swaps, _ = lapack.dgetrf(sums, overwrite_a=True)
    order = lapack.dlaswp(np.arange(count, dtype=float)[:, None], swaps)[:, 0].astype(int)
    # LAPACK reads the triangle from the first n rows of `factors`, which spares a copy.
    options = {"lower": True, "trans": 1, "unitdiag": True, "overwrite_b": True}
    shares, _ = lapack.dtrtrs(factors, factors[n:].T, **options)
    elimination = Elimination(shares.T)
    elimination.remove(0, count - n)
    kept = elimination.room - ALLOWANCE
    multipliers = np.zeros(count)
    multipliers[order[elimination.support]] = np.where(kept > ALLOWANCE, kept, 0)
    return multipliers


def surviving_groups(sums: np.ndarray) -> Subset:
    """At most n rows of `sums`, and multipliers that keep its column sums.

    `sums` may be overwritten.
    """
    n = sums.shape[1]
    rows, factors = np.arange(len(sums)), np.ones(len(sums))
    while len(rows) > n:
        # Row r joins group r % 2n.
        merged = sums if len(sums) <= 2 * n else _merged(sums, rows, factors)
        factors = factors * np.resize(_halved(merged), len(rows))
        rows, factors = rows[factors > 0], factors[factors > 0]
    return Subset(rows, factors)


def _merged(sums: np.ndarray, rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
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
    pivots = np.diag(lapack.dgetrf(matrix.T)[0])
    if not np.abs(pivots).min() < suspect_pivot(values.dtype):
        return weights
    left, singular, _ = linalg.svd(matrix, full_matrices=False)
    real = singular > rank_tolerance() * singular[0]
    if real.all():
        return weights
    weights = weights * _halved((weights * lengths)[:, None] * left[:, real])
    # Where weights vanish together, a pivot of rounding can let a dependent point stay.
    kept = weights > 0
    weights[kept] = independent_weights(values[kept], weights[kept])
    return weights
