"""The check of a fit on runs that it had not seen.

Leave-one-out residuals say nothing of places where no run has been. So every round has probes in
such places, and a study converges only if the fit from before its latest runs has predicted them,
and the mean and the standard deviation have stayed put.
"""

from collections.abc import Sequence

import numpy as np

from .._core import root_mean_square
from .._surrogate import StackedPosterior, TrainingSet
from .adaptive_fit import AdaptiveFit
from .method import Errors

FEWEST_UNSEEN = 7  # A check takes at least so many runs,
UNSEEN_FRACTION = 1 / 8  # and this fraction of those that the fit has seen.


def unseen_runs(seen: int) -> int:
    """How many more runs it takes to check a fit."""
    return max(FEWEST_UNSEEN, int(UNSEEN_FRACTION * seen))


def surprise(before: StackedPosterior | None, runs: TrainingSet) -> np.ndarray:
    """√(Σ w² e²), for the errors e of the fit `before` at the `runs` that it has not seen."""
    if before is None:
        return np.full(runs.values.shape[1], np.inf)
    points, values, weights = (each[len(before.runs.points) :] for each in runs)
    return root_mean_square(values - before.mean(points), weights**2)


def check(fits: Sequence[AdaptiveFit]) -> Errors:
    """The errors that the latest fit which enough runs have followed has turned out to have."""
    last = fits[-1]
    followed = [fit for fit in fits if fit.size + unseen_runs(fit.size) <= last.size]
    if not followed:
        return Errors(np.inf, np.inf)
    checked = followed[-1]
    missed = np.hypot.reduce([fit.surprise for fit in fits[len(followed) :]])
    moved = np.abs(last.mean - checked.mean)
    return Errors(np.maximum(missed, moved), np.abs(last.std - checked.std))
