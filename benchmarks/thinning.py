"""`iq.thin` beside goodpoints' Compress++ and coreax: the discrepancy, and the time."""

import argparse
import functools
import json
import math
import statistics
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from . import thinning_tools as tools
from .harness import isolated, machine, table, timed
from .headlines import publish
from .thinning_sets import COUNT, NARROW, SETS, SampleSet

LARGE_COUNT = 4**8
"""With so many samples only an eighth are candidates for `thin`, and all are for its peers."""

LARGE_SETS = [each for each in SETS if each.name in ("Rosenbrock", "Uniform")]

MILLION, TIMED_DIMENSION, TIMED_SIZE = 10**6, 10, 512
"""Compress++ gives 512 nodes for a million samples."""

TIMED_COUNTS = 250_000, MILLION, 2 * MILLION, 4 * MILLION

PEERS = "Compress++", "Compress++, reweighted", "coreax"

Record = dict[str, Any]


def measure(samples: np.ndarray, seed: int) -> Record:
    """Each tool's discrepancy with √K nodes. `thin` finds its default kernel by itself."""
    import jax

    import implicitq_jax as iq

    jax.config.update("jax_enable_x64", True)
    size = math.isqrt(len(samples))
    samples = tools.in_kernel_units(samples)
    discrepancy = tools.Discrepancy(samples)
    rule = iq.thin(samples, size)
    compressed = tools.compress_plus_plus(samples, seed)
    assert len(rule) <= len(compressed.rows) == size
    coresets = tools.coreax_coresets(discrepancy, size, seed)
    method, best = min(coresets, key=lambda each: discrepancy(each[1]))
    return {
        "thin": discrepancy(tools.Coreset(rule.indices, rule.weights)),
        "residual": rule.residual,
        "Compress++": discrepancy(compressed),
        "Compress++, reweighted": discrepancy(tools.reweighted(discrepancy, compressed)),
        "coreax": discrepancy(best),
        "method": method,
    }


class Case(NamedTuple):
    sample_set: SampleSet
    sample_count: int
    records: list[Record]


def case_of(sample_set: SampleSet, count: int, seeds: int, folder: Path | None, keep: Path) -> Case:
    """A record that is already in the folder `keep` is not made again."""
    records = []
    for seed in range(seeds):
        path = keep / f"{sample_set.name}, {count}, {seed}.json"
        if not path.exists():
            path.write_text(json.dumps(measure(sample_set.samples(seed, folder, count), seed)))
        records.append(json.loads(path.read_text()))
    return Case(sample_set, count, records)


def _ratios(cases: Sequence[Case], tool: str) -> list[float]:
    return [record[tool] / record["thin"] for case in cases for record in case.records]


def _ratio_cells(cases: Sequence[Case]) -> list[str]:
    """Each peer's discrepancy over ours: the geometric mean, and the least."""
    ratios = (_ratios(cases, peer) for peer in PEERS)
    return [f"{statistics.geometric_mean(each):.2f} ({min(each):.3f})" for each in ratios]


def _row(case: Case) -> list[Any]:
    name = case.sample_set.name + " *" * case.sample_set.held_out
    ours = statistics.geometric_mean(record["thin"] for record in case.records)
    method = statistics.mode(record["method"] for record in case.records)
    shape = case.sample_set.dimension, f"{case.sample_count:,}"
    return [name, *shape, f"{ours:.2e}", *_ratio_cells([case]), method]


def discrepancies(seeds: int, folder: Path | None, keep: Path) -> str:
    """A table of the sets and their geometric means, followed by the narrow and the large sets."""

    def cases(sets: Sequence[SampleSet], count: int, seeds: int) -> list[Case]:
        present = (each for each in sets if folder or callable(each.law))
        return [case_of(each, count, seeds, folder, keep) for each in present]

    usual = cases(SETS, COUNT, seeds)
    others = cases(NARROW, COUNT, seeds) + cases(LARGE_SETS, LARGE_COUNT, 1)
    held_out = [case for case in usual if case.sample_set.held_out]
    rows = list(map(_row, usual))
    for name, group in ("All the above", usual), ("Those held out", held_out):
        rows.append([f"**{name}**", "", "", "", *_ratio_cells(group), ""])
    header = ["Samples", "d", "K", "`thin`", *PEERS, "coreax's best"]
    stated = _ratios(usual + others, "residual")
    notes = f"`rule.residual` was {min(stated):.2f} to {max(stated):.2f} times the discrepancy.\n"
    return f"{table(header, rows + list(map(_row, others)))}\n{notes}"


def seconds(count: int, oversampling: int | None = None) -> tuple[float, float]:
    """The first call and a later one: of `thin`, or of Compress++ with this `oversampling`."""
    import jax

    import implicitq_jax as iq

    jax.config.update("jax_enable_compilation_cache", False)
    samples = tools.in_kernel_units(np.random.default_rng(0).normal(size=(count, TIMED_DIMENSION)))
    task: Callable[[], Any] = functools.partial(iq.thin, samples, TIMED_SIZE)
    if oversampling is not None:
        task = functools.partial(tools.compress_plus_plus, samples, 0, oversampling)
    first, later, _ = timed(task, repeats=3, patience=5)
    return first, later


def times() -> str:
    """A table of `thin` for each K and of Compress++ at a million, each in a process of its own."""
    found = {("`thin`", count): isolated(seconds, count) for count in TIMED_COUNTS}
    for oversampling in tools.OVERSAMPLING, 2, 0:
        found[f"Compress++, g = {oversampling}", MILLION] = isolated(seconds, MILLION, oversampling)
    base = found["`thin`", MILLION]
    rows = []
    for (tool, count), own in found.items():
        cells = (f"{time:.1f} ({time / ours:.2f}×)" for time, ours in zip(own, base, strict=True))
        rows.append([tool, f"{count:,}", *cells])
    return table(["Tool", "K", "First call (s)", "Later calls (s)"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("posteriors", nargs="?", type=Path, help="a folder of posteriordb's draws")
    parser.add_argument("--only", choices=["discrepancy", "time"], help="run only this part")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--keep", type=Path, default=Path("records/thinning"), help="for records")
    options = parser.parse_args()
    print(machine("goodpoints", "coreax"))
    if options.only != "discrepancy":
        publish("thinning time", times())
    if options.only != "time":
        options.keep.mkdir(parents=True, exist_ok=True)
        found = discrepancies(options.seeds, options.posteriors, options.keep)
        publish("thinning discrepancy", found)


if __name__ == "__main__":
    main()
