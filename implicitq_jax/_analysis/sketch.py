"""The distribution of each predicted output over all the samples, in bounded memory.

Predictions are kept as they are while they fit. Beyond that they are thinned, again and again, to
their quantiles at fixed levels. Those levels are closest together in the tails.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .._samples import Source
from .._surrogate.passes import LowRankMean

SKETCH_NUMBERS = 2**22  # The sketches that are made in one pass hold this many numbers in all.
CACHED_NUMBERS = 2**24  # Up to this many predicted numbers are cached for later passes.
OUTPUTS_PER_PASS = 128  # Without that cache a pass serves this many outputs, of 32,768 values each.


def largest_change(
    function: Callable[[np.ndarray], np.ndarray], at: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """How far a rising `function` moves within a `step` to either side."""
    before, middle, after = function(np.array([at - step, at, at + step]))
    return np.maximum(middle - before, after - middle)


class Sketch:
    """Weighted values of one output.

    If they have been thinned, they have a `coarseness`, and `one_sample` is the mean weight of
    those that they stand for.
    """

    def __init__(
        self,
        values: np.ndarray,
        weights: np.ndarray,
        coarseness: float = 0.0,
        one_sample: float = 0.0,
    ) -> None:
        self._equal_weights = weights.min() == weights.max()
        self._coarseness = coarseness
        self._one_sample = one_sample
        if self._equal_weights:
            self.values = np.sort(values)
            self._cdf = np.arange(len(values) + 1) / len(values)
        else:
            order = np.argsort(values)
            sums = np.append(0, np.cumsum(weights[order]))
            self.values = values[order]
            self._cdf = sums / sums[-1]

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        """Quantiles as in NumPy: interpolated for equal weights, and else the inverse of `cdf`."""
        last = len(self.values) - 1
        levels = np.clip(levels, 0, 1)
        if not self._equal_weights:
            return self.inverse_cdf(levels)
        fractions, places = np.modf(levels * last)
        lower = self.values[places.astype(int)]
        upper = self.values[np.minimum(places.astype(int) + 1, last)]
        return lower + fractions * (upper - lower)

    def inverse_cdf(self, levels: np.ndarray) -> np.ndarray:
        """The least value at which `cdf` reaches each of the `levels`."""
        return self.values[np.searchsorted(self._cdf[1:], levels).clip(max=len(self.values) - 1)]

    def cdf(self, limits: np.ndarray, side: Any = "right") -> np.ndarray:
        """The weight up to each of the `limits`, or with `side="left"` strictly below it."""
        return self._cdf[np.searchsorted(self.values, limits, side)]

    def tail_mean(self, level: float, lower: bool) -> float:
        """The mean of the quantiles above `level`, or with `lower` of those below it."""
        weights = np.diff(np.minimum(self._cdf, level) if lower else np.maximum(self._cdf, level))
        return weights @ self.values / weights.sum()

    def end_levels(self) -> tuple[float, float]:
        """The levels of the least and of the largest value, at the middles of their weights."""
        return self._cdf[1] / 2, (1 + self._cdf[-2]) / 2

    def cdf_error(self, levels: np.ndarray) -> np.ndarray:
        """How far thinning may have moved the cdf where it has the values `levels`."""
        return self._coarseness * np.sqrt(levels * (1 - levels))

    def quantile_error(self, levels: np.ndarray, slack: float = 0.0) -> np.ndarray:
        """How far thinning, and a further `slack` in the `levels`, may have moved the quantiles.

        Thinned values are not interpolated, which moves a level by up to one sample.
        """
        step = self.cdf_error(levels) + self._one_sample + slack
        return largest_change(self.quantile, levels, step)


def cell_edges(count: int) -> np.ndarray:
    """The levels between `count` cells of probability, which are smallest in the tails."""
    return np.sin(np.linspace(0, np.pi / 2, count + 1)) ** 2


def _thinned(values: np.ndarray, weights: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Thin each row of `values` to `size` quantiles, and return those with their weights."""
    edges = cell_edges(size)
    middles = (edges[1:] + edges[:-1]) / 2
    kept = [Sketch(row, weights).quantile(middles) for row in values]
    return np.array(kept), np.diff(edges) * weights.sum()


def sketched(parts: Iterable[tuple[np.ndarray, np.ndarray]], max_size: int) -> Iterator[Sketch]:
    """A sketch of each row of the `parts`, which are values with the weights of their columns."""
    held: list[tuple[np.ndarray, np.ndarray]] = []
    count = total = thinnings = 0
    for part_values, part_weights in parts:
        if count >= max_size:
            values, weights = map(np.hstack, zip(*held, strict=True))
            count = max_size // 2
            held = [_thinned(values, weights, count)]
            thinnings += 1
        held.append((part_values, part_weights))
        count += len(part_weights)
        total += len(part_weights)
    values, weights = map(np.hstack, zip(*held, strict=True))
    del held
    coarseness = np.pi * np.sqrt(thinnings) / (max_size // 2)
    one_sample = 1 / total if thinnings else 0.0
    for row in values:
        yield Sketch(row, weights, coarseness, one_sample)


def sketches(mean: LowRankMean, source: Source, outputs: range) -> Iterator[Sketch]:
    """A sketch for each of the `outputs`, in turn."""
    count = source.extent or 1
    per_pass = max(1, SKETCH_NUMBERS // count)
    fits_cache = len(outputs) > per_pass and count * (mean.width + 2) <= CACHED_NUMBERS
    cached = list(mean.over(source)) if fits_cache else None
    per_pass = per_pass if fits_cache else max(per_pass, OUTPUTS_PER_PASS)
    for start in outputs[::per_pass]:
        which = slice(start, min(start + per_pass, outputs.stop))
        max_size = SKETCH_NUMBERS // (which.stop - start)
        blocks = cached or mean.over(source)
        pieces = (piece for block in blocks for piece in block.pieces(max_size // 2))
        parts = ((mean.outputs(each.points, which).T, each.given_weights()) for each in pieces)
        yield from sketched(parts, max_size)
