"""What to run next, or why to stop. Each function reads the ledger and changes nothing."""

import contextlib
import enum
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, Tolerance, whole_number
from .._quadrature.nested.ladder import COARSER
from .._quadrature.nested.pool import NoRuleError
from .failures import clustered
from .ledger import Ledger, Plan, Request
from .method import Method

BAD_ROUNDS = 4
"""Rounds in a row in which most replacements fail, before giving up: that is hardly chance."""

IDLE_ROUNDS = 3
"""Rounds in a row that need no new run, before taking it that no larger space will need one."""

RUNS_PER_FAILURE = 3
"""Replacing a failed node usually takes two or three runs."""

LEAST_GROWTH = 1.1
"""A rule that is not this much larger than the last is not worth its runs."""


class Stop(enum.Enum):
    """Why a study ends, with what its message says of that."""

    CONVERGED = ""
    BUDGET = "The budget of {max_runs} runs allows no finer rule."
    EXHAUSTED = "No finer rule is available."
    FAILING_REGION = "The estimate cannot cover it."
    FAILING_REPLACEMENTS = "The replacements for failed runs keep failing, {region}."
    NO_RULE = "No positive rule exists without the failed samples, which lie {region}."
    BROKEN_EXECUTOR = "The executor broke ({cause}). With a store, call again to resume."


class Goal(NamedTuple):
    """When a study is done. Without `sizes`, the method chooses them."""

    tolerance: Tolerance
    max_runs: int
    sizes: Sequence[int] | None

    @classmethod
    def of(cls, rtol: float | None, atol: float, max_runs: int, sizes: Any = None) -> "Goal":
        """The goal that `propagate`'s arguments name."""
        default = 0.0 if atol else 1e-3
        tolerance = Tolerance(default if rtol is None else rtol, atol)
        if sizes is not None:
            sizes = [whole_number("a size", size, 1) for size in np.ravel(sizes)]
            if not sizes:
                raise InputError("sizes is empty. Give at least one size, or leave it out.")
        return cls(tolerance, whole_number("max_runs", max_runs, 1), sizes)


class Streaks(NamedTuple):
    """How many of the latest rounds were `bad`, as for `BAD_ROUNDS`, and how many `idle`."""

    bad: int = 0
    idle: int = 0

    def after(self, runs: int, failed: int, replacing: bool) -> "Streaks":
        """The streaks after one more round."""
        bad = replacing and 2 * failed >= max(1, runs)
        return Streaks(self.bad + 1 if bad else 0, 0 if runs else self.idle + 1)


def next_size(ledger: Ledger, method: Method, sizes: Sequence[int] | None = None) -> int:
    """That of the unfinished plan, or else the next; `ledger.reached()` if there is none."""
    unfinished, reached = ledger.unfinished(), ledger.reached()
    if unfinished:
        return unfinished.size
    if sizes is None:
        return method.next_size(ledger)
    return min((size for size in sizes if size > reached), default=reached)


def propose(ledger: Ledger, method: Method, size: int) -> Plan:
    """The latest plan if it serves `size`, or else a new one that reuses the runs."""
    old, latest = ledger.successes(), ledger.plans[-1] if ledger.plans else None
    if latest and latest.size == size and not ledger.broken(latest):
        return latest
    if latest and latest.size <= size:  # Its other nodes may be running somewhere.
        old = Request(*map(np.concatenate, zip(old, ledger.waiting(latest), strict=True)))
    return method.plan(ledger, size, old)


def _affordable(ledger: Ledger, method: Method, size: int, max_runs: int) -> Plan | Stop:
    """A plan of `size`, or the largest worthwhile one whose runs fit in the budget."""
    reached, budget_left = ledger.reached(), max_runs - len(ledger.runs)
    if not ledger.plans or ledger.plans[-1].size != size:
        # A level with a failed node is of no use, so keep up to half the budget for replacements.
        failure_rate = len(ledger.failures().rows) / max(1, len(ledger.runs))
        reserve = min(0.5, RUNS_PER_FAILURE * failure_rate)
        size = min(size, len(ledger.successes().rows) + int(budget_left * (1 - reserve)))
    while size > reached:
        plan = propose(ledger, method, size)
        needed = len(ledger.waiting(plan).rows)
        if needed <= budget_left:
            return plan
        size -= max(needed - budget_left, size // 50)  # By 2% or more, to bound the attempts.
        if budget_left <= 0 or size < LEAST_GROWTH * reached:
            break
    return Stop.BUDGET


def next_round(ledger: Ledger, method: Method, goal: Goal, streaks: Streaks) -> Plan | Stop:
    """The next step of a study that has not converged."""
    unfinished = ledger.unfinished()
    if clustered(ledger) and (streaks.bad or not unfinished):
        return Stop.FAILING_REGION
    if streaks.bad >= BAD_ROUNDS:
        return Stop.FAILING_REPLACEMENTS
    size = next_size(ledger, method, goal.sizes)
    if streaks.idle >= IDLE_ROUNDS or (size <= ledger.reached() and not unfinished):
        return Stop.EXHAUSTED
    try:
        return _affordable(ledger, method, size, goal.max_runs)
    except NoRuleError:
        return Stop.NO_RULE


def salvage(ledger: Ledger, method: Method) -> Plan | None:
    """A rule that uses the runs of an unfinished plan and needs no more, if there is one."""
    size = int(COARSER * ledger.plans[-1].size) if ledger.plans else 0
    while size > ledger.reached():
        with contextlib.suppress(NoRuleError):
            plan = propose(ledger, method, size)
            if ledger.complete(plan):
                return plan
        size = int(COARSER * size)
    return None
