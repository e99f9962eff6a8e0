"""Executors whose `submit` gives a job that must be polled, as submitit's do, and not a future."""

import contextlib
import time
from collections.abc import Callable, Collection
from concurrent.futures import BrokenExecutor, Future
from typing import Any

from .model import Outcome, RunError, reason_for
from .pools import Workers

POLL_SECONDS = 0.2  # Asking a job whether it is done touches a shared file system.


def is_job(thing: object) -> bool:
    return all(callable(getattr(thing, name, None)) for name in ("done", "result"))


def _result_of(job: Any) -> Any:
    """A job of several tasks, as with submitit's `tasks_per_node`, gives that of the first."""
    return job.results()[0] if getattr(job, "num_tasks", 1) > 1 else job.result()


class JobError(RunError):
    """A model's error in a form that any queue can send back, with its subprocess's status."""

    returncode: int | None = None


def outcome_of(function: Callable[[Any], Any], argument: Any) -> Any:
    """Make a run in a job. The model's error is returned, so a job that fails is the queue's."""
    try:
        return function(argument)
    except Exception as error:
        sent = JobError(reason_for(error))
        sent.returncode = Outcome(error=error).exit_status()
        return Outcome(error=sent)


class JobWorkers(Workers):
    """Gives each job a future, which is settled when `check` finds the job done."""

    def __init__(self, executor: Any) -> None:
        super().__init__(executor)
        self._jobs: dict[Future, Any] = {}
        self._polled_at = 0.0

    def submit(self, function: Callable[[Any], Any], argument: Any) -> Future:
        future: Future = Future()
        self._jobs[future] = self._executor.submit(outcome_of, function, argument)
        future.add_done_callback(self._release)
        return future

    def _release(self, future: Future) -> None:
        job = self._jobs.pop(future)
        if future.cancelled():
            with contextlib.suppress(Exception):
                job.cancel()

    def withdraw(self, futures: Collection[Future]) -> list[Future]:
        """Only the jobs that say that they wait in the queue are cancelled."""
        states = {future: getattr(self._jobs[future], "state", None) for future in futures}
        return super().withdraw([future for future in futures if states[future] == "PENDING"])

    def check(self) -> None:
        """Ask the jobs whether they are done, and settle the futures of those that are."""
        if time.monotonic() - self._polled_at < POLL_SECONDS:
            return
        for future, job in list(self._jobs.items()):
            try:
                if job.done():
                    future.set_result(_result_of(job))
            except Exception as error:
                cause = " ".join(reason_for(error).split())
                future.set_exception(BrokenExecutor(f"a job ended without a result: {cause:.500}"))
        self._polled_at = time.monotonic()
