"""Screening: a weighted subset of the samples that is dense wherever a tail may be decided.

The samples are ranked in a few ways: from the largest prediction, from the smallest, from each
mark, and from the most remote. In each ranking the first `depth` are kept, and after those about
as many again whenever the rank grows by a factor e. A kept sample takes on the weight of those
that it stands for (Horvitz and Thompson, 1952), so a poor ranking costs precision but no bias.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core import locate
from .._samples import InMemory, Samples, Source
from .._surrogate import StackedPosterior
from .._surrogate.passes import PREDICTED_CELLS, TILE_ROWS, LowRankMean
from .._surrogate.protocol import PerPoint, Points
from .sketch import SKETCH_NUMBERS, Sketch, sketched

SIMULATED_DEPTH = 400  # That of the samples at which an output is simulated: some 10,000 in all.
WORKING_DEPTH = 3000  # That of the samples that stand for a large set in most rounds of a study.
LARGE_SET = 250_000  # A smaller set is its own working set.
MOST_MARKS = 8


class Marks(NamedTuple):
    """Where an output's tails are cut: at `limits` of the output, and at `levels` of quantiles."""

    limits: tuple[float, ...] = ()
    levels: tuple[float, ...] = ()

    @classmethod
    def of(cls, limits: ArrayLike = (), levels: ArrayLike = ()) -> "Marks":
        """The distinct finite ones. Of very many, only a few are kept."""
        finite = (np.unique(np.extract(np.isfinite(each), each)) for each in (limits, levels))
        return cls(*(tuple(each[:MOST_MARKS].tolist()) for each in finite))

    def joined(self, other: "Marks") -> "Marks":
        return Marks.of(self.limits + other.limits, self.levels + other.levels)


class Screened(NamedTuple):
    """Some samples, each of which stands for those that were left out near it."""

    points: Points
    rows: np.ndarray
    weights: PerPoint  # Of all the samples that each stands for.
    own_weights: PerPoint
    predictions: np.ndarray  # It has a column for each output that is ranked.
    remoteness: PerPoint  # It is infinite for a sample that must be kept.

    def take(self, chosen: np.ndarray) -> "Screened":
        return Screened(*(field[chosen] for field in self))

    def followed_by(self, other: "Screened") -> "Screened":
        return Screened(*map(np.concatenate, zip(self, other, strict=True)))


def weight_before(keys: PerPoint, weights: PerPoint) -> PerPoint:
    """The weight of the samples that come before each in the order of their `keys`."""
    order = np.argsort(keys)
    before = np.empty(len(keys))
    before[order] = np.cumsum(weights[order]) - weights[order]
    return before


class Screen:
    """Thins the samples as they go by. `marks` has those of each ranked output."""

    def __init__(self, marks: Sequence[Marks], depth: int) -> None:
        self._marks = marks
        self._depth = depth
        self._rng = np.random.default_rng(0)
        self._kept: Screened | None = None

    def add(self, part: Screened) -> None:
        part = self._thinned(part)
        self._kept = part if self._kept is None else self._thinned(self._kept.followed_by(part))

    def _best_ranks(self, part: Screened) -> PerPoint:
        """For each sample, the least weight that comes before it in any of the rankings."""
        weights = part.weights
        before = weight_before(-part.remoteness, weights)
        for predictions, marks in zip(part.predictions.T, self._marks, strict=True):
            below = weight_before(predictions, weights)
            above = weights.sum() - below - weights
            before = np.minimum(before, np.minimum(below, above))
            cuts = [weights @ (predictions < limit) for limit in marks.limits]
            for cut in [*cuts, *(level * weights.sum() for level in marks.levels)]:
                before = np.minimum(before, np.abs(below - cut))
        return np.where(np.isinf(part.remoteness), 0, before)

    def _thinned(self, part: Screened) -> Screened:
        """Each sample is kept with the chance that leaves its expected weight as it is."""
        weights_if_kept = np.maximum(part.weights, self._best_ranks(part) / self._depth)
        kept = self._rng.random(len(part.weights)) * weights_if_kept <= part.weights
        return part._replace(weights=weights_if_kept).take(kept)

    def kept(self) -> Screened:
        """The subset. The weights of the thinned samples are scaled to give a total of 1."""
        kept = self._kept
        assert kept is not None
        added = kept.weights - kept.own_weights
        if added.sum() <= 0:
            return kept
        factor = max(0, 1 - kept.own_weights.sum()) / added.sum()
        return kept._replace(weights=kept.own_weights + factor * added)


def _predicted(
    posterior: StackedPosterior, source: Source, outputs: list[int], failed: Points
) -> Iterator[Screened]:
    """All the samples, a part at a time. One that has been run has its own outputs."""
    mean = LowRankMean.of(posterior)
    points, values, _ = posterior.runs
    tried = np.concatenate([points, failed])
    log_mass, _ = source.log_sums()
    rows = max(TILE_ROWS, PREDICTED_CELLS // max(mean.width, source.dimension))
    for block in source.blocks():
        for part in block.positive().pieces(rows):
            weights = np.exp(part.log_weights() - log_mass)
            predictions = mean.outputs(mean.entries(part.points), outputs)
            run = locate(part.points, tried)
            known = (run >= 0) & (run < len(points))
            predictions[known] = values[:, outputs][run[known]]
            coordinates = posterior.space.plain(part.points)
            remoteness = np.einsum("ij,ij->i", coordinates, coordinates)
            # A run is kept with all its weight. Its copies among the samples are thinned.
            _, first = np.unique(run, return_index=True)
            remoteness[first[run[first] >= 0]] = np.inf
            yield Screened(part.points, part.rows, weights, weights, predictions, remoteness)


def screened_output(
    posterior: StackedPosterior,
    source: Source,
    output: int,
    marks: Marks,
    failed: Points,
) -> tuple[Sketch, Screened]:
    """From one pass, the sketch of an output's predictions, and the samples to simulate it at."""
    screen = Screen([marks], SIMULATED_DEPTH)

    def parts() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for part in _predicted(posterior, source, [output], failed):
            screen.add(part)
            yield part.predictions.T, part.weights

    (sketch,) = sketched(parts(), SKETCH_NUMBERS)
    return sketch, screen.kept()


def screened_outputs(
    posterior: StackedPosterior, source: Source, marks: Mapping[int, Marks], depth: int
) -> Screened:
    """From one pass, the samples that may decide the tails of some outputs."""
    screen = Screen(list(marks.values()), depth)
    for part in _predicted(posterior, source, list(marks), posterior.runs.points[:0]):
        screen.add(part)
    return screen.kept()


def working_set(posterior: StackedPosterior, source: Source, marks: Mapping[int, Marks]) -> Source:
    """Weighted samples that stand for a large set, for the tails of some outputs.

    The predictions only rank the samples, so one member of each stack is enough.
    """
    rough = posterior.by_one_member()
    points, rows, weights, *_ = screened_outputs(rough, source, marks, WORKING_DEPTH)
    return InMemory(Samples(points, source.names, weights, rows=rows, extent=int(rows[-1]) + 1))
