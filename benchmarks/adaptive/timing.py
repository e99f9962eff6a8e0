"""A study's own time and memory, with a model that costs nothing."""

import time

import numpy as np

import implicitq_jax as iq

from ..harness import isolated, peak_gb, table
from .models import correlated

INPUTS = 20
SLOPES = 0.5 / np.arange(1, INPUTS + 1)


def cheap_model(x: np.ndarray) -> float:
    return np.exp(0.3 * x[0] * x[1] / (1 + x[2] ** 2)) + np.cos(x @ SLOPES) + np.tanh(x).mean()


def _measure(method: str, count: int, runs: int, calls: int) -> tuple[list[float], int, float]:
    """The seconds of each of some `calls`, the runs of one, and the peak memory."""
    samples, seconds = correlated(INPUTS, np.random.default_rng(0), count), []
    for _ in range(calls):
        start = time.perf_counter()
        result = iq.propagate(cheap_model, samples, rtol=0, max_runs=runs, method=method)
        seconds.append(time.perf_counter() - start)
    return seconds, result.runs, peak_gb()


def own_time() -> str:
    """A table of fresh processes. With the smaller budget, each also makes a second call."""
    rows = []
    for budget, calls in (256, 2), (1000, 1):
        for method, count in ("polynomial", 10**4), ("adaptive", 10**4), ("adaptive", 10**6):
            seconds, runs, peak = isolated(_measure, method, count, budget, calls)
            if method == "polynomial":
                base = seconds
            cells = [
                f"{own:.1f} ({own / other:.1f})" for own, other in zip(seconds, base, strict=True)
            ]
            rows.append([budget, method, f"{count:,}", runs, *[*cells, ""][:2], f"{peak:.2f}"])
    header = ["Budget", "Method", "K", "Runs", "First call (s)", "Second call (s)", "Peak (GB)"]
    return table(header, rows)
