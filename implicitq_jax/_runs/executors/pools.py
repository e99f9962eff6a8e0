"""Where runs are made: in this thread, by an executor, or on a Dask cluster."""

import contextlib
import math
import secrets
import time
from collections.abc import Callable, Collection
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import Any

from ..._core import say
from .signals import Signals, call_ignoring_first_interrupt

WORKERLESS_SECONDS = 30  # A cluster that has lost every worker has this long to get one.
RECOUNT_SECONDS = 1.0  # A cluster's workers are counted this often.
LATENCY_SECONDS = 0.3  # In this time a sent run has started, and an ended one is reported.

WORKER_TTL = (
    "Dask also kills a worker whose model holds the GIL for longer than the setting "
    "distributed.scheduler.worker-ttl; set that to None before the scheduler starts"
)


class Workers:
    """Makes runs through a `concurrent.futures` executor."""

    def __init__(self, executor: Any) -> None:
        self._executor = executor

    def workers(self) -> int:
        """How many runs the executor makes at once, or 1 if it does not say."""
        return getattr(self._executor, "_max_workers", None) or 1

    def capacity(self) -> float:
        """How many runs may be in flight. With one per worker, a crash loses no finished run."""
        return getattr(self._executor, "_max_workers", None) or math.inf

    def submit(self, function: Callable[[Any], Any], argument: Any) -> Future:
        if isinstance(self._executor, ProcessPoolExecutor):
            return self._executor.submit(call_ignoring_first_interrupt, function, argument)
        future = self._executor.submit(function, argument)
        if not isinstance(future, Future):
            raise TypeError(f"its submit gives a {type(future).__name__}, not a future")
        return future

    def withdraw(self, futures: Collection[Future]) -> list[Future]:
        """Cancel those runs that have not started, and return them."""
        return [future for future in futures if future.cancel()]

    def check(self) -> None:
        """Raise `BrokenExecutor` if the runs in flight can never finish."""

    def fault(self, error: BaseException) -> str | None:
        """What has happened to the pool, if a run ended with `error` through a fault of that."""
        return str(error).rstrip(".") if isinstance(error, BrokenExecutor) else None


class Inline(Workers):
    """Makes each run in this thread as it is submitted, and lets signals interrupt it."""

    def __init__(self, signals: Signals) -> None:
        super().__init__(None)
        self._signals = signals

    def capacity(self) -> float:
        return 1

    def submit(self, function: Callable[[Any], Any], argument: Any) -> Future:
        future: Future = Future()
        try:
            with self._signals.holding(False):
                self._signals.deliver()
                future.set_result(function(argument))
        except BaseException as error:
            if not future.done():
                future.set_exception(error)
        return future


class DaskWorkers(Workers):
    """Makes runs through a Dask client."""

    def __init__(self, client: Any, executor: Any) -> None:
        super().__init__(executor)
        self._client = client
        self._keys: dict[Future, str] = {}
        self._counted_at = self._worker_seen_at = time.monotonic()
        self._had_workers = self._announced_wait = False
        self._last_count = 0

    def _count_threads(self) -> int:
        try:
            if self._client.status != "running":
                raise ConnectionError(f"the client is {self._client.status}")
            threads = sum(self._client.nthreads().values())
        except Exception as error:
            raise BrokenExecutor(f"the Dask scheduler is lost: {error}") from error
        self._last_count = threads
        self._counted_at = time.monotonic()
        if threads:
            self._saw_worker()
        return threads

    def _saw_worker(self, _: object = None) -> None:
        self._had_workers = True
        self._worker_seen_at = time.monotonic()

    def workers(self) -> int:
        return max(1, self._count_threads())

    def _is_adaptive(self) -> bool:
        return bool(getattr(self._client.cluster, "_adaptive", None))

    def capacity(self) -> float:
        """An adaptive cluster gets all the runs at once, since it grows with those that wait."""
        return math.inf if self._is_adaptive() else max(1, self._last_count)

    def submit(self, function: Callable[[Any], Any], argument: Any) -> Future:
        key = f"run-{secrets.token_hex(16)}"  # Equal calls must not share a result.
        future = self._executor.submit(function, argument, key=key)
        self._keys = {sent: name for sent, name in self._keys.items() if not sent.done()}
        self._keys[future] = key
        future.add_done_callback(self._saw_worker)  # A worker may come and go between two counts.
        return future

    def withdraw(self, futures: Collection[Future]) -> list[Future]:
        """Ask which runs have started, since Dask would cancel those too and lose their work."""
        with contextlib.suppress(Exception):
            self._count_threads()
            started = set().union(*self._client.call_stack().values())
            time.sleep(LATENCY_SECONDS)
            started.update(*self._client.call_stack().values(), *self._client.has_what().values())
            waiting = [future for future in futures if self._keys.get(future) not in started]
            return super().withdraw(waiting)
        return []

    def check(self) -> None:
        if time.monotonic() - self._counted_at < RECOUNT_SECONDS or self._count_threads():
            return
        if self._counted_at - self._worker_seen_at < WORKERLESS_SECONDS:
            return
        # At the start, and in an adaptive cluster, workers may be waiting in a queue.
        if self._had_workers and not self._is_adaptive():
            cause = f"the Dask cluster has had no worker for {WORKERLESS_SECONDS} s"
            raise BrokenExecutor(f"{cause}. {WORKER_TTL}")
        if not self._announced_wait:
            say("Waiting for the Dask cluster to get a worker.")
            self._announced_wait = True

    def fault(self, error: BaseException) -> str | None:
        kinds = {kind.__name__ for kind in type(error).__mro__}
        if kinds & {"KilledWorker", "CommClosedError"}:
            return f"{str(error).rstrip('.')}. {WORKER_TTL}"
        return super().fault(error)
