"""The records that are kept of the studies, so that the benchmark can resume."""

import json
import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

Record = dict[str, Any]
Tool = Callable[[Any, int], Record]
"""It studies a problem with a seed."""


def record(tool: Tool, problem: Any, seed: int, keep: Path) -> Record:
    """A record that is already in the folder `keep` is not made again."""
    path = keep / f"{tool.__name__}, {problem.name}, {seed}.json"
    if not path.exists():
        with threadpool_limits(1):
            path.write_text(json.dumps(tool(problem, seed)))
    return json.loads(path.read_text())


def records(tool: Tool, problems: Sequence[Any], seeds: int, keep: Path) -> list[list[Record]]:
    """For each problem, a record per seed."""
    with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
        futures = [
            [pool.submit(record, tool, problem, seed, keep) for seed in range(seeds)]
            for problem in problems
        ]
        return [[future.result() for future in each] for each in futures]
