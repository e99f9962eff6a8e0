"""The searches of the benchmark, and their tables."""

import itertools
import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import implicitq_jax as iq

from ..functions import title
from ..harness import table
from ..kept import Record, by_seed, kept
from .problems import BEYOND, DAKOTA, HELD_OUT, TUNED_ON, Problem
from .recipe import recipe
from .truth import best_objective, true_figures

LADDER = 23, 32, 45, 64, 91, 128, 181, 256, 362, 512
BUDGETS = {"Short column": 43, "Cantilever": 50}
AMPLE = 256  # The budget of a search that is left to stop by itself.
FEWER_SEEDS = 4  # For those searches, with ten variables or more.
NEAR_BEST = 1.01
NEAR_LIMIT = 1.1

Measure = Callable[[Problem, int, int], Record]


def search(problem: Problem, budget: int, seed: int) -> Record:
    """The true figures of the design that is found, and what the search says of them."""
    start = time.process_time()
    best = iq.optimize_design(
        problem.run,
        problem.samples,
        bounds=problem.bounds,
        objective=problem.objective,
        constraints=problem.constraints(),
        max_runs=budget,
        seed=seed,
    )
    seconds = time.process_time() - start
    truth = true_figures(problem, best.design)
    stated = list(zip(best.constraints, truth.risks, strict=True))
    stated += [] if callable(problem.objective) else [(best.objective, truth.objective)]
    held = [bool(abs(value - true) <= error) for (value, error), true in stated]
    said = {"runs": best.runs, "converged": best.converged, "held": held, "seconds": seconds}
    return truth._asdict() | said


def is_right(problem: Problem, record: Record, keep: Path, slack: float = NEAR_LIMIT) -> bool:
    best = kept(keep, best_objective, problem)["objective"]
    safe = np.less_equal(record["risks"], np.multiply(slack, record["limits"])).all()
    return bool(safe and record["objective"] <= NEAR_BEST * best)


def fewest_runs(measure: Measure, problem: Problem, seeds: int, keep: Path) -> int | None:
    """The first budget at which at most a tenth of the designs are wrong, if there is one."""

    def wrong(budget: int) -> Iterator[int]:
        records = (kept(keep, measure, problem, budget, seed) for seed in range(seeds))
        return itertools.accumulate(not is_right(problem, each, keep) for each in records)

    return next((each for each in LADDER if all(n <= seeds // 10 for n in wrong(each))), None)


def _name(problem: Problem) -> str:
    return title(problem.name, problem in HELD_OUT)


def _out_of(found: list[Any]) -> str:
    return f"{sum(found)} of {len(found)}"


def _median(records: list[Record], key: str) -> str:
    return f"{np.median([each[key] for each in records]):.0f}"


def dakota_table(seeds: int, keep: Path) -> str:
    cases = [(problem, BUDGETS[problem.name]) for problem in DAKOTA]
    rows = []
    for (problem, budget), records in zip(cases, by_seed(search, cases, seeds, keep), strict=True):
        right = _out_of([is_right(problem, each, keep) for each in records])
        converged = _out_of([each["converged"] for each in records])
        best = kept(keep, best_objective, problem)["objective"]
        excess = max(each["objective"] / best - 1 for each in records)
        risk = max(np.divide(each["risks"], each["limits"]).max() for each in records)
        runs = _median(records, "runs")
        rows.append([problem.name, budget, right, converged, runs, f"{excess:.2%}", f"{risk:.2f}"])
    header = ["Problem", "Budget", "Right", "Converged", "Median runs"]
    return table([*header, "Largest excess of area", "Largest risk over its limit"], rows)


def fewest_table(seeds: int, keep: Path) -> str:
    problems = TUNED_ON + HELD_OUT
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        futures = [
            [pool.submit(fewest_runs, each, problem, seeds, keep) for each in (search, recipe)]
            for problem in problems
        ]
        found = [[future.result() for future in pair] for pair in futures]
    rows = []
    for problem, (ours, theirs) in zip(problems, found, strict=True):
        counts = [each or f"over {LADDER[-1]}" for each in (ours, theirs)]
        ratio = f"{'' if theirs else 'below '}{ours / (theirs or LADDER[-1]):.2f}" if ours else ""
        rows.append([_name(problem), problem.kind, *counts, ratio])
    return table(["Problem", "Kind", "Ours", "Recipe", "Ratio"], rows)


def _trust_row(name: str, pairs: list[tuple[Problem, Record]], keep: Path) -> list[Any]:
    """A converged design counts as wrong here if it passes a limit at all."""
    records = [record for _, record in pairs]
    wrong = [not is_right(*pair, keep, slack=1) for pair in pairs if pair[1]["converged"]]
    right = _out_of([is_right(*pair, keep) for pair in pairs])
    converged = _out_of([each["converged"] for each in records])
    held = _out_of([each for record in records for each in record["held"]])
    times = _median(records, "runs"), _median(records, "seconds")
    return [name, right, converged, sum(wrong), held, *times]


def trust_table(seeds: int, keep: Path) -> str:
    by_problem = {}
    for problem in TUNED_ON + HELD_OUT + BEYOND:
        count = seeds if len(problem.bounds) < 10 else min(seeds, FEWER_SEEDS)
        (records,) = by_seed(search, [(problem, AMPLE)], count, keep)
        by_problem[_name(problem)] = [(problem, each) for each in records]
    by_problem["All"] = list(itertools.chain(*by_problem.values()))
    header = ["Problem", "Right", "Converged", "Of those, wrong", "Errors held", "Median runs"]
    return table([*header, "CPU (s)"], [_trust_row(*each, keep) for each in by_problem.items()])
