"""What a result keeps for questions beyond the mean: the runs, the samples, and their fit."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, Tolerance, blas_threads
from .._runs.outputs import Layout
from .._runs.runs import Request
from .._samples import InMemory, Source, find_rows, look_up
from .._spaces import MAX_FUNCTIONS
from .._surrogate import (
    FEWEST_FITTED,
    Limits,
    StackedPosterior,
    StackedSurrogate,
    TrainingSet,
    input_space,
)
from .._surrogate.passes import LowRankMean
from .autocorrelation import chain_errors
from .distribution import Distribution
from .prediction_error import PredictionError
from .sketch import Sketch, sketches

QUICK_RUNS = 256  # A polynomial study finds the chains' autocorrelation from a fit of so many runs.
PICKLED_CELLS = 2**23  # Samples in memory are pickled with a result up to this many numbers.


class Known(NamedTuple):
    """The `Distribution` of an output that has been run at all the samples."""

    sketch: Sketch

    def quantile(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = self.sketch.quantile(levels)
        return found, np.abs(self.sketch.quantile(levels + self.sketch.cdf_error(levels)) - found)

    def cdf(self, limits: np.ndarray, side: str) -> tuple[np.ndarray, np.ndarray]:
        found = self.sketch.cdf(limits, side)
        return found, self.sketch.cdf_error(found)


@dataclasses.dataclass(eq=False, repr=False)
class Analysis:
    """The successful `runs`, their flat `values`, and the `mean` that the study's rule gives."""

    source: Source | None  # The samples, or None after pickling if they were too large.
    layout: Layout
    runs: Request
    values: np.ndarray
    mean: np.ndarray
    mean_error: np.ndarray
    tolerance: Tolerance
    bounds: Limits  # What the caller says that the outputs cannot leave.
    fitted: StackedPosterior | None  # A polynomial study has none until `posterior` is called.
    complete: bool  # Whether every sample has been run.

    def __post_init__(self) -> None:
        assert self.source is not None
        self.names = self.source.names
        self.dimension = self.source.dimension
        self.effective_size = self.source.effective_size()
        self.fittable = len(self.values) >= FEWEST_FITTED

    def __deepcopy__(self, memo: Any) -> "Analysis":
        return self

    def __getstate__(self) -> dict[str, Any]:
        small = isinstance(self.source, InMemory) and self.source.cells <= PICKLED_CELLS
        state = {name: value for name, value in vars(self).items() if name != "compiled_mean"}
        return state | {"source": self.source if small else None}

    def samples(self) -> Source:
        """The samples, if they are still those on which the model was run."""
        if self.source is None:
            raise InputError(
                "This result was pickled without its samples, which were large or a stream. "
                "Get it again from its store, with iq.Study(samples, store=...).result()."
            )
        rows = self.runs.rows[self.runs.rows >= 0]
        points = self.runs.points[self.runs.rows >= 0]
        changed = (look_up(self.source, rows=rows).samples != points).any(axis=1)
        if changed.any():  # A store's rows may be from the same samples in another file.
            changed = find_rows(self.source, points, rows) < 0
        if changed.any():
            raise InputError(
                f"Row {rows[changed][0]} of the samples has changed since the study. "
                "Restore the samples, or give the study a copy."
            )
        return self.source

    def _fit(self, most_runs: int, tunes: bool) -> StackedPosterior:
        surrogate = StackedSurrogate(input_space(self.samples()), self.tolerance, tunes)
        return surrogate.fit(TrainingSet.of(self.runs.points[:most_runs], self.values[:most_runs]))

    def posterior(self) -> StackedPosterior:
        """The fit of the runs."""
        if not self.fittable:
            remedy = "They are all the distinct samples." if self.complete else "Make more runs."
            raise InputError(
                f"A surrogate needs at least {FEWEST_FITTED} successful runs, and there are "
                f"{len(self.values)}. {remedy}"
            )
        self.fitted = self.fitted or self._fit(MAX_FUNCTIONS, tunes=True)
        return self.fitted.within(self.bounds)

    @functools.cached_property
    def prediction_error(self) -> PredictionError:
        return PredictionError(self.posterior())

    @functools.cached_property
    def compiled_mean(self) -> LowRankMean:
        """The posterior's mean, compiled for many points."""
        return LowRankMean.of(self.posterior())

    def distributions(self, outputs: range | None = None) -> Iterator[Distribution | Known]:
        """Those of the entries `outputs`, or of all, in turn."""
        outputs = outputs or range(self.values.shape[1])
        if self.complete:
            table = LowRankMean.of_runs(self.runs.points, self.values)
            yield from map(Known, sketches(table, self.samples(), outputs))
            return
        posterior = self.posterior()
        extrapolated = posterior.unspanned().max()
        noise_fraction = posterior.noise_fraction()
        found = sketches(self.compiled_mean, self.samples(), outputs)
        for output, sketch in zip(outputs, found, strict=True):
            excess = posterior.unrun_excess(output)
            residuals = posterior.leave_one_out(output)
            yield Distribution(
                sketch,
                posterior.runs.values[:, output],
                residuals,
                posterior.runs.weights,
                posterior.optimism(residuals[:, None]).item(),
                noise_fraction,
                self.effective_size,
                extrapolated,
                Sketch(excess, posterior.unrun.weights) if excess.any() else None,
                Limits(self.bounds.low[output], self.bounds.high[output]),
            )

    def chain_errors(self, std: np.ndarray) -> np.ndarray:
        """Each mean's standard error, for samples that are chains and outputs of this spread."""
        posterior = self.fitted or self._fit(QUICK_RUNS, tunes=False)
        with blas_threads(len(posterior.runs.points)):
            return chain_errors(posterior, self.samples(), std)
