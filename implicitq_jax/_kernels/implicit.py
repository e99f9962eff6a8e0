"""Weights as a smooth function of the samples, with the choice of nodes held fixed.

On fixed nodes the weights solve V w = m. Let P be the pseudo-inverse of V at the present values,
held constant. Then w + δ solves the equations for all nearby V and m if (P V) δ = P (m − V w),
and since P V is the identity here, derivatives of any order need only that one factorisation.
"""

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from .prune import balanced


def correction(
    values: Float[Array, "n n"], weights: Float[Array, " n"], moments: Float[Array, " n"]
) -> Float[Array, " n"]:
    """The least-squares change in the positive weights that makes up their error in `moments`."""
    unused = (weights <= 0).astype(weights.dtype)
    matrix, sizes, lengths = balanced(lax.stop_gradient(values), weights)
    # An equation of its own pins each unused slot, so the columns are independent.
    q, r = jnp.linalg.qr(jnp.concatenate([matrix.T, jnp.diag(unused)]))

    def project(error: Array) -> Array:
        return (1 - unused) * solve_triangular(r, (error / sizes) @ q[: len(sizes)]) / lengths

    return lax.custom_linear_solve(
        lambda change: project(((1 - unused) * change) @ values) + unused * change,
        project(moments - weights @ values),
        solve=lambda _, right: right,
        transpose_solve=lambda _, right: right,
    )
