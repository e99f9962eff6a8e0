"""Running a model at some points, here or through an executor."""

import contextlib
import itertools
import traceback
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any

import numpy as np

Model = Callable[[np.ndarray], Any]
Record = Callable[[int, Any, BaseException | None], None]
"""Takes a point's place, and what the model returned or else what it raised."""

REASON_LENGTH = 2000
"""Characters kept of an error's message, which may hold a whole log."""


class RunError(Exception):
    """A failure whose message is its whole reason."""


def reason_for(error: BaseException) -> str:
    """The reason to record for `error`."""
    if isinstance(error, RunError):
        return str(error)
    return traceback.format_exception_only(error)[0].strip()[:REASON_LENGTH]


def _outcome(future: Future[Any]) -> tuple[Any, BaseException | None]:
    error = future.exception()
    # Neither is the fault of this point, so neither may go on record as its failure.
    if isinstance(error, BrokenExecutor | KeyboardInterrupt):
        raise error
    return future.result() if error is None else None, error


def execute(model: Model, points: np.ndarray, executor: Executor | None, record: Record) -> None:
    """Run `model` at each point, and `record` each outcome as it arrives.

    If anything raises, runs that have not started are cancelled, and finished ones are recorded.
    """
    if executor is None:
        for place, point in enumerate(points):
            try:
                output, error = model(point.copy()), None
            except (Exception, SystemExit) as raised:
                output, error = None, raised
            record(place, output, error)
        return
    places: dict[Future[Any], int] = {}
    # A worker gets its next run only once its last is on record, so a crash loses no finished one.
    workers = getattr(executor, "_max_workers", None) or len(points)
    unsent = enumerate(points)
    try:
        while True:
            for place, point in itertools.islice(unsent, workers - len(places)):
                places[executor.submit(model, point.copy())] = place
            if not places:
                break
            for future in wait(places, return_when=FIRST_COMPLETED).done:
                record(places[future], *_outcome(future))
                del places[future]
    finally:
        finished = [future for future in places if not future.cancel() and future.done()]
        for future in finished:
            # After Ctrl-C a failure may be the interruption's doing, so only successes count.
            if future.exception() is None:
                with contextlib.suppress(Exception):
                    record(places[future], *_outcome(future))
