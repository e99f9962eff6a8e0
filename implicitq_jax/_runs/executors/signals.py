"""Noticing a signal that ends a study, and delaying it while a run is being recorded."""

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, Self


def _available(*names: str) -> list[int]:
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


TERMINATING = _available("SIGTERM", "SIGHUP")
"""A batch queue or a closing terminal sends these. Without a handler they end Python at once."""

WATCHED = _available("SIGINT", "SIGUSR1", "SIGUSR2") + TERMINATING
STOPPING = WATCHED + _available("SIGKILL")  # A queue may end a solver with any of these.
REPEAT_SECONDS = 1.0  # Signals this close count once, as when a process and its group both get one.


class Terminated(KeyboardInterrupt):
    """One of `TERMINATING` arrived, and the program has no handler of its own for it."""


def call_ignoring_first_interrupt(function: Callable[[Any], Any], argument: Any) -> Any:
    """Make a run in a worker process, which must survive the first Ctrl-C from the terminal.

    The handler stays after the run, since a worker that died while idle would break its pool.
    """

    def ignore_once(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)

    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, ignore_once)
    return function(argument)


class Signals:
    """A context that, in the main thread, intercepts signals before the program's own handlers."""

    def __init__(self) -> None:
        self.ended_at = math.inf  # The monotonic time at which a handler raised, except for Ctrl-C.
        self._previous_handlers: dict[int, Any] = {}
        self._pending: list[int] = []
        self._raised: BaseException | None = None
        self._holding = False
        self._pid = os.getpid()

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in WATCHED:
                handler = signal.getsignal(number)
                if callable(handler) or (handler is signal.SIG_DFL and number in TERMINATING):
                    self._previous_handlers[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous_handlers.items():
            if signal.getsignal(number) == self._receive:
                signal.signal(number, handler)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._pid:  # A forked worker has inherited this handler.
            signal.signal(number, self._previous_handlers[number])
            signal.raise_signal(number)
        elif self._holding and number not in self._pending:
            self._pending.append(number)
        elif not self._holding or number == signal.SIGINT:
            self._act(number, frame)

    def _act(self, number: int, frame: FrameType | None) -> None:
        if number != signal.SIGINT and 0 <= time.monotonic() - self.ended_at < REPEAT_SECONDS:
            return
        handler = self._previous_handlers[number]
        try:
            if not callable(handler):
                raise Terminated(f"The process got {signal.Signals(number).name}.")
            handler(number, frame)
        except BaseException as error:
            self._raised = error
            if number != signal.SIGINT:
                self.ended_at = min(self.ended_at, time.monotonic())
            raise

    def deliver(self) -> None:
        """Act on the signals that were held, and raise again what a model may have caught."""
        while self._pending and self._raised is None:
            self._act(self._pending.pop(0), None)
        if self._raised is not None:
            raise self._raised

    def acknowledge(self) -> None:
        """Forget the exception that a signal raised, so that only another signal raises again."""
        self._raised = None

    @contextlib.contextmanager
    def holding(self, hold: bool = True) -> Iterator[None]:
        """Delay signals until `deliver` is called. Only a second Ctrl-C acts at once."""
        before = self._holding
        self._holding = hold
        try:
            yield
        finally:
            self._holding = before
