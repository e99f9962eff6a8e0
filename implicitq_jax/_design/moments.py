"""The mean and the standard deviation of every output at one design, with their errors.

The runs at other designs make no rule for this one, so the errors are not those of `weigh`. They
come from realisations of the fit's error, and from how far the stack's members differ.
"""

from typing import NamedTuple

import numpy as np

from .._analysis.figures import Figures
from .._core import WeightedPoints, locate, root_mean_square
from .._samples import Source
from .._surrogate import StackedPosterior
from .._surrogate.realisations import entry_errors
from .._surrogate.survey import survey
from .._targets.weighing import SAFETY, SUM_ROUNDING

REALISATIONS = 16  # By each kernel.
SIMULATED_SAMPLES = 256


class OutputMoments(NamedTuple):
    """Those of the flat output, and the `suspects`: the samples where the fit is least credible."""

    mean: Figures
    std: Figures
    suspects: WeightedPoints


def _std(covariance: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """That of each output, if the standardised entries have this `covariance`."""
    return np.sqrt(np.abs((covariance @ mixing * mixing).sum(axis=0)))


def _simulated_changes(posterior: StackedPosterior, samples: WeightedPoints) -> np.ndarray:
    """The root mean square change that realisations make to each mean, and to each std."""
    weights = samples.weights / samples.weights.sum()
    scaling = posterior.entry_scaling()
    mixing = posterior.standardised_mixing()
    predictions = scaling(posterior.mean(samples.points, posterior.skeleton.entries))
    unrun = locate(samples.points, posterior.runs.points) < 0
    errors = entry_errors(posterior, samples.points, REALISATIONS) * scaling.gain * unrun[:, None]

    def moments(entries: np.ndarray) -> np.ndarray:
        deviations = entries - weights @ entries
        covariance = (deviations.T * weights) @ deviations
        return np.array([weights @ entries @ mixing, _std(covariance, mixing)])

    predicted = moments(predictions)
    squares = sum(np.square(moments(predictions + each) - predicted) for each in errors)
    return np.sqrt(squares / len(errors))


def moments_over(
    posterior: StackedPosterior, source: Source, some: WeightedPoints
) -> OutputMoments:
    """From one pass over the `source`. `some` of its samples stand for it, in random order."""
    _, values, voronoi = posterior.runs
    skeleton = posterior.skeleton
    if not posterior.groups:  # Every output has been constant so far.
        nothing = np.zeros(values.shape[1])
        return OutputMoments(
            Figures(values[0], nothing), Figures(nothing, nothing), some.take(slice(0))
        )
    sums, suspects, disagreement = survey(posterior, source)
    scaling = posterior.entry_scaling()
    mixing = posterior.standardised_mixing()
    mean = skeleton.offset + scaling.shift @ skeleton.mixing + sums.means @ mixing
    std = _std(sums.products - np.outer(sums.means, sums.means), mixing)

    simulated = _simulated_changes(posterior, some.take(slice(SIMULATED_SAMPLES)))
    members = np.linalg.norm(disagreement[:, None] * mixing, axis=0)
    remainder = root_mean_square(skeleton.remainder, voronoi)
    errors = SAFETY * np.sqrt(simulated**2 + members**2 + remainder**2)
    errors += np.sqrt(sums.excess_squares) @ np.abs(mixing)
    errors = np.nan_to_num(errors, nan=np.inf) + SUM_ROUNDING * np.abs(values).max(axis=0)
    worst = suspects.worst(skeleton.over_tolerance(std))
    return OutputMoments(Figures(mean, errors[0]), Figures(std, errors[1]), worst)
