"""Calling the kernels from the host: in float64, and in shapes that do not depend on K."""

import collections
import contextlib
import functools
import importlib
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from .._errors import InputError
from .._kernels import sequential
from .._kernels.arrays import ceil_div, pad_rows, tiled
from .._kernels.frame import PLAIN_DEGREE, Frame
from .._kernels.products import Recurrence
from .._kernels.space import Space
from .._kernels.sums import DEVICE_TILES, TILE, map_tiles

T = TypeVar("T")

MAX_THREADS = 8
"""Beyond this the host's share of the work, not the kernels', sets the pace."""

SERIAL_BLAS_SIZE = 1500
"""Above this many functions, the factorisations gain more from threads than the kernels lose."""


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """JAX in float64 for this thread, whatever the user's settings are."""
    with jax.enable_x64(True), jax.default_matmul_precision("highest"), np.errstate(all="ignore"):
        yield


class _SingleThreadedBlas:
    """Keeps BLAS to one thread while any caller is inside.

    After each call BLAS's threads spin for a while, on the cores that the next kernel needs.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        importlib.import_module("scipy.linalg")  # Its BLAS is the one that JAX calls on a CPU.
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_single_threaded_blas = _SingleThreadedBlas()


def blas_threads(size: int) -> contextlib.AbstractContextManager[None]:
    """The BLAS setting that is fastest for a space of `size` functions."""
    return _single_threaded_blas if size <= SERIAL_BLAS_SIZE else contextlib.nullcontext()


@functools.cache
def _threads() -> ThreadPoolExecutor:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return ThreadPoolExecutor(min(cores or 1, MAX_THREADS), "implicitq")


def _for_a_thread(task: Callable[[Any], T]) -> Callable[[Any], T]:
    """`task` in float64 and on the caller's device, which are settings of a thread."""
    device = jax.default_device.value

    def run(item: Any) -> T:
        with float64(), jax.default_device(device):
            return task(item)

    return run


def overlapped(task: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
    """`task` of each item, in another thread while this one reads the next item."""
    run, running = _for_a_thread(task), None
    with ThreadPoolExecutor(1) as worker:
        for item in items:
            if running is not None:
                yield running.result()
            running = worker.submit(run, item)
        if running is not None:
            yield running.result()


def in_parallel(task: Callable[[int], T], items: Sequence[int]) -> Iterator[T]:
    """`task` of each item, in order. A small kernel uses one CPU core, so several run at once."""
    run = _for_a_thread(task)
    yield from map(run, items[:1])  # Alone, so that the kernel is compiled only once.
    running: collections.deque[Future[T]] = collections.deque()
    for item in items[1:]:
        running.append(_threads().submit(run, item))
        if len(running) > 2 * MAX_THREADS:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


def sum_tiles(
    kernel: Callable[[Any, Any], Any], points: np.ndarray, weights: np.ndarray, tile: int = TILE
) -> Iterator[np.ndarray]:
    """`kernel`'s sums for consecutive tiles of the samples, a batch of tiles at a time."""
    span = DEVICE_TILES * tile

    def batch(start: int) -> np.ndarray:
        x, w = points[start : start + span], weights[start : start + span]
        return np.asarray(kernel(*tiled(x, w, DEVICE_TILES, tile)))[: ceil_div(len(x), tile)]

    return in_parallel(batch, range(0, len(points), span))


class Kernels(NamedTuple):
    """The compiled functions of one space. They apply `frame`, if any, to the points they get."""

    space: Space
    frame: Frame | None
    tile_sums: Callable[..., Any]
    point_values: Callable[..., Any]
    sequential: Callable[..., Any]

    def values(
        self, recurrence: Recurrence, z: np.ndarray, weights: Any = None, out: Any = None
    ) -> np.ndarray:
        """Every function at every one of a moderate number of points, times `weights` if given."""
        span = 512
        out = np.empty((len(z), self.space.size)) if out is None else out[: len(z)]

        def fill(start: int) -> None:
            rows = slice(start, start + span)
            values = self.point_values(self.frame, recurrence, pad_rows(z[rows], span, "edge"))
            factor = 1 if weights is None else weights[rows, None]
            np.multiply(np.asarray(values)[: len(z[rows])], factor, out=out[rows])

        list(in_parallel(fill, range(0, len(z), span)))
        return out

    def check_finite(self, recurrence: Recurrence, z: np.ndarray, rows: np.ndarray) -> None:
        """Name the first sample at which a basis function is NaN or infinite."""
        for start in range(0, len(z), 4096):
            finite = np.isfinite(self.values(recurrence, z[start : start + 4096])).all(axis=1)
            if not finite.all():
                raise InputError(
                    f"The samples, row {rows[start + finite.argmin()]}: a basis function is NaN "
                    "or infinite there. Drop that row, rescale the samples, or change the space."
                )


def _compile(space: Space) -> Kernels:
    def place(frame: Frame | None, points: Any) -> Any:
        return points if frame is None else frame(points)

    @jax.jit
    def sums(frame: Frame | None, recurrence: Recurrence, points: Any, weights: Any) -> Any:
        return map_tiles(lambda x, w: space.sums(recurrence, place(frame, x), w), points, weights)

    @jax.jit
    def values(frame: Frame | None, recurrence: Recurrence, points: Any) -> Any:
        return space.values(recurrence, place(frame, points))

    @functools.partial(jax.jit, static_argnames="alpha")
    def scan(frame: Frame | None, recurrence: Recurrence, x: Any, w: Any, alpha: str) -> Any:
        return sequential.reduce(space, recurrence, place(frame, x), w, alpha)

    # Moments of degree 2 can vouch for a frame. It starts as the identity, to share the code.
    d, frame = space.dimension, None
    if space.basis is None and space.size >= math.comb(d + 2, 2) and space.degree <= PLAIN_DEGREE:
        frame = Frame(np.zeros(d), np.eye(d), np.zeros(d))
    return Kernels(space, frame, sums, values, scan)


_compile_once = functools.lru_cache(maxsize=64)(_compile)


def kernels_for(space: Space) -> Kernels:
    """The kernels of `space`. A custom basis is traced afresh: its closure may have changed."""
    return _compile(space) if space.custom else _compile_once(space)
