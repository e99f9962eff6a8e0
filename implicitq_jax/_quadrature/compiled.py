"""Calling the kernels from the host, in shapes that do not depend on the number of samples."""

import functools
import math
from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Array

from .._core import RowError, Subset, ceil_div, pad_rows, tiled
from .._core.devices import on_cpu, start_devices
from .._core.threads import in_parallel
from .._kernels.recombination import group_count
from .._kernels.sequential import add_and_remove
from .._kernels.sums import DEVICE_TILES, TILE, TileSum, map_tiles
from .._spaces import PLAIN_DEGREE, FittedBasis, Frame, Space
from .._spaces.products import Recurrence
from .uncompiled import Groups, host_groups, host_values, stays_on_host

BasisArrays = tuple[Frame | None, Recurrence]

VALUE_ROWS = 512  # The points in one call for basis values: few, since each call is padded to them.


def sum_tiles(
    kernel: TileSum, points: np.ndarray, weights: np.ndarray, tile: int = TILE
) -> Iterator[np.ndarray]:
    """`kernel`'s sums for consecutive tiles of the samples, a batch of tiles at a time."""
    start_devices()
    span = DEVICE_TILES * tile

    def batch(start: int) -> np.ndarray:
        rows = slice(start, start + span)
        sums = kernel(*tiled(points[rows], weights[rows], DEVICE_TILES, tile))
        return np.asarray(sums)[: ceil_div(len(weights[rows]), tile)]

    return in_parallel(batch, range(0, len(points), span))


class Kernels:
    """The compiled code of one space, which serves every `FittedBasis` of it."""

    def __init__(self, space: Space) -> None:
        def values(arrays: BasisArrays, points: Array) -> Array:
            return FittedBasis(space, *arrays).values(points)

        def sums(arrays: BasisArrays, points: Array, weights: Array) -> Array:
            return map_tiles(FittedBasis(space, *arrays).sums, points, weights)

        def scan(arrays: BasisArrays, points: Array, weights: Array, alpha: str) -> Subset:
            basis = FittedBasis(space, *arrays)
            return add_and_remove(basis.unframed(), basis.in_frame(points), weights, alpha)

        d = space.dimension
        self.space = space
        self._values = jax.jit(values)
        self._sums = jax.jit(sums)
        self._scan = jax.jit(scan, static_argnames="alpha")
        self.takes_frame = space.basis is None and space.degree <= PLAIN_DEGREE[64]
        # The means of all plain quadratics tell afterwards whether a frame whitened the samples.
        self.shows_covariance = self.takes_frame and space.size >= math.comb(d + 2, 2)
        # The identity lets the calls without a frame share the code.
        self._eye = Frame(np.zeros(d), np.eye(d), np.zeros(d)) if self.shows_covariance else None

    def __reduce__(self) -> tuple[object, ...]:
        return kernels_for, (self.space,)  # A Dask worker compiles its own.

    def _arrays(self, basis: FittedBasis) -> BasisArrays:
        return basis.frame or self._eye, basis.recurrence

    def groups(self, basis: FittedBasis, points: np.ndarray, weights: np.ndarray) -> Groups:
        """The basis sums of groups of the samples, from one pass."""
        if stays_on_host(basis, len(points)):
            return host_groups(basis, points, weights)
        n = self.space.size
        count = group_count(n)
        if len(points) <= count:
            values = self.values(basis, points)
            values *= weights[:, None]
            return Groups(values, 1)
        # A recombination needs more than n tiles, so few samples get smaller tiles.
        tile = TILE if len(points) > 3 * n * TILE else 16 if len(points) > 16 * n else 1
        sums = np.zeros((count, n))
        done = 0
        kernel = functools.partial(self._sums, self._arrays(basis))
        for batch in sum_tiles(kernel, points, weights, tile):
            while len(batch):
                start = done % count
                part, batch = np.split(batch, [count - start])
                sums[start : start + len(part)] += part
                done += len(part)
        return Groups(sums[:done], tile)

    def sequential(self, basis: FittedBasis, points: Array, weights: Array, alpha: str) -> Subset:
        """The paper's Algorithm 1 on these points."""
        # Single pivots are slow on an accelerator, and a TPU has no LU in float64.
        with on_cpu():
            return self._scan(self._arrays(basis), points, weights, alpha=alpha)

    def values(self, basis: FittedBasis, points: np.ndarray) -> np.ndarray:
        """Every function at every one of a moderate number of points."""
        if self.space.exponents is not None:
            return host_values(basis, points, 1.0)
        start_devices()
        out = np.empty((len(points), self.space.size))

        def fill(start: int) -> None:
            rows = slice(start, start + VALUE_ROWS)
            values = self._values(self._arrays(basis), pad_rows(points[rows], VALUE_ROWS, "edge"))
            out[rows] = np.asarray(values)[: len(out[rows])]

        list(in_parallel(fill, range(0, len(points), VALUE_ROWS)))
        return out

    def values_at(self, basis: FittedBasis, points: np.ndarray) -> np.ndarray:
        """`values`, with the frame applied by the host, so that every caller rounds it alike."""
        return self.values(basis.unframed(), basis.in_frame(points))

    def check_finite(self, basis: FittedBasis, points: np.ndarray, rows: np.ndarray) -> None:
        """Name the first sample at which a basis function is NaN or infinite."""
        for start in range(0, len(points), VALUE_ROWS):
            finite = np.isfinite(self.values(basis, points[start : start + VALUE_ROWS])).all(axis=1)
            if not finite.all():
                remedy = "Drop that row, rescale the samples, or change the space."
                problem = f": a basis function is NaN or infinite there. {remedy}"
                raise RowError("The samples", rows[start + finite.argmin()], problem)


_cached_kernels = functools.lru_cache(maxsize=64)(Kernels)


def kernels_for(space: Space) -> Kernels:
    """The kernels of `space`. A custom basis is traced afresh: its closure may have changed."""
    return Kernels(space) if space.custom else _cached_kernels(space)
