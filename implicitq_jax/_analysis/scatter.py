"""The two parts of a random model's variance: its own scatter, and that of its inputs.

Repeats at one point give the *pure error*, which is the model's scatter and nothing else. All the
leave-one-out residuals give it more precisely, but with the fit's own error. So those count unless
they exceed the pure error by more than chance, as in a test of lack of fit.
"""

from typing import NamedTuple

import numpy as np

from .._core import distinct, nonzero_or_one, root_mean_square
from .._surrogate import StackedPosterior
from .figures import Figures

STANDARD_ERRORS = 2.5  # An error is so many, as that of the mean is.


class PureError(NamedTuple):
    """For each output, a `variance` and its standard error relative to itself."""

    variance: np.ndarray
    relative_error: np.ndarray


def _pure_error(
    points: np.ndarray, values: np.ndarray, weights: np.ndarray, kurtosis: np.ndarray
) -> PureError | None:
    """The weighted mean of the variances at the points that have been repeated, if any have."""
    _, group = distinct(points)
    counts = np.bincount(group)
    repeated = counts > 1
    if not repeated.any():
        return None
    sums = np.zeros((len(counts), values.shape[1]))
    np.add.at(sums, group, values)
    deviations = values - (sums / counts[:, None])[group]
    masses = np.bincount(group, weights) * repeated
    masses = masses / masses.sum()
    freedom = np.maximum(counts - 1, 1)
    variance = (masses / freedom)[group] @ deviations**2
    of_normal = masses**2 @ (2 / freedom)
    of_tails = masses**2 @ (1 / counts) * np.maximum(kurtosis - 3, 0)
    return PureError(variance, np.sqrt(of_normal + of_tails))


def _root(variance: np.ndarray, error: np.ndarray, unit: np.ndarray) -> Figures:
    """The standard deviation for a `variance` with this `error`, both in the `unit` squared."""
    std = np.sqrt(variance)
    below = std - np.sqrt(np.maximum(variance - error, 0))
    return Figures(unit * std, unit * np.maximum(below, np.sqrt(variance + error) - std))


def split_variance(posterior: StackedPosterior, std: Figures) -> tuple[Figures, Figures]:
    """The standard deviations from the model and from the inputs. Their squares add to `std`'s."""
    points, values, weights = posterior.runs
    unit = nonzero_or_one(std.value)
    total = (std.value / unit) ** 2
    residuals = posterior.leave_one_out() / unit
    size = root_mean_square(residuals, weights)
    kurtosis = weights @ (residuals / nonzero_or_one(size)) ** 4
    pure = _pure_error(points, (values - values[0]) / unit, weights, kurtosis)
    own = error = size**2  # Without repeats, any part of the residuals may be the fit's.
    if pure is not None:
        fit_is_good = own <= pure.variance * (1 + pure.relative_error)
        own = np.where(fit_is_good, own, pure.variance)
        # The uncertainty of a variance is a factor.
        error = own * np.expm1(np.minimum(STANDARD_ERRORS * pure.relative_error, 3))
        error = np.minimum(error, np.maximum(own, size**2))
        # A few repeats may all have missed a rare jump that the residuals show.
        may_be_chance = pure.variance >= size**2 * (1 - STANDARD_ERRORS * pure.relative_error)
        error = np.maximum(error, may_be_chance * 2 * (size**2 - own))
    own = np.minimum(own, total)
    error_of_inputs = np.hypot(error, 2 * std.error / unit)
    return _root(own, error, unit), _root(total - own, error_of_inputs, unit)
