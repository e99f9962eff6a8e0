"""Quantiles and probabilities of one output, from its predictions at all the samples.

The model is the prediction plus a residual. Small residuals only count in the error. Larger ones
are also convolved with the predictions: the runs are sorted by their predictions into strata, and
each stratum lends its leave-one-out residuals to the samples that hold the same ranks. So the added
scatter may be skewed, and may grow with the output.

The error at a limit comes from the runs whose predictions are near it, with weights w and residuals
r. It is a multiple of √(Σ w² r² + s² / (1 + m)): the residuals' mean, and the scatter of the few
samples m that lie within their size s. Convolving adds the uncertainty of their distribution.

For n runs, that multiple is MARGIN optimism (1 + FEW_RUNS / n) (1 + WHEN_ROUGH roughness) (1 + e).
With b runs beyond the limit, e is AT_THE_EDGE / b, and with none it is PAST_THE_EDGE. The constants
were calibrated on the models of benchmarks/adaptive that are not held out.
"""

import numpy as np
from jaxtyping import Float

from .._core import nonzero_or_one, root_mean_square
from .._surrogate import Limits
from .figures import UNSEEN_EVENTS, Figures, FromCdf
from .sketch import Sketch, largest_change

MARGIN = 1.15  # The module's docstring has the formula of these five.
FEW_RUNS = 10
WHEN_ROUGH = 0.3
AT_THE_EDGE = 1.7
PAST_THE_EDGE = 4

ROUGH_RESIDUAL = 0.1  # Residuals of this many std have roughness 1: they do not cancel in a mean.
NEIGHBOURHOODS = 16  # The runs near a limit are those within about a sixteenth of the ranks.
MIN_NEIGHBOURS = 3  # A neighbourhood is at least this many ranks wide.
RUNS_PER_STRATUM = 20  # Fewer would follow a changing scatter better, but show less of its shape.
NEGLIGIBLE_RESIDUAL = 0.01  # Residuals below this fraction of the IQR widen a band by its square.
SKEWED_RESIDUAL = 0.3  # Residuals of this many std keep their signs. Smaller ones take either sign.
SCALE_UNCERTAINTY = 1.4  # The samples' residuals may differ from the runs' by this factor.
BISECTIONS = 16  # So many find a quantile of the convolution to 3e-5 of the largest residual.
ATOM_RUNS = 3  # A value has positive probability if this many runs gave it.
ATOM_FRACTION = 0.03  # Those runs must also be at least this fraction of all runs.

PerRun = Float[np.ndarray, " runs"]


def atoms_of(values: PerRun) -> np.ndarray:
    """The outputs that so many runs have given that they have a positive probability."""
    found, counts = np.unique(values, return_counts=True)
    return found[counts >= max(ATOM_RUNS, ATOM_FRACTION * len(values))]


class Convolution:
    """The predictions plus the residuals of runs that are sorted by their own predictions."""

    def __init__(self, sketch: Sketch, residuals: PerRun, weights: PerRun, size: float) -> None:
        count = len(weights)
        strata = np.arange(count) * max(1, count // RUNS_PER_STRATUM) // count
        edges = np.append(0, np.cumsum(np.bincount(strata, weights)))
        own_sign = (1 + min(1, (size / SKEWED_RESIDUAL) ** 2)) / 2
        self._sketch = sketch
        # Each run appears twice: with its residual, and with the opposite one.
        self._shifts = np.append(residuals, -residuals)
        self._low = np.tile(edges[strata], 2)
        self._high = np.tile(edges[strata + 1], 2)
        self._weights = np.append(own_sign * weights, (1 - own_sign) * weights)
        self._run_weights = np.tile(weights, 2)

    def _by_run(self, limits: np.ndarray, scales: float | np.ndarray) -> np.ndarray:
        """How much of each run's stratum stays below each limit, with that run's residual added."""
        cdf = self._sketch.cdf(limits[..., None] - np.multiply.outer(scales, self._shifts))
        return np.clip((cdf - self._low) / (self._high - self._low), 0, 1)

    def cdf(self, limits: np.ndarray, scales: float | np.ndarray = 1.0) -> np.ndarray:
        """The weight below each limit, if the residuals are multiplied by `scales`."""
        return self._by_run(limits, scales) @ self._weights

    def standard_error(self, limits: np.ndarray) -> np.ndarray:
        """The standard error of `cdf`, which arises because the residuals are only a sample."""
        moved = self._by_run(limits, 1.0) - self._by_run(limits, 0.0)
        return np.sqrt(moved**2 @ (self._weights * self._run_weights))

    def quantile(self, levels: np.ndarray, scales: float | np.ndarray = 1.0) -> np.ndarray:
        """The inverse of `cdf`."""
        levels = np.clip(levels, 1e-12, 1 - 1e-12)
        middle = self._sketch.quantile(levels)
        step = scales * np.abs(self._shifts).max()
        for _ in range(BISECTIONS):
            step = step / 2
            middle = middle + np.where(self.cdf(middle, scales) < levels, step, -step)
        return middle


class Distribution(FromCdf):
    """The distribution of one output, from the runs' `values` and leave-one-out `residuals`.

    Args:
        weights: The Voronoi weights of the runs.
        optimism: How many times larger the residuals are at runs that tuning has not seen.
        noise_fraction: The fraction of the residuals that is noise. The rest is larger at a run
            that is left out than at a typical sample, by about √2.
        effective_size: The effective sample size.
        extrapolated: The fraction of the samples so far from the runs that any output is possible.
        excess: What the fit's limits have cut off the predictions, if they have cut any.
        bounds: What the output cannot leave.
    """

    def __init__(
        self,
        sketch: Sketch,
        values: PerRun,
        residuals: PerRun,
        weights: PerRun,
        optimism: float,
        noise_fraction: float,
        effective_size: float,
        extrapolated: float,
        excess: Sketch | None,
        bounds: Limits,
    ) -> None:
        self.sketch = sketch
        self._optimism = optimism
        self.effective_size = effective_size
        self._extrapolated = extrapolated
        self._excess = excess
        order = np.argsort(values - residuals)
        self._values = values[order]
        self._residuals = residuals[order]
        self._weights = weights[order]
        self._scale = np.sqrt((1 + min(1, noise_fraction)) / 2)
        deviations = np.column_stack([residuals, values - weights @ values])
        rms_residual, std = root_mean_square(deviations, weights)
        self._relative_residual = rms_residual / nonzero_or_one(std)
        self._negligible = NEGLIGIBLE_RESIDUAL * np.ptp(sketch.quantile(np.array([0.25, 0.75])))
        # A model that saturates, as a clipped one does, stays within what it saturates at.
        ends = np.array([values.min(), values.max()])
        self._bounds = np.where(self._is_atom(ends), ends, bounds).clip(*bounds)

    def _is_atom(self, limits: np.ndarray) -> np.ndarray:
        return np.isin(limits, atoms_of(self._values))

    def _convolution(self) -> Convolution:
        residuals = self._scale * self._residuals
        return Convolution(self.sketch, residuals, self._weights, self._relative_residual)

    def _local_error(self, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The predictions' error at each limit, its multiple, and whether to convolve there."""
        count = len(self._weights)
        ranks = np.arange(count)
        fitted = self._values - self._residuals
        places = np.interp(limits, fitted, ranks)
        width = max(MIN_NEIGHBOURS, count / NEIGHBOURHOODS)
        # The runs in a tail have small weights, and yet say most of the residuals there.
        weights = np.sqrt(self._weights) * np.exp(-0.5 * ((ranks - places[:, None]) / width) ** 2)
        weights /= weights.sum(axis=1, keepdims=True)
        unit = np.abs(self._residuals).max() or 1
        squares = (self._residuals / unit) ** 2
        size = unit * np.sqrt(weights @ squares)
        of_mean = unit * np.sqrt(weights**2 @ squares)
        within = self.sketch.cdf(limits + size) - self.sketch.cdf(limits - size)
        error = np.hypot(of_mean, size / np.sqrt(1 + self.effective_size * within / 2))
        edge = AT_THE_EDGE / (1 + np.minimum(places, count - 1 - places))
        edge[(limits < fitted[0]) | (limits > fitted[-1])] = PAST_THE_EDGE
        rough = WHEN_ROUGH * min(1, self._relative_residual / ROUGH_RESIDUAL)
        multiple = MARGIN * self._optimism * (1 + FEW_RUNS / count) * (1 + rough) * (1 + edge)
        return error, multiple, size > self._negligible

    def quantile(self, levels: np.ndarray) -> Figures:
        found = self.sketch.quantile(levels)
        error, multiple, wide = self._local_error(found)
        of_sketch = self.sketch.quantile_error(levels, self._extrapolated)
        if wide.any():
            convolved = self._convolution()
            inner = np.clip(levels[wide], *self.sketch.end_levels())
            scales = np.array([[1 / SCALE_UNCERTAINTY], [1], [SCALE_UNCERTAINTY]])
            narrower, found[wide], wider = convolved.quantile(np.tile(inner, (3, 1)), scales)
            cdf_error = convolved.standard_error(found[wide])
            sampled = largest_change(convolved.quantile, inner, cdf_error)
            scaled = (wider - narrower) / SCALE_UNCERTAINTY
            error[wide] = np.hypot(error[wide], np.hypot(sampled, scaled))
        error *= multiple
        # A quantile that some runs should have passed moves towards them, by up to its error.
        leeway = error * np.minimum(1, len(self._values) * np.minimum(levels, 1 - levels))
        spanned = np.clip(found, self._values.min(), self._values.max())
        bounded = np.clip(spanned, found - leeway, found + leeway).clip(*self._bounds)
        error = np.maximum(error, np.abs(found - bounded))
        if self._excess is not None:  # A quantile moves once more than its tail has been cut off.
            error += self._excess.quantile(np.maximum(levels, 1 - levels))
        return Figures(bounded, error + of_sketch + 4 * np.spacing(np.abs(bounded)) * (error > 0))

    def cdf(self, limits: np.ndarray, side: str) -> Figures:
        shift, multiple, wide = self._local_error(limits)
        found = self.sketch.cdf(limits, side)
        error = largest_change(self.sketch.cdf, limits, multiple * shift)
        if wide.any():
            convolved = self._convolution()
            at = limits[wide]
            found[wide] = convolved.cdf(at)
            change = convolved.cdf(at, SCALE_UNCERTAINTY) - convolved.cdf(at, 1 / SCALE_UNCERTAINTY)
            scaled = change / SCALE_UNCERTAINTY
            sampled = multiple[wide] * np.hypot(convolved.standard_error(at), scaled)
            shifted = largest_change(convolved.cdf, at, (multiple * shift)[wide])
            error[wide] = np.hypot(shifted, sampled)
        found = np.clip(found, 0, 1)

        # A smooth fit cannot tell on which side of an atom the model lies, so the runs are counted.
        low, high = self._bounds
        counted = self._is_atom(limits) | (limits < low) | (limits > high)
        below = np.less if side == "left" else np.less_equal
        for place in np.flatnonzero(counted):
            found[place] = np.average(below(self._values, limits[place]), weights=self._weights)
            variance = found[place] * (1 - found[place]) * (self._weights @ self._weights)
            error[place] = max(2 * np.sqrt(variance), UNSEEN_EVENTS / len(self._weights))
        if self._excess is not None:
            beyond = (limits < self._values.min()) | (limits > self._values.max())
            error += beyond * (1 - self._excess.cdf(np.zeros(1)))
        return Figures(found, error + self.sketch.cdf_error(found) + self._extrapolated)
