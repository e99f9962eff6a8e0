"""The fit of one output, stacked anew for the samples that decide a tail.

A study's stack is weighted for the mean, where the runs in a tail hardly count. Here the same
kernels are stacked by the Voronoi weights of the samples near a limit.
"""

from typing import NamedTuple

from .._core import WeightedPoints
from .gp.families import best_kernel
from .members import Members
from .multi_output import StackedPosterior
from .protocol import TrainingSet
from .stacking import Stack, Stacking
from .voronoi import Metric, voronoi_weights

EQUAL_IN_LOSS = (
    0.05  # This fraction of the weights that judge the members is the same for all runs,
)
EQUAL_IN_FIT = 0.5  # and this fraction of those that fit them, so that none goes astray elsewhere.


class Refit(NamedTuple):
    """The `stack` of one output. Its `runs` have the weights of the samples that it is made for."""

    runs: TrainingSet
    stack: Stack
    metric: Metric
    seen: int  # As for `StackedPosterior`.


def refit(posterior: StackedPosterior, output: int, samples: WeightedPoints) -> Refit:
    """The fit of an `output` that is not constant, for these `samples`."""
    points, values, _ = posterior.runs
    (*_, earlier) = (each for each in posterior.checkpoints if each.size == posterior.seen)
    families = posterior.checkpoints[-1].families_for(values, output)
    earlier_families = earlier.families_for(values, output)
    members = Members(posterior.space, families, earlier_families, earlier.size, EQUAL_IN_FIT)
    metric = Metric.of([best_kernel(families)], points) if families else posterior.metric
    weights = (1 - EQUAL_IN_LOSS) * voronoi_weights(metric, points, samples)
    runs = TrainingSet(points, values[:, [output]], weights + EQUAL_IN_LOSS / len(points))
    return Refit(runs, Stacking(members, samples).fit(runs), metric, earlier.size)
