"""A study that runs the model itself: one call of `propagate` or `implicitq run`."""

import contextlib
import dataclasses
import time
from concurrent.futures import BrokenExecutor
from typing import Any

from .._core import PathLike, progress_bar, say, warn
from .._quadrature.nested.pool import NoRuleError
from .._runs.executors.choice import pool_for
from .._runs.executors.execute import SIGNAL_LEAD, Round
from .._runs.executors.model import Model, Outcome
from .._runs.executors.pools import Workers
from .._runs.executors.signals import Signals
from .._runs.keeper import Keeper
from .._runs.outputs import UnsupportedOutputError
from .._runs.run import Run, run_key
from .._runs.runs import Request
from .._samples import Source
from .goal import Goal
from .loop import Loop
from .method import Method
from .result import Result, Status
from .stopping import broken_model, explained, hopeless
from .study import Methods
from .summary import summarise

MAX_NOTICES = 10  # A notice on a result file may name other lines in each run.


def drive(
    model: Model,
    source: Source,
    methods: Methods,
    goal: Goal,
    executor: Any,
    store: PathLike | None,
    retry: bool,
    progress: bool | None = None,
) -> Result:
    """Run the study. Without a `store`, one is written if it is cut short."""
    signals = Signals()
    pool = pool_for(executor, model.function, signals)
    goal = goal._replace(workers=pool.workers)
    keeper = Keeper(model, source, store)
    with signals, keeper.claimed(retry):
        method = methods.choose(keeper.record.runs, goal)
        driver = Driver(Loop(keeper.record), method, goal, model, pool, signals)
        try:
            result = driver.run(retry, progress)
        except BaseException as error:
            with signals.holding():
                _add_to(error, keeper.secure(cut_short=True))
            raise
        broken = result.status is Status.BROKEN_EXECUTOR
        note = keeper.secure(cut_short=broken)
    if note and store is not None:
        warn(note)
    elif note:
        result = dataclasses.replace(result, message=f"{result.message} {note}")
    return result


def _add_to(error: BaseException, note: str) -> None:
    """Make `note` a part of the error's message, or else of its traceback."""
    if not note:
        return
    if isinstance(error, SystemExit):  # Python shows nothing of it.
        say(note)
    elif not error.args or error.args == (str(error),):
        error.args = (f"{error} {note}".strip(),)
        return
    error.add_note(note)


@dataclasses.dataclass
class Driver:
    """Makes the runs that a loop asks for, until it stops."""

    loop: Loop
    method: Method
    goal: Goal
    model: Model
    pool: Workers
    signals: Signals
    _first_error: BaseException | None = None
    _doubtful_at: dict[bytes, float] = dataclasses.field(default_factory=dict)
    _estimated_error: str = "unknown"
    _unsupported: bool = False  # Whether a run has returned a type that cannot be used.
    _notices: set[str] = dataclasses.field(default_factory=set)

    def run(self, retry: bool, progress: bool | None) -> Result:
        try:
            # If nothing has succeeded so far, the model may have been mended since.
            if retry or self.loop.record.runs.layout is None:
                self.loop.record.forget_failures()
            with progress_bar("runs", progress, initial=len(self.loop.record.runs)) as bar:
                status, cause = self._rounds(bar)
            return self._result(status, cause)
        except BaseException:
            self._forget_cut_off()
            raise

    def _rounds(self, bar: Any) -> tuple[Status, str]:
        """Why the study has stopped, and the error's message if one has stopped it."""
        try:
            while True:
                asked = self.loop.next_request(self.method, self.goal)
                if isinstance(asked, Status):
                    return asked, ""
                self._make_runs(asked, bar)
        except NoRuleError:
            return Status.NO_RULE, ""
        except BrokenExecutor as error:
            if self.loop.record.runs.layout is None:
                raise
            return Status.BROKEN_EXECUTOR, str(error).rstrip(".")

    def _make_runs(self, asked: Request, bar: Any) -> None:
        """Run the model at `asked`, and record each outcome as it arrives."""
        record = self.loop.record
        state = self.loop.state
        if state and state.finest:
            errors = [each.evaluation.figures.error for each in state.progress]
            shown = errors[0] if self.goal.aim.targets and errors else state.finest.error
            self._estimated_error = f"{shown.max():.1e}"

        def show() -> None:
            bar.update(len(record.runs) - bar.n)
            failed = len(record.runs.failures().rows)
            bar.set_postfix_str(f"{failed} failed, error {self._estimated_error}")

        def tell(run: Run, outcome: Outcome, doubtful: bool) -> None:
            record.add_runs([run])
            self._take_note(outcome)
            if doubtful:
                self._doubtful_at[run_key(run.point)] = time.monotonic()
            show()

        def hopeful() -> bool:
            unusable = self._unsupported and record.runs.layout is None
            misaimed = self.goal.aim.within(record.runs.layout) != self.goal.aim
            return not (hopeless(record.runs) or unusable or misaimed or record.runs.conflict)

        bar.total = len(record.runs) + len(asked.rows)
        show()
        Round(asked, self.model, self.pool, self.signals, tell, hopeful, record.runs.layout).run()
        record.runs.check_conflict()
        self.goal.aim.check(record.runs.layout)
        if not hopeful():
            raise broken_model(record.runs) from self._first_error

    def _take_note(self, outcome: Outcome) -> None:
        self._first_error = self._first_error or outcome.error
        self._unsupported |= isinstance(outcome.error, UnsupportedOutputError)
        for notice in outcome.output.notices if outcome.error is None else ():
            if notice not in self._notices and len(self._notices) < MAX_NOTICES:
                self._notices.add(notice)
                warn(notice)

    def _result(self, status: Status, cause: str) -> Result:
        runs = self.loop.record.runs
        if runs.layout is None and len(runs):
            raise broken_model(runs) from self._first_error
        salvaged = self.method.salvage(runs)
        if salvaged:
            self.loop.record.ask(salvaged)
        judged = not salvaged and status in (Status.CONVERGED, Status.UNRESOLVED)
        state = self.loop.state
        result = summarise(state) if judged and state else self.loop.result(self.method, self.goal)
        if result.converged or status is Status.CONVERGED:
            return result
        reason = explained(status, self.loop.record.runs, self.goal, cause)
        return dataclasses.replace(result, status=status, message=f"{result.message} {reason}")

    def _forget_cut_off(self) -> None:
        """Drop the runs that ended just before the job did: they may have got the signal first."""
        since = self.signals.ended_at - SIGNAL_LEAD
        cut_off = {key for key, moment in self._doubtful_at.items() if moment >= since}
        if cut_off:
            with self.signals.holding(), contextlib.suppress(OSError):
                self.loop.record.forget(cut_off)
