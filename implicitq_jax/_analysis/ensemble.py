"""Realisations of one output at the screened samples, made for the samples near some limits."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy

from .._core import WeightedPoints, blas_threads, float64, locate
from .._surrogate import Limits, Points, StackedPosterior
from .._surrogate.protocol import PerPoint
from .._surrogate.refit import Refit, refit
from .._surrogate.voronoi import Metric
from .distribution import atoms_of
from .predictive import Predictive
from .screening import Screened
from .sketch import Sketch
from .undecided import in_failing_cells

REALISATIONS = 201
BAND_SAMPLES = 1500  # So many samples near the limits weigh the runs.
NARROWEST_BAND = 20  # In samples. A band is otherwise half as wide as the tail beyond its limit.
ATOM_REACH = 2.5  # A realisation within about so many standard deviations of an atom equals it.
DEGREES_OF_FREEDOM = 30  # Of the t distribution that aims the runs. A normal one would underflow.
GROSS_EXCESS = 4  # Realisations with so many times the runs' weight beyond a limit are rejected.
CACHED = 8  # So many ensembles of an output are kept. Each takes some 20 MB.


def chance_beyond(margins: PerPoint, std: PerPoint) -> PerPoint:
    """The chance of passing a limit, for predictions that pass it by these `margins`."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.nan_to_num(scipy.special.stdtr(DEGREES_OF_FREEDOM, margins / std))


def misclassification(mean: PerPoint, std: PerPoint, limits: Iterable[float]) -> PerPoint:
    """Each sample's chance of lying on the other side of one of the `limits` than its `mean`."""
    return np.sum([chance_beyond(-abs(mean - each), std) for each in limits], axis=0)


class Ensemble(NamedTuple):
    """The `realisations` at the screened samples, where the `fit` has this `mean` and `std`."""

    fit: Refit
    mean: PerPoint
    std: PerPoint
    realisations: np.ndarray
    optimism: float  # How many times larger the errors are at runs that tuning has not seen.
    undecided: np.ndarray  # Whether the model fails at each sample.
    credible: bool  # Whether the runs bear out the weight that lies beyond each limit.


@dataclass(frozen=True)
class Simulator:
    """Makes the ensembles of one `output`. The model has `failed` at some points."""

    posterior: StackedPosterior
    output: int
    screened: Screened
    failed: Points
    bounds: Limits
    _made: dict[tuple[float, ...], Ensemble] = field(default_factory=dict)

    @property
    def values(self) -> PerPoint:
        """The output at the runs."""
        return self.posterior.runs.values[:, self.output]

    @property
    def predictions(self) -> PerPoint:
        """The output at the screened samples, by the study's own fit."""
        return self.screened.predictions[:, 0]

    @functools.cached_property
    def unrun(self) -> np.ndarray:
        return locate(self.screened.points, self.posterior.runs.points) < 0

    def ensemble(self, limits: Iterable[float]) -> Ensemble:
        """The ensemble for the finite ones of these `limits`."""
        finite = tuple(float(each) for each in limits if np.isfinite(each)) or (self.values[0],)
        if finite not in self._made:
            if len(self._made) == CACHED:
                del self._made[next(iter(self._made))]
            with float64(), blas_threads(len(self.values)):
                self._made[finite] = self._simulated(finite)
        return self._made[finite]

    def _simulated(self, limits: tuple[float, ...]) -> Ensemble:
        screened = self.screened
        fit = refit(self.posterior, self.output, self._band(limits))
        predictive = Predictive(fit, screened.points)
        mean = np.where(self.unrun, predictive.mean, self.predictions)
        std = predictive.std * self.unrun
        importance = screened.weights * misclassification(mean, std, limits)
        errors = predictive.errors(REALISATIONS, importance)
        realisations = mean + errors * self.unrun
        # A smooth fit scatters about a value that the model takes exactly, as a clipped one does.
        reaches = ATOM_REACH * np.geomspace(2, 0.5, REALISATIONS)[:, None]
        for atom in atoms_of(self.values):
            realisations[np.abs(realisations - atom) < reaches * std] = atom
        realisations = realisations.clip(*self.bounds)
        undecided = self._undecided(fit.metric)
        credible = all(self._borne_out(realisations, limit) for limit in limits)
        return Ensemble(fit, mean, std, realisations, predictive.optimism, undecided, credible)

    def _borne_out(self, realisations: np.ndarray, limit: float) -> bool:
        """Whether the runs' own weight on each side of the `limit` allows for the simulated one.

        The runs' weights are rough, so only a gross excess counts.
        """
        weights = self.posterior.runs.weights
        observed = weights @ (self.values < limit)
        simulated = np.mean(realisations < limit, axis=0) @ self.screened.weights
        one_run = weights @ weights
        sides = (simulated, observed), (1 - simulated, 1 - observed)
        return all(fitted <= GROSS_EXCESS * (own + one_run) for fitted, own in sides)

    def _band(self, limits: tuple[float, ...]) -> WeightedPoints:
        """Samples that stand for those whose predictions rank near the `limits`."""
        screened = self.screened
        sketch = Sketch(self.predictions, screened.weights)
        ranks = sketch.cdf(self.predictions)
        weights = np.zeros(len(ranks))
        for level in sketch.cdf(np.array(limits)):
            distances = np.abs(ranks - level)
            narrowest = np.sort(distances)[:NARROWEST_BAND][-1]
            width = max(min(level, 1 - level) / 2, narrowest) or 1
            near = screened.weights * np.exp(-0.5 * (distances / width) ** 2)
            weights += near / near.sum()
        keys = np.random.default_rng(0).exponential(size=len(weights)) / (weights + 1e-300)
        band = WeightedPoints(screened.points, weights, screened.rows)
        band = band.take(np.argsort(keys)[:BAND_SAMPLES])
        return band._replace(weights=band.weights / band.weights.sum())

    def _undecided(self, position: Metric) -> np.ndarray:
        points = self.screened.points
        undecided = locate(points, self.failed) >= 0
        if len(self.failed):
            runs = self.posterior.runs.points
            undecided |= in_failing_cells(position(points), position(runs), position(self.failed))
            at_failures = self.posterior.mean(self.failed, [self.output])
            outputs = self.predictions[:, None], self.values[:, None], at_failures
            undecided |= in_failing_cells(*outputs)
        return undecided & self.unrun
