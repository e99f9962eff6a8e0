"""Keeping the workers of an asynchronous study busy.

Three things go on at once. The caller's thread starts runs from a short queue, and records them.
A second thread refits whenever enough runs have arrived. A third fills the queue from the latest
fit, with the runs that this fit has not seen as pending ones.

The other two threads see only snapshots of the runs. The record changes in the caller's alone.
"""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from .._core import WeightedPoints
from .._core.threads import submit
from .._runs.executors.execute import Dispatcher
from .._runs.runs import Runs
from .loop import Loop, judged, propose_beside
from .result import Status
from .rounds import FIRST_ROUND
from .state import State
from .stopping import stop_reason

FEWEST_CHOSEN = 8  # So many runs at a time have room for probes, exploration and each target.
QUEUED_PER_WORKER = 0.25  # The queue is filled once it has fewer runs than this for each worker,
CHOICES_AHEAD = 3  # or fewer than the workers would take during so many choices.
UNSEEN_PER_WORKER = 8  # The runs that the fit lacks are at most so many, or as many as it has.


class Renewal(NamedTuple):
    """A fresh `state`, and why it says to stop, if it does."""

    state: State
    status: Status | None


def _renewed(before: State, runs: Runs) -> Renewal:
    state = judged(before, runs, before.method, before.goal)
    status = stop_reason(state, idle_rounds=0)
    if status is None:
        state.prepare_choice()
    return Renewal(state, status)


class Feeder:
    """A context that gives the `feed` of a `dispatcher`, until a fit says to stop."""

    def __init__(self, loop: Loop, state: State, dispatcher: Dispatcher) -> None:
        self._loop = loop
        self._state = state
        self._dispatcher = dispatcher
        self._threads = ThreadPoolExecutor(2, "implicitq-study")
        self._fitting: Future[Renewal] | None = None
        self._choosing: Future[WeightedPoints] | None = None
        self._made_before_choice = 0
        self._made_during_choice = 0
        self._stopping = False
        if dispatcher.pool.capacity() == math.inf:  # A queue of jobs takes all that it is given.
            dispatcher.capacity = state.goal.batch or max(FIRST_ROUND, dispatcher.pool.workers())

    def __enter__(self) -> Callable[[], bool]:
        return self._feed

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        interrupted = kind is not None and not issubclass(kind, Exception)
        self._threads.shutdown(wait=not interrupted)

    def _feed(self) -> bool:
        if self._fitting and self._fitting.done():
            self._take_fit(self._fitting.result())
        if self._choosing and self._choosing.done():
            self._take_choice(self._choosing.result())
        if not self._stopping:
            self._fill_queue()
            self._renew_fit()
        return bool(self._fitting or self._choosing)

    def _take_fit(self, renewal: Renewal) -> None:
        self._fitting = None
        self._state = renewal.state
        self._loop.adopt(renewal.state)
        if renewal.status:
            self._stopping = True
            self._choosing = None
            self._dispatcher.clear()

    def _take_choice(self, chosen: WeightedPoints) -> None:
        self._choosing = None
        record = self._loop.record
        self._made_during_choice = len(record.runs) - self._made_before_choice
        wanted = record.runs.new_runs(chosen)
        record.recall(wanted)
        self._dispatcher.add(
            record.runs.request(run for run in wanted if run.key not in record.runs.by_key)
        )
        self._stopping = not len(chosen.rows)  # The budget or the samples have run out.

    def _renew_fit(self) -> None:
        state = self._state
        if self._fitting is None and self._loop.close_round(state.method, state.goal):
            self._fitting = submit(self._threads, _renewed, state, self._loop.record.runs)

    def _fill_queue(self) -> None:
        if self._choosing:
            return
        runs = self._loop.record.runs
        seen = self._state.runs
        unfinished = self._dispatcher.unfinished()
        workers = int(min(self._dispatcher.capacity, self._dispatcher.pool.capacity()))
        spare = max(QUEUED_PER_WORKER * workers, CHOICES_AHEAD * self._made_during_choice)
        lacking = workers + math.ceil(spare) - len(unfinished)
        unseen = len(runs) - len(seen) + len(unfinished)
        room = max(UNSEEN_PER_WORKER * workers, FIRST_ROUND, len(seen)) - unseen
        if lacking <= 0 or room <= 0:
            return
        arrived = runs.request(run for key, run in runs.by_key.items() if key not in seen.by_key)
        pending = np.concatenate([arrived.points, unfinished])
        count = max(FEWEST_CHOSEN, min(lacking, room))
        self._made_before_choice = len(runs)
        self._choosing = submit(self._threads, propose_beside, self._state, pending, count)
