"""The fit of one output, stacked anew for the samples that decide a tail.

A study's stack is weighted for the mean, where the runs in a tail hardly count. Here the same
kernels are stacked by the Voronoi weights of the samples near a limit.

Runs along a limit have nearly equal outputs, so tuning may lose sight of inputs that matter. A
polynomial that takes all inputs alike joins the members.
"""

from typing import NamedTuple

import numpy as np

from .._core import WeightedPoints
from .discrepancy import Discrepancy
from .gp.families import best_kernel
from .members import EQUAL_IN_FIT, Members
from .multi_output import StackedPosterior
from .polynomial import Polynomial
from .protocol import TrainingSet
from .stacking import Stack, Stacking
from .voronoi import Metric, voronoi_weights

EQUAL_IN_LOSS = 0.05  # This fraction of the weights that judge the members is spread evenly.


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
    latest = posterior.checkpoints[-1]
    families = latest.families_for(values, output)
    earlier_families = earlier.families_for(values, output)
    space = posterior.space
    equal_costs = np.ones(len(space.plain.max_abs))
    others = {"untuned polynomial": Polynomial(space.plain, equal_costs, None, space.candidates)}
    members = Members(space, families, earlier_families, earlier.size, EQUAL_IN_FIT, others)
    metric = Metric.of([best_kernel(families)], points) if families else posterior.metric
    weights = (1 - EQUAL_IN_LOSS) * voronoi_weights(metric, points, samples)
    runs = TrainingSet(points, values[:, [output]], weights + EQUAL_IN_LOSS / len(points))
    discrepancy = Discrepancy.of(
        posterior.covariate, members, earlier, latest, posterior.runs, np.array([output])
    )
    return Refit(runs, Stacking(members, samples, discrepancy).fit(runs), metric, earlier.size)
