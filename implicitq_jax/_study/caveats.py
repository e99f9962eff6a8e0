"""What a result's message says of the limits of its figures."""

import numpy as np

from .._core import nonzero_or_one
from .._runs.runs import Runs
from .._spaces import MAX_FUNCTIONS
from .method import STD_TOLERANCE, Fit

MISSED = 0.05  # The chance that all the runs miss a region of the weight that the message names.

UNPROBED_NOTE = "Some rare inputs have had no run yet, so the errors and std may be too small."
UNCONFIRMED_NOTE = (
    "The error meets the tolerance, but runs at rare inputs have not confirmed it. "
    "Until they do, the errors and std may be too small."
)


def limit_note(runs: Runs) -> str:
    """What to say of a study that has reached its greatest size."""
    return f"A study fits at most {MAX_FUNCTIONS:,} runs." if len(runs) >= MAX_FUNCTIONS else ""


def unmet_weight(weights: np.ndarray) -> float:
    """The weight of a region that runs with these `weights` could all have missed.

    For n equal weights it is about 3 / n. Others count by Kish's effective number, 1 / Σ w².
    """
    return float(1 - MISSED ** (weights @ weights))


def surprise_note(fit: Fit) -> str:
    share = unmet_weight(fit.posterior.runs.weights if fit.posterior else fit.nodes.weights)
    return f"A surprise that no run has met could still hide in {100 * share:.2g}% of the samples."


def std_note(fit: Fit) -> str:
    """What to say if some standard deviations are not known to `STD_TOLERANCE`."""
    doubtful = fit.error_of_std > fit.std_allowed()
    if not doubtful.any():
        return ""
    if len(doubtful) > 1:
        which = f"{doubtful.sum():,} of {len(doubtful):,} outputs"
        return f"The std and sampling error of {which} may be off by over {STD_TOLERANCE:.0%}."
    (relative,) = fit.error_of_std / nonzero_or_one(fit.std)
    amount = f"{relative:.0%}" if relative < 1 else "more than their size"
    return f"The std and the sampling error may be off by {amount}."
