"""Running the tools on the models, in one process per core, and keeping what they found."""

import json
import multiprocessing
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from .models import Model
from .studies import Record
from .tools import TOOLS


def _record(tool: str, model: Model, seed: int, posteriors: Path | None, keep: Path) -> Record:
    path = keep / f"{tool}, {model.name}, {seed}.json"
    if path.exists():
        return json.loads(path.read_text())
    samples, values = model.data(seed, posteriors)
    unit = values.std(axis=0).max() if model.field else values.std(axis=0)
    with threadpool_limits(1):
        record = TOOLS[tool](samples, values / unit, seed)
    path.write_text(json.dumps(record))
    return record


class Records(NamedTuple):
    """What is measured. A record that is already in the folder `keep` is not made again."""

    seeds: Sequence[int]
    posteriors: Path | None
    keep: Path
    workers: int = os.cpu_count() or 1

    def of(self, tool: str, models: Sequence[Model]) -> list[list[Record]]:
        """For each model, a record per seed."""
        with ProcessPoolExecutor(self.workers, multiprocessing.get_context("spawn")) as pool:
            places = self.posteriors, self.keep
            futures = [
                [pool.submit(_record, tool, model, seed, *places) for seed in self.seeds]
                for model in models
            ]
            return [[future.result() for future in each] for each in futures]
