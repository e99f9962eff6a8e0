"""The whole reduction as one traceable function."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._errors import InputError, one_of
from . import sequential, tree
from .arrays import root_mean_square
from .eliminate import ALPHAS
from .frame import fit_frame, fit_recurrence, needs_orthonormal, powers
from .implicit import correction
from .products import Recurrence
from .prune import may_be_dependent, prune
from .rule import Rule
from .space import Space
from .sums import finite_at, moment_error, tolerance, total


def check_method(method: Any, alpha: Any) -> None:
    """Refuse an unknown method, or a choice of α that it does not offer."""
    one_of("method", method, ("tree", "sequential"))
    one_of("alpha", alpha, ALPHAS)
    if method == "tree" and alpha != "smallest":
        raise InputError(f"alpha={alpha!r} applies to method='sequential' only.")


def _choose(
    space: Space, recurrence: Recurrence, z: Array, weights: Array, method: str, alpha: str
) -> tuple[Array, Array]:
    """n rows in ascending order, and their weights. Unused slots come last."""
    if method == "tree":
        rows, chosen = tree.reduce(space, recurrence, z, weights)
    else:
        rows, chosen = sequential.reduce(space, recurrence, z, weights, alpha)
    values = space.values(recurrence, z[rows])
    chosen = lax.cond(may_be_dependent(values, chosen), prune, lambda _, same: same, values, chosen)
    order = jnp.argsort(jnp.where(chosen > 0, rows, len(z)))
    rows, chosen = rows[order], chosen[order]
    spare = jnp.where(chosen[0] > 0, rows[0], jnp.argmax(weights))
    return jnp.where(chosen > 0, rows, spare), jnp.where(chosen > 0, chosen, 0)


def _compress(
    space: Space, method: str, alpha: str, points: Float[Array, "K d"], weights: Float[Array, " K"]
) -> Rule:
    # XLA would spend minutes folding constant samples or weights through all that follows.
    points, weights = lax.optimization_barrier((points, weights))
    valid = (weights >= 0).all() & jnp.isfinite(points).all()
    peak = lax.stop_gradient(weights.max())
    mass = (weights / peak).sum()
    shares = weights / peak / mass

    fixed_points, fixed_shares = lax.stop_gradient((points, shares))
    # A sample without weight may lie anywhere, and must not set the scale.
    fixed_points = jnp.where(
        fixed_shares[:, None] > 0, fixed_points, fixed_points[jnp.argmax(fixed_shares)][None]
    )
    frame = fit_frame(space, fixed_points, fixed_shares)
    fixed_z = frame(fixed_points)
    recurrence = fit_recurrence(space, fixed_z, fixed_shares)
    rows, chosen = _choose(_detached(space), recurrence, fixed_z, fixed_shares, method, alpha)

    # A weightless sample keeps its place where that is safe, so that its weight has a slope.
    z = frame(points)
    safe = _finite_at(_detached(space), lax.stop_gradient(z))
    z = jnp.where(((fixed_shares > 0) | safe)[:, None], z, fixed_z)
    values = space.values(recurrence, z[rows])
    moments, absolute = total(functools.partial(space.sums, recurrence), z, shares)
    change = correction(values, chosen, moments)

    # The value of the change is a step of iterative refinement, taken where it helps.
    values, moments, step = lax.stop_gradient((values, moments, change))
    candidates = jnp.stack([chosen, jnp.maximum(chosen + step, 0)])
    candidates /= candidates.sum(axis=1, keepdims=True)
    if needs_orthonormal(space, z.dtype):
        monomials = powers(space, fixed_z)
        values = space.values(monomials, fixed_z[rows])
        moments, absolute = total(functools.partial(space.sums, monomials), fixed_z, fixed_shares)
    errors = jax.vmap(lambda w: moment_error(values, w, moments, absolute))(candidates)
    best = (errors[1] < errors[0]).astype(int)
    slope = jnp.where(jnp.isfinite(step), change - step, 0)
    residual = errors[best]
    if space.basis is None and z.dtype == jnp.float32:
        # Whitening nearly collinear columns amplifies rounding that no check in z can see.
        spread = root_mean_square(fixed_points - frame.shift[None], fixed_shares)
        residual += jnp.finfo(z.dtype).eps / 2 * (spread @ jnp.abs(frame.matrix)).max()
    ok = valid & (residual <= tolerance(z.dtype))
    count = jnp.asarray(len(points), int)
    return Rule(
        points[rows],
        candidates[best] + slope,
        rows.astype(int),
        residual,
        ok,
        count,
        mass,
        jnp.log(peak),
        _space=space,
    )


def _finite_at(space: Space, z: Float[Array, "K d"]) -> Array:
    """The points at which no basis function overflows or is undefined."""
    if space.exponents is None:
        assert space.basis is not None
        return finite_at(space.basis, z)
    degree = max(1, int(space.exponents.sum(axis=1).max()))
    return jnp.abs(z).max(axis=1) < float(np.finfo(z.dtype).max) ** (0.5 / degree)


def _detached(space: Space) -> Space:
    """`space` with no derivative through the parameters that a custom basis closes over."""
    basis = space.basis
    if basis is None or not space.custom:
        return space
    return Space(space.dimension, space.size, lambda x: lax.stop_gradient(jnp.asarray(basis(x))))


_compiled = jax.jit(_compress, static_argnums=(0, 1, 2))


def reduce(space: Space, points: Array, weights: Array, method: str, alpha: str) -> Rule:
    """A rule of exactly n slots for weighted `points`."""
    with jax.default_matmul_precision("highest"):
        if space.custom:  # Never cached: what the function closes over may have changed.
            return jax.jit(functools.partial(_compress, space, method, alpha))(points, weights)
        return _compiled(space, method, alpha, points, weights)
