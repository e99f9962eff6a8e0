"""The posterior mean at many points, a tile at a time."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .._core import AnyArray, float64, locate, pad_rows
from .._core.devices import start_devices
from .._core.threads import in_parallel
from .._samples import Block, Source
from .compiled import compile_member, pad_columns, padded_size
from .extrapolation import Limits
from .multi_output import StackedPosterior
from .protocol import Outputs, PerPoint, Points

T = TypeVar("T")

TILE_ROWS = 1024  # Samples per call. With a thousand runs, their kernel matrix has 8 MB.
LONG_TILE_ROWS = 4096  # Samples per call with few runs, where the overhead of a call counts.
FEW_RUNS = 512  # With more runs, the kernel matrix of a long tile would leave the cache.
COLUMN_SIZES = (8, 32)  # On the device, the members' outputs are padded to one of these.
PREDICTED_CELLS = 2**21  # Predictions that a pass hands on at a time: 17 MB.


class Mixture(NamedTuple):
    """How the columns of the members' outputs, side by side, make the skeleton's entries."""

    entry: AnyArray  # The entry that each column predicts.
    weights: AnyArray  # Of each column in each entry.
    limits: Limits  # Of each column.

    def entries(self, by_member: AnyArray) -> AnyArray:
        return self.limits.clip(by_member) @ self.weights

    def padded(self, count: int) -> "Mixture":
        """With copies of the last column, at no weight, up to `count` columns."""
        entry, limits = jax.tree.map(
            lambda each: pad_rows(each, count, "edge"), (self.entry, self.limits)
        )
        return Mixture(entry, pad_rows(self.weights, count), limits)


class AllMembers:
    """The members of all the stacks of a posterior, side by side."""

    def __init__(self, posterior: StackedPosterior) -> None:
        self.tile_rows = LONG_TILE_ROWS if len(posterior.runs.points) <= FEW_RUNS else TILE_ROWS
        self._members: list[Any] = []
        self._stacks = [group.stack for group in posterior.groups]
        self._has_trend = any(stack.follows_trend.any() for stack in self._stacks)
        entries = [np.empty(0, int)]
        weights = [np.empty(0)]
        for columns, stack in posterior.groups:
            self._members += stack.members
            entries += [columns] * len(stack.members)
            weights += list(stack.weights)
        entry = np.concatenate(entries)
        one_hot = np.eye(len(posterior.skeleton.entries))[entry]
        limits = Limits.of(posterior.entry_values()[:, entry])
        self.mixture = Mixture(entry, one_hot * np.concatenate(weights)[:, None], limits)

    def _trends(self, points: Points, many: bool) -> Outputs:
        """What a cheap model adds to each of the members' columns."""
        return np.hstack([each for stack in self._stacks for each in stack.trends(points, many)])

    def on_tile(self, function: Callable[..., T], constants: Any) -> Callable[..., T]:
        """A function of a tile's points, and of any numbers for each of those.

        It gives `function(constants, by_member, *numbers)`, with each member's outputs at the
        points. On the device the tile is padded, and the numbers of the added rows are zero.
        """

        def on_host(points: Points, *numbers: PerPoint) -> T:
            by_member = np.hstack([points[:, :0], *(member(points) for member in self._members)])
            if self._has_trend:
                by_member += self._trends(points, many=False)
            return function(constants, by_member, *numbers)

        return on_host

    @functools.cached_property
    def _entries(self) -> Callable[[Points], Outputs]:
        return self.on_tile(Mixture.entries, self.mixture)

    def __call__(self, points: Points) -> Outputs:
        """The skeleton's entries at any number of points."""
        if not len(points):
            return self.mixture.weights[:0]
        tiles = np.split(points, range(self.tile_rows, len(points), self.tile_rows))
        return np.concatenate(list(in_parallel(self._entries, tiles)))[: len(points)]


@jax.jit
def _side_by_side(parts: list[jax.Array], columns: jax.Array) -> jax.Array:
    return jnp.hstack(parts)[:, columns]


_jitted = functools.cache(jax.jit)


class CompiledMembers(AllMembers):
    """The same on the device. That is worth its compilation only for many points."""

    def __init__(self, posterior: StackedPosterior) -> None:
        start_devices()
        super().__init__(posterior)
        self._compiled = list(map(compile_member, self._members))
        # A first tile compiles the members side by side, and shows how their outputs are padded.
        tile = pad_rows(posterior.runs.points[:1], self.tile_rows, "edge")
        parts = in_parallel(lambda member: member(tile), self._compiled, compiles=False)
        is_own = [
            np.arange(part.shape[1]) < member.coefficients.shape[1]
            for part, member in zip(parts, self._members, strict=True)
        ]
        columns = np.flatnonzero(np.concatenate(is_own))
        count = padded_size(len(columns), COLUMN_SIZES)
        self._columns = pad_rows(columns, count, "edge")
        self.mixture = self.mixture.padded(count)

    def on_tile(self, function: Callable[..., T], constants: Any) -> Callable[..., T]:
        with float64():
            constants, columns = jax.device_put((constants, self._columns))

        def on_device(points: Points, *numbers: PerPoint) -> T:
            tile = jax.device_put(pad_rows(points, self.tile_rows, "edge"))
            by_member = _side_by_side([member(tile) for member in self._compiled], columns)
            if self._has_trend:
                trends = pad_columns(self._trends(points, many=True), len(columns), "edge")
                by_member += pad_rows(trends, self.tile_rows, "edge")
            padded = (pad_rows(each, self.tile_rows) for each in numbers)
            return jax.device_get(_jitted(function)(constants, by_member, *padded))

        return on_device


class LowRankMean(NamedTuple):
    """Outputs in two steps: `width` `entries` of each point, and any `outputs` from those."""

    entries: Callable[[Points], np.ndarray]
    outputs: Callable[[np.ndarray, Any], Outputs]
    width: int

    @classmethod
    def of(cls, posterior: StackedPosterior) -> "LowRankMean":
        """The posterior's mean, compiled for many points."""
        skeleton = posterior.skeleton
        members = CompiledMembers if posterior.groups else AllMembers
        return cls(members(posterior), skeleton.outputs, len(skeleton.entries))

    @classmethod
    def of_runs(cls, points: Points, values: Outputs) -> "LowRankMean":
        """A table of samples that have all been run. Its one entry is the index of the run."""
        return cls(
            lambda samples: locate(samples, points)[:, None],
            lambda indices, which: values[:, which][indices[:, 0]],
            width=1,
        )

    def over(self, source: Source) -> Iterator[Block]:
        """The samples that have weight, with entries for points, and weights that sum to 1."""
        log_mass, _ = source.log_sums()
        rows = max(TILE_ROWS, PREDICTED_CELLS // max(1, self.width))
        for block in map(Block.positive, source.blocks()):
            for piece in block.pieces(rows):
                weights = np.exp(piece.log_weights() - log_mass)
                entries = self.entries(piece.points)
                yield piece._replace(points=entries, weights=weights, log_unit=0.0)
