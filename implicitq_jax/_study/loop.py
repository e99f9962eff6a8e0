"""The loop that runs a model: summarise, plan, ask, run and tell, until there is cause to stop."""

import dataclasses
from concurrent.futures import BrokenExecutor, Executor
from typing import Any

from .._core import InputError, progress_bar
from . import planner
from .execute import Model, execute, reason_for
from .failures import region
from .ledger import Ledger, Request
from .method import DEFAULT_TOLERANCE, Goal, Method
from .outputs import flatten
from .planner import Streaks
from .result import Result, Status
from .summary import summarise

FIRST_FAILURES = 5
"""If this many runs fail before any succeeds, the model itself is taken to be broken."""

REASONS = {
    Status.BUDGET: "The budget of {max_runs} runs allows no finer rule.",
    Status.EXHAUSTED: "No finer rule is available.",
    Status.FAILING_REGION: "The estimate cannot cover it.",
    Status.FAILING_REPLACEMENTS: "The replacements for failed runs keep failing, {region}.",
    Status.NO_RULE: "No positive rule exists without the failed samples, which lie {region}.",
    Status.BROKEN_EXECUTOR: "The executor broke ({cause}). With a store, call again to resume.",
}
"""What the message of a study that has not converged says of its end."""


@dataclasses.dataclass
class Loop:
    """One call of `propagate` or `implicitq run`, on checked input."""

    model: Model
    executor: Executor | None
    ledger: Ledger
    method: Method
    goal: Goal
    _first_error: BaseException | None = None

    def run(self, retry: bool, progress: bool | None = None) -> Result:
        ledger, cause = self.ledger, ""
        with ledger.exclusive():
            # If nothing has succeeded so far, the model may have been mended since.
            if retry or ledger.layout is None:
                ledger.forget_failures()
            try:
                with progress_bar("runs", progress, initial=len(ledger.runs)) as bar:
                    stop = self._rounds(bar)
            except BrokenExecutor as error:
                if ledger.layout is None:
                    raise
                stop, cause = Status.BROKEN_EXECUTOR, reason_for(error)
            self._check_model(allowed_failures=0)
            smaller = self.method.salvage(ledger)
            if smaller:
                ledger.ask(smaller)
            result = self._summary()
        if result.converged or stop is Status.CONVERGED:
            return result
        where = region(ledger) if result.failed else ""
        reason = REASONS[stop].format(max_runs=self.goal.max_runs, region=where, cause=cause)
        return dataclasses.replace(result, status=stop, message=f"{result.message} {reason}")

    def _summary(self) -> Result:
        return summarise(self.ledger, self.method, self.goal.tolerance or DEFAULT_TOLERANCE)

    def _rounds(self, bar: Any) -> Status:
        ledger, streaks, error = self.ledger, Streaks(), "unknown"
        while True:
            ledger.refresh()
            # A round that this tolerance called for is finished, as if it had not been cut off.
            unfinished = ledger.unfinished(self.method.name)
            midway = unfinished is not None and unfinished.tolerance == self.goal.tolerance
            if ledger.layout is not None and not midway:
                result = self._summary()
                if result.converged:
                    return Status.CONVERGED
                error = f"{flatten(result.error).values.max():.1e}"
            plan = planner.next_round(ledger, self.method, self.goal, streaks)
            if isinstance(plan, Status):
                return plan
            replacing = any(map(ledger.broken, ledger.plans[-1:]))
            failed_before = len(ledger.failures().rows)
            asked = ledger.ask(plan)
            self._make_runs(asked, bar, error)
            failed = len(ledger.failures().rows) - failed_before
            streaks = streaks.after(len(asked.rows), failed, replacing)

    def _make_runs(self, asked: Request, bar: Any, estimate: str) -> None:
        """Run the model at `asked`, and tell the ledger each outcome as it arrives."""

        def show() -> None:
            bar.update(len(self.ledger.runs) - bar.n)
            bar.set_postfix_str(f"{len(self.ledger.failures().rows)} failed, error {estimate}")

        def record(place: int, output: Any, error: BaseException | None) -> None:
            one = Request(asked.rows[[place]], asked.points[[place]])
            if error is None:
                reason = f"it returned {'None' if output is None else 'NaN or infinity'}"
                try:
                    self.ledger.tell(one, [output], reason)
                except InputError as unusable:
                    error = unusable
            if error is not None:
                self._first_error = self._first_error or error
                self.ledger.tell(one, [None], reason_for(error))
            show()
            self._check_model(allowed_failures=FIRST_FAILURES - 1)

        bar.total = len(self.ledger.runs) + len(asked.rows)
        show()
        execute(self.model, asked.points, self.executor, record)

    def _check_model(self, allowed_failures: int) -> None:
        """Refuse a model that has failed more often than that, and has never succeeded."""
        runs = self.ledger.runs
        if self.ledger.layout is None and len(runs) > allowed_failures:
            first = next(iter(runs.values()))
            problem = f"The first {len(runs)} runs all failed. At row {first.row}: {first.reason}"
            raise InputError(problem) from self._first_error
