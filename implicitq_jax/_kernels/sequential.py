"""The paper's Algorithm 1: add one sample, remove one node.

The buffer holds n nodes, and a slot of weight zero is free. Weights are kept as sums, not means,
so adding a sample leaves the others as they are. One factorisation supplies the null vectors for
a batch of nearly n samples, which makes a sample cost O(n²) and lets no rounding carry over.
"""

import functools

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._core import Subset, ceil_div, tiled
from .._spaces import FittedBasis
from .eliminate import eliminate, null_vectors, spare_count


def batch_size(n: int) -> int:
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


def _absorb(basis: FittedBasis, points: Array, alpha: str, buffer: Subset, batch: Subset) -> Subset:
    """The buffer after the samples of `batch` have joined it one by one."""
    rows, weights = (jnp.concatenate(pair) for pair in zip(buffer, batch, strict=True))
    sums = weights[:, None] * basis.values(points[rows])
    kept, multipliers = eliminate(*_vectors_in_order(sums), alpha)
    return Subset(rows[kept], weights[kept] * multipliers)


def add_and_remove(basis: FittedBasis, points: Array, weights: Array, alpha: str) -> Subset:
    """n rows of `points`, and their weights."""
    n = basis.space.size
    spare = batch_size(n)
    batches = max(0, ceil_div(len(points) - n, spare))
    rows, weights = tiled(jnp.arange(len(points))[:, None], weights, n + batches * spare)
    add = functools.partial(_absorb, basis, points, alpha)

    def step(buffer: Subset, batch: Subset) -> tuple[Subset, None]:
        return lax.cond(batch.weights.any(), add, lambda same, _: same, buffer, batch), None

    later = Subset(rows[n:].reshape(batches, spare), weights[n:].reshape(batches, spare))
    return lax.scan(step, Subset(rows[:n, 0], weights[:n]), later)[0]
