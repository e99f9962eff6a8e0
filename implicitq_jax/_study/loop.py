"""The loop that runs a model: summarise, plan, ask, run and tell, until there is cause to stop."""

import dataclasses
from concurrent.futures import BrokenExecutor, Executor
from typing import Any

from .._core.display import progress_bar
from .._core.errors import InputError
from .._samples.source import Source
from . import planner
from .execute import Model, Outcome, execute, reason_for
from .failures import region
from .ledger import Ledger, Request
from .method import Method
from .outputs import flatten
from .planner import Goal, Stop, Streaks
from .result import Result
from .summary import summarise

FIRST_FAILURES = 5
"""If this many runs fail before any succeeds, the model itself is taken to be broken."""


class Runner:
    """Runs the model where it is asked to, and tells the ledger each outcome as it arrives."""

    def __init__(self, model: Model, executor: Executor | None, ledger: Ledger, bar: Any) -> None:
        self._model, self._executor, self._ledger, self._bar = model, executor, ledger, bar
        self._first_error: BaseException | None = None

    def run(self, asked: Request, latest: Result | None) -> None:
        ledger, bar = self._ledger, self._bar
        error = "unknown" if latest is None else f"{flatten(latest.error)[1].max():.1e}"
        bar.total = len(ledger.runs) + len(asked.rows)

        def show() -> None:
            bar.update(len(ledger.runs) - bar.n)
            bar.set_postfix_str(f"{len(ledger.failures().rows)} failed, error {error}")

        def record(outcome: Outcome) -> None:
            self._tell(Request(asked.rows[[outcome.place]], asked.points[[outcome.place]]), outcome)
            show()
            if ledger.layout is None and len(ledger.runs) >= FIRST_FAILURES:
                raise self.broken_model()

        show()
        execute(self._model, asked.points, self._executor, record)

    def _tell(self, one: Request, outcome: Outcome) -> None:
        error = outcome.error
        if error is None:
            reason = f"it returned {'None' if outcome.output is None else 'NaN or infinity'}"
            try:
                self._ledger.tell(one, [outcome.output], reason)
            except InputError as unusable:
                error = unusable
        if error is not None:
            self._first_error = self._first_error or error
            self._ledger.tell(one, [None], reason_for(error))

    def broken_model(self) -> InputError:
        """The error for a study in which no run has succeeded."""
        first, *_ = failed = list(self._ledger.runs.values())
        error = InputError(
            f"The first {len(failed)} runs all failed. At row {first.row}: {first.reason}"
        )
        error.__cause__ = self._first_error
        return error


def _rounds(runner: Runner, ledger: Ledger, method: Method, source: Source, goal: Goal) -> Stop:
    streaks = Streaks()
    while True:
        ledger.refresh()
        latest = summarise(ledger, method, source, goal.tolerance) if ledger.layout else None
        if latest and latest.converged:
            return Stop.CONVERGED
        plan = planner.next_round(ledger, method, goal, streaks)
        if isinstance(plan, Stop):
            return plan
        replacing = any(map(ledger.broken, ledger.plans[-1:]))
        failed_before = len(ledger.failures().rows)
        asked = ledger.ask(plan)
        runner.run(asked, latest)
        failed = len(ledger.failures().rows) - failed_before
        streaks = streaks.after(len(asked.rows), failed, replacing)


def drive(
    model: Model,
    source: Source,
    ledger: Ledger,
    method: Method,
    goal: Goal,
    executor: Executor | None,
    retry: bool,
    progress: bool | None = None,
) -> Result:
    """`propagate` on checked input."""
    with ledger.exclusive():
        # If nothing has succeeded so far, the model may have been mended since.
        if retry or ledger.layout is None:
            ledger.forget_failures()
        with progress_bar("runs", progress, initial=len(ledger.runs)) as bar:
            runner, cause = Runner(model, executor, ledger, bar), ""
            try:
                stop = _rounds(runner, ledger, method, source, goal)
            except BrokenExecutor as error:
                if ledger.layout is None:
                    raise
                stop, cause = Stop.BROKEN_EXECUTOR, reason_for(error)
        if ledger.layout is None:
            raise runner.broken_model()
        smaller = planner.salvage(ledger, method)
        if smaller:
            ledger.ask(smaller)
        result = summarise(ledger, method, source, goal.tolerance)
    if result.converged:
        return result
    where = region(ledger, source.names) if result.failed else ""
    reason = stop.value.format(max_runs=goal.max_runs, region=where, cause=cause)
    return dataclasses.replace(result, message=f"{result.message} {reason}".strip())
