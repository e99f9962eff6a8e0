"""A study's own time and memory, with a model that costs nothing."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import implicitq_jax as iq

from ..harness import isolated, peak_gb, table
from ..pages import ROOT
from . import first_call
from .first_call import INPUTS, cheap_model
from .models import correlated

ROUNDS = 30
BATCH = 8
RELEASE = "a8718ee"
TURNS = 5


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


def _first_call(package: Path, samples: Path, form: str) -> dict[str, float]:
    command = [sys.executable, first_call.__file__, str(samples), form]
    environment = os.environ | {"PYTHONPATH": str(package), "PYTHONSAFEPATH": "1"}
    return json.loads(subprocess.check_output(command, env=environment))


def first_calls() -> str:
    """This checkout and the earlier release take turns, in fresh processes."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        archive = subprocess.check_output(["git", "archive", RELEASE, "implicitq_jax"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        counts = 10**4, 10**6
        for count in counts:
            np.save(folder / str(count), correlated(INPUTS, np.random.default_rng(0), count))
        packages = {RELEASE: folder, "This": ROOT}
        cases = [(name, count) for name in packages for count in counts]

        def measure(name: str, count: int, form: str = "array") -> dict[str, float]:
            return _first_call(packages[name], folder / f"{count}.npy", form)

        turns = [{case: measure(*case) for case in cases} for _ in range(TURNS)]
        passes = {case: measure(*case, "stream")["passes"] for case in cases}

    def median(key: str, name: str, count: int) -> float:
        return float(np.median([turn[name, count][key] for turn in turns]))

    rows = []
    for name, count in cases:
        study = median("study", name, count)
        ratios = study / median("study", RELEASE, count), study / median("study", name, counts[0])
        surrogate = [median(key, name, count) / study for key in ("eager", "jitted")]
        cells = [f"{each:.2f}" for each in (study, *ratios, *surrogate)]
        rows.append([name, f"{count:,}", *cells, passes[name, count]])
    ratios_header = [f"Over {RELEASE}", "Over K = 10,000", "`surrogate`", "With `jit` too"]
    return table(["Release", "K", "Study (s)", *ratios_header, "Passes of a stream"], rows)


def _ask_and_tell(store: str, rounds: int) -> float:
    """The seconds that it takes to open the `store`, and to go on for some `rounds`."""
    samples = correlated(INPUTS, np.random.default_rng(0), 10**4)
    start = time.perf_counter()
    study = iq.Study(samples, store=store)
    for _ in range(rounds):
        rows, points = study.ask(batch=BATCH)
        study.tell(rows, list(map(cheap_model, points)))
    return time.perf_counter() - start


def _propagate(store: str, rounds: int) -> float:
    samples = correlated(INPUTS, np.random.default_rng(0), 10**4)
    start = time.perf_counter()
    iq.propagate(cheap_model, samples, rtol=0, batch=BATCH, max_runs=rounds * BATCH, store=store)
    return time.perf_counter() - start


def reopening() -> str:
    """A whole study, and then one more round in a fresh process."""
    rows = []
    for name, study in ("`propagate`", _propagate), ("`ask` and `tell`", _ask_and_tell):
        with tempfile.TemporaryDirectory() as folder:
            store = f"{folder}/runs.db"
            whole = isolated(study, store, ROUNDS)
            copies = (shutil.copy(store, f"{folder}/{number}.db") for number in range(5))
            again = np.median([isolated(_ask_and_tell, copy, 1) for copy in copies])
        rows.append([name, ROUNDS, f"{whole:.1f}", f"{again:.1f}", f"{again / whole:.0%}"])
    return table(["Made by", "Rounds", "The study (s)", "Reopening and asking (s)", "Ratio"], rows)
