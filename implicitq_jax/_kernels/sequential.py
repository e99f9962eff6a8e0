"""The paper's Algorithm 1: add one sample, remove one node.

The buffer holds n nodes, and a slot of weight zero is free. Weights are kept as sums, not means,
so adding a sample leaves the others as they are. One factorisation supplies the null vectors for
a block of nearly n samples, which makes a sample cost O(n²) and lets no rounding carry over.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .arrays import ceil_div, tiled
from .eliminate import eliminate, null_vectors, spare_count
from .products import Recurrence
from .space import Space


class Nodes(NamedTuple):
    """Rows of the samples with their weights."""

    rows: Int[Array, " slots"]
    weights: Float[Array, " slots"]


def block_size(n: int) -> int:
    """Samples per factorisation; three quarters of n costs least per sample."""
    return spare_count(ceil_div(3 * n, 4))


def _vectors_in_order(sums: Float[Array, "points n"]) -> tuple[Array, Array]:
    """Null vectors of which the j-th involves only the buffer and the first j new samples."""
    count, n = sums.shape
    spare = count - n
    order, tableau = null_vectors(sums)
    vectors = jnp.concatenate([-tableau, jnp.eye(spare, dtype=sums.dtype)], axis=1)
    # Gaussian elimination from the last sample backwards.
    factors, _, _ = lax.linalg.lu(vectors[:, jnp.argsort(order)[::-1]])
    echelon = jnp.triu(factors)[::-1, ::-1]
    return echelon[:, :n], echelon[:, n:]


def absorb(
    space: Space, recurrence: Recurrence, points: Array, alpha: str, buffer: Nodes, block: Nodes
) -> Nodes:
    """The buffer after the samples of `block` have joined it one by one."""
    rows, weights = (jnp.concatenate(pair) for pair in zip(buffer, block, strict=True))
    sums = weights[:, None] * space.values(recurrence, points[rows])
    kept, multipliers = eliminate(*_vectors_in_order(sums), alpha)
    return Nodes(rows[kept], weights[kept] * multipliers)


def reduce(
    space: Space,
    recurrence: Recurrence,
    points: Float[Array, "K d"],
    weights: Float[Array, " K"],
    alpha: str,
) -> Nodes:
    """n rows of `points`, and their weights."""
    n, spare = space.size, block_size(space.size)
    blocks = max(0, ceil_div(len(points) - n, spare))
    rows, weights = tiled(jnp.arange(len(points))[:, None], weights, n + blocks * spare)
    add = functools.partial(absorb, space, recurrence, points, alpha)

    def step(buffer: Nodes, block: Nodes) -> tuple[Nodes, None]:
        return lax.cond(block.weights.any(), add, lambda same, _: same, buffer, block), None

    later = Nodes(rows[n:].reshape(blocks, spare), weights[n:].reshape(blocks, spare))
    return lax.scan(step, Nodes(rows[:n, 0], weights[:n]), later)[0]
