"""The first n monomials in NumPy, at one multiplication each.

In graded order, the monomials of one degree whose last axis is j are a contiguous range of those of
the degree before, times z_j. A monomial is also the product of two of about half its degree, so
most weighted sums are entries of one small matrix product.

Arrays here have the points along their last axis.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from .exponents import graded, graded_runs


def monomials_at(z: np.ndarray, size: int, factor: np.ndarray | float = 1.0) -> np.ndarray:
    """The first `size` monomials of the rows of `z`, each times `factor`."""
    values = np.empty((size, z.shape[1]))
    values[0] = factor
    with np.errstate(all="ignore"):  # Leaving this context restores the buffer's size too.
        # NumPy copies rows that are shorter than its buffer, which doubles the cost of a product.
        np.setbufsize(256)
        for axis, source, target in graded_runs(len(z), size):
            np.multiply(values[source], z[axis], out=values[target])
    return values


class Factorisation(NamedTuple):
    """Each monomial as one of the first `low`, times 1 or one of those in `high`."""

    low: int
    high: slice
    pairs: np.ndarray  # Each monomial's flat index in the table of products. Row 0 is for 1.
    factors: int  # Only so many monomials are computed at each point.


@functools.lru_cache(maxsize=32)
def factorisation(dimension: int, size: int) -> Factorisation:
    """Write each of the first `size` monomials as a product of two of about half its degree."""
    exponents = graded(dimension, size)
    half = math.ceil(exponents[-1].sum() / 2)
    first = math.comb(dimension + half - 1, dimension)
    # The factor of degree `half` takes a monomial's first axes.
    taken = np.minimum(exponents[first:].cumsum(axis=1), half)
    upper = np.diff(taken, axis=1, prepend=0).astype(exponents.dtype)
    place = {row.tobytes(): k for k, row in enumerate(exponents)}
    highs = np.array([place[row.tobytes()] for row in upper])
    lows = np.array([place[row.tobytes()] for row in exponents[first:] - upper])
    high = slice(first, highs.max() + 1)
    low = max(first, lows.max() + 1)
    pairs = np.concatenate([np.arange(first), (1 + highs - first) * low + lows])
    return Factorisation(low, high, pairs, factors=max(low, high.stop))


def monomial_sums(z: np.ndarray, size: int, weights: np.ndarray, tile: int) -> np.ndarray:
    """The weighted sums of the first `size` monomials, with a row for each `tile` points."""
    if size == 1:
        return weights.reshape(-1, tile).sum(axis=1, keepdims=True)
    plan = factorisation(len(z), size)
    tiles = len(weights) // tile
    values = monomials_at(z, plan.factors)
    left = (values[: plan.low] * weights).reshape(-1, tiles, tile)
    # The row before `high` is no longer needed, so it is overwritten with the factor 1.
    right = values[plan.high.start - 1 : plan.high.stop].reshape(-1, tiles, tile)
    right[0] = 1
    table = right.transpose(1, 0, 2) @ left.transpose(1, 2, 0)
    return table.reshape(tiles, -1).take(plan.pairs, axis=1)
