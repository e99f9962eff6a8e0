"""Timing, peak memory and tables for the benchmarks."""

import multiprocessing
import os
import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

EXIT_SECONDS = 10
"""A process that has reported gets so long to clean up after itself."""


class Timing(NamedTuple):
    """The first call, which compiles, and the median of the later ones, in seconds."""

    first: float
    later: float
    result: Any


def timed(task: Callable[[], Any], repeats: int = 5, patience: float = 20) -> Timing:
    """Time `task`, with fewer repeats once they have taken `patience` seconds."""
    times: list[float] = []
    while len(times) <= repeats and sum(times[1:]) < patience:
        start = time.perf_counter()
        result = task()
        times.append(time.perf_counter() - start)
    return Timing(times[0], statistics.median(times[1:] or times), result)


def peak_gb() -> float:
    """This process's highest resident memory so far."""
    if sys.platform == "linux":  # There `ru_maxrss` starts from the parent's memory.
        status = Path("/proc/self/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def _report(pipe: Any, task: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    pipe.send(task(*arguments))


def isolated(task: Callable[..., Any], *arguments: Any, timeout: float | None = None) -> Any:
    """`task` in a fresh process, so that its compilation and peak memory are its own.

    Returns None if the process dies or takes longer than `timeout` seconds.
    """
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_report, args=(sender, task, arguments))
    process.start()
    sender.close()
    try:
        if not receiver.poll(timeout):
            return None
        result = receiver.recv()
        process.join(EXIT_SECONDS)
        return result
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()


def in_turns(tasks: Sequence[Callable[[], Any]], rounds: int, timeout: float | None = None) -> list:
    """For each task, the medians of its figures over fresh processes; or None if one gave none.

    The tasks take turns, so that all meet the same changes in the machine's speed.
    """
    found = [[isolated(task, timeout=timeout) for task in tasks] for _ in range(rounds)]
    return [None if None in own else np.median(own, axis=0) for own in zip(*found, strict=True)]


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines) + "\n"


def machine(*packages: str) -> str:
    """The hardware and the versions behind a measurement."""
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("jax", "numpy", *packages))
    return f"{os.cpu_count()} {platform.machine()} CPU cores; {versions}\n"
