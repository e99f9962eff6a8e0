"""Making a batch of runs, so that none that finishes is lost and no sample is wrongly blamed."""

import collections
import contextlib
import dataclasses
import math
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait

from ..._core import listing, say
from ..run import Run
from ..runs import Request
from .model import Model, Outcome, reason_for
from .pools import Workers
from .signals import STOPPING, Signals

POLL_SECONDS = 0.05
SIGNAL_LEAD = 2.0  # A batch queue signals processes in turn, so a solver may end this much early.

STOPPED = [status for number in STOPPING for status in (-number, 128 + number)]
"""The exit statuses of a process that was told to stop, and of a shell or `srun` around it."""


@dataclasses.dataclass
class Round:
    """Runs the `model` at the points `asked`. A run is known by its index among those points.

    Attributes:
        record: Is called with each run as it arrives, its outcome, and whether the run should be
            discarded if the job turns out to be ending just now.
        may_start: Says whether more runs may start. Runs in flight are awaited in either case.
    """

    asked: Request
    model: Model
    pool: Workers
    signals: Signals
    record: Callable[[Run, Outcome, bool], None]
    may_start: Callable[[], bool]

    def __post_init__(self) -> None:
        self._unsent = collections.deque(range(len(self.asked.rows)))
        self._in_flight: dict[Future, int] = {}
        self._sent_at: dict[int, float] = {}
        self._retried: set[int] = set()
        self._paused_until = 0.0

    def run(self) -> None:
        """Make the runs. If anything raises, the runs in flight are still awaited and recorded."""
        with self.signals.holding():
            try:
                self._dispatch()
            except BaseException:
                self.signals.acknowledge()
                self._drain()
                raise
        self.signals.deliver()

    def _dispatch(self) -> None:
        while self._in_flight or (self._unsent and self.may_start()):
            self.signals.deliver()
            could_start = self.may_start()
            if could_start and time.monotonic() >= self._paused_until:
                self._submit()
            finished = self._poll()
            self.signals.deliver()
            for future in finished:
                self._record_or_retry(future)
            if could_start and not self.may_start():
                self._withdraw()
            self.pool.check()

    def _submit(self) -> None:
        while self._unsent and len(self._in_flight) < self.pool.capacity():
            index = self._unsent[0]
            argument = self.model.argument(self.asked.points[index])
            try:
                future = self.pool.submit(self.model.function, argument)
            except Exception as error:
                raise BrokenExecutor(reason_for(error)) from error
            self._in_flight[future] = self._unsent.popleft()
            self._sent_at[index] = time.monotonic()

    def _withdraw(self) -> None:
        waiting = [future for future in self._in_flight if not future.done()]
        if waiting:
            self._unsent.extend(map(self._in_flight.pop, self.pool.withdraw(waiting)))

    def _poll(self) -> list[Future]:
        if self._in_flight:
            wait(self._in_flight, POLL_SECONDS, FIRST_COMPLETED)
        else:
            time.sleep(POLL_SECONDS)
        return [future for future in self._in_flight if future.done()]

    def _outcome(self, future: Future) -> Outcome:
        """The outcome of a finished run. An error that is not the sample's fault is raised."""
        error = CancelledError() if future.cancelled() else future.exception()
        if isinstance(error, KeyboardInterrupt):
            raise error
        if isinstance(error, CancelledError):
            self.pool.workers()  # If the scheduler is lost, this raises a more helpful error.
            raise BrokenExecutor("its runs were cancelled") from error
        fault = None if error is None else self.pool.fault(error)
        if fault is not None:
            # One of these samples may crash every worker that gets it, and only the user can tell.
            suspects = self._in_flight if self.pool.capacity() < math.inf else [future]
            rows = listing([int(self.asked.rows[self._in_flight[each]]) for each in suspects])
            raise BrokenExecutor(f"{fault} (rows in flight: {rows})") from error
        output = future.result() if error is None else None
        return (output if isinstance(output, Outcome) else Outcome(output, error)).checked()

    def _record(self, index: int, run: Run, outcome: Outcome) -> None:
        # A solver may exit cleanly on a signal. A long run seldom ends just then by chance.
        long_program = run.transcript and time.monotonic() - self._sent_at[index] > SIGNAL_LEAD
        self.record(run, outcome, run.values is None or bool(long_program))

    def _record_or_retry(self, future: Future) -> None:
        index = self._in_flight[future]
        outcome = self._outcome(future)
        if outcome.exit_status() in STOPPED and index not in self._retried:
            # Either this process is signalled next, or someone ended that one run.
            self._retried.add(index)
            self._unsent.appendleft(index)
            self._paused_until = time.monotonic() + SIGNAL_LEAD
        else:
            run = outcome.as_run(self.asked.rows[index], self.asked.points[index])
            self._record(index, run, outcome)
        del self._in_flight[future]

    def _record_successes(self) -> None:
        """Record the finished runs, except failures: whatever ends the study may be their cause."""
        for future in [future for future in self._in_flight if future.done()]:
            with contextlib.suppress(Exception):
                index = self._in_flight[future]
                if not future.cancelled() and future.exception() is None:
                    outcome = self._outcome(future)
                    run = outcome.as_run(self.asked.rows[index], self.asked.points[index])
                    if run.paid_for():
                        self._record(index, run, outcome)
            del self._in_flight[future]

    def _drain(self) -> None:
        """Await the runs in flight, until the next signal. A terminated study ends its programs."""
        try:
            self._record_successes()
            if self.signals.ended_at < math.inf and self.model.stop():
                return
            self._withdraw()
            if self._in_flight:
                count = len(self._in_flight)
                say(f"Waiting to record the runs in flight ({count}). Ctrl-C gives them up.")
            with contextlib.suppress(BrokenExecutor):
                while self._in_flight:
                    self.signals.deliver()
                    if self._poll():
                        self._record_successes()
                    else:
                        self.pool.check()
        finally:
            self.model.stop()
            self._record_successes()
            for future in self._in_flight:
                with contextlib.suppress(Exception):
                    future.cancel()
