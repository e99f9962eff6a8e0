"""A cheap model as a `Covariate`: a table of its runs, and a fit of those on a random draw."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core import PointIndex, float64, in_parts
from .multi_output import StackedPosterior, StackedSurrogate
from .passes import LowRankMean
from .protocol import Outputs, Points, TrainingSet
from .trend import Columns, Covariate

MOST_TUNED = 128  # The kernels are tuned on so many runs,
MOST_FITTED = 1024  # and fitted to so many. The others only correct the fit's mean.


class Table(NamedTuple):
    """The `values` of a model at some `points`."""

    points: PointIndex
    values: Outputs


def _if_of(runs: TrainingSet, fit: StackedPosterior | None) -> StackedPosterior | None:
    """The `fit`, if it is that of these `runs`."""
    return fit if fit and np.array_equal(fit.runs.values, runs.values) else None


class CheapFitter:
    """Fits ever more runs of one random draw, and repeats neither a tuning nor a recent fit."""

    def __init__(self, surrogate: StackedSurrogate) -> None:
        self._surrogate = surrogate
        self._tuned: StackedPosterior | None = None
        self._fitted: StackedPosterior | None = None

    def __call__(self, drawn: TrainingSet) -> StackedPosterior:
        runs = drawn.first(MOST_TUNED)
        tuned = _if_of(runs, self._tuned) or self._surrogate.fit(runs)
        self._tuned = tuned
        if len(drawn.points) <= MOST_TUNED:
            return tuned
        runs = drawn.first(MOST_FITTED)
        untuning = replace(self._surrogate, tunes=False)
        self._fitted = _if_of(runs, self._fitted) or untuning.fit(runs, tuned.warm_start())
        return self._fitted


class CheapFit(Covariate):
    """The runs `drawn` are in random order, and weighted to stand for the samples not run.

    They are fitted only once a prediction is wanted.
    """

    def __init__(
        self,
        table: Table,
        drawn: TrainingSet,
        unrun_weight: float,
        fitter: Callable[[TrainingSet], StackedPosterior],
    ) -> None:
        self._table = table
        self._drawn = drawn
        self._fitter = fitter
        self.unrun_weight = unrun_weight

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @functools.cached_property
    def posterior(self) -> StackedPosterior:
        return self._fitter(self._drawn)

    @functools.cached_property
    def _compiled(self) -> LowRankMean:
        return LowRankMean.of(self.posterior)

    @functools.cached_property
    def _unseen_predictions(self) -> Outputs:
        fitted = self.posterior.runs.values - self.posterior.leave_one_out()
        others = self._drawn.points[len(fitted) :]
        return np.vstack([fitted, self.predicted(others, slice(None))])

    def has_run(self, points: Points) -> np.ndarray:
        return self._table.points.locate(points) >= 0

    def __call__(self, points: Points, columns: Columns, many: bool = False) -> Outputs:
        places = self._table.points.locate(points)
        values = self._table.values[places][:, columns]
        values[places < 0] = self.predicted(points[places < 0], columns, many)
        return values

    def predicted(self, points: Points, columns: Columns, many: bool = False) -> Outputs:
        if not len(points):
            return self._table.values[:0, columns]
        with float64():
            if many:
                return self._compiled.outputs(self._compiled.entries(points), columns)
            return in_parts(lambda part: self.posterior.mean(part, columns), points)

    def validation(self, columns: Columns) -> tuple[TrainingSet, Outputs]:
        runs = self._drawn._replace(values=self._drawn.values[:, columns])
        return runs, self._unseen_predictions[:, columns]
