"""One pass of the posterior over all the samples: its moments, and where it is least credible."""

from typing import NamedTuple

import numpy as np

from .._core import AnyArray, WeightedPoints, locate, namespace
from .._core.threads import in_parallel
from .._samples import Block, InMemory, Source
from .candidates import MOST_CANDIDATES
from .extrapolation import Limits
from .multi_output import StackedPosterior
from .passes import AllMembers, CompiledMembers, Mixture
from .protocol import PerPoint


class Sums(NamedTuple):
    """Sums over the samples by weight, for the skeleton's standardised entries.

    A sample that has been run counts with its outputs, and any other with their predictions. Those
    of a random model all count with their predictions.
    """

    mass: np.ndarray
    means: np.ndarray
    products: np.ndarray  # Of each entry times each.
    cubes: np.ndarray
    fourths: np.ndarray
    offsets: np.ndarray  # Of each member's prediction less the stack's.
    excess: np.ndarray  # Of what the members predict beyond their limits, and is left out.
    excess_squares: np.ndarray
    run_weights: PerPoint = np.zeros(())  # The weight of the samples that equal each run.

    def plus(self, other: "Sums") -> "Sums":
        return Sums(*map(np.add, self, other))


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


class _Standardised(NamedTuple):
    """The members' columns in units of their standardised entries, in which no sum cancels."""

    shift: AnyArray
    gain: AnyArray
    mixture: Mixture
    run_range: Limits  # The least and the largest value of each column among the runs.

    @classmethod
    def of(cls, posterior: StackedPosterior, mixture: Mixture) -> "_Standardised":
        scaling = posterior.entry_scaling()
        shift = scaling.shift[mixture.entry]
        gain = scaling.gain[mixture.entry]
        limits = Limits(*((each - shift) * gain for each in mixture.limits))
        values = scaling(posterior.entry_values())[:, mixture.entry]
        run_range = Limits(values.min(axis=0), values.max(axis=0))
        return cls(shift, gain, mixture._replace(limits=limits), run_range)

    def survey(self, by_member: AnyArray, weights: AnyArray) -> tuple[Sums, AnyArray, AnyArray]:
        """The sums of one tile, and the scores of its suspects and their places in it."""
        xp = namespace(by_member)
        entry, stacking, limits = self.mixture
        raw = (by_member - self.shift[None]) * self.gain[None]
        limited = limits.clip(raw)
        excesses = limits.excess(raw)
        stacked = limited @ stacking
        offsets = limited - stacked[:, entry]
        excess = excesses @ stacking
        squares = stacked * stacked
        sums = Sums(
            mass=weights.sum(),
            means=weights @ stacked,
            products=(stacked * weights[:, None]).T @ stacked,
            cubes=weights @ (squares * stacked),
            fourths=weights @ (squares * squares),
            offsets=weights @ offsets,
            excess=weights @ excess,
            excess_squares=weights @ excess**2,
        )

        above = limited - self.run_range.high[None]
        below = self.run_range.low[None] - limited
        beyond = [xp.where(each > 0, each + excesses, 0) for each in (above, below)]
        scores = xp.stack([*beyond, abs(offsets)]) @ stacking * weights[None, :, None]
        return sums, scores.max(axis=1), scores.argmax(axis=1)


def survey(posterior: StackedPosterior, source: Source) -> Survey:
    """Pass once over the samples of `source`."""
    few = isinstance(source, InMemory) and source.count <= MOST_CANDIDATES
    members = (AllMembers if few else CompiledMembers)(posterior)
    standardised = _Standardised.of(posterior, members.mixture)
    on_tile = members.on_tile(_Standardised.survey, standardised)
    runs = posterior.runs.points
    log_mass, _ = source.log_sums()

    def of_tile(tile: Block) -> tuple[Sums, Suspects]:
        """The sums leave out the samples that have been run, whose outputs are known."""
        weights = np.exp(tile.log_weights() - log_mass)
        run_of = locate(tile.points, runs)
        known = (run_of >= 0) & (not posterior.noisy)
        sums, scores, worst = on_tile(tile.points, weights * ~known)
        sums = sums._replace(run_weights=np.bincount(run_of[known], weights[known], len(runs)))
        return sums, Suspects(scores, tile.rows[worst], tile.points[worst])

    unrun = suspects = None
    for block in map(Block.positive, source.blocks()):
        tiles = list(block.pieces(members.tile_rows))
        for sums, found in in_parallel(of_tile, tiles, compiles=not few):
            unrun = unrun.plus(sums) if unrun else sums
            suspects = suspects.joined(found) if suspects else found
    assert unrun is not None and suspects is not None

    outputs = posterior.entry_values()[:, members.mixture.entry]
    of_runs, _, _ = standardised.survey(outputs, unrun.run_weights)
    totals = unrun.plus(of_runs)
    sums = Sums(*(total / totals.mass for total in totals))
    return Survey(sums, suspects, np.sqrt(sums.offsets**2 @ members.mixture.weights))
