"""Making the runs of a cheap version of the model, and keeping them beside the costly ones."""

import collections
import time
from typing import Any, NamedTuple

from .._core import warn
from .code_watch import CodeWatch
from .executors.choice import pool_for
from .executors.execute import SIGNAL_LEAD, Dispatcher
from .executors.model import Model, Outcome
from .executors.signals import Signals
from .record import CHEAP_COST, CHEAP_MODEL, CHEAP_PREFIX, Record
from .run import CHEAP, Run
from .runs import Request
from .store.store import Store, refusal

DEFAULT_COST = 0.01
COMMIT_SECONDS = 1.0  # Cheap runs are many, so those of about this long are committed together.


class CheapModel(NamedTuple):
    """A cheap `model`, its `cost` in costly runs if the caller gives one, and where it runs."""

    model: Model
    cost: float | None
    executor: Any = None


class CheapRunner:
    """Runs a cheap model for the study in a `record`."""

    def __init__(self, cheap: CheapModel, record: Record, signals: Signals, retry: bool) -> None:
        self._model = model = cheap.model
        self._record = record
        self._signals = signals
        self._pool = pool_for(cheap.executor, model.function, signals)
        self._watch = CodeWatch(model, CHEAP_PREFIX)
        self._unsaved: collections.deque[tuple[Run, bool, float]] = collections.deque()
        self._saved_at = time.monotonic()

        on_record = record.runs.cheap
        has_runs = on_record.layout is not None
        if isinstance(record, Store):
            stored = record.meta.get(CHEAP_MODEL)
            if has_runs and stored != model.identity:
                raise refusal(record.path, f"has another low-fidelity model ({stored})", True)
            self._watch.check(record, has_runs, retry)
        if retry or not has_runs:
            record.forget_cheap_failures()
        cost = next(each for each in (cheap.cost, on_record.cost, DEFAULT_COST) if each is not None)
        self._note({CHEAP_MODEL: model.identity, CHEAP_COST: repr(cost)})

    def _note(self, meta: dict[str, str]) -> None:
        if not meta.items() <= self._record.meta.items():
            self._record.note(meta)

    def make(self, asked: Request) -> None:
        """Run the model at `asked`. If no run has succeeded after that, it warns."""
        layout = self._record.runs.cheap.layout
        dispatcher = Dispatcher(
            asked, self._model, self._pool, self._signals, self._take, lambda: True, layout
        )
        try:
            dispatcher.run()
        except BaseException:
            # Whatever ends the study may be why the latest runs have failed.
            with self._signals.holding():
                self._save(trusted_until=time.monotonic() - SIGNAL_LEAD)
            raise
        self._save(trusted_until=time.monotonic())
        self._note(self._watch.steady(self._record.meta))
        runs = self._record.runs.cheap
        if runs.layout is None:
            warn(runs.failure_note())

    def _take(self, run: Run, outcome: Outcome, doubtful: bool) -> None:
        now = time.monotonic()
        self._unsaved.append((run._replace(fidelity=CHEAP, transcript=None), doubtful, now))
        if now - self._saved_at >= COMMIT_SECONDS:
            self._save(trusted_until=now - SIGNAL_LEAD)

    def _save(self, trusted_until: float) -> None:
        """Record the finished runs, but for doubtful ones that have ended after that time."""
        ready = []
        for _ in range(len(self._unsaved)):
            run, doubtful, ended = entry = self._unsaved.popleft()
            if doubtful and ended > trusted_until:
                self._unsaved.append(entry)
            else:
                ready.append(run)
        if ready:
            self._record.add_runs(ready)
        self._saved_at = time.monotonic()
