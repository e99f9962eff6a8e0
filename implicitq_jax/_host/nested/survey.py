"""What refinement needs to know of the samples, in memory that does not grow with them."""

from typing import NamedTuple

import numpy as np

from ..points import distinct, locate
from ..sources import Source


class Exclusion(NamedTuple):
    """Samples that must not become nodes: by row, and by value."""

    rows: np.ndarray
    points: np.ndarray

    def allows(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return ~np.isin(rows, self.rows) & (locate(points, self.points) < 0)


class Draw(NamedTuple):
    """Some of the samples, with weights that stand for all of them."""

    points: np.ndarray
    rows: np.ndarray
    weights: np.ndarray


def draw(source: Source, count: int, rng: np.random.Generator) -> Draw:
    """At most `count` rows of positive weight, by priority sampling."""
    held = [np.empty((0, source.dimension)), np.empty(0, np.int64), np.empty(0), np.empty(0)]
    threshold = -np.inf
    for block in source.blocks():
        logs = block.log_weights()
        keys = logs + rng.exponential(size=len(logs))
        if len(keys) > count:
            threshold = max(threshold, np.partition(keys, -count - 1)[-count - 1])
        parts = block.values, block.rows, logs, keys
        entering = np.flatnonzero(keys > threshold)
        held = [np.concatenate([old, new[entering]]) for old, new in zip(held, parts, strict=True)]
        if len(held[3]) > count:
            threshold = max(threshold, np.partition(held[3], -count - 1)[-count - 1])
        held = [part[held[3] > threshold] for part in held]
    logs = np.maximum(held[2], threshold)
    weights = np.exp(logs - logs.max())
    return Draw(held[0], held[1], weights / weights.sum())


def find_rows(source: Source, points: np.ndarray, claimed: np.ndarray) -> np.ndarray:
    """The row of the samples that each point is, or -1. A `claimed` row wins if it still fits."""
    first, copy_of = distinct(points)
    earliest, confirmed = np.full(len(first), -1), np.zeros(len(points), bool)
    for block in source.blocks() if len(points) else ():
        which = locate(block.values, points[first])
        hits = np.flatnonzero(which >= 0)
        found, position = np.unique(which[hits], return_index=True)
        earliest[found] = np.where(earliest[found] < 0, block.rows[hits[position]], earliest[found])
        place = np.searchsorted(block.rows, claimed).clip(max=len(block.rows) - 1)
        confirmed |= (block.rows[place] == claimed) & (which[place] == copy_of)
    return np.where(confirmed, claimed, earliest[copy_of])
