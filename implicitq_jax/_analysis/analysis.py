"""What a result keeps for questions beyond the mean: the runs, the samples, and their fit."""

import copy
import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._core import AnyArray, InputError, Tolerance, blas_threads
from .._runs.outputs import Layout
from .._runs.run import Run
from .._runs.runs import Request
from .._samples import InMemory, Samples, Source, find_rows, look_up
from .._samples.designs import at_design, with_design
from .._spaces import MAX_FUNCTIONS
from .._surrogate import (
    FEWEST_FITTED,
    Limits,
    Points,
    StackedPosterior,
    StackedSurrogate,
    TrainingSet,
    input_space,
)
from .._surrogate.passes import LowRankMean
from .autocorrelation import chain_errors
from .distribution import Distribution
from .ensemble import Simulator
from .figures import Figures, FromCdf, Known, OutputDistribution
from .noisy_distribution import NoisyDistribution
from .prediction_error import PredictionError
from .screening import Marks, screened_output
from .simulation import Simulation
from .sketch import Sketch, sketches

QUICK_RUNS = 256  # A polynomial study finds the chains' autocorrelation from a fit of so many runs.
MOST_SIMULATED = 8  # The tails of at most so many outputs are simulated.
PICKLED_CELLS = 2**23  # Samples in memory are pickled with a result up to this many numbers.


@dataclasses.dataclass(eq=False, repr=False)
class Analysis:
    """The successful `runs`, their flat `values`, and the moments that the study's rule gives."""

    source: Source | None  # The samples, or None after pickling if they were too large.
    layout: Layout
    runs: Request
    values: np.ndarray
    mean: Figures
    std: Figures
    tolerance: Tolerance
    bounds: Limits  # What the caller says that the outputs cannot leave.
    fitted: StackedPosterior | None  # A polynomial study has none until `posterior` is called.
    complete: bool  # Whether every sample has been run.
    failed: Points
    simulated: tuple[int, ...] = ()  # The outputs at whose tails the runs were aimed.
    working_set: Source | None = None  # It stands in for the samples, between a study's rounds.
    stochastic: bool = False  # Whether the model is random.
    of_all_runs: "Analysis | None" = None  # With the remote runs too, if there are any.
    # In a search for a design, the runs' points begin with a design. The samples are at this one.
    design: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        assert self.source is not None
        self.names = self.source.names
        self.dimension = self.source.dimension
        self.effective_size = self.source.effective_size()
        self.fittable = len(self.values) >= FEWEST_FITTED
        self._simulations: dict[tuple[int, Marks], Simulation] = {}

    def with_remote(self, remote: Sequence[Run]) -> "Analysis":
        """This analysis, with one `of_all_runs` that takes their points for its samples."""
        outputs = [run.values for run in remote if run.values is not None]
        if not (outputs and self.fittable):
            return self
        far = [run.point for run in remote if run.values is not None]
        points = np.vstack([*far, self.runs.points])
        of_all_runs = dataclasses.replace(
            self,
            source=InMemory(Samples(points, self.names)),
            runs=Request(np.arange(len(points)), points),
            values=np.vstack([*outputs, self.values]),
            fitted=None,
            complete=False,
        )
        return dataclasses.replace(self, of_all_runs=of_all_runs)

    def __deepcopy__(self, memo: Any) -> "Analysis":
        return self

    def __getstate__(self) -> dict[str, Any]:
        small = isinstance(self.source, InMemory) and self.source.cells <= PICKLED_CELLS
        remade = "compiled_mean", "_off_samples"
        state = {name: value for name, value in vars(self).items() if name not in remade}
        return state | {"source": self.source if small else None, "_simulations": {}}

    def with_design(self, points: AnyArray) -> AnyArray:
        """Points of the samples' space as the fit takes them."""
        return with_design(self.design, points)

    def without_design(self, points: Points) -> Points:
        return points[:, len(self.design) :]

    def is_at_design(self) -> np.ndarray:
        """Which of the runs are at the design. Without one, all are."""
        return (self.runs.points[:, : len(self.design)] == self.design).all(axis=1)

    def samples(self) -> Source:
        """The samples as the fit takes them, if they are still those on which the model was run."""
        if self.working_set is not None:
            return self.working_set
        if self.source is None:
            raise InputError(
                "This result was pickled without its samples, which were large or a stream. "
                "Get it again from its store, with iq.Study(samples, store=...).result()."
            )
        rows = self.runs.rows[self.runs.rows >= 0]
        points = self.without_design(self.runs.points[self.runs.rows >= 0])
        changed = (look_up(self.source, rows=rows).samples != points).any(axis=1)
        if changed.any():  # A store's rows may be from the same samples in another file.
            changed = find_rows(self.source, points, rows) < 0
        if changed.any():
            raise InputError(
                f"Row {rows[changed][0]} of the samples has changed since the study. "
                "Restore the samples, or give the study a copy."
            )
        return at_design(self.design, self.source)

    def _fit(self, most_runs: int, tunes: bool) -> StackedPosterior:
        space = input_space(self.samples())
        surrogate = StackedSurrogate(space, self.tolerance, tunes, noisy=self.stochastic)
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

    def off_samples(self) -> "Analysis":
        """The analysis for points at which no cheap model has been run."""
        return self._off_samples if self.posterior().covariate else self

    @functools.cached_property
    def _off_samples(self) -> "Analysis":
        other = copy.copy(self)  # As in pickling, that drops the compiled mean and large samples.
        vars(other).pop("prediction_error", None)
        other.source = self.source
        other.fitted = self.posterior().off_samples()
        return other

    @functools.cached_property
    def prediction_error(self) -> PredictionError:
        return PredictionError(self.posterior())

    @functools.cached_property
    def compiled_mean(self) -> LowRankMean:
        """The posterior's mean, compiled for many points."""
        return LowRankMean.of(self.posterior())

    def distributions(self, outputs: range | None = None) -> Iterator[FromCdf]:
        """Those of the entries `outputs`, or of all, in turn. They are cheap enough for a field."""
        outputs = outputs or range(self.values.shape[1])
        if self.complete:
            table = LowRankMean.of_runs(self.runs.points, self.values)
            for sketch in sketches(table, self.samples(), outputs):
                yield Known(sketch, self.effective_size)
            return
        posterior = self.posterior()
        extrapolated = posterior.unspanned().max()
        noise_fraction = posterior.noise_fraction()
        found = sketches(self.compiled_mean, self.samples(), outputs)
        for output, sketch in zip(outputs, found, strict=True):
            residuals = posterior.leave_one_out(output)
            bounds = Limits(self.bounds.low[output], self.bounds.high[output])
            if self.stochastic:
                runs = posterior.runs._replace(values=posterior.runs.values[:, [output]])
                yield NoisyDistribution(sketch, runs, residuals, extrapolated, bounds)
                continue
            excess = posterior.unrun_excess(output)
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
                bounds,
            )

    def simulation(self, output: int, marks: Marks) -> Simulation | None:
        """That of an output that varies, screened for these `marks`, if any sample is not run.

        A random model has none: its scatter is no error that a run could remove.
        """
        if self.complete or self.stochastic or not np.ptp(self.values[:, output]):
            return None
        key = output, marks
        if key not in self._simulations:
            posterior = self.posterior()
            sketch, screened = screened_output(posterior, self.samples(), *key, self.failed)
            bounds = Limits(self.bounds.low[output], self.bounds.high[output])
            simulator = Simulator(posterior, output, screened, self.failed, bounds)
            if len(self._simulations) == 2 * MOST_SIMULATED:
                del self._simulations[next(iter(self._simulations))]
            self._simulations[key] = Simulation(sketch, self.effective_size, simulator)
        return self._simulations[key]

    def tails(self, outputs: range, marks: Sequence[Marks]) -> Iterator[OutputDistribution]:
        """The best distribution of each of the `outputs`, for its `marks`.

        It is a simulation where the runs were aimed, or where a failed run may lie near a limit.
        """
        failures = len(self.failed) > 0 and len(outputs) <= MOST_SIMULATED
        simulations = {
            output: simulation
            for output, own in zip(outputs, marks, strict=True)
            if output in self.simulated or (failures and own.limits)
            if (simulation := self.simulation(output, own))
        }
        if len(simulations) == len(outputs):
            yield from simulations.values()
            return
        for output, distribution in zip(outputs, self.distributions(outputs), strict=True):
            yield simulations.get(output, distribution)

    def chain_errors(self, std: np.ndarray) -> np.ndarray:
        """Each mean's standard error, for samples that are chains and outputs of this spread."""
        posterior = self.fitted or self._fit(QUICK_RUNS, tunes=False)
        with blas_threads(len(posterior.runs.points)):
            return chain_errors(posterior, self.samples(), std)
