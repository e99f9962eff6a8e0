"""Voronoi weights: how much of the samples that have not been run each run stands for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core import WeightedPoints, locate
from .._quadrature.nested.pool import inclusion_probabilities
from .gp.kernel import Kernel, squared_distances
from .input_transform import InputSpace
from .protocol import PerPoint, Points

UNRUN_SAMPLES = 4096  # Weights and influences only need to be rough, and cost time in proportion.
LEAST_WEIGHT = 1e-3  # Of an equal weight. It keeps a run that stands for no sample in the rule.


def unrun_samples(space: InputSpace, runs: Points) -> WeightedPoints:
    """A few samples that stand for all that have not been run. Remote ones are favoured."""
    unrun = locate(space.candidates.points, runs) < 0
    samples = space.candidates.take(unrun) if unrun.any() else space.candidates
    remoteness = np.square(space.plain(samples.points)).mean(axis=1)
    chances = inclusion_probabilities(samples.weights * (1 + remoteness), UNRUN_SAMPLES)
    drawn = np.random.default_rng(0).random(len(chances)) < chances
    weights = samples.weights[drawn] / chances[drawn]
    return samples.take(drawn)._replace(weights=weights / weights.sum())


class Metric(NamedTuple):
    """The distances of some `kernels` together, each in `units` of the runs' spread under it."""

    kernels: Sequence[Kernel]
    units: Sequence[float]

    @classmethod
    def of(cls, kernels: Sequence[Kernel], runs: Points) -> "Metric":
        variances = [kernel.features(runs).positions.var(axis=0).sum() for kernel in kernels]
        return cls(kernels, [np.sqrt(variance) or 1.0 for variance in variances])

    @classmethod
    def plain(cls, space: InputSpace, runs: Points) -> "Metric":
        """The distance in which all the standardised inputs count alike."""
        return cls.of([Kernel.untuned(space.plain)], runs)

    def __call__(self, points: Points) -> Points:
        """Coordinates in which this distance is Euclidean."""
        pairs = zip(self.kernels, self.units, strict=True)
        return np.hstack([kernel.features(points).positions / unit for kernel, unit in pairs])


def _radial_weights(nodes: Points, samples: Points, weights: PerPoint) -> PerPoint:
    """The weight of the samples about as far from the centre as each node, per node there."""
    centre = weights @ samples
    sample_radii = np.linalg.norm(samples - centre, axis=1)
    node_radii = np.linalg.norm(nodes - centre, axis=1)
    inwards = np.argsort(-node_radii)
    borders = (node_radii[inwards][1:] + node_radii[inwards][:-1]) / 2
    in_shell = np.bincount(np.searchsorted(-borders, -sample_radii), weights, len(nodes))
    outside = np.append(0, np.cumsum(in_shell))
    # A single shell is noisy. The k-th from the outside is averaged with k / 2 on either side.
    ranks = np.arange(len(nodes))
    first = ranks - ranks // 2
    end = np.minimum(ranks + ranks // 2 + 1, len(nodes))
    smoothed = (outside[end] - outside[first]) / (end - first)
    return smoothed[np.argsort(inwards)] / smoothed.sum()


def voronoi_weights(metric: Metric, runs: Points, samples: WeightedPoints) -> PerPoint:
    """The weight of the `samples` that are nearest to each of the `runs`. All are positive.

    In many dimensions a central run is the nearest to most samples, without being like them. So the
    weights are shrunk towards those of the distance from the centre alone, by a twelfth for each
    effective dimension. A remote run keeps its small weight under both.
    """
    nodes = metric(runs)
    positions = metric(samples.points)
    nearest = squared_distances(positions, nodes).argmin(axis=1)
    cells = np.bincount(nearest, samples.weights, len(runs))
    covariance = np.atleast_2d(np.cov(nodes.T, ddof=0))
    effective_dimension = np.trace(covariance) ** 2 / (np.square(covariance).sum() or 1)
    shrinkage = np.clip(effective_dimension / 12, 0.02, 0.8)  # Both kinds always have a say.
    radial = _radial_weights(nodes, positions, samples.weights)
    weights = (1 - shrinkage) * cells + shrinkage * radial + LEAST_WEIGHT / len(runs)
    return weights / weights.sum()


def with_own_samples(voronoi: PerPoint, runs: Points, samples: WeightedPoints) -> PerPoint:
    """The weight of the sample that each run is, plus its `voronoi` part of all the others."""
    place = locate(runs, samples.points)
    own = samples.weights[place] * (place >= 0) / samples.weights.sum()
    weights = own + max(1 - own.sum(), 1e-12) * voronoi
    return weights / weights.sum()
