"""Measurements that are kept in a folder, so that a benchmark can resume."""

import argparse
import json
import multiprocessing
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

Record = dict[str, Any]


def options_of(description: str | None, seeds: int, posteriors: bool = False) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    if posteriors:
        parser.add_argument(
            "posteriors", nargs="?", type=Path, help="a folder of posteriordb's draws"
        )
    parser.add_argument("--seeds", type=int, default=seeds)
    parser.add_argument("--keep", type=Path, help="a folder for the records")
    options = parser.parse_args()
    options.keep = options.keep or Path(tempfile.mkdtemp())
    options.keep.mkdir(parents=True, exist_ok=True)
    return options


def kept(folder: Path, measure: Callable[..., Record], *case: Any) -> Record:
    """`measure(*case)`, unless the `folder` has its record."""
    names = (str(getattr(each, "name", each)) for each in case)
    path = folder / f"{measure.__name__}, {', '.join(names)}.json"
    if not path.exists():
        with threadpool_limits(1):
            path.write_text(json.dumps(measure(*case)))
    return json.loads(path.read_text())


def by_seed(
    measure: Callable[..., Record], cases: Sequence[tuple[Any, ...]], seeds: int, keep: Path
) -> list[list[Record]]:
    """For each case, the record of `measure(*case, seed)` for each seed, in a process per core."""
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        futures = [
            [pool.submit(kept, keep, measure, *case, seed) for seed in range(seeds)]
            for case in cases
        ]
        return [[future.result() for future in each] for each in futures]


def records(
    measure: Callable[..., Record], problems: Iterable[Any], seeds: int, keep: Path
) -> list[list[Record]]:
    """`by_seed`, for cases that are one problem each."""
    return by_seed(measure, [(problem,) for problem in problems], seeds, keep)
