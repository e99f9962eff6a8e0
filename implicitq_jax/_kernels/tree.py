"""The tree method: the removal step on groups of samples.

Treat each of 2n groups as one point, whose basis values are its weighted sums. Removing n groups
and rescaling the weights inside the others keeps every moment and halves the samples. One pass
over the samples gives the sums of many small groups, which serve several halvings.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from .._core import Subset, ceil_div, pad_rows, tiled
from .._spaces import FittedBasis
from .eliminate import eliminate, null_vectors, spare_count
from .sums import TILE, map_tiles

GROUP_SUMS = 10_200_000
"""The most numbers in the sums of one pass: 82 MB."""


def group_count(n: int) -> int:
    """Groups per pass: 16n, or about 1,024 if that is more. Those serve four halvings or more."""
    layers = min(max(8, 512 // n), GROUP_SUMS // (2 * n**2))
    return 2 * n * max(1, layers)


def halve(sums: Float[Array, "2*n n"]) -> Float[Array, " 2*n"]:
    """Multipliers on the rows of `sums`, at most n of them positive, that keep its column sums."""
    count, n = sums.shape
    spare = spare_count(n)
    order, tableau = null_vectors(pad_rows(sums, n + spare))
    kept, multipliers = eliminate(-tableau, jnp.eye(spare, dtype=sums.dtype))
    return jnp.zeros(n + spare, sums.dtype).at[order[kept]].set(multipliers)[:count]


def select_groups(sums: Float[Array, "groups n"], present: Bool[Array, " groups"]) -> Subset:
    """At most n of the groups that are `present`, and multipliers that keep the column sums."""
    groups, n = sums.shape
    capacity = 2 * n * ceil_div(groups, 2 * n)

    def living(multipliers: Array, size: int) -> Subset:
        alive = multipliers > 0
        (rows,) = jnp.nonzero(alive, size=size)
        return Subset(rows, jnp.where(jnp.arange(size) < alive.sum(), multipliers[rows], 0))

    def halved(multipliers: Array) -> Array:
        rows, factors = (array.reshape(-1, 2 * n) for array in living(multipliers, capacity))

        def add_layer(layer: Array, merged: Array) -> Array:
            return merged + factors[layer][:, None] * sums[rows[layer]]

        layers = (factors[:, 0] > 0).sum()
        merged = lax.fori_loop(0, layers, add_layer, jnp.zeros_like(sums, shape=(2 * n, n)))
        return jnp.zeros_like(multipliers).at[rows].add(factors * halve(merged)[None])

    start = present.astype(sums.dtype)
    return living(lax.while_loop(lambda current: (current > 0).sum() > n, halved, start), n)


def halve_repeatedly(basis: FittedBasis, points: Array, weights: Array) -> Subset:
    """n rows of `points`, and their weights."""
    n = basis.space.size
    groups = group_count(n)
    rows = jnp.arange(len(points))
    while len(rows) > groups:
        layers = ceil_div(len(rows), groups * TILE)
        shape = layers, groups, ceil_div(len(rows), groups * layers)
        tiles, weights = tiled(points[rows], weights, *shape)
        sums, _ = lax.scan(
            lambda total, layer: (total + map_tiles(basis.sums, *layer), None),
            jnp.zeros_like(points, shape=(groups, n)),
            (tiles, weights),
        )
        kept, multipliers = select_groups(sums, weights.sum(axis=(0, 2)) > 0)
        rows = pad_rows(rows, weights.size, "edge").reshape(shape)[:, kept].ravel()
        weights = (weights[:, kept] * multipliers[None, :, None]).ravel()
    sums = weights[:, None] * basis.values(points[rows])
    kept, multipliers = select_groups(sums, weights > 0)
    return Subset(rows[kept], weights[kept] * multipliers)
