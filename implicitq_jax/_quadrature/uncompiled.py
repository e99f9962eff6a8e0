"""Polynomials and their sums in NumPy, for work that takes less time than a compilation.

The choice depends on the sizes and the kind of device alone, and never on what has been compiled.
So the same input always gives the same rule.
"""

from typing import NamedTuple

import numpy as np

from .._core import ceil_div, pad_rows
from .._core.devices import has_accelerator
from .._core.threads import in_parallel
from .._kernels.recombination import group_count
from .._spaces import FittedBasis
from .._spaces.monomials import factorisation, monomial_sums, monomials_at

CPU_WORK = 10**8  # The most basis values in a NumPy pass. They take half a compilation's time.
ACCELERATOR_WORK = 10**7  # The same limit if there is an accelerator.
GATHER_COST = 5  # A basis value costs this many times more than one of the first n plain monomials.
PRODUCT_TILE = 32  # With fewer points in a group, adding their values beats a matrix product.
CHUNK_VALUES = 500_000  # The values in one task. With fewer, threads wait for Python's global lock.


class Groups(NamedTuple):
    """Basis sums of groups of samples. Row r is in group (r // tile) % len(sums)."""

    sums: np.ndarray
    tile: int


def _is_monomial(basis: FittedBasis) -> bool:
    return basis.space.basis is None and basis.recurrence.centre is None


def _values_per_point(basis: FittedBasis) -> int:
    factors = 0 if _is_monomial(basis) else basis.space.dimension * (basis.space.degree + 1)
    return max(basis.space.size, factors)


def stays_on_host(basis: FittedBasis, count: int) -> bool:
    """Whether a pass over `count` samples is made in NumPy, and not by compiled code."""
    if basis.space.exponents is None:
        return False
    work = count * _values_per_point(basis) * (1 if _is_monomial(basis) else GATHER_COST)
    # Groups of one or two points would send as much back from a device as there is to compute.
    if work <= ACCELERATOR_WORK or count <= 4 * basis.space.size:
        return True
    return work <= CPU_WORK and not has_accelerator()


def _axes(basis: FittedBasis, points: np.ndarray) -> np.ndarray:
    """The coordinates whose plain powers `basis` multiplies, a row per axis."""
    if basis.frame is None:
        z = np.array(points.T, order="C")
    else:
        z = basis.frame.matrix.T @ np.subtract(points.T, basis.frame.shift[:, None], order="C")
        z += basis.frame.offset[:, None]
    gain = basis.recurrence.gain[:1].T
    return z if (gain == 1).all() else z * gain


def host_values(basis: FittedBasis, points: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    """Every polynomial at every point, times the point's weight. Columns are contiguous."""
    if _is_monomial(basis):
        return monomials_at(_axes(basis, points), basis.space.size, weights).T
    return (basis.values(points).T * weights).T


def _by_addition(basis: FittedBasis, points: np.ndarray, weights: np.ndarray) -> Groups:
    """The sums of at most 2n groups, to which the samples are assigned in rotation."""
    n = basis.space.size
    count = min(len(points), 2 * n)
    layers = ceil_div(len(points), count)
    points = pad_rows(points, layers * count, "edge").reshape(layers, count, -1)
    weights = pad_rows(weights, layers * count).reshape(layers, count)
    sums = np.empty((n, count))
    span = ceil_div(CHUNK_VALUES, layers * _values_per_point(basis))

    def fill(start: int) -> None:
        part = slice(start, start + span)
        some = points[:, part].reshape(-1, points.shape[2])
        values = host_values(basis, some, weights[:, part].ravel())
        np.sum(values.T.reshape(n, layers, -1), axis=1, out=sums[:, part])

    list(in_parallel(fill, range(0, count, span), compiles=False))
    return Groups(sums.T, 1)


def _by_products(basis: FittedBasis, points: np.ndarray, weights: np.ndarray) -> Groups:
    """The sums of 2n · 2ᵏ groups of consecutive samples, so that each recombination halves them."""
    n = basis.space.size
    most = min(group_count(n), len(points) // PRODUCT_TILE)
    count = 2 * n
    while 2 * count <= most:
        count *= 2
    tile = ceil_div(len(points), count)
    plan = factorisation(basis.space.dimension, n)
    span = tile * ceil_div(CHUNK_VALUES, tile * (plan.factors + plan.low + points.shape[1]))
    sums = np.empty((ceil_div(len(points), tile), n))

    def fill(start: int) -> None:
        rows = slice(start, start + span)
        own = sums[start // tile : rows.stop // tile]
        z = _axes(basis, pad_rows(points[rows], len(own) * tile, "edge"))
        own[:] = monomial_sums(z, n, pad_rows(weights[rows], len(own) * tile), tile)

    list(in_parallel(fill, range(0, len(points), span), compiles=False))
    return Groups(sums, tile)


def host_groups(basis: FittedBasis, points: np.ndarray, weights: np.ndarray) -> Groups:
    """The basis sums of groups of the samples, from one pass in NumPy."""
    large_groups = _is_monomial(basis) and len(points) >= 2 * basis.space.size * PRODUCT_TILE
    return (_by_products if large_groups else _by_addition)(basis, points, weights)
