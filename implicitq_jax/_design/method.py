"""The method of a search for a design: fit designs and samples together, decide, and verify.

A fit follows from the runs, the last plan, and the kernels that earlier rounds have tuned. A store
keeps those kernels, so a search that resumes comes to the same end.
"""

import dataclasses
import functools
import hashlib
import json
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import InputError, WeightedPoints, blas_threads, float64
from .._core.versions import code_digest
from .._runs.runs import ADAPTIVE, Plan, Runs
from .._spaces import MAX_FUNCTIONS
from .._study.goal import Goal
from .._study.method import Demand, Fit, Method
from .._study.result import Status
from .._study.rounds import closing_plan, round_plan, round_size, rounds_of
from .compression import Compression
from .decision import Decision
from .fit import JointFit, Setting
from .joint import JointSpace
from .planner import Planner, first_runs
from .problem import Problem
from .verification import UNVERIFIED, Verification, verdict


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class DesignFit(Fit):
    """The `decision` of a round, and the `verification` of the design of its latest runs."""

    decision: Decision
    verification: Verification
    kernels: dict[bytes, bytes]

    def saved(self) -> dict[bytes, bytes]:
        return self.kernels


class DesignMethod(Method):
    name = ADAPTIVE  # Its plans are rounds, as those of the adaptive method are.
    reasons = {
        Status.BUDGET: "The budget of {max_runs} runs is spent.",
        Status.EXHAUSTED: "No run is left that could change the choice.",
    }

    def __init__(self, space: JointSpace, problem: Problem, goal: Goal, seed: int) -> None:
        self._space = space
        self._problem = problem
        self._goal = goal
        self._seed = seed

    @functools.cached_property
    def _setting(self) -> Setting:
        with float64():
            compression = Compression(self._space.samples, self._space.of_samples)
        return Setting(self._space, self._problem, self._goal.bounds, compression)

    def _rng(self, runs: Runs, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, len(runs), purpose])

    def _key(self, runs: Runs) -> bytes:
        """That of the saved kernels. It has all that they depend on, but for the runs."""
        assert runs.layout is not None
        transform = self._space.of_pairs.logged
        purpose = runs.layout, self._problem.entries(runs.layout), transform.shift.tolist()
        return hashlib.sha256(code_digest() + repr(purpose).encode()).digest()

    def _saved_kernels(self, runs: Runs, earlier: Sequence[Fit]) -> list[Any]:
        saved = earlier[-1].saved() if earlier else runs.fits
        try:
            return json.loads(zlib.decompress(saved.get(self._key(runs), b"")))
        except zlib.error:
            return []

    def _latest_designs(self, runs: Runs) -> np.ndarray:
        """Those of the last plan that the bounds allow, or else the centre."""
        plan = runs.latest(ADAPTIVE)
        designs = self._space.designs_in(plan.nodes.points if plan else runs.tried()[:0])
        allowed = list(filter(self._space.designs.allows, designs))
        return np.array(allowed or [self._space.designs.centre()])

    def fit(self, runs: Runs, earlier: Sequence[Fit]) -> list[Fit]:
        successes, rounds = rounds_of(runs)
        count = len(successes.rows)
        if count > MAX_FUNCTIONS:
            raise InputError(f"There are {count:,} runs, and a search fits {MAX_FUNCTIONS:,}.")
        if not rounds:
            return []
        if earlier and isinstance(last := earlier[-1], DesignFit):
            before = last.decision.fit.runs
            if before.by_key.keys() == runs.by_key.keys() and before.plans == runs.plans:
                return [last]
        designs = self._latest_designs(runs)
        added = count - (len(rounds[-2].successes.rows) if len(rounds) > 1 else 0)
        with float64(), blas_threads(count):
            fit = JointFit(self._setting, runs, successes, self._saved_kernels(runs, earlier))
            fit = fit.first(count)
            posterior = fit.posterior(designs, tunes=True)
            fit = dataclasses.replace(fit, warm_start=posterior.warm_start())
            verification = Verification(fit, designs[0], added)
            decision = Decision(fit, posterior, designs[0], verification.done, self._rng(runs, 0))
            outcome = verdict(verification, decision) if verification.done else UNVERIFIED
        anchor = decision.anchor
        kernels = {self._key(runs): zlib.compress(json.dumps(fit.warm_start).encode(), 1)}
        return [
            DesignFit.of(
                WeightedPoints(successes.points, posterior.runs.weights, successes.rows),
                posterior.runs.values,
                size=count,
                space=None,
                error=next(iter(anchor.evaluations.values())).figures.error,
                analysis=anchor.analysis,
                verdict=outcome,
                decision=decision,
                verification=verification,
                kernels=kernels,
            )
        ]

    def plans_from_fit(self, runs: Runs, goal: Goal) -> bool:
        return not runs.unfinished(ADAPTIVE) and round_size(len(runs), goal) > 0

    def closing_plan(self, runs: Runs, goal: Goal) -> Plan | None:
        return closing_plan(runs, goal)

    def next_plan(
        self, runs: Runs, fits: Sequence[Fit], goal: Goal, demand: Demand | None
    ) -> Plan | None:
        space = self._space
        budget_left = min(goal.max_runs, MAX_FUNCTIONS) - len(runs)
        if budget_left <= 0:
            return None
        if unfinished := runs.unfinished(ADAPTIVE):
            awaited = runs.awaited()
            pending = [run for run in awaited if space.designs.allows(space.designs_in(run.point))]
            if len(awaited) == len(pending) <= budget_left:
                return unfinished
            if pending:
                return round_plan(runs, pending[:budget_left], goal)
            fits = self.fit(runs, fits)
        rng = self._rng(runs, 1)
        last = fits[-1] if fits else None
        with float64(), blas_threads(len(runs)):
            chosen = space.of_pairs.candidates.take(slice(0))
            if last is None or runs.reused() == len(runs):
                chosen = first_runs(space, runs, goal, rng)
            if isinstance(last, DesignFit) and not len(chosen.rows):
                chosen = Planner(last.decision, last.verification, goal, rng).choose()
        return round_plan(runs, runs.new_runs(chosen), goal) if len(chosen.rows) else None

    def exhausted(self, runs: Runs, goal: Goal) -> bool:
        return len(runs) < goal.max_runs

    def exact_weights(self, runs: Runs, points: np.ndarray) -> np.ndarray | None:
        return None
