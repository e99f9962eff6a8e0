"""Driving a study until it converges, runs out of budget, or meets failures it cannot mend."""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor

from ..._errors import InputError, warn
from ..._kernels.exponents import MAX_FUNCTIONS
from ..nested.pool import NoRuleError
from . import failures
from .campaign import Campaign, Request
from .execute import Model, Outcome, describe, execute
from .ledger import Ledger, Plan
from .result import Result

FIRST_FAILURES = 5
"""If this many runs fail before any succeeds, the model itself is taken to be broken."""

BAD_ROUNDS = 4
"""Rounds in a row in which most replacements fail, before giving up."""

Observer = Callable[[Ledger, int, Result | None], None]
"""Is told the record, the number of runs that the present rule will reach, and the estimate."""


@dataclasses.dataclass
class Driver:
    """One call of `propagate`."""

    study: Campaign
    model: Model
    executor: Executor | None
    observe: Observer
    rtol: float
    atol: float
    max_runs: int
    sizes: Sequence[int] | None
    latest: Result | None = None
    first_error: BaseException | None = None

    @property
    def ledger(self) -> Ledger:
        return self.study._ledger

    def run(self) -> Result:
        if not self.ledger.successes():  # The model may have been mended since.
            self.study.retry()
        try:
            reason = self._refine()
        except NoRuleError:
            where = failures.region(self.ledger, self.study._source.names)
            reason = f"No positive rule exists without the failed samples, which lie {where}."
        except BrokenExecutor as error:
            if not self.ledger.successes():
                raise
            reason = f"The executor broke ({describe(error)}). With a store, call again to resume."
        if not self.ledger.successes():
            raise self._broken_model()
        self._salvage()
        result = self.study.result(rtol=self.rtol, atol=self.atol)
        if not result.converged:
            result = dataclasses.replace(result, message=f"{result.message} {reason}".strip())
        if result.failed:
            warn(result._failure_note())
        return result

    def _refine(self) -> str:
        """Go on until there is a reason to stop, and return it."""
        ledger, bad_rounds, idle_levels = self.ledger, 0, 0
        while True:
            ledger.refresh()
            latest = ledger.plans[-1] if ledger.plans else None
            if ledger.successes():
                self.latest = self.study.result(rtol=self.rtol, atol=self.atol)
                if self.latest.converged:
                    return ""
            unfinished = latest is not None and not ledger.complete(latest)
            mending = latest is not None and bool(ledger.broken(latest).any())
            if failures.clustered(ledger) and (bad_rounds or not unfinished):
                return "The estimate cannot cover it."
            if bad_rounds >= BAD_ROUNDS:
                where = failures.region(ledger, self.study._source.names)
                return f"The replacements for failed runs keep failing, {where}."
            size = latest.size if latest is not None and unfinished else self._next_size()
            if size is None or idle_levels >= 3:
                return "No finer rule is available."
            if (plan := self._affordable(size)) is None:
                return f"The budget of {self.max_runs} runs allows no finer rule."
            request, before = self.study._request(self.study._adopt(plan)), len(ledger.failures())
            idle_levels = 0 if len(request.rows) else idle_levels + 1
            self._run(request)
            mostly_failed = 2 * (len(ledger.failures()) - before) >= max(1, len(request.rows))
            bad_rounds = bad_rounds + 1 if mending and mostly_failed else 0

    def _salvage(self) -> None:
        """Make what use there is of an unfinished level: a smaller rule that needs no new run."""
        size = self.ledger.plans[-1].size if self.ledger.plans else 0
        while (size := int(0.75 * size)) > self._reached():
            with contextlib.suppress(NoRuleError):
                if self.ledger.complete(plan := self.study._propose(size)):
                    self.study._adopt(plan)

    def _reached(self) -> int:
        return max(
            (plan.size for plan in self.ledger.plans if self.ledger.complete(plan)), default=0
        )

    def _next_size(self) -> int | None:
        if self.sizes is not None:
            return min((size for size in self.sizes if size > self._reached()), default=None)
        return self.study._next_size() if self._reached() < MAX_FUNCTIONS else None

    def _affordable(self, size: int) -> Plan | None:
        """A plan of `size`, or the largest worthwhile one whose runs fit in the budget."""
        ledger, reached = self.ledger, self._reached()
        left = self.max_runs - len(ledger.runs)
        if not ledger.plans or ledger.plans[-1].size != size:
            # Mending takes a few runs per failure, and an unmended level is of no use.
            spare = min(0.5, 3 * len(ledger.failures()) / max(1, len(ledger.runs)))
            size = min(size, len(ledger.successes()) + int(left * (1 - spare)))
        while size > reached:
            plan = self.study._propose(size)
            if (excess := int(ledger.waiting(plan).sum()) - left) <= 0:
                return plan
            if left <= 0:
                break
            size -= max(excess, size // 50)
            if size < 1.1 * reached:
                break
        return None

    def _run(self, request: Request) -> None:
        goal = len(self.ledger.runs) + len(request.rows)

        def record(outcome: Outcome) -> None:
            rows, points = (part[outcome.place : outcome.place + 1] for part in request)
            error = outcome.error
            if error is None:
                reason = f"it returned {'None' if outcome.output is None else 'NaN or infinity'}"
                try:
                    self.study._record(rows, points, [outcome.output], reason)
                except InputError as unusable:
                    error = unusable
            if error is not None:
                self.first_error = self.first_error or error
                self.study._record(rows, points, [None], describe(error))
            self.observe(self.ledger, goal, self.latest)
            if self.ledger.layout is None and len(self.ledger.runs) >= FIRST_FAILURES:
                raise self._broken_model()

        self.observe(self.ledger, goal, self.latest)
        execute(self.model, request.points, self.executor, record)

    def _broken_model(self) -> InputError:
        failed = self.ledger.failures()
        error = InputError(
            f"The first {len(failed)} runs all failed. At row {failed[0].row}: {failed[0].reason}"
        )
        error.__cause__ = self.first_error
        return error
