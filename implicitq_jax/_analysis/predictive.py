"""The joint predictive distribution of one output at many points, calibrated on the runs.

A process says how the error varies from place to place, and how it is correlated. Its size comes
from the leave-one-out residuals, in units of what the process expects of them. Half of the variance
follows the runs that are near in the inputs, and half those that are near in the prediction. The
latter also correct the prediction, where their residuals mostly have one sign.

Realisations are drawn from a Nyström approximation of the correlations, whose pivots lie where the
errors matter. What it leaves out is drawn independently at each point.
"""

import numpy as np
import scipy

from .._core import in_parts, nonzero_or_one
from .._surrogate.local_scale import LocalScale
from .._surrogate.protocol import PerPoint, Points
from .._surrogate.refit import Refit

FLOOR_LEVELS = 0.05, 0.15, 0.3, 0.5, 0.7, 0.9  # The floors that are tried, as quantiles.
LEAST_EIGENVALUE = 1e-4  # Of the pivots' correlations. Smaller ones may be rounding.
LARGEST_STD = 10  # In ranges of the outputs at the runs.

# These were chosen on the problems of benchmarks/reliability that are not held out.
LARGEST_SCORE = 3.0  # In root mean squares. One run at a kink must not set the scale.
NEIGHBOURHOODS = 6  # The runs near a prediction are within about a sixth of the ranks.
SCALE_UNCERTAINTY = 0.3  # The standard deviation of the logarithm of the errors' size.
PIVOTS = 200


def _floor(residuals: PerPoint, expected: PerPoint) -> float:
    """The error that is left even next to a run, by maximum likelihood."""
    floors = np.append(0, np.quantile(expected, FLOOR_LEVELS))
    variances = expected**2 + floors[:, None] ** 2
    amplitudes = np.mean(residuals**2 / variances, axis=1, keepdims=True)
    costs = np.log(amplitudes * variances).sum(axis=1)
    return floors[np.nan_to_num(costs, nan=np.inf).argmin()]


def _scores(fit: Refit, unit: float) -> tuple[PerPoint, float, float]:
    """The runs' residuals over the expected ones, the floor of those, and the fit's optimism.

    The optimism is how many times larger the scores are at the runs that tuning has not seen.
    """
    runs, stack, _, seen = fit
    residuals = stack.leave_one_out()[:, 0] / unit
    expected = np.sqrt(stack.run_variances()) * stack.leader.error_scale(runs.points)
    floor = _floor(residuals, expected)
    scores = np.nan_to_num(residuals / np.hypot(expected, floor))
    typical = np.sqrt(np.mean(scores**2))
    scores = scores.clip(-LARGEST_SCORE * typical, LARGEST_SCORE * typical)
    optimism = max(1, np.sqrt(np.mean(scores[seen:] ** 2) / nonzero_or_one(typical**2)))
    return scores, floor, optimism


class Predictive:
    """The `mean` and `std` of a fit's output at some `points`."""

    def __init__(self, fit: Refit, points: Points) -> None:
        self._points = points
        runs, stack, metric, _ = fit
        self._covariance = stack.condition(points[:0])
        self._variances = in_parts(self._covariance.diagonal, points) + self._covariance.noise
        of_process = np.sqrt(self._variances) * in_parts(stack.leader.error_scale, points)

        unit = np.ptp(runs.values)
        scores, floor, self.optimism = _scores(fit, unit)
        predictions = in_parts(stack.mean, points)[:, 0]
        bias, by_rank = self._by_rank(fit, scores, predictions)
        local_scale = LocalScale(metric, metric(runs.points), scores[:, None])
        by_place = in_parts(local_scale.__call__, points)[:, 0]

        shape = np.hypot(of_process, floor)
        std = unit * shape * np.sqrt((by_rank**2 + by_place**2) / 2)
        self._correlated = np.nan_to_num(of_process / shape)
        self.mean = predictions + np.nan_to_num(unit * shape * bias).clip(-unit, unit)
        self.std = np.fmin(np.hypot(std, in_parts(stack.excess, points)[:, 0]), LARGEST_STD * unit)

    def _by_rank(
        self, fit: Refit, scores: PerPoint, predictions: PerPoint
    ) -> tuple[PerPoint, PerPoint]:
        """The mean and the root mean square of the `scores` of runs with like predictions."""
        fitted = (fit.runs.values - fit.stack.leave_one_out())[:, 0]
        order = np.argsort(fitted)
        ranks = np.arange(len(order))
        width = max(3, len(order) / NEIGHBOURHOODS)
        weights = np.exp(-0.5 * ((ranks[:, None] - ranks) / width) ** 2)
        weights *= np.sqrt(fit.runs.weights[order])
        weights /= weights.sum(axis=1, keepdims=True)
        means = weights @ scores[order]
        squares = weights @ scores[order] ** 2
        # A mean is shrunk by as much as chance could explain of it.
        by_chance = squares * np.square(weights).sum(axis=1)
        means *= means**2 / nonzero_or_one(means**2 + by_chance)
        bias = np.interp(predictions, fitted[order], means)
        return bias, np.interp(predictions, fitted[order], np.sqrt(squares))

    def _factors(self, pivots: np.ndarray) -> np.ndarray:
        """A row for each independent factor, with its loading at each point."""
        roots = np.sqrt(self._variances)
        chosen = self._points[pivots]
        cross = in_parts(lambda part: self._covariance(part, chosen), self._points).T
        cross = np.nan_to_num(cross / np.outer(roots[pivots], roots)).clip(-1, 1)
        among = cross[:, pivots]
        np.fill_diagonal(among, 1)
        eigenvalues, axes = np.linalg.eigh(among)
        kept = eigenvalues > max(LEAST_EIGENVALUE, -2 * eigenvalues[0])
        return (axes[:, kept] / np.sqrt(eigenvalues[kept])).T @ cross * self._correlated

    def errors(self, count: int, importance: PerPoint) -> np.ndarray:
        """`count` realisations of the error, a row each. `importance` says where it matters."""
        rng = np.random.default_rng(0)
        priorities = np.log(importance + 1e-300) + rng.gumbel(size=len(importance))
        factors = self._factors(np.argsort(-priorities)[:PIVOTS])
        explained = np.square(factors).sum(axis=0)
        factors /= np.sqrt(np.maximum(explained, 1))
        errors = rng.normal(size=(count, len(factors))) @ factors
        errors += rng.normal(size=errors.shape) * np.sqrt(np.maximum(1 - explained, 0))
        normal_scores = scipy.special.ndtri((np.arange(count) + 0.5) / count)
        errors *= np.exp(SCALE_UNCERTAINTY * normal_scores)[:, None] * self.std
        return errors
