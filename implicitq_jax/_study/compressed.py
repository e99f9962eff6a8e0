"""The candidates as a compressed set, which stands for all the samples in a round for the means.

A fit's error hardly depends on which of the two it is weighed on, and successive means all shift
alike between them.
"""

import dataclasses
import functools

import numpy as np

from .._samples import Source, exact_weights
from .._surrogate import InputSpace, candidate_count, candidate_source, input_space
from .._targets.calibration import WeightCalibration
from .method import Fit


class SampleSets:
    """The samples and their candidates, each with the calibration of weights to its moments."""

    def __init__(self, source: Source) -> None:
        self._source = source

    @functools.cached_property
    def space(self) -> InputSpace:
        return input_space(self._source)

    @functools.cached_property
    def compressed(self) -> WeightCalibration:
        candidates = self.space.candidates
        return WeightCalibration(candidate_source(candidates, self._source.names), candidates)

    @functools.cached_property
    def whole(self) -> WeightCalibration:
        """A small set is among the candidates, and need not be read again."""
        if not self.differ:
            return self.compressed
        return WeightCalibration(self._source, self.space.candidates)

    @property
    def differ(self) -> bool:
        """Whether the set is too large for all of it to be among the candidates."""
        dimension = self.space.candidates.points.shape[1]  # Drawing them also counts a stream.
        return (self._source.extent or 0) > candidate_count(dimension)

    def exact_weights(self, points: np.ndarray) -> np.ndarray | None:
        """The samples' own weights on `points`, if those are all the distinct samples."""
        too_few = len(points) < len(self.space.candidates.rows)
        return None if too_few else exact_weights(self.whole.source, points)


def shifted(fit: Fit, on_compressed: Fit, on_whole: Fit) -> Fit:
    """`fit` moved to all the samples, by the shift of another that was weighed on both sets."""
    mean = fit.mean + on_whole.mean - on_compressed.mean
    std = np.maximum(fit.std + on_whole.std - on_compressed.std, 0)
    return dataclasses.replace(fit, mean=mean, std=std)
