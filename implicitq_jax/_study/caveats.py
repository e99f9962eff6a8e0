"""What a result's message says of the limits of its figures."""

from collections.abc import Iterator

import numpy as np

from .._core import nonzero_or_one
from .._runs.runs import Runs
from .._runs.telling import RANDOM_REMEDY
from .._spaces import MAX_FUNCTIONS
from .method import STD_TOLERANCE, Fit
from .progress import Progress

MISSED = 0.05  # The chance that all the runs miss a region of the weight that the message names.

DETERMINISTIC_NOTE = (
    "Every distinct sample has been run once, and the model is taken to be deterministic, so the "
    f"error is 0. {RANDOM_REMEDY}"
)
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


def short_note(progress: list[Progress], with_mean: bool) -> str:
    """What to say of the targets that more runs would bring nearer to their tolerance, if any."""
    short = " or ".join(each.unsettled_name() for each in progress if not each.settled())
    if short and with_mean:
        return f"The mean meets the tolerance, but not the {short}."
    return short and f"The tolerance is not met for the {short}."


def floor_notes(progress: Progress, samples: int | None) -> Iterator[str]:
    """What limits a target, whatever the runs: failures near its limit, or too few `samples`."""
    target, evaluation, allowed = progress
    value, _, floor, undecided = evaluation.figures
    sampling_error = evaluation.sampling_error
    if undecided.any():
        yield (
            f"Runs have failed near the limit of the {target}. Its error allows for both outcomes "
            f"there, which adds {undecided.max():.2g}."
        )
    if sampling_error is None or not samples:
        return
    unseen = sampling_error == 0
    if unseen.any():
        which = "No sample is" if value[unseen].min() == 0 else "All samples are"
        bound = (floor - undecided)[unseen].max()
        yield (
            f"{which} found in the event, so the {samples:,} samples only bound the {target} to "
            f"within {bound:.2g}. To know a probability p to 10%, 100 / p samples are needed."
        )
    with np.errstate(all="ignore"):
        excess = np.where(unseen | (allowed == 0), 0, sampling_error / allowed)
    if excess.max() > 1:
        worst = np.unravel_index(excess.argmax(), excess.shape)
        needed = float(f"{samples * excess[worst] ** 2:.2g}")
        yield (
            f"The samples are too few for the {target}: their own standard error is "
            f"{sampling_error[worst] / value[worst]:.1%} of it. About {needed:,.0f} samples are "
            "needed to bring that within the tolerance."
        )
