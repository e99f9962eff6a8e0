"""Where the model fails: a Gaussian process through 1 at the failed runs and 0 at the others.

A search keeps away from designs at which it predicts many failures. It is used only if it predicts
the failures that are left out, so that those which strike at random exclude nothing.
"""

import numpy as np

from .._runs.runs import Runs
from .._surrogate import InputSpace, Limits, TrainingSet
from .._surrogate.gp.kernel import Kernel
from .._surrogate.gp.process import GaussianProcess
from .._surrogate.gp.tuning import LevenbergMarquardt
from .._surrogate.sliced import Term

FEWEST_FAILURES = 3
LEAST_EXPLAINED = 0.3  # Of the variance of the failures, by the leave-one-out predictions.


def failure_terms(space: InputSpace, runs: Runs) -> list[Term]:
    """The chance of a failure, if it can be predicted."""
    if len(runs.failures().rows) < FEWEST_FAILURES:
        return []
    listed = [run for _, run in sorted(runs.by_key.items())]
    points = runs.request(listed).points
    failed = np.array([[run.values is None] for run in listed], float)
    kernel, _ = LevenbergMarquardt().tune([Kernel.untuned(space.plain)], points, failed)
    process = GaussianProcess(kernel).fit(TrainingSet.of(points, failed))
    if not np.mean(process.leave_one_out() ** 2) < (1 - LEAST_EXPLAINED) * failed.var():
        return []
    return [Term.of(process.function, 0, Limits(np.array([-1e3]), np.array([1e3])), np.ones(1))]
