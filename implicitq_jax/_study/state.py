"""Where a study stands, and `update`: the only step of its loop that fits the runs."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from .._analysis.analysis import Analysis
from .._core import WeightedPoints, locate
from .._runs.runs import Request, Runs
from .._samples import exact_weights
from .._spaces import Space
from .._targets.protocol import Estimate
from .._targets.quantile import quantiles_by_level
from .bounds import limits_of
from .goal import Goal
from .method import Fit, Method


@dataclasses.dataclass(frozen=True, eq=False)
class State:
    """A snapshot of the `runs`, and what the `method` has made of them for the `goal`."""

    runs: Runs
    method: Method
    goal: Goal
    fits: Sequence[Fit]  # One for each round. They are brought up to date only when needed.
    failing_streak: int  # The latest rounds in a row in which most replacements failed too.
    analysis: Analysis | None = None  # The estimates, if they are due to be judged.
    finest: Fit | None = None  # The rule behind those estimates.

    @functools.cached_property
    def quantiles(self) -> dict[float, Estimate]:
        """Those of the goal. They cost a pass over the samples."""
        return quantiles_by_level(self.analysis, self.goal.quantiles) if self.analysis else {}

    def saved_fits(self) -> dict[bytes, bytes]:
        return {key: content for fit in self.fits for key, content in fit.saved().items()}


def update(
    before: State | None, runs: Runs, method: Method, goal: Goal, final: bool = False
) -> State:
    """The state for these `runs`. It has estimates between rounds, or at any time if `final`."""
    between_rounds = final or not _round_is_open(runs, method, goal)
    estimated = between_rounds and goal.tolerance is not None and runs.layout is not None
    fits = before.fits if before else ()
    if estimated or method.plans_from_fit(runs, goal):
        fits = method.fit(runs, fits)
    state = State(runs, method, goal, fits, _failing_streak(before, runs) if before else 0)
    return _with_estimates(state) if estimated else state


def _round_is_open(runs: Runs, method: Method, goal: Goal) -> bool:
    """A round that this tolerance called for is finished first, as if it had not been cut off.

    A polynomial plan records no tolerance: the rule before it is judged again, to the same end.
    """
    plan = runs.unfinished(method.name)
    return plan is not None and (goal.finish_round or plan.tolerance == goal.tolerance)


def _failing_streak(before: State, runs: Runs) -> int:
    replacing = any(map(before.runs.has_failure, before.runs.plans[-1:]))
    made = len(runs) - len(before.runs)
    failed = len(runs.failures().rows) - len(before.runs.failures().rows)
    return before.failing_streak + 1 if replacing and 2 * failed >= max(1, made) else 0


def _with_estimates(state: State) -> State:
    runs = state.runs
    assert runs.layout is not None and state.goal.tolerance is not None
    finest = state.fits[-1] if state.fits else _plain_mean(runs)
    posterior = finest.posterior
    ordered = Request(finest.nodes.rows, finest.nodes.points) if posterior else _in_order(runs)
    # If every sample has been run, each has its own weight, and there is no error.
    exact = exact_weights(runs.source, finest.nodes.points)
    if exact is not None:
        nodes = finest.nodes._replace(weights=exact)
        no_error = np.zeros_like(finest.error)
        values = runs.values(nodes.points)
        finest = Fit.of(nodes, values, size=finest.size, space=finest.space, error=no_error)
    analysis = Analysis(
        runs.source,
        runs.layout,
        ordered,
        posterior.runs.values if posterior else runs.values(ordered.points),
        finest.mean,
        finest.error,
        state.goal.tolerance,
        limits_of(state.goal.bounds, runs),
        posterior,
        complete=exact is not None,
    )
    return dataclasses.replace(state, analysis=analysis, finest=finest)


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
