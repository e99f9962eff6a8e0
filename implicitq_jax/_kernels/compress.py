"""The whole reduction as one traceable function."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._core import Subset, WeightedPoints, moment_tolerance, root_mean_square
from .._spaces import FittedBasis, Space, fit_basis
from .implicit import correction
from .prune import may_be_dependent, prune
from .sequential import add_and_remove
from .sums import finite_at, moment_error, sum_all
from .tree import halve_repeatedly


def _pick_nodes(basis: FittedBasis, z: Array, weights: Array, method: str, alpha: str) -> Subset:
    """n rows in ascending order, and their weights. Unused slots come last."""
    if method == "tree":
        rows, chosen = halve_repeatedly(basis, z, weights)
    else:
        rows, chosen = add_and_remove(basis, z, weights, alpha)
    values = basis.values(z[rows])
    chosen = lax.cond(may_be_dependent(values, chosen), prune, lambda _, same: same, values, chosen)
    order = jnp.argsort(jnp.where(chosen > 0, rows, len(z)))
    rows, chosen = rows[order], chosen[order]
    spare = jnp.where(chosen[0] > 0, rows[0], jnp.argmax(weights))
    return Subset(jnp.where(chosen > 0, rows, spare), jnp.where(chosen > 0, chosen, 0))


def _safe_at(space: Space, z: Float[Array, "K d"]) -> Array:
    """The points at which no basis function overflows or is undefined."""
    if space.exponents is None:
        return finite_at(space.basis, z)
    degree = max(1, int(space.exponents.sum(axis=1).max()))
    return jnp.abs(z).max(axis=1) < float(np.finfo(z.dtype).max) ** (0.5 / degree)


def _detached(space: Space) -> Space:
    """`space` with no derivative through the parameters that a custom basis closes over."""
    basis = space.basis
    if basis is None or not space.custom:
        return space
    return Space(space.dimension, space.size, lambda x: lax.stop_gradient(jnp.asarray(basis(x))))


def _compress(
    space: Space, method: str, alpha: str, points: Float[Array, "K d"], weights: Float[Array, " K"]
) -> tuple[WeightedPoints, Array]:
    # XLA would spend minutes folding constant samples or weights through all that follows.
    points, weights = lax.optimization_barrier((points, weights))
    valid = (weights >= 0).all() & jnp.isfinite(points).all()
    peak = lax.stop_gradient(weights.max())
    mass = (weights / peak).sum()
    shares = weights / peak / mass

    # The choice of nodes has no derivative.
    still_points, still_shares = lax.stop_gradient((points, shares))
    # A sample without weight may lie anywhere, and must not set the scale.
    heaviest = still_points[jnp.argmax(still_shares)]
    still_points = jnp.where(still_shares[:, None] > 0, still_points, heaviest[None])
    fit = fit_basis(space, still_points, still_shares)
    basis = fit.basis.unframed()
    detached = basis._replace(space=_detached(space))
    rows, chosen = _pick_nodes(detached, fit.z, still_shares, method, alpha)

    # A weightless sample keeps its place where that is safe, so that its weight has a slope.
    z = fit.basis.in_frame(points)
    safe = _safe_at(detached.space, lax.stop_gradient(z))
    z = jnp.where(((still_shares > 0) | safe)[:, None], z, fit.z)
    values = basis.values(z[rows])
    moments, absolute = sum_all(basis.sums, z, shares)
    change = correction(values, chosen, moments)

    # The value of the change is a step of iterative refinement, taken where it helps.
    values, moments, step = lax.stop_gradient((values, moments, change))
    candidates = jnp.stack([chosen, jnp.maximum(chosen + step, 0)])
    candidates /= candidates.sum(axis=1, keepdims=True)
    if fit.monomials is not fit.basis:
        monomials, still_z = fit.monomials.unframed(), lax.stop_gradient(z)
        values = monomials.values(still_z[rows])
        moments, absolute = sum_all(monomials.sums, still_z, still_shares)
    errors = jax.vmap(lambda w: moment_error(values, w, moments, absolute))(candidates)
    best = (errors[1] < errors[0]).astype(int)
    slope = jnp.where(jnp.isfinite(step), change - step, 0)
    residual = errors[best]
    if space.basis is None and z.dtype == jnp.float32:
        # Whitening nearly collinear columns amplifies rounding that no check in z can see.
        spread = root_mean_square(still_points - fit.frame.shift[None], still_shares)
        residual += jnp.finfo(z.dtype).eps / 2 * (spread @ jnp.abs(fit.frame.matrix)).max()
    samples = jnp.asarray(len(points), int), mass, jnp.log(peak)
    weights = candidates[best] + slope
    nodes = WeightedPoints(points[rows], weights, rows.astype(int), residual, *samples)
    return nodes, valid & (residual <= moment_tolerance(z.dtype))


_compiled = jax.jit(_compress, static_argnums=(0, 1, 2))


def compress_points(
    space: Space, method: str, alpha: str, points: Array, weights: Array
) -> tuple[WeightedPoints, Array]:
    """Exactly n slots with the moments of weighted `points`, and whether they are `ok`."""
    with jax.default_matmul_precision("highest"):
        if space.custom:  # Never cached: what the function closes over may have changed.
            return jax.jit(functools.partial(_compress, space, method, alpha))(points, weights)
        return _compiled(space, method, alpha, points, weights)
