"""The tree method: the removal step on groups of samples.

Treat each of 2n groups as one point, whose basis values are its weighted sums. Removing n groups
and rescaling the weights inside the others keeps every moment and halves the samples. One pass
over the samples gives the sums of many small groups, which serve several halvings.
"""

import jax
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


@jax.jit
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


def _grouping(count: int, n: int) -> tuple[int, int, int]:
    """How `count` rows are dealt: in layers, of a tile for each group."""
    groups = group_count(n)
    layers = ceil_div(count, groups * TILE)
    return layers, groups, ceil_div(count, groups * layers)


def group_sums(basis: FittedBasis, points: Array, left: Subset) -> Float[Array, "groups n"]:
    """One pass over the rows that are `left`."""
    n = basis.space.size
    shape = _grouping(len(left.rows), n)
    sums, _ = lax.scan(
        lambda total, layer: (total + map_tiles(basis.sums, *layer), None),
        jnp.zeros_like(points, shape=(shape[1], n)),
        tiled(points[left.rows], left.weights, *shape),
    )
    return sums


def in_groups(left: Subset, kept: Subset) -> Subset:
    """The rows that are `left` in the n groups that are `kept`, with their new weights."""
    shape = _grouping(len(left.rows), len(kept.rows))
    rows, weights = tiled(left.rows[:, None], left.weights, *shape)
    weights = weights[:, kept.rows] * kept.weights[None, :, None]
    return Subset(rows[:, kept.rows].ravel(), weights.ravel())


def halve_repeatedly(basis: FittedBasis, points: Array, weights: Array) -> Subset:
    """n rows of `points`, and their weights."""
    left = Subset(jnp.arange(len(points)), weights)
    while len(left.rows) > group_count(basis.space.size):
        sums = group_sums(basis, points, left)
        # The first function is the constant, so its sum is the group's weight.
        left = in_groups(left, select_groups(sums, sums[:, 0] > 0))
    sums = left.weights[:, None] * basis.values(points[left.rows])
    kept, multipliers = select_groups(sums, left.weights > 0)
    return Subset(left.rows[kept], left.weights[kept] * multipliers)
