"""Calling the kernels from the host, in shapes that do not depend on the number of samples."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from .._core import RowError, Subset, ceil_div, pad_rows, tiled
from .._core.devices import on_cpu, start_devices
from .._core.threads import in_parallel
from .._kernels.sequential import add_and_remove
from .._kernels.sums import DEVICE_TILES, TILE, map_tiles
from .._kernels.tree import group_count
from .._spaces import PLAIN_DEGREE, FittedBasis, Frame, Space
from .uncompiled import Groups, host_groups, host_values, stays_on_host

VALUE_ROWS = 512
"""Points per call for basis values: few, since every call is padded to this many."""

TILES = ((TILE, 3), (16, 1), (1, 1))
"""Sizes of tile, each for samples that fill more than so many times n of them."""


def sum_tiles(
    kernel: Callable[[Any, Any], Any], points: np.ndarray, weights: np.ndarray, tile: int = TILE
) -> Iterator[np.ndarray]:
    """`kernel`'s sums for consecutive tiles of the samples, a batch of tiles at a time."""
    start_devices()
    span = DEVICE_TILES * tile

    def batch(start: int) -> np.ndarray:
        x, w = points[start : start + span], weights[start : start + span]
        return np.asarray(kernel(*tiled(x, w, DEVICE_TILES, tile)))[: ceil_div(len(x), tile)]

    return in_parallel(batch, range(0, len(points), span))


class Kernels:
    """The compiled code of one space, which serves every `FittedBasis` of it.

    Attributes:
        shows_covariance: Whether the space has all quadratics, as plain powers. Their means then
            tell afterwards whether a frame has whitened the samples.
    """

    def __init__(self, space: Space) -> None:
        def values(fitted: Any, points: Any) -> Any:
            return FittedBasis(space, *fitted).values(points)

        def sums(fitted: Any, points: Any, weights: Any) -> Any:
            return map_tiles(FittedBasis(space, *fitted).sums, points, weights)

        def scan(fitted: Any, points: Any, weights: Any, alpha: str) -> Subset:
            basis = FittedBasis(space, *fitted)
            return add_and_remove(basis.unframed(), basis.in_frame(points), weights, alpha)

        self.space, d = space, space.dimension
        self._values, self._sums = jax.jit(values), jax.jit(sums)
        self._scan = jax.jit(scan, static_argnames="alpha")
        quadratics = space.basis is None and space.size >= math.comb(d + 2, 2)
        self.shows_covariance = quadratics and space.degree <= PLAIN_DEGREE[64]
        # Only such a space is given a frame here. The identity lets its other calls share the code.
        self._eye = Frame(np.zeros(d), np.eye(d), np.zeros(d)) if self.shows_covariance else None

    def __reduce__(self) -> tuple[Any, ...]:
        return kernels_for, (self.space,)  # A Dask worker compiles its own.

    def _arrays(self, basis: FittedBasis) -> Any:
        return basis.frame or self._eye, basis.recurrence

    def groups(self, basis: FittedBasis, points: np.ndarray, weights: np.ndarray) -> Groups:
        """One pass over the samples."""
        if stays_on_host(basis, len(points)):
            return host_groups(basis, points, weights)
        n = self.space.size
        count = group_count(n)
        if len(points) <= count:
            values = self.values(basis, points)
            values *= weights[:, None]
            return Groups(values, 1)
        # A halving needs more than n tiles.
        tile = next(size for size, least in TILES if len(points) > size * least * n)
        sums, done = np.zeros((count, n)), 0
        kernel = functools.partial(self._sums, self._arrays(basis))
        for batch in sum_tiles(kernel, points, weights, tile):
            while len(batch):
                start = done % count
                part, batch = np.split(batch, [count - start])
                sums[start : start + len(part)] += part
                done += len(part)
        return Groups(sums[:done], tile)

    def sequential(self, basis: FittedBasis, points: Any, weights: Any, alpha: str) -> Subset:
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
