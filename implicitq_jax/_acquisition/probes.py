"""Probes: runs that test a fit where it could be most wrong, whatever its variance says."""

import numpy as np

from .._core import WeightedPoints, blas_threads, distinct, float64, in_parts, locate
from .._runs.failures import ENOUGH_FAILURES
from .._runs.runs import Runs
from .._samples import Source
from .._surrogate import InputSpace, Points, StackedPosterior
from .._surrogate.gp.kernel import squared_distances
from .cover import Cover

NONE = np.empty(0, int)


class Probes:
    """Finds the probes among the samples of `source`."""

    def __init__(self, source: Source, space: InputSpace) -> None:
        self._space = space
        with float64(), blas_threads(source.dimension):
            self._cover = Cover(space, list(source.frequencies))

    def due(
        self,
        runs: Runs,
        suspects: WeightedPoints | None = None,
        most: int | None = None,
        pending: Points | None = None,
    ) -> WeightedPoints:
        """The neighbours of failures, and then at `most` so many of the other probes.

        Those are what the cover lacks, and a fit's `suspects`. The two take turns, so that neither
        starves the other in small rounds. Runs at `pending` points count as made.
        """
        candidates = self._space.candidates
        tried = runs.tried() if pending is None else np.concatenate([runs.tried(), pending])
        with float64():
            urgent = distinct_untried(candidates.take(_next_to_failures(runs, self._space)), tried)
            tried = np.concatenate([tried, urgent.points])
            suspects = distinct_untried(
                candidates.take(NONE) if suspects is None else suspects, tried
            )
            lacking = self._cover.lacking(np.concatenate([tried, suspects.points]))
        turns = np.concatenate([np.arange(len(lacking.rows)), np.arange(len(suspects.rows))])
        in_turn = np.argsort(turns, kind="stable")[:most]
        return urgent.followed_by(lacking.followed_by(suspects).take(in_turn))


def distinct_untried(samples: WeightedPoints, tried: Points) -> WeightedPoints:
    """The distinct `samples` that have not been `tried`."""
    first, _ = distinct(samples.points)
    return samples.take(first[locate(samples.points[first], tried) < 0])


def _next_to_failures(runs: Runs, space: InputSpace) -> np.ndarray:
    """The candidate nearest to each of the first few failures, until those are seen to be chance.

    A study may meet its tolerance in so few runs that a region shows only as a failure or two. They
    count as chance once more of their nearest samples have succeeded than have failed. The
    candidates halfway to the nearest successes follow, to narrow down a region's edge.
    """
    failed = runs.failures().points
    if not 0 < len(failed) < ENOUGH_FAILURES:
        return NONE
    candidates = space.candidates.points
    squares = squared_distances(space.plain(failed), space.plain(candidates))
    failure = locate(candidates, failed)
    succeeded = locate(candidates, runs.successes().points) >= 0
    squares[failure[failure >= 0], failure >= 0] = np.inf
    nearest = squares.argmin(axis=1)
    unrun = np.flatnonzero((failure < 0) & ~succeeded)
    if succeeded[nearest].sum() > (failure[nearest] >= 0).sum() or not len(unrun):
        return NONE
    neighbours = unrun[squares[:, unrun].argmin(axis=1)]
    fine = space.plain(runs.successes().points)
    if not len(fine):
        return neighbours
    positions = space.plain(failed)
    halfway = (positions + fine[squared_distances(positions, fine).argmin(axis=1)]) / 2
    between = unrun[squared_distances(halfway, space.plain(candidates[unrun])).argmin(axis=1)]
    return np.column_stack([neighbours, between]).ravel()


def explore(
    posterior: StackedPosterior,
    free: WeightedPoints,
    tried: Points,
    count: int,
    rng: np.random.Generator,
) -> WeightedPoints:
    """`count` samples that are near large residuals, or far from all those `tried`.

    They are drawn by their weight and the squared residuals nearby, and every fourth by the fourth
    power of its distance instead. So they find what an overconfident kernel would pass over.
    """
    if not count:
        return free.take(NONE)
    plain = posterior.space.plain
    positions = plain(free.points)
    squares = in_parts(lambda part: squared_distances(part, plain(tried)).min(axis=1), positions)
    roughness = in_parts(posterior.roughness, free.points) ** 2
    chosen: list[int] = []
    for draw in range(min(count, len(free.rows))):
        favour = squares**2 if draw % 4 == 3 else roughness
        chances = free.weights * np.nan_to_num(favour / favour.max()) + 1e-300
        chances[chosen] = 0
        chosen.append(rng.choice(len(chances), p=chances / chances.sum()))
        squares = np.minimum(squares, np.square(positions - positions[chosen[-1]]).sum(axis=1))
    return free.take(np.array(chosen, int))
