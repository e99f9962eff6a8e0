"""Making runs, so that none that finishes is lost and no sample is wrongly blamed."""

import collections
import contextlib
import dataclasses
import itertools
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait

import numpy as np

from ..._core import listing, say
from ..outputs import Layout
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
class Dispatcher:
    """Runs the `model` at the points `asked`, and at any that are added to its queue.

    A call is known by the indices of its points.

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
    layout: Layout | None = None  # That of the earlier runs.
    capacity: float = math.inf  # The most calls in flight, if the pool would take more.

    def __post_init__(self) -> None:
        self._unsent: collections.deque[range] = collections.deque()
        self._in_flight: dict[Future, range] = {}
        self._sent_at: dict[range, float] = {}
        self._retried: set[range] = set()
        self._paused_until = 0.0
        self.busy_seconds = 0.0  # Summed over the calls that have ended.
        self._enqueue(0)

    def _enqueue(self, first: int) -> None:
        count = len(self.asked.rows) - first
        calls = self.model.calls(count, self.pool.workers) if count else []
        self._unsent.extend(range(first + call.start, first + call.stop) for call in calls)

    def add(self, more: Request) -> None:
        """Put these points at the end of the queue."""
        first = len(self.asked.rows)
        self.asked = Request(*map(np.concatenate, zip(self.asked, more, strict=True)))
        self._enqueue(first)

    def clear(self) -> None:
        """Give up the runs that have not started."""
        self._withdraw()
        self._unsent.clear()

    def unfinished(self) -> np.ndarray:
        """The points of the runs that are in flight or in the queue."""
        return self.asked.points[list(itertools.chain(*self._in_flight.values(), *self._unsent))]

    def run(self, feed: Callable[[], bool] = lambda: False) -> None:
        """Make the runs. If anything raises, the runs in flight are still awaited and recorded.

        `feed` is called between two looks at the workers. It may `add` points, and says whether it
        has more to come.
        """
        with self.signals.holding():
            try:
                self._dispatch(feed)
            except BaseException:
                self.signals.acknowledge()
                self._drain()
                raise
        self.signals.deliver()

    def _dispatch(self, feed: Callable[[], bool]) -> None:
        while (self.may_start() and (feed() or self._unsent)) or self._in_flight:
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
        while self._unsent and len(self._in_flight) < min(self.capacity, self.pool.capacity()):
            call = self._unsent[0]
            function, argument = self.model.task(self.asked.points[call])
            try:
                future = self.pool.submit(function, argument)
            except Exception as error:
                raise BrokenExecutor(reason_for(error)) from error
            self._in_flight[future] = self._unsent.popleft()
            self._sent_at[call] = time.monotonic()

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
        """The outcome of a finished call. An error that is not the samples' fault is raised."""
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
            indices = [index for each in suspects for index in self._in_flight[each]]
            rows = listing(self.asked.rows[indices].tolist())
            raise BrokenExecutor(f"{fault} (rows in flight: {rows})") from error
        output = future.result() if error is None else None
        return output if isinstance(output, Outcome) else Outcome(output, error)

    def _runs(self, call: range, outcome: Outcome) -> Iterator[tuple[Run, Outcome]]:
        outcomes = (each.checked(self.layout) for each in self.model.outcomes(outcome, len(call)))
        for index, each in zip(call, outcomes, strict=True):
            yield each.as_run(self.asked.rows[index], self.asked.points[index]), each

    def _record(self, call: range, run: Run, outcome: Outcome) -> None:
        # A solver may exit cleanly on a signal. A long run seldom ends just then by chance.
        long_program = run.transcript and time.monotonic() - self._sent_at[call] > SIGNAL_LEAD
        self.record(run, outcome, run.values is None or bool(long_program))

    def _record_or_retry(self, future: Future) -> None:
        call = self._in_flight[future]
        outcome = self._outcome(future)
        self.busy_seconds += time.monotonic() - self._sent_at[call]
        if outcome.exit_status() in STOPPED and call not in self._retried:
            # Either this process is signalled next, or someone ended that one run.
            self._retried.add(call)
            self._unsent.appendleft(call)
            self._paused_until = time.monotonic() + SIGNAL_LEAD
        elif outcome.error is not None and len(call) > 1:
            # Bisection finds the points that make a batch raise.
            half = len(call) // 2
            self._unsent.extendleft([call[half:], call[:half]])
        else:
            for run, own in self._runs(call, outcome):
                self._record(call, run, own)
        del self._in_flight[future]

    def _record_successes(self) -> None:
        """Record the finished runs, except failures: whatever ends the study may be their cause."""
        for future in [future for future in self._in_flight if future.done()]:
            with contextlib.suppress(Exception):
                call = self._in_flight[future]
                if not future.cancelled() and future.exception() is None:
                    for run, outcome in self._runs(call, self._outcome(future)):
                        if run.paid_for():
                            self._record(call, run, outcome)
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
