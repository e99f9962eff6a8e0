"""Removing the nodes that rank-deficient samples do not need.

The reductions never decide a rank, so they leave n nodes even where fewer would do. The one
decision is made here, on those nodes, where a wrong "independent" costs a node and not a moment.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from .._core import AnyArray, namespace, nonzero_or_one, rank_tolerance, root_mean_square
from .tree import halve


def balanced(values: AnyArray, weights: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Basis values with functions of equal size and nodes of unit length, and both scales.

    The rows of nodes without weight are zero.
    """
    xp = namespace(values, weights)
    sizes = nonzero_or_one(root_mean_square(values, weights))
    scaled = xp.where(weights[:, None] > 0, values / sizes[None], 0)
    lengths = nonzero_or_one(xp.linalg.norm(scaled, axis=1))
    return scaled / lengths[:, None], sizes, lengths


def suspect_pivot(dtype: jnp.dtype) -> float:
    """An LU of `balanced` values has a pivot below this if the nodes are dependent."""
    return float(jnp.finfo(dtype).eps) ** 0.5


def may_be_dependent(values: Float[Array, "n n"], weights: Float[Array, " n"]) -> Bool[Array, ""]:
    """Whether an LU has a small pivot. It is cheap, and may say yes of independent nodes."""
    pivots = jnp.diag(lax.linalg.lu(balanced(values, weights)[0])[0])
    return jnp.abs(pivots).min() < suspect_pivot(values.dtype)


def prune(values: Float[Array, "n n"], weights: Float[Array, " n"]) -> Float[Array, " n"]:
    """Weights with the same moments, positive on independent nodes only."""
    matrix, _, lengths = balanced(values, weights)
    left, singular, _ = jnp.linalg.svd(matrix)
    real = (singular > rank_tolerance(values.dtype) * singular[0]).astype(values.dtype)
    # Halving keeps n points. A dummy point per missing direction leaves room for `rank` real ones.
    sums = jnp.concatenate([(weights * lengths)[:, None] * left * real[None], jnp.diag(1 - real)])
    return weights * halve(sums)[: len(weights)]
