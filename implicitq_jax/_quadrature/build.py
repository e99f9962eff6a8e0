"""The paper's fixed rule, which keeps no old node: `build` eagerly, `compress` under a trace."""

from collections.abc import Sequence
from typing import Any

from .._core import InputError, WeightedPoints, moment_tolerance, one_of, warn
from .._kernels.compress import compress_points
from .._kernels.eliminate import ALPHAS
from .._rule import Contents, Rule, eager_rule, traced_rule
from .._samples import Partitioned, Sharded, Source, as_source, traced_samples
from .._spaces import Basis, Space, space_for
from .blocks import Job, Reducer
from .compiled import kernels_for
from .partitioned import over_partitions
from .sharded import over_shards


def _check_method(method: str, alpha: str) -> None:
    one_of("method", method, ("tree", "sequential"))
    one_of("alpha", alpha, ALPHAS)
    if method == "tree" and alpha != "smallest":
        raise InputError(f"alpha={alpha!r} applies to method='sequential' only.")


def run_job(job: Job, source: Source) -> Any:
    """Compute `job.of_source`, on the workers or devices that hold the samples if there are any."""
    if isinstance(source, Partitioned):
        return over_partitions(job, source)
    on_devices = over_shards(job, source) if isinstance(source, Sharded) else None
    return on_devices or job.of_source(source)


def fixed_nodes(source: Source, space: Space, *method: str) -> WeightedPoints:
    """The nodes of the fixed rule. `method` is as for `Reducer`."""
    return run_job(Reducer(kernels_for(space), *method), source)


def checked_rule(
    nodes: WeightedPoints,
    space: Space,
    names: tuple[str, ...] | None,
    parts: Sequence[Rule] = (),
    distances: Any = None,
) -> Rule:
    """An eager rule that grew from the rules `parts`, with a warning if it is not `ok`."""
    limit = moment_tolerance()
    parts_ok = all(part.ok and part.residual <= limit for part in parts)
    if not parts_ok:
        warn("The rule is not exact, because it grew from one that is not `ok`, or is in float32.")
    elif not nodes.exact():
        warn(
            f"The rule is not exact: its moment error is {nodes.residual:.1e}, above {limit:g}. "
            f"On these samples, {space} spans more orders of magnitude than float64 "
            "resolves. Use a smaller space, or transform heavy-tailed columns."
        )
    return eager_rule(Contents(nodes, space, names, parts_ok and nodes.exact(), distances))


def build(
    samples: Any,
    *,
    degree: int | None = None,
    size: int | None = None,
    basis: Basis | None = None,
    weights: Any = None,
    log_weights: Any = None,
    columns: Any = None,
    burn_in: float | None = None,
    method: str = "tree",
    alpha: str = "smallest",
) -> Rule:
    """Pick at most n samples, with positive weights that reproduce n moments of them all.

    It runs eagerly, in float64, and checks both its input and its result. Under `jit`, `vmap` or
    `grad`, use `compress`. Name the space by exactly one of `degree`, `size` and `basis`.

    Args:
        samples: Shape (K, d), or (K,) for one column. Also a dataframe, a posterior, a sampler
            or its results, a `Pytree`, an iterable of batches, a sharded array or a Dask
            collection.
        degree: All polynomials up to this total degree.
        size: The first `size` monomials, in graded reverse lexicographic order. A size of at
            most d ignores the last columns, with a warning; `thin` treats all alike.
        basis: `Polynomials`, `Fourier`, or any JAX function from one point to a vector.
            The constant is always included.
        weights: A non-negative weight per sample, on any scale, or the name of such a column.
        log_weights: Their logarithms instead.
        columns: The columns to use, by name. `"theta"` selects all of `theta`'s elements. A text
            column named here is a categorical input, whose labels keep their frequencies.
        burn_in: Drop this many samples, or this fraction, from the start of each chain.
        method: `"tree"`, or `"sequential"` for the paper's slower Algorithm 1.
        alpha: The step of the sequential method: `"positive"` is the paper's α₁, which lowers the
            new sample's weight, `"negative"` is α₂, and `"smallest"` is the shorter of the two.

    Returns:
        A rule of NumPy arrays. If it is not exact, `ok` is false and a warning says why.

    Examples:
        >>> samples = np.random.default_rng(0).normal(size=(10_000, 3))
        >>> rule = iq.build(samples, degree=2)
        >>> len(rule), np.allclose(rule.var(rule.nodes), samples.var(axis=0))
        (10, True)
    """
    _check_method(method, alpha)
    source = as_source(samples, weights, log_weights, columns, burn_in)
    space = source.space(degree, size, basis)
    return checked_rule(fixed_nodes(source, space, method, alpha), space, source.names)


def compress(
    samples: Any,
    *,
    degree: int | None = None,
    size: int | None = None,
    basis: Basis | None = None,
    weights: Any = None,
    log_weights: Any = None,
    columns: Any = None,
    burn_in: float | None = None,
    method: str = "tree",
    alpha: str = "smallest",
) -> Rule:
    """`build` for use under `jit`, `vmap` and `grad`, with the same arguments.

    It computes in the samples' dtype and compiles once per shape. It cannot raise on bad values,
    so check `ok`. Derivatives hold the choice of nodes fixed.

    Returns:
        A rule of JAX arrays with exactly n slots. An unused slot has weight 0 and repeats a real
        sample, so an integrand stays finite there.

    Examples:
        >>> def mean_square(scale):
        ...     rule = iq.compress(scale * jnp.array([-1.0, 0.0, 1.0, 2.0]), degree=2)
        ...     return rule.integrate(lambda x: x[0] ** 2)
        >>> print(f"{jax.grad(mean_square)(1.0):.3f}")
        3.000
    """
    _check_method(method, alpha)
    given, names = traced_samples(samples, weights, log_weights, columns, burn_in)
    space = space_for(given.points.shape, names, given.points.dtype, degree, size, basis)
    nodes, ok = compress_points(space, method, alpha, given.points, given.weights)
    log_unit = nodes.log_unit + given.log_unit
    nodes = nodes._replace(rows=given.rows[nodes.rows], extent=given.extent, log_unit=log_unit)
    return traced_rule(Contents(nodes, space, names, ok))
