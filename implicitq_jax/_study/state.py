"""Where a study stands, and `update`: the only step of its loop that fits the runs."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from .._analysis.analysis import Analysis
from .._analysis.figures import Figures
from .._core import WeightedPoints, locate
from .._runs.runs import Request, Runs
from .._spaces import Space
from .._targets.aim import MeanTolerance
from .bounds import limits_of
from .goal import Goal
from .method import Chooser, Demand, Fit, Method
from .progress import Progress, foci_of
from .rounds import planned_tolerance


@dataclasses.dataclass(frozen=True, eq=False)
class State:
    """A snapshot of the `runs`, and what the `method` has made of them for the `goal`."""

    runs: Runs
    method: Method
    goal: Goal
    fits: Sequence[Fit]  # One for each round. They are brought up to date only when needed.
    failing_streak: int  # The latest rounds in a row in which most replacements failed too.
    analysis: Analysis | None = None  # The estimates, if they are due to be judged or to aim.
    finest: Fit | None = None  # The rule behind those estimates.
    screened: "State | None" = None  # The same state on a working set, if it has been made.

    @functools.cached_property
    def mean_tolerance(self) -> MeanTolerance:
        assert self.analysis is not None
        return self.goal.aim.mean_tolerance(self.analysis.layout, self.analysis.tolerance)

    @functools.cached_property
    def progress(self) -> list[Progress]:
        """That of each target other than the means. It costs a pass over the samples."""
        analysis = self.analysis
        targets = self.goal.aim.beyond_means()
        return (
            [Progress.of(each, analysis, analysis.tolerance) for each in targets]
            if analysis
            else []
        )

    @functools.cached_property
    def stayed_put(self) -> bool:
        """Whether the fit from before the latest runs gave those targets the same values."""
        if self.screened:
            return self.screened.stayed_put
        assert self.analysis is not None and self.finest is not None
        if self.analysis.complete or not (self.progress and self.method.aims):
            return True
        earlier = self.method.before_check(self.runs, self.fits)
        if earlier is None:
            return False
        analysis = _analysis(
            self, dataclasses.replace(earlier, working_set=self.finest.working_set)
        )
        return all(each.agrees_with(analysis) for each in self.progress)

    def demand(self) -> Demand | None:
        """What those targets ask of the next round."""
        analysis = self.analysis
        if not (self.method.aims and analysis and analysis.fittable and self.progress):
            return None
        settled = all(each.settled() for each in self.progress)
        return Demand(functools.cache(lambda: foci_of(self.progress, analysis)), settled)

    @functools.cached_property
    def chooser(self) -> Chooser:
        return self.method.chooser(self.runs, self.fits, self.goal, self.demand())

    def prepare_choice(self) -> Chooser:
        """Make the `chooser`'s passes over the samples now, so that they hold up no queue."""
        return self.chooser

    def saved_fits(self) -> dict[bytes, bytes]:
        return {key: content for fit in self.fits for key, content in fit.saved().items()}


def update(
    before: State | None, runs: Runs, method: Method, goal: Goal, final: bool = False
) -> State:
    """The state for these `runs`. It has estimates between rounds, or at any time if `final`."""
    between_rounds = final or not _round_is_open(runs, method, goal)
    goal.aim.check(runs.layout)
    judged = between_rounds and goal.tolerance is not None and runs.layout is not None
    plans_from_fit = not judged and method.plans_from_fit(runs, goal)
    aiming = plans_from_fit and method.aims and bool(goal.aim.beyond_means())
    estimated = judged or (aiming and runs.layout is not None)
    fits = before.fits if before else ()
    if judged or plans_from_fit:
        fits = method.fit(runs, fits)
    state = State(runs, method, goal, fits, _failing_streak(before, runs) if before else 0)
    if not estimated:
        return state
    state = _with_estimates(state, fits[-1] if fits else _plain_mean(runs))
    return on_all_samples(state) if final else state


def on_all_samples(state: State) -> State:
    """The `state` with its estimates from all the samples, if they were from a working set."""
    if not (state.finest and state.finest.working_set):
        return state
    finest = state.method.on_all_samples(state.runs, state.finest)
    return dataclasses.replace(_with_estimates(state, finest), screened=state)


def _round_is_open(runs: Runs, method: Method, goal: Goal) -> bool:
    """A round that this goal called for is finished first, as if it had not been cut off.

    A polynomial plan records no tolerance: the rule before it is judged again, to the same end.
    """
    plan = runs.unfinished(method.name)
    if plan is None or goal.asynchronous:
        return False
    return goal.finish_round or (plan.tolerance, plan.aim) == (goal.tolerance, goal.aim.encoded())


def _failing_streak(before: State, runs: Runs) -> int:
    replacing = any(map(before.runs.has_failure, before.runs.plans[-1:]))
    made = len(runs) - len(before.runs)
    failed = len(runs.failures().rows) - len(before.runs.failures().rows)
    return before.failing_streak + 1 if replacing and 2 * failed >= max(1, made) else 0


def _with_estimates(state: State, finest: Fit) -> State:
    if finest.analysis:
        return dataclasses.replace(state, analysis=finest.analysis, finest=finest)
    # If every sample has been run, each has its own weight, and there is no error.
    runs = state.runs
    exact = None if runs.stochastic else state.method.exact_weights(runs, finest.nodes.points)
    rule = finest
    if exact is not None:
        nodes = finest.nodes._replace(weights=exact)
        no_error = np.zeros_like(finest.error)
        values = runs.values(nodes.points)
        rule = Fit.of(nodes, values, size=finest.size, space=finest.space, error=no_error)
        finest = dataclasses.replace(rule, posterior=finest.posterior)
    analysis = _analysis(state, finest, complete=exact is not None)
    return dataclasses.replace(state, analysis=analysis, finest=rule)


def _analysis(state: State, fit: Fit, complete: bool = False) -> Analysis:
    runs = state.runs
    assert runs.layout is not None
    posterior = fit.posterior
    ordered = Request(fit.nodes.rows, fit.nodes.points) if posterior else _in_order(runs)
    # A polynomial rule knows the error of its std only from the level before, which may be luck.
    error_of_std = np.maximum(fit.error_of_std, np.zeros_like(fit.std) if posterior else fit.error)
    return Analysis(
        runs.source,
        runs.layout,
        ordered,
        posterior.runs.values if posterior else runs.values(ordered.points),
        Figures(fit.mean, fit.error),
        Figures(fit.std, error_of_std),
        planned_tolerance(runs, state.goal),
        limits_of(state.goal.bounds, runs),
        posterior,
        complete,
        runs.failures().points,
        tuple(state.goal.aim.tails(runs.layout)) if state.method.aims else (),
        fit.working_set,
        runs.stochastic,
    )


def _plain_mean(runs: Runs) -> Fit:
    """The runs with equal weights and an unknown error, for as long as they make no rule."""
    rows, points = runs.successes()
    nodes = WeightedPoints(points, np.full(len(rows), 1 / len(rows)), rows)
    values = runs.values(points)
    unknown = np.full(values.shape[1], np.inf)
    return Fit.of(nodes, values, size=1, space=Space(runs.source.dimension, 1), error=unknown)


def _in_order(runs: Runs) -> Request:
    """The successful runs, in an order that does not depend on which finished first."""
    rows, points = runs.successes()
    listed = np.concatenate([*(plan.nodes.points for plan in runs.plans), points])
    order = np.argsort(locate(points, listed))
    return Request(rows[order], points[order])
