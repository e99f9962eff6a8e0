"""`thin`: a rule with a small maximum mean discrepancy, eagerly or under a trace."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from .._core import InputError, WeightedPoints, distinct, float64, pad_rows, tracing, whole_number
from .._core.devices import start_devices
from .._core.schema import schema_of
from .._core.structured import OfPytree
from .._kernels.thinning.discrepancy import KernelFunction
from .._kernels.thinning.priority import Ranked, Spread, pooled, ranked, spread_of
from .._kernels.thinning.stages import (
    MAX_SIZE,
    Candidates,
    Plan,
    compiled,
    finish,
    kernel_sums,
    shortlist,
)
from .._kernels.thinning.traced import thin_points
from .._rule import Contents, Rule, eager_rule, traced_rule
from .._samples import Source, as_source, traced_samples

_ranked = jax.jit(ranked, static_argnames="count")
_joined = jax.jit(Ranked.joined, static_argnames="count")
_spread_of = jax.jit(spread_of)
_pooled = jax.jit(pooled)
_nodes_of = jax.jit(Candidates.nodes)


def _checked_kernel(
    kernel: Any, names: Sequence[str] | None, dimension: int, dtype: DTypeLike
) -> KernelFunction | None:
    """None, or the caller's kernel as a JAX function from two flat points to a real number."""
    if kernel is None:
        return None
    if not callable(kernel):
        cause = f"kernel must be a function of two points, not a {type(kernel).__name__}."
        raise InputError(f"{cause} Leave it out for the Gaussian kernel.")
    schema = schema_of(names)
    of_coordinates = OfPytree(kernel, schema) if schema.structure else kernel
    point = jax.ShapeDtypeStruct((dimension,), dtype)
    try:
        output = jax.eval_shape(lambda x, y: jnp.asarray(of_coordinates(x, y)), point, point)
    except (TypeError, ValueError, LookupError, AttributeError) as error:
        form = "pytrees" if schema.structure else f"points of shape ({dimension},)"
        cause = str(error).partition("\n")[0]
        remedy = "Write it with jax.numpy, for one pair."
        if names and not schema.structure:
            remedy += " To get points in the samples' own structure, pass iq.Pytree(samples)."
        place = f"kernel cannot be traced on two {form} in {np.dtype(dtype)}"
        raise InputError(f"{place}: {cause} {remedy}") from error
    if output.shape or jnp.issubdtype(output.dtype, jnp.complexfloating):
        cause = f"kernel returns {output.dtype} of shape {output.shape} for two points."
        raise InputError(f"{cause} Return one real number, such as a sum over the columns.")
    return of_coordinates


def _even_blocks(source: Source) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The points, rows and log weights of each block that has weight, all in one shape."""
    length = 0
    for block in source.blocks():
        length = max(length, len(block.rows))
        log_weights = np.full(length, -np.inf)
        log_weights[: len(block.rows)] = block.log_weights()
        if log_weights.max() > -np.inf:
            yield pad_rows(block.points, length, "edge"), pad_rows(block.rows, length), log_weights


def _survey(source: Source, count: int) -> tuple[Ranked, Spread]:
    """The first pass: the `count` samples of highest priority, and the spread of all."""
    surveys = (
        (_ranked(points, rows, log_weights, count), _spread_of(points, log_weights))
        for points, rows, log_weights in _even_blocks(source)
    )
    ranking, spread = next(surveys)
    for more, its_spread in surveys:
        # Waiting keeps blocks from piling up ahead of the device.
        ranking = jax.block_until_ready(_joined(ranking, more, count))
        spread = jax.block_until_ready(_pooled(spread, its_spread))
    return ranking, spread


def _all_distinct(ranking: Ranked) -> WeightedPoints:
    """The distinct samples that have weight, in the order of their rows."""
    points, rows, log_weights, _ = jax.device_get(ranking)
    weights = np.exp(log_weights - log_weights.max())
    order = np.flatnonzero(weights)[np.argsort(rows[weights > 0])]
    first, copy_of = distinct(points[order])
    weights = np.bincount(copy_of, weights[order])
    return WeightedPoints(points[order[first]], weights / weights.sum(), rows[order[first]])


def _searched(
    source: Source, kernel: KernelFunction | None, ranking: Ranked, spread: Spread, plan: Plan
) -> WeightedPoints:
    """The nodes that the search finds, with a second pass unless all samples are candidates."""
    found = compiled(shortlist, kernel, "plan")(ranking, spread.std, plan=plan)
    if len(ranking.rows) > plan.candidates:
        sums_of = functools.partial(compiled(kernel_sums, kernel), found)
        sums = np.zeros(len(found.samples.rows))
        mass = 0.0  # Very large log weights round so much that this is not quite 1.
        for points, _, log_weights in _even_blocks(source):
            weights = np.exp(log_weights - float(spread.log_mass))
            sums += np.asarray(sums_of(points, weights))
            mass += weights.sum()
        found = compiled(finish, kernel)(found, sums / mass)
    nodes = jax.device_get(_nodes_of(found))
    if not np.isfinite(nodes.residual):
        cause = "kernel is NaN or infinite for some pair of the samples."
        raise InputError(f"{cause} Make it finite for every pair, also of two equal points.")
    if not found.valid:
        cause = "kernel is not symmetric and positive semi-definite on the samples."
        raise InputError(f"{cause} Give a similarity, such as exp(-distance) or -distance.")
    return nodes.take(nodes.weights > 0)


def _thin_source(source: Source, kernel: KernelFunction | None, size: int) -> WeightedPoints:
    plan = Plan.of(size, source.dimension)
    ranking, spread = _survey(source, plan.drawn + 1)
    if np.isfinite(np.asarray(ranking.log_weights)).sum() <= size:
        nodes = _all_distinct(ranking)
    else:
        nodes = _searched(source, kernel, ranking, spread, plan)
    return nodes._replace(extent=source.extent, log_unit=spread.log_mass)


def thin(
    samples: Any,
    size: int,
    kernel: KernelFunction | None = None,
    *,
    weights: Any = None,
    log_weights: Any = None,
    columns: Any = None,
    burn_in: float | None = None,
) -> Rule:
    """Pick at most `size` samples, with positive weights and a small maximum mean discrepancy.

    The rule treats all directions alike, however many columns there are, but is exact for no
    function. Called eagerly, it computes in float64, checks its input, and reads the samples twice.
    Under `jit`, `vmap`, `scan` or `grad` it computes in the samples' dtype and cannot raise on bad
    values, so check `ok`. Derivatives hold fixed the choice of nodes, and of the pair whose
    distance is the median. The samples and their weights are as for `build`.

    Args:
        size: The most nodes, up to 1,024. There are fewer if more would gain only rounding.
        kernel: A positive semi-definite JAX function from two points to a number. It sees the
            points as they are, not standardised. The default is exp(−r² / median r²), where r is
            the distance between standardised samples, and the median is over unequal pairs.

    Returns:
        A rule whose `residual` is the discrepancy, estimated if there are thousands of samples.
        Eagerly it holds NumPy arrays. Under a transformation it has exactly `size` slots, and an
        unused slot has weight 0 and repeats a real sample.

    Examples:
        >>> samples = np.random.default_rng(0).normal(size=(2000, 100))
        >>> rule = iq.thin(samples, 50)
        >>> len(rule), bool(np.abs(rule.mean(rule.nodes)).max() < 0.2)
        (50, True)
    """
    size = whole_number("size", size, 1)
    if size > MAX_SIZE:
        cause = f"size is {size:,}, but thin gives at most {MAX_SIZE:,} nodes"
        raise InputError(f"{cause}: its cost grows as size³. Ask for fewer, or thin in parts.")
    name = "the Gaussian kernel" if kernel is None else "a custom kernel"
    if tracing():
        given, names = traced_samples(samples, weights, log_weights, columns, burn_in)
        kernel = _checked_kernel(kernel, names, given.points.shape[1], given.points.dtype)
        nodes, ok = thin_points(kernel, given.points, given.weights, size)
        log_unit = nodes.log_unit + given.log_unit
        nodes = nodes._replace(rows=given.rows[nodes.rows], extent=given.extent, log_unit=log_unit)
        return traced_rule(Contents(nodes, None, names, ok, kernel=name))
    source = as_source(samples, weights, log_weights, columns, burn_in).for_many_passes("thin")
    start_devices()
    with float64():
        kernel = _checked_kernel(kernel, source.names, source.dimension, np.float64)
        nodes = _thin_source(source, kernel, size)
    return eager_rule(Contents(nodes, None, source.names, True, kernel=name))
