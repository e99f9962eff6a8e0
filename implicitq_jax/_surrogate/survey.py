"""One pass of the posterior over all the samples: its moments, and where it is least credible."""

import functools
from typing import NamedTuple

import numpy as np

from .._core import WeightedPoints, locate
from .._core.threads import in_parallel
from .._samples import Block, InMemory, Source
from .candidates import MOST_CANDIDATES
from .extrapolation import Limits
from .multi_output import StackedPosterior
from .passes import TILE_ROWS, AllMembers, CompiledMembers
from .protocol import Outputs, PerPoint


class Sums(NamedTuple):
    """Sums over the samples by weight, for the skeleton's standardised entries.

    A sample that has been run counts with its outputs, and any other with their predictions.
    """

    mass: np.ndarray
    run_weights: PerPoint  # The weight of the samples that equal each run.
    means: np.ndarray
    products: np.ndarray  # Of each entry times each.
    cubes: np.ndarray
    fourths: np.ndarray
    offsets: np.ndarray  # Of each member's prediction less the stack's.
    excess: np.ndarray  # Of what the members predict beyond their limits, and is left out.
    excess_squares: np.ndarray


class Suspects(NamedTuple):
    """For three scores and each entry, the sample at which the score times its weight is largest.

    The scores are how far the members reach above all runs, how far below, and how far they differ.
    """

    scores: np.ndarray
    rows: np.ndarray
    points: np.ndarray

    def joined(self, other: "Suspects") -> "Suspects":
        better = other.scores > self.scores
        return Suspects(
            np.where(better, other.scores, self.scores),
            np.where(better, other.rows, self.rows),
            np.where(better[..., None], other.points, self.points),
        )

    def worst(self, priorities: np.ndarray) -> WeightedPoints:
        """For each positive score, the sample of the entry in which it matters most."""
        entries = (self.scores * priorities).argmax(axis=1)
        kinds = np.arange(len(entries))
        scores = self.scores[kinds, entries]
        found = WeightedPoints(self.points[kinds, entries], scores, self.rows[kinds, entries])
        return found.take(np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > 0)])


class Survey(NamedTuple):
    """The `sums` over samples of mass 1, and the `suspects` among them."""

    sums: Sums
    suspects: Suspects
    disagreement: np.ndarray  # The standard deviation of the members' means, by stacking weight.


class _Tiles:
    """Surveys a tile of samples at a time. The entries are standardised, so that no sum cancels."""

    def __init__(self, posterior: StackedPosterior, members: AllMembers) -> None:
        self.members = members
        self._scaling = posterior.entry_scaling()
        self._runs = posterior.runs.points
        self._values = self._scaling(posterior.entry_values())
        self._limits = Limits(*map(self._standardised, self.members.limits))

    def _standardised(self, by_member: Outputs) -> Outputs:
        entry = self.members.entry
        return (by_member - self._scaling.shift[entry]) * self._scaling.gain[entry]

    def __call__(self, block: Block, run_of: np.ndarray, start: int) -> tuple[Sums, Suspects]:
        part = slice(start, start + TILE_ROWS)
        points = block.points[part]
        weights = block.given_weights()[part]
        run_of = run_of[part]
        known = run_of >= 0
        entry = self.members.entry
        stacking = self.members.weights

        raw = self._standardised(self.members.by_member(points))
        raw[known] = self._values[run_of[known]][:, entry]
        limited = self._limits.clip(raw)
        excesses = self._limits.excess(raw)
        stacked = limited @ stacking
        offsets = limited - stacked[:, entry]
        excess = excesses @ stacking
        weighted = stacked * weights[:, None]
        cubes = weighted * stacked * stacked
        sums = Sums(
            mass=weights.sum(),
            run_weights=np.bincount(run_of[known], weights[known], len(self._runs)),
            means=weighted.sum(axis=0),
            products=weighted.T @ stacked,
            cubes=cubes.sum(axis=0),
            fourths=(cubes * stacked).sum(axis=0),
            offsets=weights @ offsets,
            excess=weights @ excess,
            excess_squares=weights @ excess**2,
        )

        above = limited - self._values.max(axis=0)[entry]
        below = self._values.min(axis=0)[entry] - limited
        beyond = [np.where(each > 0, each + excesses, 0) for each in (above, below)]
        scores = np.array([*beyond, np.abs(offsets)]) @ stacking * (weights * ~known)[:, None]
        worst = scores.argmax(axis=1)
        return sums, Suspects(scores.max(axis=1), block.rows[part][worst], points[worst])


def survey(posterior: StackedPosterior, source: Source) -> Survey:
    """Pass once over the samples of `source`."""
    few = isinstance(source, InMemory) and source.count <= MOST_CANDIDATES
    tiles = _Tiles(posterior, (AllMembers if few else CompiledMembers)(posterior))
    log_mass, _ = source.log_sums()
    totals = [np.zeros(())] * len(Sums._fields)
    suspects = None
    for block in map(Block.positive, source.blocks()):
        block = block._replace(weights=np.exp(block.log_weights() - log_mass), log_unit=0.0)
        task = functools.partial(tiles, block, locate(block.points, posterior.runs.points))
        for parts, found in in_parallel(task, range(0, len(block.rows), TILE_ROWS), not few):
            totals = [total + part for total, part in zip(totals, parts, strict=True)]
            suspects = suspects.joined(found) if suspects else found
    assert suspects is not None
    sums = Sums(*(total / totals[0] for total in totals))
    return Survey(sums, suspects, np.sqrt(sums.offsets**2 @ tiles.members.weights))
