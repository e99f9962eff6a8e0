"""Where a fit extrapolates: at points far from the samples, and at samples far from the runs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core import AnyArray, WeightedPoints, namespace
from .input_transform import InputSpace
from .protocol import Outputs, PerPoint, Points

BOX_MARGIN = 0.25  # A point is far if it lies this fraction of an input's range beyond it,
RADIUS_FACTOR = 1.5  # or this many times as far from the centre as any sample.
ADDED_VARIANCE = 1e-4  # In each standardised direction, so that no Mahalanobis distance blows up.
LIGHTEST = 1e-5  # Of the mean weight. A lighter sample is too light to have been drawn on purpose.
RUN_MARGIN = 0.5  # Runs span an input or an output up to this fraction of their range beyond them.
LARGEST_EXCESS = 1e9  # Relative to the limits. It stands for any prediction that has broken down.
LEAST_UNSPANNED = 0.05  # A smaller weight of samples beyond that margin is ignored.
LEAST_BEYOND = 0.025  # So is this weight beyond reused runs, and more with many inputs. That is
BEYOND_PER_INPUT = 5e-4  # well over what a study's own probes leave beyond them.


class Limits(NamedTuple):
    """The least and the largest prediction of each output that the runs bear out."""

    low: AnyArray
    high: AnyArray

    @classmethod
    def of(cls, values: Outputs) -> "Limits":
        margin = RUN_MARGIN * np.ptp(values, axis=0)
        return cls(values.min(axis=0) - margin, values.max(axis=0) + margin)

    def clip(self, predictions: AnyArray) -> AnyArray:
        """The `predictions` within the limits. One that has broken down, as NaN, is the lowest."""
        xp = namespace(predictions)
        return xp.clip(xp.where(xp.isnan(predictions), self.low, predictions), self.low, self.high)

    def excess(self, predictions: AnyArray) -> AnyArray:
        """How far the `predictions` lie beyond the limits. It is always finite."""
        most = LARGEST_EXCESS * (abs(self.low) + abs(self.high))
        return namespace(predictions).fmin(abs(predictions - self.clip(predictions)), most)

    def within(self, other: "Limits") -> "Limits":
        return Limits(np.maximum(self.low, other.low), np.minimum(self.high, other.high))


def unspanned_weights(samples: WeightedPoints, runs: Points, reused: bool = False) -> np.ndarray:
    """For each input, the weight of the samples that lie far beyond the `runs`.

    `reused` runs were not placed for these samples, so they span no more than their own range.
    """
    margin = 0 if reused else RUN_MARGIN * np.ptp(runs, axis=0)
    least = LEAST_BEYOND + BEYOND_PER_INPUT * runs.shape[1] if reused else LEAST_UNSPANNED
    below = samples.points < runs.min(axis=0) - margin
    above = samples.points > runs.max(axis=0) + margin
    weights = samples.weights @ (below | above)
    return np.where(weights > least, weights, 0)


def bulk_of(samples: WeightedPoints) -> WeightedPoints:
    """The `samples` without those of no weight to speak of."""
    return samples.take(samples.weights > LIGHTEST * samples.weights.mean())


def far_from_bulk(space: InputSpace) -> Callable[[Points], np.ndarray]:
    """`far_from_samples`, but for those of no weight to speak of, as a likelihood leaves many."""
    return far_from_samples(space._replace(candidates=bulk_of(space.candidates)))


def far_from_samples(space: InputSpace) -> Callable[[Points], np.ndarray]:
    """A test of whether points lie outside the box or the ellipsoid around the samples."""
    samples = space.candidates.points
    margin = BOX_MARGIN * np.ptp(samples, axis=0) + 1e-6 * np.abs(samples).max(axis=0)
    low = samples.min(axis=0) - margin
    high = samples.max(axis=0) + margin
    coordinates = space.plain(samples)
    variances, axes = np.linalg.eigh((coordinates.T * space.candidates.weights) @ coordinates)
    whitener = axes / np.sqrt(variances + ADDED_VARIANCE)

    def mahalanobis(points: Points) -> PerPoint:
        return np.linalg.norm(space.plain(points) @ whitener, axis=1)

    def far(points: Points) -> np.ndarray:
        boxed = np.clip(points, low, high)
        return (boxed != points).any(axis=1) | (mahalanobis(boxed) > radius)

    radius = RADIUS_FACTOR * mahalanobis(samples).max()
    return far
