"""The method of total degree: each space is the first n monomials, and n about doubles.

What a rule cannot integrate shows in the residuals r of a fit with half its functions, and
s = √(2 Σ w² r²) is their spread if their signs are random. The rule has all its functions, though.
How much that helps shows in the decay q: s over the s of a fit with a quarter of them. The error
is s times a factor that falls with q, and at least q times the change since the last level, which
is the paper's estimate.
"""

import contextlib
import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._core import float64, nonzero_or_one, root_mean_square
from .._quadrature.compiled import kernels_for
from .._quadrature.nested.pool import NoRuleError
from .._quadrature.nested.sequence import COARSER, NestedRules, doubled_size
from .._runs.runs import POLYNOMIAL, Plan, Runs
from .._samples import Source
from .._spaces import MAX_FUNCTIONS, fit_basis, least_size
from .goal import UNLIMITED, Goal
from .method import Demand, Fit, Method

RUNS_PER_FAILURE = 3  # Replacing a failed node usually takes two or three runs.
LEAST_GROWTH = 1.1  # A rule that is not this much larger than the last is not worth its runs.
FACTOR = 12  # The error's factor is FACTOR · q^1.5,
FACTOR_LIMITS = (1.25, 7)  # within these limits. All were calibrated on the Genz functions.


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PolynomialFit(Fit):
    """The fit of a plan, with the error and the decay that its own residuals give."""

    key: tuple[Plan, int]  # With a hash of the outputs, which a change of their shape replaces.
    own_error: np.ndarray
    decay: np.ndarray


def _levels(runs: Runs) -> list[Plan]:
    """The latest complete plan of each size, by rising size."""
    by_size = {plan.size: plan for plan in runs.plans_of(POLYNOMIAL) if runs.complete(plan)}
    return [by_size[size] for size in sorted(by_size)]


def _reached(runs: Runs) -> int:
    """The size of the finest complete plan, or 0."""
    return max((plan.size for plan in _levels(runs)), default=0)


def _next_size(runs: Runs, goal: Goal) -> int:
    """The size that follows the complete plans; that of the finest if there is none."""
    reached = _reached(runs)
    made = len(runs.successes().rows)
    if goal.sizes is not None:
        return min((size for size in goal.sizes if size > reached), default=reached)
    if goal.batch is not None:
        return min(max(reached, made) + goal.batch, MAX_FUNCTIONS)
    # Runs that were handed in need a space large enough to make use of them.
    size = doubled_size(runs.source.dimension, made if made > 1.5 * reached else reached)
    return max(size, least_size(list(runs.source.frequencies)))


class PolynomialMethod(Method):
    name = POLYNOMIAL

    def __init__(self, source: Source, seed: int) -> None:
        self._rules = NestedRules(source, seed)

    def fit(self, runs: Runs, earlier: Sequence[Fit]) -> list[Fit]:
        known = {fit.key: fit for fit in earlier if isinstance(fit, PolynomialFit)}
        fits: list[Fit] = []
        for plan in _levels(runs):
            values = runs.values(plan.nodes.points)
            key = plan, hash(values.tobytes())
            fit = known.get(key) or self._fit_plan(key, values)
            count = len(values)
            coarser = [each for each in fits if len(each.nodes.rows) <= COARSER * count]
            error = fit.own_error
            error_of_std = np.abs(fit.std - coarser[-1].std) if coarser else 0.0
            if coarser:
                error = np.maximum(error, fit.decay * np.abs(fit.mean - coarser[-1].mean))
            if count == 1:  # One run leaves no residual.
                error = np.full_like(error, np.inf)
            fits.append(dataclasses.replace(fit, error=error, error_of_std=error_of_std))
        return fits

    def _fit_plan(self, key: tuple[Plan, int], values: np.ndarray) -> PolynomialFit:
        plan, _ = key
        error, decay = self._error_and_decay(plan, values)
        fields = {"size": plan.size, "space": self._rules.space(plan.size), "error": error}
        return PolynomialFit.of(plan.nodes, values, key=key, own_error=error, decay=decay, **fields)

    def _error_and_decay(self, plan: Plan, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        space = self._rules.containing(plan.size)
        weights = plan.nodes.weights
        with float64():
            fit = fit_basis(space, plan.nodes.points, weights)
            design = kernels_for(space).values(fit.basis.unframed(), fit.z)
        design = design[:, : max(1, min(plan.size, len(weights)) // 2)]
        design = design / nonzero_or_one(root_mean_square(design, weights))
        root = np.sqrt(weights)[:, None]
        design = np.nan_to_num(design, posinf=0, neginf=0) * root
        scaled = (values - values[weights.argmax()]) * root

        def spread(functions: int) -> np.ndarray:
            span = linalg.orth(design[:, : max(1, functions)], rcond=1e-12)
            return np.sqrt(2) * root_mean_square(scaled - span @ (span.T @ scaled), weights)

        half = spread(design.shape[1])
        quarter = spread(design.shape[1] // 2)
        decay = np.minimum(1, half / nonzero_or_one(quarter))
        return np.clip(FACTOR * decay**1.5, *FACTOR_LIMITS) * half, decay

    def plans_from_fit(self, runs: Runs, goal: Goal) -> bool:
        return False

    def exhausted(self, runs: Runs, goal: Goal) -> bool:
        return not runs.unfinished(POLYNOMIAL) and _next_size(runs, goal) <= _reached(runs)

    def next_plan(
        self, runs: Runs, fits: Sequence[Fit], goal: Goal, demand: Demand | None
    ) -> Plan | None:
        if goal.revisit and goal.sizes:
            return self._plan_of_size(runs, goal.sizes[0])
        if self.exhausted(runs, goal):
            return None
        unfinished = runs.unfinished(POLYNOMIAL)
        size = unfinished.size if unfinished else _next_size(runs, goal)
        if goal.max_runs == UNLIMITED:
            return self._plan_of_size(runs, size)
        return self._plan_within(runs, size, goal.max_runs - len(runs))

    def _plan_within(self, runs: Runs, size: int, budget_left: int) -> Plan | None:
        """The plan of this `size`, or else about the largest that the budget allows."""
        reached = _reached(runs)
        latest = runs.latest(POLYNOMIAL)
        if latest is None or latest.size != size:
            # A level with a failed node is of no use, so up to half the budget is for replacements.
            failure_rate = len(runs.failures().rows) / max(1, len(runs))
            reserve = min(0.5, RUNS_PER_FAILURE * failure_rate)
            size = min(size, len(runs.successes().rows) + int(budget_left * (1 - reserve)))
        while size > reached:
            plan = self._plan_of_size(runs, size)
            needed = len(runs.pending(plan).rows)
            if needed <= budget_left:
                return plan
            size -= max(needed - budget_left, size // 50)  # By 2% or more, to bound the attempts.
            if budget_left <= 0 or size < LEAST_GROWTH * reached:
                break
        return None

    def _plan_of_size(self, runs: Runs, size: int) -> Plan:
        """The latest plan if it serves `size`, or else a new one that reuses the runs."""
        rows, points = runs.successes()
        latest = runs.plans[-1] if runs.plans else None
        same = latest is not None and (latest.method, latest.size) == (POLYNOMIAL, size)
        if latest and same and not runs.has_failure(latest):
            return latest
        if latest and latest.size <= size:  # Its other nodes may be running somewhere.
            pending = runs.pending(latest)
            rows = np.append(rows, pending.rows)
            points = np.vstack([points, pending.points])
        return Plan(size, self._rules.nodes(size, points, rows, runs.failures().points))

    def salvage(self, runs: Runs) -> Plan | None:
        latest = runs.latest(POLYNOMIAL)
        size = int(COARSER * latest.size) if latest else 0
        while size > _reached(runs):
            with contextlib.suppress(NoRuleError):
                plan = self._plan_of_size(runs, size)
                if runs.complete(plan):
                    return plan
            size = int(COARSER * size)
        return None
