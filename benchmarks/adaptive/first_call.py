"""One study in a fresh process, with whichever release is first on the path. It prints JSON."""

import json
import sys
import time
from collections.abc import Iterator

import jax
import numpy as np

import implicitq_jax as iq

INPUTS = 20
RUNS = 128
SLOPES = 0.5 / np.arange(1, INPUTS + 1)


def cheap_model(x: np.ndarray) -> float:
    return np.exp(0.3 * x[0] * x[1] / (1 + x[2] ** 2)) + np.cos(x @ SLOPES) + np.tanh(x).mean()


def main(path: str, form: str) -> None:
    samples = np.load(path)
    passes = 0

    def stream() -> Iterator[np.ndarray]:
        nonlocal passes
        passes += 1
        return iter(np.array_split(samples, 10))

    start = time.perf_counter()
    result = iq.propagate(
        cheap_model, stream if form == "stream" else samples, rtol=0, max_runs=RUNS
    )
    studied = time.perf_counter()
    found = {"study": studied - start, "passes": passes}
    result.surrogate(samples[0]).block_until_ready()
    found["eager"] = time.perf_counter() - studied
    jax.jit(result.surrogate)(samples[0]).block_until_ready()
    found["jitted"] = time.perf_counter() - studied
    print(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
