"""The tree method: the removal step on groups of samples.

Treat each of 2n groups as one point, whose basis values are its weighted sums. Removing n groups
and rescaling the weights inside the others keeps every moment and halves the samples. One pass
over the samples gives the sums of many small groups, which serve several halvings.
"""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .arrays import ceil_div, pad_rows, tiled
from .eliminate import eliminate, null_vectors, spare_count
from .products import Recurrence
from .space import Space
from .sums import TILE, map_tiles


def group_count(n: int) -> int:
    """Groups per pass: enough for four halvings or more, while their sums stay within 80 MB."""
    return 2 * n * max(1, min(max(8, 512 // n), 5_100_000 // n**2))


def halve(sums: Float[Array, "2*n n"]) -> Float[Array, " 2*n"]:
    """Multipliers on the rows of `sums`, at most n of them positive, that keep its column sums."""
    count, n = sums.shape
    spare = spare_count(n)
    order, tableau = null_vectors(pad_rows(sums, n + spare))
    kept, multipliers = eliminate(-tableau, jnp.eye(spare, dtype=sums.dtype))
    return jnp.zeros(n + spare, sums.dtype).at[order[kept]].set(multipliers)[:count]


@jax.jit
def select(
    sums: Float[Array, "groups n"], present: Bool[Array, " groups"]
) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
    """At most n of the groups that are `present`, and multipliers that keep the column sums."""
    groups, n = sums.shape
    capacity = 2 * n * ceil_div(groups, 2 * n)

    def living(multipliers: Array, size: int) -> tuple[Array, Array]:
        alive = multipliers > 0
        (rows,) = jnp.nonzero(alive, size=size)
        return rows, jnp.where(jnp.arange(size) < alive.sum(), multipliers[rows], 0)

    def level(multipliers: Array) -> Array:
        rows, factors = (array.reshape(-1, 2 * n) for array in living(multipliers, capacity))
        merged = lax.fori_loop(
            0,
            (factors[:, 0] > 0).sum(),
            lambda layer, total: total + factors[layer][:, None] * sums[rows[layer]],
            jnp.zeros_like(sums, shape=(2 * n, n)),
        )
        return jnp.zeros_like(multipliers).at[rows].add(factors * halve(merged)[None])

    start = present.astype(sums.dtype)
    return living(lax.while_loop(lambda current: (current > 0).sum() > n, level, start), n)


def reduce(
    space: Space, recurrence: Recurrence, points: Float[Array, "K d"], weights: Float[Array, " K"]
) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
    """n rows of `points`, and their weights."""
    groups = group_count(space.size)
    rows, tile_sum = jnp.arange(len(points)), functools.partial(space.sums, recurrence)
    while len(rows) > groups:
        layers = ceil_div(len(rows), groups * TILE)
        shape = layers, groups, ceil_div(len(rows), groups * layers)
        tiles, weights = tiled(points[rows], weights, *shape)
        sums, _ = lax.scan(
            lambda total, layer: (total + map_tiles(tile_sum, *layer), None),
            jnp.zeros_like(points, shape=(groups, space.size)),
            (tiles, weights),
        )
        kept, multipliers = select(sums, weights.sum(axis=(0, 2)) > 0)
        rows = pad_rows(rows, weights.size, "edge").reshape(shape)[:, kept].ravel()
        weights = (weights[:, kept] * multipliers[None, :, None]).ravel()
    sums = weights[:, None] * space.values(recurrence, points[rows])
    kept, multipliers = select(sums, weights > 0)
    return rows[kept], weights[kept] * multipliers
