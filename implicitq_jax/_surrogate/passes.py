"""The posterior mean at many points, a tile at a time."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core import locate, pad_rows
from .._core.devices import start_devices
from .._core.threads import in_parallel
from .._samples import Block, Source
from .compiled import compile_member
from .extrapolation import Limits
from .multi_output import StackedPosterior
from .protocol import Outputs, Points

TILE_ROWS = 1024  # Samples per call. With a thousand runs, their kernel matrix has 8 MB.
PREDICTED_CELLS = 2**21  # Predictions that a pass hands on at a time: 17 MB.


class AllMembers:
    """The members of all the stacks of a posterior, side by side."""

    def __init__(self, posterior: StackedPosterior) -> None:
        self._members: list[Any] = []
        entries = [np.empty(0, int)]
        weights = [np.empty(0)]
        for columns, stack in posterior.groups:
            self._members += stack.members
            entries += [columns] * len(stack.members)
            weights += list(stack.weights)
        self.entry = np.concatenate(entries)  # The entry that each column of `by_member` predicts.
        one_hot = np.eye(len(posterior.skeleton.entries))[self.entry]
        self.weights = one_hot * np.concatenate(weights)[:, None]  # Of each column in each entry.
        self.limits = Limits.of(posterior.entry_values()[:, self.entry])

    def by_member(self, points: Points) -> Outputs:
        """Each member's outputs at up to `TILE_ROWS` points."""
        return np.hstack([points[:, :0], *(member(points) for member in self._members)])

    def __call__(self, points: Points) -> Outputs:
        """The skeleton's entries at any number of points."""

        def tile(start: int) -> Outputs:
            predictions = self.by_member(points[start : start + TILE_ROWS])
            return self.limits.clip(predictions) @ self.weights

        tiles = in_parallel(tile, range(0, len(points), TILE_ROWS))
        return np.concatenate([self.weights[:0], *tiles])


class CompiledMembers(AllMembers):
    """The same on the device. That is worth its compilation only for many points."""

    def __init__(self, posterior: StackedPosterior) -> None:
        start_devices()
        super().__init__(posterior)
        self._widths = [member.coefficients.shape[1] for member in self._members]
        self._members = list(map(compile_member, self._members))

    def by_member(self, points: Points) -> Outputs:
        on_device = jax.device_put(pad_rows(points, TILE_ROWS, "edge"))
        # All start before any is waited for.
        started = zip([member(on_device) for member in self._members], self._widths, strict=True)
        each = [np.asarray(outputs)[: len(points), :width] for outputs, width in started]
        return np.hstack([points[:, :0], *each])


class LowRankMean(NamedTuple):
    """Outputs in two steps: `width` `entries` of each point, and any `outputs` from those."""

    entries: Callable[[Points], np.ndarray]
    outputs: Callable[[np.ndarray, Any], Outputs]
    width: int

    @classmethod
    def of(cls, posterior: StackedPosterior) -> "LowRankMean":
        """The posterior's mean, compiled for many points."""
        skeleton = posterior.skeleton
        return cls(CompiledMembers(posterior), skeleton.outputs, len(skeleton.entries))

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
