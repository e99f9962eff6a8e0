"""The two parts of a random model's variance: its own scatter, and that of its inputs.

Repeats at one point give the *pure error*, which is the model's scatter and nothing else. All the
leave-one-out residuals give it more precisely, but with the fit's own error. So those count unless
they exceed the pure error by more than chance, as in a test of lack of fit.
"""

from typing import NamedTuple

import numpy as np

from .._core import distinct, nonzero_or_one, root_mean_square
from .._surrogate import StackedPosterior, TrainingSet
from .._surrogate.protocol import Outputs
from .figures import Figures

STANDARD_ERRORS = 2.5  # An error is so many, as that of the mean is.
PRIOR_RUNS = 2  # A point's kurtosis is drawn towards that of all the runs, as by so many more.


class PureError(NamedTuple):
    """For each output, a `variance` and its standard error relative to itself."""

    variance: np.ndarray
    relative_error: np.ndarray


def _sums(group: np.ndarray, values: Outputs) -> Outputs:
    sums = np.zeros((group.max() + 1, values.shape[1]))
    np.add.at(sums, group, values)
    return sums


def _pure_error(runs: TrainingSet, scores: Outputs) -> PureError | None:
    """The weighted mean of the variances at the points that have been repeated, if any have.

    The `scores` are the runs' residuals, with a mean square of 1.
    """
    points, values, weights = runs
    _, group = distinct(points)
    counts = np.bincount(group)[:, None]
    masses = np.bincount(group, weights) * (counts[:, 0] > 1)
    if not masses.any():
        return None
    masses = masses / masses.sum()
    freedom = np.maximum(counts - 1, 1)
    deviations = values - (_sums(group, values) / counts)[group]
    variances = _sums(group, deviations**2) / freedom
    kurtosis = np.maximum(weights @ scores**4, 3)
    fourths = (_sums(group, scores**4) + PRIOR_RUNS * kurtosis) / (counts + PRIOR_RUNS)
    spreads = np.maximum(fourths - (counts - 3) / freedom, 0) / counts
    return PureError(masses @ variances, np.sqrt(masses**2 @ spreads))


def _root(variance: np.ndarray, low: np.ndarray, high: np.ndarray, unit: np.ndarray) -> Figures:
    """The standard deviation for a `variance` between `low` and `high`, in the `unit` squared."""
    least, std, most = np.sqrt(np.maximum([low, variance, high], 0))
    return Figures(unit * std, unit * np.maximum(std - least, most - std))


def split_variance(posterior: StackedPosterior, std: Figures) -> tuple[Figures, Figures]:
    """The standard deviations from the model and from the inputs. Their squares add to `std`'s."""
    _, values, weights = posterior.runs
    unit = nonzero_or_one(std.value)
    residuals = posterior.leave_one_out() / unit
    size = root_mean_square(residuals, weights)
    scaled_runs = posterior.runs._replace(values=(values - values[0]) / unit)
    pure = _pure_error(scaled_runs, residuals / nonzero_or_one(size))

    own = size**2
    low = np.zeros_like(own)  # Without repeats, any part of the residuals may be the fit's.
    high = 2 * own
    if pure is not None:
        margin = STANDARD_ERRORS * pure.relative_error
        own = np.where(own <= pure.variance * (1 + pure.relative_error), own, pure.variance)
        low = own / (1 + margin)
        # A few repeats may all have missed a rare jump that the residuals show.
        may_be_chance = pure.variance >= size**2 * (1 - margin)
        high = np.where(may_be_chance, size**2, own) * (1 + margin)

    total = (std.value / unit) ** 2
    own = np.minimum(own, total)
    inputs = total - own
    error = np.hypot(np.maximum(high - own, own - low), 2 * std.error / unit)
    return _root(own, low, high, unit), _root(inputs, inputs - error, inputs + error, unit)
