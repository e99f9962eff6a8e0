"""Quantiles and probabilities of a random model's output, with its scatter.

The runs are sorted by their predictions into strata. Each lends its leave-one-out residual to the
samples whose predictions hold the ranks of its stratum. A statistic is then a weighted mean over
the runs. If run i's residual changes its term by cᵢ, the standard error is √(Σ w² c²). One more run
counts in that, whose residual is larger than any seen, since a tail may have had no run yet.

Shifting would blur outputs that are whole numbers, or often equal. Those are only counted.
"""

import math
from collections.abc import Callable

import numpy as np

from .._core import distinct
from .._surrogate import Limits, TrainingSet
from .._surrogate.protocol import PerPoint
from .distribution import atoms_of
from .figures import UNSEEN_EVENTS, Figures, FromCdf
from .sketch import Sketch, cell_edges, largest_change

RUNS_PER_STRATUM = 12  # Fewer would follow a changing scatter better, but show less of its shape.
SAMPLES_PER_RUN = 32  # So many quantiles stand for a stratum's predictions.
UNSEEN_RESIDUAL = 1.5  # That of the one more run, in units of the largest.
STANDARD_ERRORS = 2.0  # The error is so many, since Σ w² c² is not centred and so errs high,
FEW_RUNS = 10  # and for n runs times 1 + FEW_RUNS / n.


def _strata(points: np.ndarray, predictions: PerPoint) -> np.ndarray:
    """The stratum of each run, by rising predictions. A point's repeats stay together."""
    _, group = distinct(points)
    counts = np.bincount(group)
    order = np.argsort(np.bincount(group, predictions) / counts)
    of_group = np.empty(len(counts), int)
    stratum = size = 0
    for each in order:
        stands_alone = 2 * counts[each] >= RUNS_PER_STRATUM
        if size >= RUNS_PER_STRATUM or (size and stands_alone):
            stratum += 1
            size = 0
        of_group[each] = stratum
        size += RUNS_PER_STRATUM if stands_alone else counts[each]
    return of_group[group]


class NoisyDistribution(FromCdf):
    """The distribution of the one output of the `runs`, which have these `residuals`.

    Args:
        predictions: Those at all the samples.
        extrapolated: The fraction of the samples so far from the runs that any output is possible.
        bounds: What the output cannot leave.
    """

    effective_size = math.inf  # A sample has no one output, so its weight limits nothing.

    def __init__(
        self,
        predictions: Sketch,
        runs: TrainingSet,
        residuals: PerPoint,
        extrapolated: float,
        bounds: Limits,
    ) -> None:
        points, outputs, weights = runs
        values = outputs[:, 0]
        strata = _strata(points, values - residuals)
        masses = np.bincount(strata, weights)
        self._weights = weights
        self._typical_weights = (np.bincount(strata, weights**2) / masses)[strata]
        self._extrapolated = extrapolated
        self._unseen = UNSEEN_RESIDUAL * np.abs(residuals).max()
        edges = cell_edges(SAMPLES_PER_RUN)
        self._cells = np.diff(edges)
        offsets = np.random.default_rng(0).random((len(values), 1))
        within = edges[:-1] + offsets * self._cells
        levels = (np.cumsum(masses) - masses)[strata, None] + masses[strata, None] * within
        self._predictions = predictions.inverse_cdf(levels)
        self._counted = len(atoms_of(values)) > 0 or bool((values == values.round()).all())
        if self._counted:
            self._outputs = np.broadcast_to(values[:, None], levels.shape)
        else:
            self._outputs = np.clip(self._predictions + residuals[:, None], *bounds)
        self.sketch = Sketch(self._outputs.ravel(), np.outer(weights, self._cells).ravel())

    def _error_of_mean(self, function: Callable[[np.ndarray], np.ndarray]) -> float:
        """The error of the mean of a `function` of the output."""
        terms = function(self._outputs) @ self._cells
        usual = function(self._predictions) @ self._cells
        unseen = [
            np.abs(function(self._predictions + shift) @ self._cells - usual)
            for shift in (-self._unseen, self._unseen)
        ]
        changes = terms - (self._weights @ terms if self._counted else usual)
        one_more = np.sqrt(self._weights @ (self._typical_weights * np.max(unseen, axis=0)) ** 2)
        standard_error = np.hypot.reduce([*(self._weights * changes), one_more])
        return STANDARD_ERRORS * (1 + FEW_RUNS / len(terms)) * standard_error

    def cdf(self, limits: np.ndarray, side: str) -> Figures:
        below = np.less if side == "left" else np.less_equal

        def error_at(limit: float) -> float:
            return self._error_of_mean(lambda outputs: below(outputs, limit))

        errors = np.array(list(map(error_at, limits)))
        found = self.sketch.cdf(limits, side)
        # An event that nothing has shown may yet come by the model's own chance.
        unseen = (found == 0) | (found == 1)
        least = np.where(unseen, UNSEEN_EVENTS / len(self._weights), 1 / self._outputs.size)
        return Figures(found, np.maximum(errors, least) + self._extrapolated)

    def quantile(self, levels: np.ndarray) -> Figures:
        """The error is Woodruff's (1952): that of the probability, in the output's units."""
        found = self.sketch.quantile(levels)
        steps = np.maximum(self.cdf(found, "left").error, self.cdf(found, "right").error)
        past_the_runs = steps >= np.minimum(levels, 1 - levels)
        error = largest_change(self.sketch.quantile, levels, steps) + self._unseen * past_the_runs
        return Figures(found, error)

    def tail_mean(self, level: float, lower: bool) -> Figures:
        sign = -1 if lower else 1
        mass = level if lower else 1 - level
        quantile = self.sketch.quantile(np.array(level))
        error = self._error_of_mean(lambda outputs: np.maximum(sign * (outputs - quantile), 0))
        unknown = np.ptp(self.sketch.values) * self._extrapolated
        return Figures(self.sketch.tail_mean(level, lower), (error + unknown) / mass)
