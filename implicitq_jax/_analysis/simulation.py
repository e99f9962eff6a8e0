"""The tails of one output, by conditional simulation.

One pass gives the distribution of the predictions at all the samples, and screens them. Many
realisations of the model are drawn at the screened samples. A statistic is that of the predictions,
plus the median change that the realisations make to it. Its error spans 95% of those changes.
Each realisation has weights of its own, from a Bayesian bootstrap of what screening has left out.
If the runs contradict the realisations, as near a pole, the statistic is that of the weighted runs
alone, and its error also spans the simulated one.

Where runs have failed, the output is moved both ways by a standard deviation. What that changes is
added to the error, and no further run can reduce it.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import WeightedPoints, distinct, locate, root_mean_square
from .._surrogate.protocol import PerPoint
from .ensemble import Ensemble, Simulator
from .figures import Figures, OutputDistribution, sample_floor
from .screening import MOST_MARKS
from .sketch import Sketch

FEW_RUNS = 20  # Residuals flatter a fit of few runs, so the error of n is times 1 + FEW_RUNS / n.
FEW_DEEP = 20  # With so many runs beyond the mean of a tail, its error is widened by half.
NEAREST = 20  # So many samples tell the weight of one near a limit.

Functional = Callable[[PerPoint, PerPoint], Any]
"""A statistic, as a function of the output at some samples and of their weights."""


@dataclass
class Simulation(OutputDistribution):
    """The distribution of an output whose predictions at all the samples have this `sketch`."""

    sketch: Sketch
    effective_size: float
    simulator: Simulator

    def _ensembles(self, limits: np.ndarray) -> list[Ensemble]:
        """An ensemble for each row of `limits`. Very many share one."""
        if len(limits) > MOST_MARKS:
            return [self.simulator.ensemble(np.unique(limits))] * len(limits)
        return list(map(self.simulator.ensemble, limits))

    def _figures(self, predicted: float, statistic: Functional, ensemble: Ensemble) -> Figures:
        """A statistic that has the value `predicted` on the predictions at all the samples."""
        simulator = self.simulator
        changes = [
            statistic(outputs, weights) - statistic(simulator.predictions, weights)
            for outputs, weights in zip(ensemble.realisations, self._bootstrap(), strict=False)
        ]
        low, middle, high = np.quantile(changes, [0.025, 0.5, 0.975])
        margin = (1 + FEW_RUNS / len(simulator.values)) * ensemble.optimism
        value = predicted + middle
        error = margin * max(middle - low, high - middle)
        if not ensemble.credible:
            of_runs = statistic(simulator.values, simulator.posterior.runs.weights)
            error += abs(value - of_runs)
            value = of_runs
        undecided = self._undecided(statistic, ensemble)
        return Figures(value, error + undecided, floor=undecided, undecided=undecided)

    def _undecided(self, statistic: Functional, ensemble: Ensemble) -> float:
        """How much a statistic depends on the output where the model fails."""
        moved = ensemble.mean + np.outer([-1, 0, 1], self._output_std * ensemble.undecided)
        weights = self.simulator.screened.weights
        return np.ptp([statistic(each, weights) for each in moved.clip(*self.simulator.bounds)])

    def _bootstrap(self) -> Iterator[PerPoint]:
        screened = self.simulator.screened
        added = screened.weights - screened.own_weights
        rng = np.random.default_rng(0)
        while True:
            yield screened.own_weights + added * rng.exponential(size=len(added))

    @functools.cached_property
    def _output_std(self) -> float:
        weights = self.simulator.posterior.runs.weights
        values = self.simulator.values[:, None]
        return root_mean_square(values - weights @ values, weights).item()

    @functools.cached_property
    def _extrapolated(self) -> float:
        """The weight of the samples so far from the runs that any output is possible."""
        return self.simulator.posterior.unspanned().max()

    def _in_output_units(self, figures: Figures) -> Figures:
        """The `figures` of a quantile or a tail mean, within the bounds, with all their error."""
        value = np.clip(figures.value, *self.simulator.bounds)
        rounding = 4 * np.spacing(np.abs(value)) * (figures.error > 0)
        unknown = self._output_std * (self._extrapolated > 0)
        return figures._replace(value=value, error=figures.error + unknown + rounding)

    def quantile(self, levels: np.ndarray) -> Figures:
        predicted = self.sketch.quantile(levels)

        def at(level: np.ndarray, value: float, ensemble: Ensemble) -> Figures:
            return self._figures(value, lambda *pair: Sketch(*pair).quantile(level), ensemble)

        found = Figures.stacked(map(at, levels, predicted, self._ensembles(predicted[:, None])))
        sketch_error = self.sketch.quantile_error(levels)
        return self._in_output_units(found._replace(error=found.error + sketch_error))

    def tail_mean(self, level: float, lower: bool) -> Figures:
        """The residuals say little of a tail's depths, so the error doubles if no run is there."""
        ensemble = self._ensemble_at(level)

        def statistic(outputs: PerPoint, weights: PerPoint) -> float:
            return Sketch(outputs, weights).tail_mean(level, lower)

        found = self._figures(self.sketch.tail_mean(level, lower), statistic, ensemble)
        values = self.simulator.values
        deep_runs = np.sum(values <= found.value if lower else values >= found.value)
        margin = 1 + FEW_DEEP / (FEW_DEEP + deep_runs)
        return self._in_output_units(found._replace(error=margin * found.error))

    def _ensemble_at(self, level: float) -> Ensemble:
        return self.simulator.ensemble(self.sketch.quantile(np.array([level])))

    def at_level(self, level: float) -> tuple[Ensemble, float]:
        """The ensemble for a quantile, and where that ensemble's mean has it."""
        ensemble = self._ensemble_at(level)
        sketch = Sketch(ensemble.mean, self.simulator.screened.weights)
        return ensemble, float(sketch.quantile(np.array(level)))

    def probability(self, low: np.ndarray, high: np.ndarray) -> Figures:
        ensembles = self._ensembles(np.column_stack([low, high]))
        return Figures.stacked(map(self._probability, low, high, ensembles))

    def _probability(self, low: float, high: float, ensemble: Ensemble) -> Figures:
        screened = self.simulator.screened

        def statistic(outputs: PerPoint, weights: PerPoint) -> float:
            return weights @ ((outputs > low) & (outputs < high))

        levels = np.array([self.sketch.cdf(np.array(low)), self.sketch.cdf(np.array(high), "left")])
        value, error, _, undecided = self._figures(levels[1] - levels[0], statistic, ensemble)
        predictions = self.simulator.predictions
        distances = np.minimum(np.abs(predictions - low), np.abs(predictions - high))
        nearest = np.argsort(distances)[:NEAREST]
        one_sample = screened.own_weights[nearest].mean()
        # Near a limit that the screen did not know of, one screened sample stands for many.
        error += np.median(screened.weights[nearest] - screened.own_weights[nearest])
        error += self.sketch.cdf_error(levels).sum() + self._extrapolated
        value = np.clip(value, 0, 1) * (value > 1e-6 * one_sample)  # Less is rounding.
        floor = sample_floor(value, one_sample, self.effective_size) + undecided
        return Figures(value, np.clip(error, floor, 1), floor, undecided)

    def sample_weight(self, low: float, high: float) -> float:
        screened = self.simulator.screened
        predictions = self.simulator.predictions
        inside = screened.weights * ((predictions > low) & (predictions < high))
        if not inside.any():
            return super().sample_weight(low, high)
        return np.average(screened.own_weights, weights=inside)

    def candidates(self, ensemble: Ensemble, importance: PerPoint) -> WeightedPoints:
        """The distinct screened samples that could be run, with weights times `importance`."""
        simulator = self.simulator
        screened = simulator.screened
        weights = screened.weights * importance
        untried = simulator.unrun & (locate(screened.points, simulator.failed) < 0)
        found = WeightedPoints(screened.points, weights, screened.rows)
        found = found.take(untried & ~ensemble.undecided & (weights > 0))
        first, copy_of = distinct(found.points)
        merged = np.bincount(copy_of, found.weights, len(first))
        return found.take(first)._replace(weights=merged / merged.max(initial=1e-300))
