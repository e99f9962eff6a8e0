"""The adaptive method for a model that has a cheap version.

The cheap outputs are a covariate of every fit (`_surrogate/trend.py`), and each plan says how many
cheap runs go with it (`cheap_budget.py`, `cheap_draw.py`). All else is as without them.
"""

import dataclasses
import hashlib
from collections.abc import Sequence

import numpy as np

from .._core import InputError, WeightedPoints
from .._runs.run import run_key
from .._runs.runs import ADAPTIVE, Plan, Request, Runs
from .._samples import Source
from .._surrogate import FEWEST_FITTED, CheapFit, CheapFitter, StackedPosterior, StackedSurrogate
from .._targets.weighing import SAFETY
from .adaptive import AdaptiveMethod
from .adaptive_fit import AdaptiveFit
from .cheap_budget import UNTRIED, Outlook, Split
from .cheap_draw import CheapDraw, drawn_count, most_drawn
from .goal import DEFAULT_TOLERANCE, UNLIMITED, Goal
from .method import Demand, Errors, Fit
from .rounds import RoundEnd
from .stopping import TRUSTED_CONSTANT

AGREEMENT = 0.02  # The models agree if the link leaves less than this fraction of the residuals.
AGREEMENT_NOTE = (
    "The low-fidelity model explains nearly all of the runs so far. The two may differ in rare "
    f"places only, so that is trusted from {TRUSTED_CONSTANT} runs on."
)


def _rests_on_agreement(posterior: StackedPosterior, error: np.ndarray) -> bool:
    """Whether the runs would not meet the tolerance alone, and show next to no discrepancy."""
    stack, place = posterior.stack_of_worst(error)
    assert stack.comparison is not None
    plain = stack.comparison.plain[place]
    entry = posterior.skeleton.entries[posterior.skeleton.over_tolerance(error).argmax()]
    alone = SAFETY * plain / np.sqrt(len(posterior.runs.points))
    agree = stack.comparison.with_trend[place] < AGREEMENT * plain
    return bool(agree and alone > posterior.skeleton.allowed[entry])


class LowFidelityMethod(AdaptiveMethod):
    def __init__(self, source: Source, seed: int) -> None:
        super().__init__(source, seed)
        self._draw = CheapDraw(source)
        self._fitter: CheapFitter | None = None

    def cheap_runs_due(self, runs: Runs, goal: Goal) -> Request:
        if runs.cheap.conflict:
            raise InputError(f"Of the low-fidelity model, {runs.cheap.conflict} The runs are kept.")
        return self._draw.due(runs, _budget(goal))

    def _rounds(self, runs: Runs) -> list[RoundEnd]:
        """Each round's key also stands for the cheap runs that it is fitted with."""
        rounds = super()._rounds(runs)
        if runs.cheap.layout is None:
            return rounds
        table = self._draw.table(runs)
        plans = runs.plans_of(ADAPTIVE)
        digest = hashlib.sha256()
        for index, end in enumerate(rounds):
            count = drawn_count(plans[: end.plans], runs)
            if count:
                drawn, _ = self._draw.successes(runs, count)
                places = table.points.locate(end.successes.points)
                digest.update(end.key + table.values[places[places >= 0]].tobytes())
                digest.update(repr(len(drawn.points)).encode())
                rounds[index] = end._replace(key=digest.digest())
        return rounds

    def fit(self, runs: Runs, earlier: Sequence[Fit]) -> list[Fit]:
        """A posterior is made anew before it is checked, with the cheap runs at the new points."""
        past = {end.key for end in self._rounds(runs)[:-1]}

        def renewed(fit: Fit) -> Fit:
            is_past = isinstance(fit, AdaptiveFit) and fit.key in past
            return dataclasses.replace(fit, posterior=None) if is_past else fit

        return super().fit(runs, list(map(renewed, earlier)))

    def _covariate(self, end: RoundEnd, runs: Runs) -> CheapFit | None:
        count = drawn_count(runs.plans_of(ADAPTIVE)[: end.plans], runs)
        if runs.cheap.layout is None or not count:
            return None
        drawn, unrun_weight = self._draw.successes(runs, count)
        if len(drawn.points) < FEWEST_FITTED:
            return None
        self._fitter = self._fitter or CheapFitter(
            StackedSurrogate(self._sets.space, DEFAULT_TOLERANCE)
        )
        return CheapFit(self._draw.table(runs), drawn, unrun_weight, self._fitter)

    def _latest(
        self, fits: list[AdaptiveFit], posterior: StackedPosterior, runs: Runs
    ) -> AdaptiveFit:
        fit = super()._latest(fits, posterior, runs)
        if not (posterior.covariate and posterior.groups):
            return fit
        suspects = self._surprises(posterior, fit.error, runs).followed_by(fit.suspects)
        fit = dataclasses.replace(fit, suspects=suspects)
        if fit.size >= TRUSTED_CONSTANT or not _rests_on_agreement(posterior, fit.error):
            return fit
        note = f"{fit.note} {AGREEMENT_NOTE}".strip()
        return dataclasses.replace(fit, check=Errors(np.inf, np.inf), note=note)

    def _surprises(
        self, posterior: StackedPosterior, error: np.ndarray, runs: Runs
    ) -> WeightedPoints:
        """Samples at which the cheap model may have a feature that the costly one lacks."""
        stack, place = posterior.stack_of_worst(error)
        assert stack.trend is not None
        if not stack.trend_weights()[place]:
            return posterior.unrun.take(slice(0))
        drawn, _ = stack.trend.covariate.validation(slice(0))
        found = drawn.points[stack.trend.surprises()[:, place]]
        rows, points = runs.request(runs.cheap.by_key[run_key(point)] for point in found)
        return WeightedPoints(points, np.zeros(len(rows)), rows)

    def _split(self, runs: Runs, fits: Sequence[Fit], goal: Goal) -> Split | None:
        """None unless further cheap runs can be made, and cost something."""
        cheap = runs.cheap
        if not (goal.low_fidelity and cheap.cost) or cheap.broken():
            return None
        posterior = fits[-1].posterior if fits else None
        outlook = Outlook.of(posterior, fits[-1].error, cheap.cost) if posterior else UNTRIED
        return Split(
            _budget(goal),
            cheap.cost,
            outlook,
            costly_made=len(runs),
            cheap_made=len(cheap.by_key),
            drawn=drawn_count(runs.plans_of(ADAPTIVE), runs),
            most_drawn=most_drawn(runs),
        )

    def plans_from_fit(self, runs: Runs, goal: Goal) -> bool:
        return super().plans_from_fit(runs, _less_spent(goal, runs))

    def exhausted(self, runs: Runs, goal: Goal) -> bool:
        return super().exhausted(runs, _less_spent(goal, runs))

    def next_plan(
        self, runs: Runs, fits: Sequence[Fit], goal: Goal, demand: Demand | None
    ) -> Plan | None:
        is_new = not runs.unfinished(ADAPTIVE)
        split = self._split(runs, fits, goal) if is_new else None
        goal = _less_spent(goal, runs)
        if split:
            goal = goal._replace(max_runs=min(goal.max_runs, split.most_costly()))
        plan = super().next_plan(runs, fits, goal, demand)
        if plan is None or not is_new:
            return plan
        as_drawn = plan.size + drawn_count(runs.plans_of(ADAPTIVE), runs)
        return dataclasses.replace(plan, cheap=split.cheap(plan.size) if split else as_drawn)


def _budget(goal: Goal) -> int:
    """That for both models. A size that a `Study` is asked for counts the costly runs alone."""
    return UNLIMITED if goal.revisit else goal.max_runs


def _less_spent(goal: Goal, runs: Runs) -> Goal:
    """The `goal` with the budget that the cheap runs so far have left."""
    left = int(_budget(goal) - runs.cheap.spent() + 1e-9)
    return goal._replace(max_runs=min(goal.max_runs, left))
