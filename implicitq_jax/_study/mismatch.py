"""Whether the reused runs and a study's own are of one model."""

from collections.abc import Sequence

import numpy as np

from .._analysis.prediction_error import PredictionError
from .._runs.run import Run
from .._surrogate import StackedPosterior

FEWEST_COMPARED = 4  # So many new runs can show that the model has changed.
CHANCE = 5.0  # Noise may move a mean by so many standard errors, in one of many outputs.
# In standard deviations of a prediction. A fit's own errors share their sign over a whole region.
FIT_BIAS = {"deterministic": 3.0, "random": 0.3}
GROSS_MISS = 8.0  # In the same unit, and of either sign.
RELEVANT = 0.5  # A miss below this fraction of the tolerance does no harm.

MISMATCH_NOTE = (
    "The new runs disagree with the reused ones, so the model may differ from theirs. "
    "If it does, this result is wrong: start anew without them."
)


def disagree(of_reused: StackedPosterior, own: Sequence[Run]) -> bool:
    """Whether the fit of the reused runs misses the successful `own` ones within their range."""
    reused = of_reused.runs.points
    low = reused.min(axis=0)
    high = reused.max(axis=0)
    among = [run for run in own if ((low <= run.point) & (run.point <= high)).all()]
    if len(among) < FEWEST_COMPARED:
        return False
    points = np.array([run.point for run in among])
    misses = np.array([run.values for run in among]) - of_reused.mean(points)
    scores = np.nan_to_num(misses / (PredictionError(of_reused)(points) / 2))
    # A median ignores a local surprise, but skewed noise would move it.
    centre = np.mean(scores, axis=0) if of_reused.noisy else np.median(scores, axis=0)
    bias = FIT_BIAS["random" if of_reused.noisy else "deterministic"]
    shifted = np.abs(centre) > bias + CHANCE * np.sqrt(1 / len(among) + 1 / len(reused))
    scattered = np.median(np.abs(scores), axis=0) > GROSS_MISS
    relevant = np.median(np.abs(misses), axis=0) > RELEVANT * of_reused.skeleton.allowed
    return bool((relevant & (shifted | scattered)).any())
