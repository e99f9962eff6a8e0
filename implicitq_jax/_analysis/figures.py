"""What every distribution of one output offers: its quantiles, probabilities and tail means."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .sketch import Sketch

UNSEEN_EVENTS = 3  # An event that n draws never show may still have the probability 3 / n.
TAIL_STRATA = 12  # A tail mean averages so many quantiles. Each stands for half of what is left.


class Figures(NamedTuple):
    """The `value` of a statistic, and its `error`."""

    value: Any
    error: Any
    floor: Any = 0.0  # The part of the error that no run can remove,
    undecided: Any = 0.0  # and the part of that which is due to failed runs.

    @classmethod
    def stacked(cls, each: Iterable["Figures"], axis: int = 0) -> "Figures":
        fields = zip(*(np.broadcast_arrays(*figures) for figures in each), strict=True)
        return cls(*(np.stack(field, axis) for field in fields))


def sample_floor(probability: Any, one_sample: float, effective_size: float) -> Any:
    """The least error of a probability: the weight of one sample, or a bound if none is seen."""
    unseen = np.minimum(probability, 1 - probability) < one_sample / 2
    return np.where(unseen, min(1, UNSEEN_EVENTS / effective_size), one_sample)


class OutputDistribution(Protocol):
    """The distribution of one output over the samples. Its predictions there have a `sketch`."""

    sketch: Sketch
    effective_size: float

    def quantile(self, levels: np.ndarray) -> Figures:
        """The quantile at each of the `levels`."""

    def probability(self, low: np.ndarray, high: np.ndarray) -> Figures:
        """The chance of lying strictly between each pair of limits. They may be infinite."""

    def tail_mean(self, level: float, lower: bool) -> Figures:
        """The mean above the quantile at `level`, or with `lower` that below it."""
        edges = np.append(0.5 ** np.arange(TAIL_STRATA), 0)
        depths = (edges[:-1] + edges[1:]) / 2
        levels = level * depths if lower else 1 - (1 - level) * depths
        value, error, *_ = self.quantile(levels)
        weights = -np.diff(edges)
        shift = weights @ (value - self.sketch.quantile(levels))
        return Figures(self.sketch.tail_mean(level, lower) + shift, weights @ error)

    def sample_weight(self, low: float, high: float) -> float:
        """The typical weight of a sample whose output lies between the limits."""
        return 1 / self.effective_size


class FromCdf(OutputDistribution, Protocol):
    """A distribution whose probabilities are differences of its distribution function."""

    def cdf(self, limits: np.ndarray, side: str) -> Figures:
        """The probability up to each finite limit, or with `side="left"` below it."""

    def _cdf_anywhere(self, limits: np.ndarray, side: str) -> Figures:
        finite = np.isfinite(limits)
        value = np.where(limits > 0, 1.0, 0.0)
        error = np.zeros(len(limits))
        if finite.any():
            value[finite], error[finite], *_ = self.cdf(limits[finite], side)
        return Figures(value, error)

    def probability(self, low: np.ndarray, high: np.ndarray) -> Figures:
        lower = self._cdf_anywhere(low, "right")
        upper = self._cdf_anywhere(high, "left")
        value = np.maximum(upper.value - lower.value, 0)
        floor = sample_floor(value, 1 / self.effective_size, self.effective_size)
        return Figures(value, np.minimum(np.hypot(lower.error, upper.error) + floor, 1), floor)


@dataclass
class Known(FromCdf):
    """The distribution of an output that has been run at all the samples."""

    sketch: Sketch
    effective_size: float

    def quantile(self, levels: np.ndarray) -> Figures:
        return Figures(self.sketch.quantile(levels), self.sketch.quantile_error(levels))

    def cdf(self, limits: np.ndarray, side: str) -> Figures:
        found = self.sketch.cdf(limits, side)
        return Figures(found, self.sketch.cdf_error(found))
