"""The weighted mean of a basis over the samples."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._kernels.arrays import tracing
from .._kernels.bases import Fourier, Legendre, Polynomials
from .._kernels.space import Basis, output_shape
from .._kernels.sums import basis_sum, finite_at, map_tiles, mean_of
from .build import traced_inputs
from .device import float64, overlapped, sum_tiles
from .samples import Choice
from .sources import Block, Source, as_source


class Total(NamedTuple):
    """Weighted sums and the sum of the weights, in units of exp(`log_unit`)."""

    sums: np.ndarray
    mass: float
    log_unit: float


def add(one: Total, other: Total) -> Total:
    """The total of both."""
    if not (one.mass and other.mass):
        return one if one.mass else other
    unit = max(one.log_unit, other.log_unit)
    a, b = np.exp(one.log_unit - unit), np.exp(other.log_unit - unit)
    return Total(a * one.sums + b * other.sums, a * one.mass + b * other.mass, unit)


def _compile(basis: Basis) -> Callable[..., Any]:
    return jax.jit(functools.partial(map_tiles, functools.partial(basis_sum, basis)))


_compile_once = functools.lru_cache(maxsize=64)(_compile)


def total(basis: Basis, source: Source, partial: bool = False) -> Total | None:
    """One pass over `source`. None if that is `partial` and has no weight."""
    kernel = (_compile_once if isinstance(basis, Legendre | Polynomials | Fourier) else _compile)(
        basis
    )

    def of_block(block: Block) -> Total:
        block, sums = block.positive(), np.zeros((), np.longdouble)
        for batch in sum_tiles(kernel, block.values, weights := block.given_weights()):
            sums = sums + batch.sum(axis=0).astype(np.longdouble)
        if not np.isfinite(sums).all():
            row = block.rows[np.argmin(finite_at(basis, jnp.asarray(block.values)))]
            raise InputError(
                f"The samples, row {row}: the basis is NaN or infinite there. "
                "Drop that row, or change the basis."
            )
        return Total(sums, weights.sum(), block.log_unit)

    found = functools.reduce(add, overlapped(of_block, source.blocks(partial=partial)))
    return found if found.mass else None


def moments(
    samples: Any, basis: Basis, *, weights: Any = None, log_weights: Any = None, columns: Any = None
) -> Any:
    """The weighted mean of `basis(x)` over the samples, in memory that does not grow with them.

    Called eagerly, it checks its input and returns NumPy float64. Under a JAX transformation it
    returns a JAX array in the samples' dtype. The samples and their weights are as for `build`.

    Args:
        basis: `Legendre`, `Polynomials`, `Fourier`, or any JAX function of one point.
    """
    choice = Choice(weights, log_weights, columns)
    if tracing():
        points, shares, _, _ = traced_inputs(samples, choice)
        output_shape(basis, points.shape[1], points.dtype)
        return mean_of(basis, points, shares, weights is not None or log_weights is not None)
    source = as_source(samples, choice)
    with float64():
        output_shape(basis, source.dimension, np.float64)
    found: Any = source.total_in_place(basis) or total(basis, source)
    return (found.sums / found.mass).astype(np.float64)
