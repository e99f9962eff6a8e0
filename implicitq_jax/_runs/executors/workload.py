"""How busy the rounds of a synchronous study have kept its workers."""

import contextlib
import math
import time
from collections.abc import Iterator

from .execute import Dispatcher

LONG_IDLE_SECONDS = 1.0  # A study remarks on it if each worker has waited so long in the rounds,
POOR_USE = 0.75  # and they were busy for less than this fraction of them.


class Workload:
    """Sums of seconds over the rounds, and over their workers."""

    def __init__(self) -> None:
        self._offered = 0.0
        self._busy = 0.0
        self._workers = 1

    @contextlib.contextmanager
    def round(self, dispatcher: Dispatcher) -> Iterator[None]:
        """Count the time within this context. A queue of jobs has no workers that could wait."""
        start = time.monotonic()
        yield
        workers = dispatcher.pool.capacity()
        if 1 < workers < math.inf:
            self._offered += workers * (time.monotonic() - start)
            self._busy += dispatcher.busy_seconds
            self._workers = max(self._workers, int(workers))

    def idle_note(self) -> str:
        idle_each = (self._offered - self._busy) / self._workers
        if idle_each < LONG_IDLE_SECONDS or self._busy >= POOR_USE * self._offered:
            return ""
        return (
            f"The {self._workers} workers were idle for {1 - self._busy / self._offered:.0%} of "
            "the rounds' time, because each round waits for its slowest run. With "
            "asynchronous=True (--asynchronous), a run starts whenever a worker is free."
        )
