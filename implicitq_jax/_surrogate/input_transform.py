"""The inputs as a fit sees them: standardised, and perhaps as logarithms."""

from typing import NamedTuple

import numpy as np

from .._core import AnyArray, WeightedPoints, namespace, nonzero_or_one, root_mean_square
from .._core.svd import svd
from .protocol import PerPoint, Points

MOST_AXES = 400  # More inputs are projected on principal axes, since tuning is cubic in them.
LEAST_VARIATION = 1e-3  # An input with a smaller range, over its mean, is as good as its logarithm.
MOST_ADDED_SKEW = 1.0  # By a logarithm. That of an input that reaches down to 0 adds about 2.
RANK_TOLERANCE = 1e-14  # A direction with a smaller fraction of the largest variance is rounding.


class InputTransform(NamedTuple):
    """A map from points to coordinates that have mean 0 and variance 1 on the samples."""

    floor: AnyArray  # Positive for each input that becomes a logarithm, or None if none does.
    shift: AnyArray
    gain: AnyArray  # One over each input's standard deviation.
    projection: AnyArray = None  # The principal axes, if there are more than `MOST_AXES` inputs.
    whitener: AnyArray = None  # The symmetric matrix that removes the coordinates' correlations.
    max_abs: AnyArray = None  # The largest absolute value of each coordinate.

    def __call__(self, points: AnyArray) -> AnyArray:
        coordinates = (_logarithms(points, self.floor) - self.shift[None]) * self.gain[None]
        return coordinates if self.projection is None else coordinates @ self.projection


def _logarithms(points: AnyArray, floor: AnyArray) -> AnyArray:
    """Below its floor a logarithm goes on as a straight line, so that every point has one."""
    if floor is None:
        return points
    xp = namespace(points, floor)
    ratios = points / nonzero_or_one(floor)[None]
    logs = xp.where(ratios > 1, xp.log(xp.maximum(ratios, 1)), ratios - 1)
    return xp.where(floor[None] > 0, logs, points)


def standardising(points: Points, weights: PerPoint) -> InputTransform:
    """The transform that only shifts and scales. A constant column becomes exactly zero."""
    anchor = points[weights.argmax()]
    mean = anchor + weights @ (points - anchor)
    return InputTransform(None, mean, 1 / nonzero_or_one(root_mean_square(points - mean, weights)))


def _fit_transform(samples: WeightedPoints, floor: np.ndarray | None) -> InputTransform:
    transform = standardising(_logarithms(samples.points, floor), samples.weights)
    transform = transform._replace(floor=floor)
    scaled = transform(samples.points) * np.sqrt(samples.weights)[:, None]
    if scaled.shape[1] > MOST_AXES:
        _, singular, axes = svd(scaled, full_matrices=False)
        # The axes keep their sizes relative to each other, so that minor ones stay minor.
        typical = np.sqrt(np.mean(singular[:MOST_AXES] ** 2)) or 1
        transform = transform._replace(projection=axes[:MOST_AXES].T / typical)
        scaled = scaled @ transform.projection
    variances, axes = np.linalg.eigh(scaled.T @ scaled)
    kept = variances > RANK_TOLERANCE * variances[-1]
    whitener = axes[:, kept] / np.sqrt(variances[kept]) @ axes[:, kept].T
    max_abs = np.abs(transform(samples.points)).max(axis=0, initial=1)
    return transform._replace(whitener=whitener, max_abs=max_abs)


def _skewness(points: Points, weights: PerPoint) -> np.ndarray:
    return np.abs(weights @ standardising(points, weights)(points) ** 3)


class InputSpace(NamedTuple):
    """The `candidates` that stand for the samples, and their transforms without and with logs."""

    candidates: WeightedPoints
    plain: InputTransform
    logged: InputTransform

    @classmethod
    def of(cls, candidates: WeightedPoints) -> "InputSpace":
        points = candidates.points
        plain = _fit_transform(candidates, None)
        floor = np.maximum(points.min(axis=0) / 2, 0)
        floor[np.ptp(points, axis=0) < LEAST_VARIATION * plain.shift] = 0
        skew_of_logs = _skewness(_logarithms(points, floor), candidates.weights)
        added_skew = skew_of_logs - _skewness(points, candidates.weights)
        floor[~(added_skew < MOST_ADDED_SKEW)] = 0
        return cls(candidates, plain, _fit_transform(candidates, floor) if floor.any() else plain)
