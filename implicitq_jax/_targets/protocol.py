"""What every target offers. A target is a statistic of the output over all the samples."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from .._analysis.analysis import Analysis
from .._core import InputError
from .._runs.outputs import Layout, unflatten
from .._surrogate.protocol import PerPoint, Points, Posterior


class Estimate(NamedTuple):
    """A statistic's `value`, and its `error`: how far it may be from that over all the samples."""

    value: Any
    error: Any


class Target(Protocol):
    def estimate(self, analysis: Analysis) -> Estimate:
        """The statistic and its error, in the shape of the model's output."""

    def importance(self, posterior: Posterior, candidates: Points) -> PerPoint:
        """How much the uncertainty at each candidate matters. By default, as it does for a mean."""
        return posterior.error_scale(candidates)


def real_numbers(name: str, given: Any) -> np.ndarray:
    """A target's argument, as an array of floats."""
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiu" or not array.size or np.isnan(array).any():
        raise InputError(f"{name} must be one or more numbers, not {given!r:.80}.")
    return array.astype(float)


def shaped_estimate(layout: Layout, leading: tuple[int, ...], by_entry: Any) -> Estimate:
    """The estimate that has a pair of values and errors for each entry of the output."""
    values, errors = np.moveaxis(by_entry, 0, -1).reshape(2, *leading, len(by_entry))
    return Estimate(unflatten(layout, values), unflatten(layout, errors))
