"""The check of a fit on runs that it had not seen.

Leave-one-out residuals say nothing of places where no run has been. So every round has probes in
such places, and a study converges only if the fit from before its latest runs has predicted them,
and the mean, the standard deviation and every other target have stayed put.
"""

from collections.abc import Sequence

import numpy as np

from .._core import root_mean_square
from .._surrogate import StackedPosterior, TrainingSet
from .adaptive_fit import AdaptiveFit
from .method import Errors, Fit

FEWEST_UNSEEN = 7  # A check takes at least so many runs,
UNSEEN_FRACTION = 1 / 8  # and this fraction of those that the fit has seen.


def unseen_runs(seen: int) -> int:
    """How many more runs it takes to check a fit."""
    return max(FEWEST_UNSEEN, int(UNSEEN_FRACTION * seen))


def holdout_error(before: StackedPosterior | None, runs: TrainingSet) -> np.ndarray:
    """√(Σ w² e²), for the errors e of the fit `before` at the `runs` that it has not seen."""
    if before is None:
        return np.full(runs.values.shape[1], np.inf)
    unseen = slice(len(before.runs.points), None)
    errors = runs.values[unseen] - before.mean(runs.points[unseen])
    return root_mean_square(errors, runs.weights[unseen] ** 2)


def checked_fit(fits: Sequence[Fit]) -> int | None:
    """The index of the latest fit with enough runs after it, if there is one."""
    enough = [fits[-1].size - fit.size >= unseen_runs(fit.size) for fit in fits]
    return int(np.flatnonzero(enough)[-1]) if any(enough) else None


def check(fits: Sequence[AdaptiveFit]) -> Errors:
    """The errors that have come to light in the `checked_fit`."""
    index = checked_fit(fits)
    if index is None:
        return Errors(np.inf, np.inf)
    missed = np.hypot.reduce([fit.holdout_error for fit in fits[index + 1 :]])
    moved = np.abs(fits[-1].mean - fits[index].mean)
    return Errors(np.maximum(missed, moved), np.abs(fits[-1].std - fits[index].std))
