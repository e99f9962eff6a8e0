"""The error of a prediction at one point.

Its shape grows with the process's standard deviation, and with the local size of the residuals.
Both are tempered by a root, since neither is known well from a few runs. Its level is conformal: a
high quantile of the leave-one-out residuals in units of that shape, by their Voronoi weights,
times the optimism of those residuals. Whatever the fit's limits have cut off is added.
"""

import numpy as np

from .._core import float64, in_parts, nonzero_or_one
from .._surrogate import Points, StackedPosterior
from .._surrogate.local_scale import LocalScale
from .._surrogate.protocol import Outputs

LEVELS = np.linspace(0.86, 0.98, 5)  # The geometric mean of these quantiles is steadier than one.
MARGIN = 1.1  # It is multiplied by MARGIN (1 + FEW_RUNS / n) for n runs, which was calibrated on
FEW_RUNS = 18  # the models of benchmarks/adaptive that are not held out.
LAST_DIGITS = 4 * np.finfo(float).eps  # Relative to the largest output.


class PredictionError:
    """The errors of a `posterior`'s predictions, as a function of points."""

    def __init__(self, posterior: StackedPosterior) -> None:
        points, values, weights = posterior.runs
        self._posterior = posterior
        self._covariance = posterior.condition(points[:0])
        self._rounding = LAST_DIGITS * np.abs(values).max(axis=0)
        sizes = np.abs(posterior.leave_one_out())
        residuals = sizes / posterior.run_variances()[:, None] ** 0.25
        self._scale = LocalScale(posterior.metric, posterior.metric(points), residuals)
        scores = residuals / nonzero_or_one(self._scale.leave_one_out()) ** 0.25
        quantiles = np.quantile(scores, LEVELS, axis=0, weights=weights, method="inverted_cdf")
        level = np.prod(quantiles ** (1 / len(LEVELS)), axis=0)
        self._level = MARGIN * (1 + FEW_RUNS / len(points)) * posterior.optimism(sizes) * level

    def __call__(self, points: Points) -> Outputs:
        with float64():
            return in_parts(self._at, points)

    def _at(self, points: Points) -> Outputs:
        variances = self._covariance.diagonal(points) + self._covariance.noise
        errors = self._level * (self._scale(points) * variances[:, None]) ** 0.25
        errors += self._posterior.excess(points) + self._rounding
        return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
