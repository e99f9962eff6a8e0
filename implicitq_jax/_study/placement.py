"""Where the runs that are chosen for the means are made: at their samples, or between them."""

import functools
from typing import Protocol

import numpy as np

from .._acquisition.batch import RUNS_PER_INPUT, distrust
from .._acquisition.relaxation import Relaxation
from .._acquisition.support import Support
from .._core import WeightedPoints, distinct, locate
from .._runs.runs import Runs
from .._surrogate import InputSpace, Points, squared_distances
from .adaptive_fit import AdaptiveFit

TOLERATED_FAILURES = 2  # No more runs are moved once so many moved ones have failed,
TOLERATED_FRACTION = 0.2  # and this fraction of them.
CLOSE_RESIDUAL = 0.003  # The residual of a close fit, in standard deviations.


class Placement(Protocol):
    def unprobed(self, latest: AdaptiveFit | None) -> int:
        """How many runs come before any probe, unless the study may be about to converge."""
        return 0

    def __call__(
        self, picks: WeightedPoints, others: Points, runs: Runs, latest: AdaptiveFit | None
    ) -> WeightedPoints:
        """The runs to make for these `picks`, beside those at the points `others`."""


class OnSamples(Placement):
    def __call__(
        self, picks: WeightedPoints, others: Points, runs: Runs, latest: AdaptiveFit | None
    ) -> WeightedPoints:
        return picks


ON_SAMPLES = OnSamples()


class BetweenSamples(Placement):
    """Moves the picks. For each moved run that has failed, one is the nearest sample instead."""

    def __init__(self, space: InputSpace) -> None:
        self._space = space

    def unprobed(self, latest: AdaptiveFit | None) -> int:
        """Probes are outliers. Few runs cannot balance them, which biases all but a close fit."""
        is_close = latest is not None and latest.residual < CLOSE_RESIDUAL
        return 0 if is_close else RUNS_PER_INPUT * self._space.candidates.points.shape[1]

    @functools.cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(Support(self._space))

    def _replacements(self, failed: Points, taken: Points) -> WeightedPoints:
        plain = self._space.plain
        candidates = self._space.candidates
        nearest = squared_distances(plain(failed), plain(candidates.points)).argmin(axis=1)
        found = candidates.take(np.unique(nearest))
        return found.take(locate(found.points, taken) < 0)

    def __call__(
        self, picks: WeightedPoints, others: Points, runs: Runs, latest: AdaptiveFit | None
    ) -> WeightedPoints:
        moved = [run for run in runs.by_key.values() if run.row < 0 and not run.reused]
        failed = runs.request(run for run in moved if run.values is None).points
        replacements = self._replacements(failed, np.concatenate([others, picks.points]))
        replacements = replacements.take(slice(len(picks.rows)))
        picks = picks.take(slice(len(picks.rows) - len(replacements.rows)))
        if len(failed) < max(TOLERATED_FAILURES, TOLERATED_FRACTION * len(moved)):
            picks = self._moved(picks, np.concatenate([others, replacements.points]), runs, latest)
        return replacements.followed_by(picks)

    def _moved(
        self, picks: WeightedPoints, taken: Points, runs: Runs, latest: AdaptiveFit | None
    ) -> WeightedPoints:
        not_failed = taken[locate(taken, runs.failures().points) < 0]
        residual = latest.residual if latest else 1.0
        posterior = latest.posterior if latest else None
        distrusted = distrust(residual, np.concatenate([taken, picks.points]))
        ends = self._relaxation.moved(picks.points, not_failed, posterior, distrusted)
        # A move is given up if it ends on another run or on a sample, as it does with one input.
        is_new = locate(ends, np.concatenate([taken, self._space.candidates.points])) < 0
        is_new &= np.isin(np.arange(len(ends)), distinct(ends)[0])
        points = np.where(is_new[:, None], ends, picks.points)
        return picks._replace(points=points, rows=np.where(is_new, -1, picks.rows))
