"""The time and the memory of a study on ten million samples."""

import time

import numpy as np

import implicitq_jax as iq

from ..harness import isolated, peak_gb, table
from .problems import LARGER
from .studies import MAX_RUNS, RTOL

PAUSE = 0.02  # In seconds. A longer pause between two runs is a round's own work.


def _study() -> list[str]:
    problem = max(LARGER, key=lambda each: each.size)
    samples = iq.draw(problem.inputs, problem.size)
    moments = [time.perf_counter()]

    def model(point: np.ndarray) -> float:
        moments.append(time.perf_counter())
        return problem.limit_state(point[None]).item()

    risk = iq.Probability(below=0)
    result = iq.propagate(model, samples, targets=[risk], rtol=RTOL, max_runs=MAX_RUNS)
    pauses = np.diff([*moments, time.perf_counter()])
    first, *rounds, last = pauses[pauses > PAUSE]
    seconds = first, np.median(rounds), max(rounds), last
    sizes = samples.nbytes / 1e9, peak_gb()
    return [str(result.runs), *(f"{each:.1f}" for each in seconds), *(f"{s:.2f}" for s in sizes)]


def large_set() -> str:
    times = "Before the first run", "Median round", "Longest round", "Final count"
    header = ["Runs", *(f"{each} (s)" for each in times), "Samples (GB)", "Peak (GB)"]
    return table(header, [isolated(_study)])
