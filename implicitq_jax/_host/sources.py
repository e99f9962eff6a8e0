"""Samples as a sequence of checked blocks of bounded size."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._kernels.space import Space
from .device import float64
from .samples import Samples, as_samples, check_finite, check_weights, numbers, space_for

BLOCK_CELLS = 2**23
"""Numbers per block: 67 MB."""


class Block(NamedTuple):
    """Consecutive samples. Their weights, None if all are 1, are in units of exp(`log_unit`)."""

    values: np.ndarray
    weights: np.ndarray | None
    log_unit: float
    rows: np.ndarray
    end: int
    """The rows of the whole set up to this block's end."""

    def given_weights(self) -> np.ndarray:
        return np.ones(len(self.rows)) if self.weights is None else self.weights

    def log_weights(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            logs = np.zeros(len(self.rows)) if self.weights is None else np.log(self.weights)
        return logs + self.log_unit

    def positive(self) -> "Block":
        """The rows that have weight, with a largest weight of 1."""
        if self.weights is None:
            return self
        peak = self.weights.max() or 1.0
        weights = self.weights / peak
        # Smaller shares would underflow when the weights are normalised.
        keep = weights > 1e-290
        rows = slice(None) if keep.all() else np.flatnonzero(keep)
        log_unit = self.log_unit + np.log(peak)
        return Block(self.values[rows], weights[rows], log_unit, self.rows[rows], self.end)


@dataclasses.dataclass
class Source:
    """Samples that can be read a block at a time."""

    samples: Samples

    @property
    def dimension(self) -> int:
        return int(self.samples.values.shape[1])

    @property
    def names(self) -> tuple[str, ...] | None:
        return self.samples.names

    def space(self, degree: Any, size: Any, basis: Any) -> Space:
        """The named space, for these samples."""
        with float64():
            return space_for(self.samples.values.shape, np.float64, degree, size, basis)

    def blocks(self, least_rows: int = 1) -> Iterator[Block]:
        """One pass over the samples."""
        data, weighty = self.samples, False
        span = max(least_rows, BLOCK_CELLS // max(4, self.dimension))
        for start in range(0, len(data), span):
            values, weights = numbers("samples", data.values[start : start + span]), None
            check_finite("samples", values, data.names, start)
            if data.weights is not None:
                weights = numbers("weights", data.weights[start : start + span])
                check_weights(weights, start)
            weighty = weighty or weights is None or bool(weights.any())
            end = start + len(values)
            yield Block(values, weights, 0.0, np.arange(start, end), end)
        if not weighty:
            raise InputError("All weights are zero. Give at least one sample a positive weight.")


def as_source(samples: Any, weights: Any = None) -> Source:
    """Whatever a caller gave as samples."""
    return Source(as_samples(samples, weights))
