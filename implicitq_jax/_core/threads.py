"""The settings and the threads with which the host calls JAX."""

import collections
import contextlib
import functools
import importlib
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from .versions import enable_x64

Item = TypeVar("Item")
T = TypeVar("T")

MAX_THREADS = 8  # With more threads, the Python code between the kernels would limit the speed.
SERIAL_BLAS_SIZE = 1500  # In a larger space, BLAS gains more from threads than the kernels lose.
THREAD_NAME = "implicitq-kernels"

_blas_lock = threading.Lock()
_blas_limits: list[Any] = []  # An entry per active caller. The first holds the limit to undo.


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """Run JAX in float64 in this thread, whatever the user's settings are."""
    with enable_x64(True), jax.default_matmul_precision("highest"), np.errstate(all="ignore"):
        yield


@functools.cache
def _blas_controller() -> ThreadpoolController:
    importlib.import_module("scipy.linalg")  # SciPy's BLAS is the one that JAX calls on a CPU.
    return ThreadpoolController()


@contextlib.contextmanager
def blas_threads(size: int) -> Iterator[None]:
    """Keep BLAS to one thread, unless a space of `size` functions is faster with more.

    After each call BLAS's threads spin for a while, on the cores that the next kernel needs.
    """
    if size > SERIAL_BLAS_SIZE:
        yield
        return
    with _blas_lock:
        limit = None if _blas_limits else _blas_controller().limit(limits=1, user_api="blas")
        _blas_limits.append(limit)
    try:
        yield
    finally:
        with _blas_lock:
            if limit := _blas_limits.pop():
                limit.restore_original_limits()


@functools.cache
def _threads() -> ThreadPoolExecutor:
    """One thread more than cores, which works while another waits for Python's global lock."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return ThreadPoolExecutor(min((cores or 1) + 1, MAX_THREADS), THREAD_NAME)


def submit(threads: Executor, task: Callable[..., T], *arguments: Any) -> Future[T]:
    """Start `task` in one of the `threads`, in float64 and on the caller's device."""
    device = jax.default_device.value

    def run() -> T:
        with float64(), jax.default_device(device):  # Each thread has its own settings.
            return task(*arguments)

    return threads.submit(run)


def _in_threads(
    threads: Executor, task: Callable[[Item], T], items: Iterable[Item], most: int
) -> Iterator[T]:
    """Yield `task(item)` for each item, in order, with up to `most` tasks under way."""
    running: collections.deque[Future[T]] = collections.deque()
    for item in items:
        if len(running) == most:
            yield running.popleft().result()
        running.append(submit(threads, task, item))
    while running:
        yield running.popleft().result()


def overlapped(task: Callable[[Item], T], items: Iterable[Item]) -> Iterator[T]:
    """Yield `task(item)` for each item, computed in another thread while the next item is read."""
    with ThreadPoolExecutor(1) as worker:
        yield from _in_threads(worker, task, items, most=1)


def in_parallel(
    task: Callable[[Item], T], items: Sequence[Item], compiles: bool = True
) -> Iterator[T]:
    """Yield `task(item)` for each item, in order. A small kernel uses one core, so several overlap.

    If the task `compiles`, the first item runs alone, so that the task is compiled only once.
    """
    # A task that waited for others in the same threads could wait for ever.
    is_nested = threading.current_thread().name.startswith(THREAD_NAME)
    alone = len(items) if is_nested else int(compiles or len(items) == 1)
    with float64():
        first = list(map(task, items[:alone]))
    return itertools.chain(first, _in_threads(_threads(), task, items[alone:], 2 * MAX_THREADS))
