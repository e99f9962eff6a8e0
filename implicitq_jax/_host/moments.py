"""The weighted mean of a basis over the samples."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._errors import InputError
from .._kernels.arrays import tracing
from .._kernels.bases import Fourier, Legendre, Polynomials
from .._kernels.space import Basis, output_shape
from .._kernels.sums import basis_sum, finite_at, map_tiles, total
from .build import traced_inputs
from .device import float64, sum_tiles
from .sources import Block, as_source


def _compile(basis: Basis) -> Callable[..., Any]:
    return jax.jit(functools.partial(map_tiles, functools.partial(basis_sum, basis)))


_compile_once = functools.lru_cache(maxsize=64)(_compile)


def _traced(samples: Any, basis: Basis, weights: Any) -> jax.Array:
    points, shares, _ = traced_inputs(samples, weights)
    output_shape(basis, points.shape[1], points.dtype)
    points, shares = lax.optimization_barrier((points, shares))  # No folding of constants.
    shares = shares / lax.stop_gradient(shares.max())
    if weights is not None:  # A weightless sample may lie where the basis is undefined.
        usable = (shares != 0) | finite_at(basis, lax.stop_gradient(points))
        points = jnp.where(usable[:, None], points, points[jnp.argmax(shares)][None])
    with jax.default_matmul_precision("highest"):
        return total(functools.partial(basis_sum, basis), points, shares / shares.sum())[0]


def moments(samples: Any, basis: Basis, *, weights: Any = None) -> Any:
    """The weighted mean of `basis(x)` over the samples, in memory that does not grow with them.

    Called eagerly, it checks its input and returns NumPy float64. Under a JAX transformation it
    returns a JAX array in the samples' dtype.

    Args:
        samples: As for `build`.
        basis: `Legendre`, `Polynomials`, `Fourier`, or any JAX function of one point.
        weights: As for `build`.
    """
    if tracing():
        return _traced(samples, basis, weights)
    source = as_source(samples, weights)
    with float64():
        sums = np.zeros(output_shape(basis, source.dimension, np.float64), np.longdouble)
        known = isinstance(basis, Legendre | Polynomials | Fourier)
        kernel = _compile_once(basis) if known else _compile(basis)
        mass, unit = 0.0, -np.inf
        for block in map(Block.positive, source.blocks()):
            if not len(block.rows):
                continue
            shares = block.given_weights()
            part = np.zeros_like(sums)
            for batch in sum_tiles(kernel, block.values, shares):
                part += batch.sum(axis=0)
            if not np.isfinite(part).all():
                row = block.rows[np.argmin(finite_at(basis, jnp.asarray(block.values)))]
                raise InputError(
                    f"The samples, row {row}: the basis is NaN or infinite there. "
                    "Drop that row, or change the basis."
                )
            before, now = np.exp(np.array([unit, block.log_unit]) - max(unit, block.log_unit))
            sums, mass = before * sums + now * part, before * mass + now * shares.sum()
            unit = max(unit, block.log_unit)
    return (sums / mass).astype(np.float64)
