"""A study that runs the model itself: one call of `propagate` or `implicitq run`."""

import contextlib
import dataclasses
import time
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, Generic, Protocol, TypeVar

from .._core import InputError, PathLike, progress_bar, say, warn
from .._quadrature.nested.pool import NoRuleError
from .._runs.cheap import CheapModel, CheapRunner
from .._runs.executors.choice import pool_for
from .._runs.executors.execute import SIGNAL_LEAD, Dispatcher
from .._runs.executors.model import Model, Outcome
from .._runs.executors.pools import Workers
from .._runs.executors.signals import Signals
from .._runs.executors.workload import Workload
from .._runs.keeper import Keeper
from .._runs.outputs import UnsupportedOutputError
from .._runs.relayout import reuse_conflict
from .._runs.reuse.adding import add_runs_of
from .._runs.reuse.donor import Donor, Provenance
from .._runs.run import Run
from .._runs.runs import ADAPTIVE, Request, Runs
from .._samples import Source
from .asynchronous import Feeder
from .goal import Goal
from .loop import Loop
from .method import Method
from .remarks import seed_remark
from .result import Status
from .state import State
from .stopping import FINAL, broken_model, explained, hopeless, stop_reason, why_no_plan

MAX_NOTICES = 10  # A notice on a result file may name other lines in each run.

Answer = TypeVar("Answer", bound=Any, covariant=True)
"""A dataclass with the fields `converged`, `status` and `message`."""


class Strategy(Protocol[Answer]):
    """What kind of study it is: its method, and what it makes of its last state."""

    def check(self, goal: Goal) -> None:
        """Refuse what it cannot do."""

    def choose(self, runs: Runs, goal: Goal) -> Method: ...

    def summarise(self, state: State, provenance: Provenance) -> Answer: ...


def drive(
    model: Model,
    source: Source,
    strategy: Strategy[Answer],
    goal: Goal,
    executor: Any,
    store: PathLike | None,
    retry: bool,
    progress: bool | None = None,
    donors: Sequence[Donor] = (),
    cheap: CheapModel | None = None,
) -> Answer:
    """Run the study. Without a `store`, one is written if it is cut short."""
    signals = Signals()
    pool = pool_for(executor, model.function, signals)
    goal = goal._replace(workers=pool.workers, low_fidelity=cheap is not None)
    strategy.check(goal)
    if executor is None:  # Runs in this thread leave no worker waiting.
        goal = goal._replace(asynchronous=False)
    keeper = Keeper(model, source, store)
    with signals, keeper.claimed(retry):
        if goal.stochastic:
            keeper.record.take_as_stochastic()
        add_runs_of(donors, keeper.record, model)
        strategy.check(goal._replace(stochastic=keeper.record.runs.stochastic))
        loop = Loop(keeper.record, cheap and CheapRunner(cheap, keeper.record, signals, retry))
        method = strategy.choose(keeper.record.runs, goal)
        driver = Driver(loop, strategy, method, goal, model, pool, signals, keeper)
        try:
            result = driver.run(retry, progress)
        except BaseException as error:
            with signals.holding():
                _add_to(error, keeper.secure(cut_short=True))
            raise
        broken = result.status is Status.BROKEN_EXECUTOR
        note = keeper.secure(cut_short=broken)
    if executor is not None and (remark := seed_remark(keeper.record.runs)):
        warn(remark)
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
class Driver(Generic[Answer]):
    """Makes the runs that a loop asks for, until it stops."""

    loop: Loop
    strategy: Strategy[Answer]
    method: Method
    goal: Goal
    model: Model
    pool: Workers
    signals: Signals
    keeper: Keeper
    _first_error: BaseException | None = None
    _doubtful_at: dict[bytes, float] = dataclasses.field(default_factory=dict)
    _unsupported: bool = False  # Whether a run has returned a type that cannot be used.
    _notices: set[str] = dataclasses.field(default_factory=set)
    _workload: Workload = dataclasses.field(default_factory=Workload)

    def run(self, retry: bool, progress: bool | None) -> Answer:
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
            if self.goal.asynchronous:
                return self._without_waiting(bar), ""
            while True:
                asked = self.loop.request(self.method, self.goal)
                if isinstance(asked, Status):
                    return asked, ""
                dispatcher = self._dispatcher(asked, bar)
                with self._workload.round(dispatcher):
                    dispatcher.run()
                self._check_runs()
        except NoRuleError:
            return Status.NO_RULE, ""
        except BrokenExecutor as error:
            if self.loop.record.runs.layout is None:
                raise
            return Status.BROKEN_EXECUTOR, str(error).rstrip(".")

    def _without_waiting(self, bar: Any) -> Status:
        """Keep the workers fed. A study stops only on a fit of all the runs that it has started."""
        state = self.loop.assess(self.method, self.goal)
        while not (status := stop_reason(state, idle_rounds=0)):
            runs = state.runs
            awaited = runs.awaited()[: max(0, self.goal.max_runs - len(runs))]
            dispatcher = self._dispatcher(runs.request(awaited), bar)
            with Feeder(self.loop, state, dispatcher) as feed:
                dispatcher.run(feed)
            self._check_runs()
            if len(self.loop.record.runs) == len(runs):
                return why_no_plan(state)
            state = self.loop.state or state
            if len(state.runs) < len(self.loop.record.runs):
                state = self.loop.assess(self.method, self.goal)
        return status

    def _dispatcher(self, asked: Request, bar: Any) -> Dispatcher:
        """What runs the model at `asked`, and records each outcome as it arrives."""
        record = self.loop.record
        made = len(record.runs)

        def show() -> None:
            bar.total = made + len(dispatcher.asked.rows)
            bar.update(len(record.runs) - bar.n)
            failed = len(record.runs.failures().rows)
            bar.set_postfix_str(f"{failed} failed, error {self._estimated_error()}")

        def tell(run: Run, outcome: Outcome, doubtful: bool) -> None:
            (run,) = record.numbered([run])
            record.add_runs([run])
            record.conform_reused([run])
            self._take_note(outcome)
            if doubtful:
                self._doubtful_at[run.key] = time.monotonic()
            show()

        layout = record.runs.layout
        dispatcher = Dispatcher(
            asked, self.model, self.pool, self.signals, tell, self._hopeful, layout
        )
        show()
        return dispatcher

    def _estimated_error(self) -> str:
        state = self.loop.state
        if not (state and state.finest):
            return "unknown"
        progress = [] if state.finest.verdict else state.progress
        errors = [each.evaluation.figures.error for each in progress]
        shown = errors[0] if self.goal.aim.targets and errors else state.finest.error
        return f"{shown.max():.1e}"

    def _hopeful(self) -> bool:
        runs = self.loop.record.runs
        unusable = self._unsupported and runs.layout is None
        misaimed = self.goal.aim.within(runs.layout) != self.goal.aim
        return not (hopeless(runs) or unusable or misaimed or runs.conflict or reuse_conflict(runs))

    def _check_runs(self) -> None:
        runs = self.loop.record.runs
        if conflict := reuse_conflict(runs):
            # The latest plan must not be that of the reused runs, or it would ask for them.
            self.loop.close_round(self.method, self.goal._replace(asynchronous=False))
            self.loop.record.forget({key for key, run in runs.kept().items() if run.reused})
            raise InputError(f"{conflict} They have been taken out again, and the new runs stay.")
        runs.check_conflict()
        self.goal.aim.check(runs.layout)
        if not self._hopeful():
            raise broken_model(runs) from self._first_error

    def _take_note(self, outcome: Outcome) -> None:
        self._first_error = self._first_error or outcome.error
        self._unsupported |= isinstance(outcome.error, UnsupportedOutputError)
        for notice in outcome.output.notices if outcome.error is None else ():
            if notice not in self._notices and len(self._notices) < MAX_NOTICES:
                self._notices.add(notice)
                warn(notice)

    def _result(self, status: Status, cause: str) -> Answer:
        runs = self.loop.record.runs
        if runs.layout is None and len(runs):
            raise broken_model(runs) from self._first_error
        salvaged = self.method.salvage(runs)
        if salvaged:
            self.loop.record.ask(salvaged)
        judged = not salvaged and status in FINAL
        state = self.loop.state
        if not (judged and state):
            state = self.loop.final_state(self.method, self.goal)
        result = self.strategy.summarise(state, self.keeper.provenance())
        notes = [result.message]
        if not (result.converged or status is Status.CONVERGED):
            notes.append(explained(status, self.loop.record.runs, self.method, self.goal, cause))
            result = dataclasses.replace(result, status=status)
        if self.method.name == ADAPTIVE:
            notes.append(self._workload.idle_note())
        return dataclasses.replace(result, message=" ".join(filter(None, notes)))

    def _forget_cut_off(self) -> None:
        """Drop the runs that ended just before the job did: they may have got the signal first."""
        since = self.signals.ended_at - SIGNAL_LEAD
        cut_off = {key for key, moment in self._doubtful_at.items() if moment >= since}
        if cut_off:
            with self.signals.holding(), contextlib.suppress(OSError):
                self.loop.record.forget(cut_off)
