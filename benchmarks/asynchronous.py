"""How busy a study keeps its workers when runs differ in length, and what that costs in error."""

import functools
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import implicitq_jax as iq

from .adaptive.models import correlated
from .functions import functions
from .harness import machine, table
from .headlines import publish
from .kept import Record, by_seed, options_of

MEDIAN_SECONDS = 1.7
SPREAD = 1.0  # The standard deviation of a duration's logarithm.
LONGEST_SECONDS = 20.0
RUNS = {8: 128, 64: 512}  # By the number of workers.
MODELS = "Waves", "Beam", "Hinge", "Borehole", "WingWeight", "Piston20D"


def timed_study(name: str, workers: int, asynchronous: bool, sleeps: bool, seed: int) -> Record:
    """A study whose runs sleep for log-normal times, and write a store."""
    function = functions()[name]
    rng = np.random.default_rng(seed)
    samples = function.inputs(correlated(function.dimension, rng))
    values = function.outputs(samples)
    seconds = np.minimum(MEDIAN_SECONDS * rng.lognormal(0, SPREAD, len(samples)), LONGEST_SECONDS)
    rows = {point.tobytes(): row for row, point in enumerate(samples)}
    spans = []

    def model(point: np.ndarray) -> float:
        row = rows[point.tobytes()]
        start = time.monotonic()
        time.sleep(seconds[row] * sleeps)
        spans.append((start, time.monotonic()))
        return values[row]

    with ThreadPoolExecutor(workers) as pool, tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        result = iq.propagate(
            model,
            samples,
            rtol=0,
            max_runs=RUNS[workers],
            seed=seed,
            executor=pool,
            asynchronous=asynchronous,
            store=f"{folder}/runs.db",
        )
        total = time.monotonic() - began
    starts, ends = np.transpose(spans)
    offered = workers * (starts.max() - starts.min())
    return {
        "busy": (np.minimum(ends, starts.max()) - starts).sum() / offered,
        "seconds": total,
        "error": abs(result.mean - values.mean()) / values.std(),
    }


def _error(records: list[Record]) -> float:
    return np.sqrt(np.mean([each["error"] ** 2 for each in records]))


def main() -> None:
    options = options_of(__doc__, seeds=3)
    print(machine("uqtestfuns"))
    studies = functools.partial(by_seed, timed_study, seeds=options.seeds, keep=options.keep)
    rows = []
    for workers, runs in RUNS.items():
        ours = studies([(name, workers, True, True) for name in MODELS])
        # The runs of a synchronous study do not depend on their durations.
        theirs = studies([(name, workers, False, False) for name in MODELS])
        (waited,) = studies([(MODELS[0], workers, False, True)])
        ratios = [_error(one) / _error(other) for one, other in zip(ours, theirs, strict=True)]
        busy = [each["busy"] for own in ours for each in own]
        seconds = [sum(each["seconds"] for each in own) for own in (waited, ours[0])]
        rows.append(
            [
                workers,
                runs,
                f"{np.mean([each['busy'] for each in waited]):.0%}",
                f"{np.mean(busy):.0%}",
                f"{min(busy):.0%}",
                f"{seconds[0] / seconds[1]:.1f}",
                f"{np.exp(np.log(ratios).mean()):.2f}",
                ", ".join(f"{each:.2g}" for each in ratios),
            ]
        )
    header = ["Workers", "Runs", "Busy in rounds", "Busy if asynchronous", "At least", "Speed-up"]
    publish("asynchronous", table([*header, "Error over that in rounds", "By model"], rows))


if __name__ == "__main__":
    main()
