"""All the stages of thinning as one traceable function.

Derivatives hold the nodes fixed. The weights then solve a linear system, which is differentiated.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._core import WeightedPoints, nonzero_or_one, pad_rows
from .discrepancy import Kernel, KernelFunction, embedding, median_frame
from .priority import mean_and_std, ranked
from .stages import NUGGET, Plan, compiled, finish, kernel_sums, shortlist


@jax.custom_jvp
def _slope_only(values: Array) -> Array:
    """Zeros with the derivative of `values`, which XLA then computes only for a derivative."""
    return jnp.zeros_like(values)


_slope_only.defjvp(lambda primals, tangents: (_slope_only(*primals), tangents[0]))


def _best_weights(
    kernel: Kernel, nodes: Float[Array, "n d"], used: Array, points: Array, weights: Array
) -> Float[Array, " n"]:
    """The weights on the `used` nodes that sum to 1 and have the least discrepancy."""
    z = kernel.coordinates(nodes)
    matrix = kernel.matrix(z, z)
    scale = lax.stop_gradient(nonzero_or_one(jnp.abs(matrix).max()))
    matrix += NUGGET * jnp.finfo(z.dtype).eps * scale * jnp.eye(len(z), dtype=z.dtype)
    means = embedding(kernel, nodes, points, weights)
    # The last unknown is the multiplier of the sum. An equation of its own pins each unused slot.
    system = jnp.pad(matrix / scale, (0, 1), constant_values=1).at[-1, -1].set(0)
    free = jnp.append(used, True)
    system = jnp.where(free[:, None] & free[None], system, jnp.diag(~free))
    return jnp.linalg.solve(system, jnp.where(free, jnp.append(means / scale, 1), 0))[:-1]


def _thinned(
    function: KernelFunction | None, points: Array, weights: Array, plan: Plan
) -> tuple[WeightedPoints, Bool[Array, ""]]:
    """The nodes for more samples than slots, whose `weights` sum to 1."""
    _, std = mean_and_std(points, weights)
    const_points, const_weights, const_std = lax.stop_gradient((points, weights, std))
    detached = function and (lambda x, y: lax.stop_gradient(jnp.asarray(function(x, y))))
    rows = jnp.arange(len(points))
    ranking = ranked(const_points, rows, jnp.log(const_weights), plan.drawn + 1)
    found = shortlist(detached, ranking, const_std, plan)
    if len(points) > plan.candidates:
        found = finish(detached, found, kernel_sums(detached, found, const_points, const_weights))
    nodes = found.nodes()
    nodes = nodes._replace(points=points[nodes.rows])

    drawn = ranking.sample(plan.drawn)
    drawn = drawn._replace(points=points[drawn.rows])
    kernel = Kernel(function, median_frame(drawn, std) if function is None else None)
    best = _best_weights(kernel, nodes.points, nodes.weights > 0, points, weights)
    return nodes._replace(weights=nodes.weights + _slope_only(best)), found.valid


def _unthinned(points: Array, weights: Array, size: int) -> WeightedPoints:
    """All the samples in `size` slots. Those without weight come last, and repeat the first."""
    weights = pad_rows(weights, size)
    order = jnp.argsort(weights <= 0, stable=True)
    used = weights[order] > 0
    rows = jnp.where(used, order, order[0])
    weights = jnp.where(used, weights[order], 0)
    return WeightedPoints(points[rows], weights, rows, jnp.zeros((), points.dtype))


def _thin(
    function: KernelFunction | None, points: Float[Array, "K d"], weights: Array, size: int
) -> tuple[WeightedPoints, Bool[Array, ""]]:
    # XLA would spend minutes folding constant samples or weights through all that follows.
    points, weights = lax.optimization_barrier((points, weights))
    peak = lax.stop_gradient(weights.max())
    mass = (weights / peak).sum()
    ok = (weights >= 0).all() & jnp.isfinite(mass) & jnp.isfinite(points).all()
    weights = weights / peak / mass
    if len(points) <= size:
        nodes = _unthinned(points, weights, size)
    else:
        nodes, valid = _thinned(function, points, weights, Plan.of(size, points.shape[1]))
        ok &= valid & jnp.isfinite(nodes.residual)
    return nodes._replace(mass=mass, log_unit=jnp.log(peak)), ok


def thin_points(
    function: KernelFunction | None, points: Array, weights: Array, size: int
) -> tuple[WeightedPoints, Bool[Array, ""]]:
    """Thin weighted `points` to exactly `size` slots, and say if the input was sound."""
    with jax.default_matmul_precision("highest"):
        return compiled(_thin, function, "size")(points, weights, size=size)
