"""The first n monomials in NumPy, at one multiplication each.

In graded order, the monomials of one degree whose last axis is j are a run of those of the degree
before, times z_j. A monomial is also the product of two of about half its degree, so most weighted
sums are entries of one small matrix product.

Arrays here have the points along their last axis.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from .exponents import graded, graded_runs

BUFFER = 256
"""NumPy copies rows that are shorter than its buffer, which doubles the cost of a product."""


def monomials_at(z: np.ndarray, size: int, factor: np.ndarray | float = 1.0) -> np.ndarray:
    """The first `size` monomials of the rows of `z`, each times `factor`."""
    values = np.empty((size, z.shape[1]))
    values[0] = factor
    with np.errstate(all="ignore"):  # Leaving it restores the buffer too.
        np.setbufsize(BUFFER)
        for axis, source, target in graded_runs(len(z), size):
            np.multiply(values[source], z[axis], out=values[target])
    return values


class Factorisation(NamedTuple):
    """The monomials from `high.start` on, as one of the first `low` times one of those in `high`.

    `pairs` has the place of each in that table of products.
    """

    low: int
    high: slice
    pairs: np.ndarray


@functools.lru_cache(maxsize=32)
def _factorisation(dimension: int, size: int) -> Factorisation:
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
    pairs = lows * (high.stop - first) + highs - first
    return Factorisation(max(first, lows.max() + 1), high, pairs)


def monomial_sums(z: np.ndarray, size: int, weights: np.ndarray, tile: int) -> np.ndarray:
    """The weighted sums of the first `size` monomials, with a row for each `tile` points."""
    low, high, pairs = _factorisation(len(z), size)
    tiles = len(weights) // tile
    left = monomials_at(z, low, weights).reshape(low, tiles, tile).transpose(1, 0, 2)
    right = monomials_at(z, high.stop)[high].reshape(-1, tiles, tile).transpose(1, 2, 0)
    table = (left @ right).reshape(tiles, -1)
    return np.hstack([left[:, : high.start] @ np.ones(tile), table.take(pairs, axis=1)])
