"""The kernel of a maximum mean discrepancy, and its mean over the samples."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._core import WeightedPoints, ceil_div, nonzero_or_one, tiled
from .priority import bounded, resampled

KernelFunction = Callable[[Any, Any], Any]

PAIRS = 2**15  # The median of so many random distances is within about 1% of that of all.
TILE_CELLS = 2**18  # So many kernel values, or coordinates, stay in the processor's cache.
CHECKED_POINTS = 32  # A function that is no kernel nearly always shows it on so many points.


class Frame(NamedTuple):
    """The coordinates (x − origin) / unit, in which the default kernel is exp(−r²)."""

    origin: Float[Array, " d"]
    unit: Float[Array, " d"]


def median_frame(sample: WeightedPoints, std: Float[Array, " d"]) -> Frame:
    """The frame of standardised samples in which unequal ones have a median distance of 1."""
    count, dimension = sample.points.shape
    std = nonzero_or_one(std)

    def squared_distance(pair: Array) -> Array:
        return jnp.sum(bounded((sample.points[pair[0]] - sample.points[pair[1]]) / std) ** 2)

    levels = np.random.default_rng(0).random((min(PAIRS, 8 * count**2), 2))
    pairs = resampled(sample.weights, levels)
    batch = min(len(pairs), ceil_div(TILE_CELLS, dimension))
    distances = lax.stop_gradient(lax.map(squared_distance, pairs, batch_size=batch))
    equal = jnp.count_nonzero(distances == 0)
    middle = pairs[jnp.argsort(distances)[(equal + len(pairs) - 1) // 2]]
    median = nonzero_or_one(squared_distance(middle))
    # The mean can be far from a tight cluster, whose distances would then cancel in a product.
    return Frame(lax.stop_gradient(sample.points[middle[0]]), std * jnp.sqrt(median))


class Kernel(NamedTuple):
    """A caller's `function` of raw points, or if that is None, the Gaussian kernel in `frame`.

    The methods other than `coordinates` take what that one returns.
    """

    function: KernelFunction | None
    frame: Frame | None

    def coordinates(self, points: Float[Array, "n d"]) -> Float[Array, "n d"]:
        if self.frame is None:
            return points
        return bounded((points - self.frame.origin[None]) / self.frame.unit[None])

    def value(self, x: Float[Array, " d"], y: Float[Array, " d"]) -> Float[Array, ""]:
        if self.function is None:
            return jnp.exp(-jnp.sum((x - y) ** 2))
        return jnp.asarray(self.function(x, y), x.dtype)

    def diagonal(self, z: Float[Array, "n d"]) -> Float[Array, " n"]:
        return jax.vmap(self.value)(z, z)

    def row(self, x: Float[Array, " d"], z: Float[Array, "n d"]) -> Float[Array, " n"]:
        return jax.vmap(self.value, (None, 0))(x, z)

    def matrix(self, first: Float[Array, "m d"], second: Float[Array, "n d"]) -> Array:
        if self.function is not None:
            return jax.vmap(self.row, (0, None))(first, second)
        norms = jnp.sum(first**2, axis=1)[:, None] + jnp.sum(second**2, axis=1)[None]
        exponents = 2 * first @ second.T - norms
        return jnp.exp(jnp.where(exponents > 0, 0, exponents))


def embedding(
    kernel: Kernel, at: Float[Array, "n d"], points: Float[Array, "K d"], weights: Array
) -> Float[Array, " n"]:
    """The weighted sum of kernel(x, point) over the `points`, for each x of `at`. All are raw."""
    targets = kernel.coordinates(at)
    count, dimension = points.shape
    # A caller's kernel may hold d numbers for every pair, where the default has a matrix product.
    width = len(at) if kernel.function is None else len(at) * dimension
    least = 64 if kernel.function is None else 1  # A thinner matrix product is slow.
    tiles = ceil_div(count, max(least, TILE_CELLS // width))

    def add_tile(state: tuple[Array, Array], tile: tuple[Array, Array]) -> tuple[Any, None]:
        running, lost = state
        z = kernel.coordinates(tile[0])
        # A sample without weight keeps its place where that is safe, so its weight has a slope.
        usable = (tile[1] != 0) | jnp.isfinite(kernel.diagonal(lax.stop_gradient(z)))
        z = jnp.where(usable[:, None], z, targets[:1])
        term = tile[1] @ kernel.matrix(z, targets) - lost
        updated = running + term
        return (updated, lax.stop_gradient((updated - running) - term)), None

    zeros = jnp.zeros_like(weights, shape=len(at))
    parts = tiled(points, weights, tiles, ceil_div(count, tiles))
    # Kahan's compensation keeps the rounding from growing with K.
    (sums, _), _ = lax.scan(jax.checkpoint(add_tile, prevent_cse=False), (zeros, zeros), parts)
    return sums


def is_kernel(kernel: Kernel, points: Float[Array, "n d"]) -> Bool[Array, ""]:
    """Whether the kernel is symmetric on the first `points`, and gives no negative discrepancy."""
    if kernel.function is None:
        return jnp.array(True)
    matrix = kernel.matrix(points[:CHECKED_POINTS], points[:CHECKED_POINTS])
    matrix /= nonzero_or_one(jnp.abs(matrix).max())
    slack = jnp.finfo(jnp.float32).eps ** 0.5  # The function may round as float32 does.
    means = matrix.mean(axis=0)
    centred = matrix - means[None] - means[:, None] + means.mean()
    factor = jnp.linalg.cholesky(centred + slack * jnp.eye(len(matrix), dtype=matrix.dtype))
    return (jnp.abs(matrix - matrix.T).max() <= slack) & jnp.isfinite(factor).all()
