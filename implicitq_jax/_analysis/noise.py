"""Telling a noisy or rough model from one that only needs more runs."""

from collections.abc import Sequence

import numpy as np

from .._runs.telling import RANDOM_REMEDY
from .._surrogate import StackedPosterior

LEAST_NUGGET = 0.5  # A fit smooths if its nugget explains this fraction of the residuals' variance,
LEAST_NOISE = 1e-7  # and they exceed this many standard deviations, which is its rounding.
ALL_NOISE = 0.9  # A fit with such residuals is hardly better than a constant.
FEWEST_RUNS = 30  # Scatter is called noise from so many runs on,
RUNS_PER_INPUT = 3  # and so many for each input,
NOISE_LEFT = 0.5  # if doubling the runs has left this fraction of it.
SMALL_SCATTER = 0.02  # Without a fit of half the runs, its residual is taken to be this.


def worst_residual(posterior: StackedPosterior, error: np.ndarray) -> float:
    """The relative residual of the entry whose `error` is furthest from its tolerance."""
    if not posterior.groups:
        return 1.0
    return float(posterior.relative_residuals()[posterior.skeleton.over_tolerance(error).argmax()])


def _smoothed(posterior: StackedPosterior) -> float:
    """The largest relative residual that the fit takes for noise."""
    residuals = posterior.relative_residuals()
    smoothed = [0.0]
    for columns, stack in posterior.groups:
        size = residuals[columns[0]]
        if size > ALL_NOISE or (stack.noise_fraction > LEAST_NUGGET and size > LEAST_NOISE):
            smoothed.append(min(1, size))
    return max(smoothed)


def noise_note(posterior: StackedPosterior, history: Sequence[tuple[int, float]]) -> str:
    """What to say of the model, given the number of runs and `worst_residual` of each fit."""
    runs, inputs = posterior.runs.points.shape
    if runs < max(FEWEST_RUNS, RUNS_PER_INPUT * inputs):
        return ""
    scatter = _smoothed(posterior)
    at_half = min(
        (residual for size, residual in history if 2 * size <= runs), default=SMALL_SCATTER
    )
    if scatter <= NOISE_LEFT * at_half:
        return ""
    amount = f"about {100 * scatter:.2g}%" if scatter < 0.99 else "all"
    return (
        f"The model looks noisy or rough: scatter of {amount} of its spread is averaged out. "
        f"{RANDOM_REMEDY}"
    )
