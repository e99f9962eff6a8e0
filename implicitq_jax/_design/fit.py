"""The joint fit of a round: its landscapes, and what it says of one design over all the samples."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._analysis.analysis import Analysis
from .._analysis.figures import Figures
from .._analysis.screening import Marks
from .._core import WeightedPoints
from .._runs.outputs import Layout
from .._runs.runs import Request, Runs
from .._study.bounds import Bound, limits_of
from .._surrogate import StackedPosterior, StackedSurrogate, TrainingSet
from .._surrogate.sliced import Term
from .._targets.protocol import Evaluation, Target
from .compression import Compression
from .failing import failure_terms
from .joint import JointSpace, paired
from .landscape import BoundedFigures, Landscape, Surface
from .moments import moments_over
from .problem import Problem


class Setting(NamedTuple):
    """What stays the same through a search."""

    space: JointSpace
    problem: Problem
    output_bounds: tuple[Bound, ...]
    compression: Compression


class Assessment(NamedTuple):
    """One `design` over all the samples, with the `evaluations` of the problem's targets."""

    design: np.ndarray
    analysis: Analysis
    suspects: WeightedPoints  # The samples at which the fit is least credible there.
    evaluations: dict[Target, Evaluation]
    problem: Problem

    def objective(self) -> Figures:
        objective = self.problem.objective
        if isinstance(objective, Target):
            return Figures(*(np.asarray(each).item() for each in self._figures(objective)))
        return Figures(objective(self.design), 0.0)

    def allowed_regret(self) -> float:
        value, _, floor, _ = self.objective()
        return max(self.problem.objective_tolerance().allowed(value), floor, 1e-9 * abs(value))

    def bounded(self) -> Figures:
        """The figures of all the constraints, in a row."""
        parts = [self._figures(each.target) for each in self.problem.constraints]
        empty = Figures(*[[]] * len(Figures._fields))  # There may be no constraints.
        fields = zip(empty, *parts, strict=True)
        return Figures(*(np.concatenate(list(map(np.ravel, field))) for field in fields))

    def _figures(self, target: Target) -> Figures:
        return Figures(*np.broadcast_arrays(*self.evaluations[target].figures))

    def widened(self, earlier: "Assessment") -> "Assessment":
        """This one, with errors of at least the changes since an `earlier` one."""
        evaluations = {}
        for target, evaluation in self.evaluations.items():
            figures = evaluation.figures
            change = np.abs(figures.value - earlier.evaluations[target].figures.value)
            figures = figures._replace(error=np.maximum(figures.error, change))
            evaluations[target] = evaluation._replace(figures=figures)
        return self._replace(evaluations=evaluations)


@dataclasses.dataclass(frozen=True, eq=False)
class JointFit:
    """The fit of the `successes` among the `runs`, with the kernels of a `warm_start`."""

    setting: Setting
    runs: Runs
    successes: Request
    warm_start: Sequence[Any]
    _assessed: dict[bytes, Assessment] = dataclasses.field(default_factory=dict, init=False)

    @property
    def layout(self) -> Layout:
        assert self.runs.layout is not None
        return self.runs.layout

    @functools.cached_property
    def entries(self) -> tuple[int, ...]:
        return self.setting.problem.entries(self.layout)

    @functools.cached_property
    def bounded(self) -> BoundedFigures:
        return BoundedFigures.of(self.setting.problem, self.layout)

    @functools.cached_property
    def _failing(self) -> list[Term]:
        return failure_terms(self.setting.space.of_pairs, self.runs)

    def posterior(self, designs: np.ndarray, tunes: bool = False) -> StackedPosterior:
        """The fit, weighted for the samples at these `designs`."""
        space = self.setting.space
        candidates = space.of_samples.candidates
        served = paired(designs[np.arange(len(candidates.rows)) % len(designs)], candidates)
        tolerance = self.setting.problem.tolerance
        surrogate = StackedSurrogate(space.of_pairs, tolerance, tunes, self.entries, served=served)
        points = self.successes.points
        return surrogate.fit(TrainingSet.of(points, self.runs.values(points)), self.warm_start)

    def first(self, count: int) -> "JointFit":
        """The fit of so many runs, whose kernels have seen no others."""
        successes = Request(*(each[:count] for each in self.successes))
        warm_start = [each for each in self.warm_start if each["size"] <= count]
        return dataclasses.replace(self, successes=successes, warm_start=warm_start)

    def landscape(self, posterior: StackedPosterior, design: np.ndarray) -> Landscape:
        """That of a `posterior`, on a rule that is best at this `design`."""
        problem = self.setting.problem
        marks = dict.fromkeys(self.entries, Marks())
        for statistic in problem.aim().statistics():
            entries, _ = statistic.selection(self.layout)
            for entry, more in zip(entries, statistic.marks(self.layout), strict=False):
                marks[entry] = marks[entry].joined(more)
        rule = self.setting.compression.rule(posterior, design, marks)
        surface = Surface.of(posterior, self.entries, rule, design)
        return Landscape(problem, self.layout, self.bounded, surface, self._failing)

    def assess(self, design: np.ndarray) -> Assessment:
        if (key := design.tobytes()) not in self._assessed:
            self._assessed[key] = self._assessment(design)
        return self._assessed[key]

    def _assessment(self, design: np.ndarray) -> Assessment:
        space, problem, output_bounds, _ = self.setting
        posterior = self.posterior(design[None])
        candidates = paired(design, space.of_samples.candidates)
        mean, std, suspects = moments_over(posterior, space.at(design), candidates)
        failed = self.runs.failures().points
        analysis = Analysis(
            space.samples,
            self.layout,
            self.successes,
            posterior.runs.values,
            mean,
            std,
            problem.tolerance,
            limits_of(output_bounds, self.runs),
            posterior,
            complete=False,
            failed=failed[space.is_at(design, failed)],
            simulated=tuple(problem.aim().tails(self.layout)),
            design=design,
        )
        evaluations = {target: target.evaluate(analysis) for target in problem.aim().targets}
        return Assessment(design, analysis, suspects, evaluations, problem)
