"""The tables of the records."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import gmean

from ..harness import table
from ..kept import Record
from .problems import Problem
from .studies import MAX_RUNS, RTOL, SOLVER_TAIL

KINDS = "Probability", "Quantile", "CVaR", "Mean", "Std"
ROUNDING = 1e-12

Records = list[list[Record]]
"""For each problem, a record per seed."""


def _miss(record: Record) -> float:
    return abs(record["value"] / record["truth"] - 1)


def _false_stop(record: Record) -> bool:
    return record["converged"] and _miss(record) > RTOL + ROUNDING


def _runs(records: list[Record]) -> float:
    return float(np.mean([each["runs"] for each in records]))


def _cells(records: list[Record]) -> list[Any]:
    stopped = sum(each["converged"] for each in records)
    worst = max(map(_miss, records))
    return [f"{_runs(records):.0f}", stopped, sum(map(_false_stop, records)), f"{worst:.1%}"]


def _runs_to_an_answer(records: list[Record]) -> float:
    """The mean number of runs, if a false stop counts as the whole budget."""
    return float(np.mean([MAX_RUNS if _false_stop(each) else each["runs"] for each in records]))


def problems(listed: Sequence[Problem], ours: Records, peer: Records, first_larger: int) -> str:
    """A row for each problem, and the ratios of the runs for those from `first_larger` on."""
    rows = []
    for problem, own, other in zip(listed, ours, peer, strict=True):
        name = problem.name + ", held out" * problem.held_out
        truth = np.mean([each["truth"] for each in own])
        sizes = [len(problem.inputs), f"{problem.size:,}", f"{truth:.1e}"]
        rows.append([name, *sizes, *_cells(own), *_cells(other)])
    figures = "runs", "stops", "false stops", "largest miss"
    header = ["Problem", "Inputs", "Samples", "Probability"]
    header += [f"{tool}: {figure}" for tool in ("Ours", "AK-MCS") for figure in figures]

    larger = list(zip(ours, peer, strict=True))[first_larger:]
    as_made = gmean([_runs(other) / _runs(own) for own, other in larger])
    to_answer = gmean([_runs_to_an_answer(b) / _runs_to_an_answer(a) for a, b in larger])
    branches = [each["branches"] for own in ours for each in own if "branches" in each]
    return table(header, rows) + (
        f"\nOn the last {len(larger)}, the geometric mean of AK-MCS's runs over ours is "
        f"{as_made:.2f}.\nIf a false stop counts as the whole budget, it is {to_answer:.2f}.\n"
        f"All four branches were found in {branches.count(4)} of {len(branches)} studies.\n"
    )


def _coverage(records: list[Record], kind: str) -> str:
    """How often the error covers, and the median of the error over the miss."""
    misses, errors = np.abs([each["errors"][kind] for each in records]).T
    ratios = errors / np.maximum(misses, ROUNDING)
    return f"{np.mean(misses <= errors + ROUNDING):.0%}, {np.median(ratios.clip(max=1e3)):.1f}"


def coverage(groups: dict[str, Records]) -> str:
    rows = []
    for name, by_problem in groups.items():
        records = [each for own in by_problem for each in own]
        rows.append([name, len(records), *(_coverage(records, kind) for kind in KINDS)])
    return table(["Studies", "Count", *KINDS], rows)


def solvers(listed: Sequence[Any], aimed: Records, for_mean: Records) -> str:
    """The median miss of the top's weight, relative to itself."""

    def median(by_model: Records) -> str:
        misses = [each["errors"]["Probability"][0] for own in by_model for each in own]
        return f"{np.median(np.abs(misses)) / SOLVER_TAIL:.0%}"

    groups = {model.name: [place] for place, model in enumerate(listed)}
    groups["**Held out**"] = [place for place, model in enumerate(listed) if model.held_out]
    groups["**All**"] = list(range(len(listed)))
    rows = [
        [name, *(median([each[place] for place in places]) for each in (aimed, for_mean))]
        for name, places in groups.items()
    ]
    return table(["Solver", "Aimed at it", "Aimed at the mean"], rows)
