"""The front doors of the fixed rule: `build` for eager use and `compress` for traced use."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError, warn
from .._kernels import compress as kernel
from .._kernels.rule import Rule, frozen
from .._kernels.space import Basis
from .._kernels.sums import tolerance
from .device import kernels_for
from .samples import Choice, Samples, as_table, check_weight_shape, numbers, space_for
from .sources import as_source
from .summary import summarise
from .tables import unpack


def build(
    samples: Any,
    *,
    degree: int | None = None,
    size: int | None = None,
    basis: Basis | None = None,
    weights: Any = None,
    log_weights: Any = None,
    columns: Any = None,
    method: str = "tree",
    alpha: str = "smallest",
) -> Rule:
    """Pick at most n samples, with positive weights that reproduce n moments of them all.

    It runs eagerly, in float64, and checks both its input and its result. Under `jit`, `vmap` or
    `grad`, use `compress`. Name the space by exactly one of `degree`, `size` and `basis`.

    Args:
        samples: Shape (K, d), or (K,) for one column. Also a dataframe, a posterior, an iterable
            of batches, a sharded array or a Dask collection.
        degree: All polynomials up to this total degree.
        size: The first `size` monomials, in graded reverse lexicographic order.
        basis: `Polynomials`, `Fourier`, or any JAX function from one point to a vector.
            The constant is always included.
        weights: A non-negative weight per sample, on any scale, or the name of such a column.
        log_weights: Their logarithms instead.
        columns: The columns to use, by name. `"theta"` selects all of `theta`'s elements.
        method: `"tree"`, or `"sequential"` for the paper's slower Algorithm 1.
        alpha: The step of the sequential method: `"positive"` is the paper's α₁, which lowers the
            new sample's weight, `"negative"` is α₂, and `"smallest"` is the shorter of the two.

    Returns:
        A rule of NumPy arrays. If it is not exact, `ok` is false and a warning says why.
    """
    kernel.check_method(method, alpha)
    source = as_source(samples, Choice(weights, log_weights, columns))
    return checked(summarise(source, kernels_for(source.space(degree, size, basis)), method, alpha))


def checked(rule: Rule, parts: Sequence[Rule] = ()) -> Rule:
    """An eager result, made read-only, with `ok` set and a warning if it is false."""
    limit = tolerance(np.float64)
    if not (ok := all(part.ok and part.residual <= limit for part in parts)):
        warn("The rule is not exact, because it grew from one that is not `ok`, or is in float32.")
    elif not (ok := rule.residual <= limit):
        warn(
            f"The rule is not exact: its moment error is {rule.residual:.1e}, above {limit:g}. "
            f"On these samples, {rule._space} spans more orders of magnitude than float64 "
            "resolves. Use a smaller space, or transform heavy-tailed columns."
        )
    return frozen(dataclasses.replace(rule, ok=ok))


def _as_points(samples: Any) -> jax.Array:
    if not hasattr(samples, "dtype") and not any(
        isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(samples)
    ):
        samples = numbers("samples", samples)
    points = as_table("samples", jnp.asarray(samples))
    if jnp.iscomplexobj(points):
        raise InputError("The samples are complex. Give real and imaginary parts as columns.")
    # Half precision has no factorisations, and too few digits for a rule.
    return points.astype(jnp.promote_types(jnp.result_type(points, 1.0), jnp.float32))


def traced_inputs(samples: Any, choice: Choice) -> tuple[jax.Array, jax.Array, Any, Any]:
    """Points, weights, their log unit and names. Only shapes and types can be checked here."""
    choice.check()
    points, names, (weights, logs, _) = unpack(samples, choice, _as_points)
    unit: Any = 0.0
    if logs is not None:
        unit = jax.lax.stop_gradient(jnp.nan_to_num(jnp.max(jnp.asarray(logs)), neginf=0))
        weights = jnp.exp(jnp.asarray(logs) - unit)
    weights = jnp.ones_like(points[:, 0]) if weights is None else jnp.asarray(weights, points.dtype)
    weights = weights[None] if not weights.ndim and len(points) == 1 else weights
    check_weight_shape(weights, len(points))
    return points, weights, jnp.asarray(unit, points.dtype), names


def compress(
    samples: Any,
    *,
    degree: int | None = None,
    size: int | None = None,
    basis: Basis | None = None,
    weights: Any = None,
    log_weights: Any = None,
    columns: Any = None,
    method: str = "tree",
    alpha: str = "smallest",
) -> Rule:
    """`build` for use under `jit`, `vmap` and `grad`, with the same arguments.

    It computes in the samples' dtype and compiles once per shape. It cannot raise on bad values,
    so check `ok`. Derivatives hold the choice of nodes fixed.

    Returns:
        A rule of JAX arrays with exactly n slots. An unused slot has weight 0 and repeats a real
        sample, so an integrand stays finite there.
    """
    kernel.check_method(method, alpha)
    points, weights, unit, names = traced_inputs(samples, Choice(weights, log_weights, columns))
    space = space_for(points.shape, points.dtype, degree, size, basis)
    rule = kernel.reduce(space, points, weights, method, alpha)
    if isinstance(samples, Samples) and samples._rows is not None:
        rows, count = jnp.asarray(samples._rows)[rule.indices], jnp.asarray(samples.extent, int)
        rule = dataclasses.replace(rule, indices=rows, _count=count)
    return dataclasses.replace(rule, names=names, _log_unit=rule._log_unit + unit)
