"""From a fit to a positive rule on the runs, with the errors of its means and standard deviations.

The variance of a mean is estimated in two ways, which are averaged. Leaving run i out would move
the mean by Jᵢ, and Σ J² is the jackknife's variance. That is small where a few runs pin down a rare
feature by luck, unlike Σ w r² / n, the variance of Monte Carlo on the leave-one-out residuals r.
The variance among the means of the stack's members is added, and that of a cheap model's mean.

The error is `SAFETY` standard errors, or `TAIL_SAFETY` in a study for tails, plus what is known to
be left out: how far the rule misses the fit's mean, what the fit predicts beyond its limits, and
the samples far beyond all runs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core import WeightedPoints, nonzero_or_one, root_mean_square
from .._rule import statistics
from .._samples import Source
from .._spaces import Space
from .._surrogate import StackedPosterior
from .._surrogate.survey import Sums, survey
from .calibration import Moments, WeightCalibration, output_moments

SAFETY = 2.5  # Calibrated on the models of benchmarks/adaptive that are not held out.
# Runs that are aimed at a tail leave the bulk unbalanced. This was set on all the solvers.
TAIL_SAFETY = 4.0
# What a cheap model leaves is skewed, so with n runs the safety is raised by this over n.
FEW_RUNS = 16
SUM_ROUNDING = 4 * np.finfo(float).eps  # No mean is known better than to this much of its terms.


class Weighed(NamedTuple):
    """A rule on the runs, the inputs' `space` that it integrates, and its errors."""

    nodes: WeightedPoints
    space: Space
    error: np.ndarray
    error_of_std: np.ndarray
    suspects: WeightedPoints  # The samples at which the fit is least credible.


def weigh(
    posterior: StackedPosterior,
    rows: np.ndarray,
    calibration: WeightCalibration,
    working_set: Source | None = None,
    for_tails: bool = False,
) -> Weighed:
    """The rule on the runs of the `posterior`, which are the samples at `rows`.

    A `working_set` stands in for the samples, and adds its own sampling error.
    """
    points, values, voronoi = posterior.runs
    nodes = WeightedPoints(points, voronoi, rows)
    if not posterior.groups:  # Every output has been constant so far.
        no_moments = Moments(values[:, :0], np.zeros(0), np.zeros(0))
        nodes, space = calibration.rule(nodes, [no_moments])
        no_error = np.zeros(values.shape[1])
        return Weighed(nodes, space, no_error, no_error, nodes.take(slice(0)))

    found = survey(posterior, working_set or calibration.source)
    unrun_weights = max(1 - found.sums.run_weights.sum(), SUM_ROUNDING) * voronoi
    nodes = nodes._replace(weights=unrun_weights + found.sums.run_weights)
    nodes, space = calibration.rule(nodes, output_moments(posterior, unrun_weights, found.sums))
    safety = TAIL_SAFETY if for_tails and not posterior.noisy else SAFETY
    if posterior.covariate:
        safety = max(safety, SAFETY * (1 + FEW_RUNS / len(rows)))
    terms = ErrorTerms(
        posterior, found.sums, found.disagreement, nodes.weights, unrun_weights, safety
    )
    error = np.nan_to_num(terms.of_mean(), nan=np.inf, posinf=np.inf)
    error_of_std = np.nan_to_num(terms.of_std(), nan=np.inf, posinf=np.inf)
    std = statistics.std(voronoi, values)
    if working_set:
        error += SAFETY * std / np.sqrt(working_set.effective_size())
    priorities = posterior.skeleton.over_tolerance(std)
    suspects = found.suspects.worst(priorities).followed_by(posterior.contested(priorities))
    return Weighed(nodes, space, error, error_of_std, suspects)


@dataclass(frozen=True)
class ErrorTerms:
    """The errors of the rule with these `weights`, for each output."""

    posterior: StackedPosterior
    sums: Sums
    disagreement: np.ndarray
    weights: np.ndarray
    unrun_weights: np.ndarray  # The weight of the samples, not yet run, for which each run stands.
    safety: float

    def of_mean(self) -> np.ndarray:
        values = self.posterior.runs.values
        parts = [self.jackknife() / np.sqrt(2), self.monte_carlo() / np.sqrt(2), self.members()]
        error = self.safety * np.hypot.reduce([*parts, self.cheap_model()])
        error = error + self.missed() + self.excess() + self.unspanned()
        return error + SUM_ROUNDING * (error > 0) * (self.weights @ np.abs(values))

    def jackknife(self) -> np.ndarray:
        """The jackknife's standard error. The skeleton's remainder counts by the rule's weights."""
        changes = self.unrun_weights.sum() * self.posterior.jackknife()
        changes += self.weights[:, None] * self.posterior.skeleton.remainder
        return root_mean_square(changes, np.ones(len(changes)))

    def monte_carlo(self) -> np.ndarray:
        weights = self.unrun_weights * self.unrun_weights.mean()
        skeleton = self.posterior.skeleton
        residuals = self.posterior.averaged_residuals() @ skeleton.mixing + skeleton.remainder
        return root_mean_square(residuals, weights)

    def cheap_model(self) -> np.ndarray:
        """The entries may all follow one cheap output, so their errors are not independent."""
        return self.posterior.trend_error() @ np.abs(self.posterior.skeleton.mixing)

    def members(self) -> np.ndarray:
        return self._of_outputs(self.disagreement)

    def missed(self) -> np.ndarray:
        entries = self.posterior.entry_scaling()(self.posterior.entry_values())
        misses = self.weights @ entries - self.sums.means
        return np.abs(misses @ self.posterior.standardised_mixing())

    def excess(self) -> np.ndarray:
        return self._of_outputs(self.sums.excess)

    def unspanned(self) -> np.ndarray:
        _, values, voronoi = self.posterior.runs
        return self.posterior.unspanned().max() * statistics.std(voronoi, values)

    def of_std(self) -> np.ndarray:
        """The error of `std`: from what the residuals do to the squares, and what is left out.

        A single run with a small weight may be all that shows a large loss. So each run counts by
        the mean of its own weight and the average one, as it does in the error of the mean.
        """
        sums = self.sums
        values = self.posterior.runs.values
        std = self._std()
        unit = nonzero_or_one(std)
        deviations = (values - statistics.mean(self.weights, values)) / unit
        unscaled = self.posterior.leave_one_out()
        residuals = unscaled / unit
        half_squares = residuals * (deviations - residuals / 2)
        weights = self.unrun_weights * (self.unrun_weights + self.unrun_weights.mean()) / 2
        standard_error = self.posterior.optimism(unscaled) * root_mean_square(half_squares, weights)

        mixing = self.posterior.standardised_mixing() / unit
        covariance = sums.products - np.outer(sums.means, sums.means)
        variance = (covariance @ mixing * mixing).sum(axis=0) + self.unrun_weights @ residuals**2
        missed = np.abs(np.sqrt(np.abs(variance)) - 1)
        excess = self._of_outputs(np.sqrt(sums.excess_squares))
        return std * (self.safety * standard_error + missed) + excess + self.unspanned()

    def _std(self) -> np.ndarray:
        return statistics.std(self.weights, self.posterior.runs.values)

    def _of_outputs(self, errors: np.ndarray) -> np.ndarray:
        """The outputs' errors, if the standardised entries have these independent ones."""
        mixing = self.posterior.standardised_mixing()
        return root_mean_square(errors[:, None] * mixing, np.ones(len(errors)))
