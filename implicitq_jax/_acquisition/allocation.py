"""Runs that average a random model's scatter, by Neyman's allocation (1934).

The variance of a mean is least if each sample gets runs in proportion to its weight times the
scatter there. Runs are drawn so, with replacement. A sample is thus repeated where it is heavy or
noisy, and among many light samples a fresh one takes its place, which teaches the fit more.
"""

import numpy as np

from .._core import WeightedPoints, in_parts, nonzero_or_one
from .._surrogate import StackedPosterior
from .._surrogate.local_scale import NEIGHBOURS
from .._surrogate.protocol import PerPoint

BY_WEIGHT_ALONE = 0.3  # The scatter is known only roughly, so this fraction of the runs ignores it.
NEIGHBOURHOODS = 16  # The scatter at a point is that of the nearest of so many parts of the runs.


def neighbours(runs: int) -> int:
    """How many of so many runs tell the scatter at a point."""
    return max(NEIGHBOURS, runs // NEIGHBOURHOODS)


def by_need(candidates: WeightedPoints, need: PerPoint, order: PerPoint) -> WeightedPoints:
    """The `candidates`, each weighted by its fraction of the runs, and sorted by `order`."""
    weights = candidates.weights / candidates.weights.sum()
    relative_need = need / nonzero_or_one(weights @ need)
    fractions = weights * (BY_WEIGHT_ALONE + (1 - BY_WEIGHT_ALONE) * relative_need)
    return candidates._replace(weights=fractions).take(np.argsort(order, kind="stable"))


def for_means(posterior: StackedPosterior) -> WeightedPoints:
    """The candidates, weighted for the means, in the order of the leading output's predictions."""
    candidates = posterior.space.candidates
    near = neighbours(len(posterior.runs.points))
    scatter = in_parts(lambda part: posterior.roughness(part, near), candidates.points)
    leading = posterior.skeleton.entries[:1].tolist() or [0]
    predictions = in_parts(lambda part: posterior.mean(part, leading), candidates.points)
    return by_need(candidates, scatter, predictions[:, 0])


def allocate(candidates: WeightedPoints, count: int, rng: np.random.Generator) -> WeightedPoints:
    """`count` of the `candidates` by systematic sampling, so that they spread along their order."""
    if not (count and len(candidates.rows)):
        return candidates.take(slice(0))
    edges = np.cumsum(candidates.weights)
    levels = (np.arange(count) + rng.random()) / count
    # Runs may start or end in the order given, which must not follow the output.
    return candidates.take(rng.permutation(np.searchsorted(edges, levels * edges[-1])))
