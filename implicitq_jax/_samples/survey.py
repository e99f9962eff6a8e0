"""Questions about the samples that one pass answers, in memory that does not grow with them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core import WeightedPoints, distinct, locate
from .._core.points import search
from .source import Block, Source


def draw(
    source: Source,
    count: int,
    rng: np.random.Generator,
    favour: Callable[[np.ndarray], np.ndarray] | None = None,
) -> WeightedPoints:
    """At most `count` rows of positive weight that stand for all, by priority sampling.

    `favour` makes points that many times as likely to be drawn. Their weights make up for it.
    """
    # The rows of highest priority so far: their points, rows, log weights and log priorities.
    held = [np.empty((0, source.dimension)), np.empty(0, np.int64), np.empty(0), np.empty(0)]
    threshold = -np.inf
    for block in source.blocks():
        logs = block.log_weights() + (np.log(favour(block.points)) if favour else 0)
        priorities = logs + rng.exponential(size=len(logs))
        threshold = max(threshold, _first_left_out(priorities, count))
        entering = np.flatnonzero(priorities > threshold)
        arrays = block.points, block.rows, logs, priorities
        held = [np.concatenate([old, new[entering]]) for old, new in zip(held, arrays, strict=True)]
        threshold = max(threshold, _first_left_out(held[-1], count))
        held = [array[held[-1] > threshold] for array in held]
    points, rows, logs, _ = held
    logs = np.maximum(logs, threshold) - (np.log(favour(points)) if favour else 0)
    weights = np.exp(logs - logs.max(initial=-np.inf))
    return WeightedPoints(points, weights / weights.sum(), rows)


def _first_left_out(priorities: np.ndarray, count: int) -> float:
    """The highest priority that is not among the `count` highest."""
    return np.partition(priorities, -count - 1)[-count - 1] if len(priorities) > count else -np.inf


class Lookup(NamedTuple):
    """The first row that equals each point, or -1; and the sample at each row, or NaN."""

    first_rows: np.ndarray
    samples: np.ndarray


def look_up(source: Source, points: Any = (), rows: Any = ()) -> Lookup:
    """Find `points` among the samples by value, and `rows` by number."""
    points, rows = np.reshape(points, (-1, source.dimension)), np.asarray(rows)
    first, copy_of = distinct(points)
    first_rows = np.full(len(first), -1)
    samples = np.full((len(rows), source.dimension), np.nan)
    for block in source.blocks() if len(points) or len(rows) else ():
        which = locate(block.points, points[first])
        hits = np.flatnonzero(which >= 0)
        found, position = np.unique(which[hits], return_index=True)
        new = first_rows[found] < 0
        first_rows[found[new]] = block.rows[hits[position[new]]]
        places = search(block.rows, rows)
        samples[places >= 0] = block.points[places[places >= 0]]
    return Lookup(first_rows[copy_of], samples)


def find_rows(source: Source, points: np.ndarray, claimed: np.ndarray) -> np.ndarray:
    """The row of the samples that each point is, or -1. A `claimed` row wins if it still fits."""
    found = look_up(source, points, claimed)
    confirmed = (found.samples == points).all(axis=1)
    return np.where(confirmed, claimed, found.first_rows).astype(np.int64)


def exact_weights(source: Source, points: np.ndarray) -> np.ndarray | None:
    """The samples' own weights on `points`, if those are all the distinct samples."""
    weights = np.zeros(len(points))
    log_mass, _ = source.log_sums()
    for block in map(Block.positive, source.blocks()):
        # Nearly always the first few samples settle it.
        if (locate(block.points[: 4 * len(points)], points) < 0).any():
            return None
        places = locate(block.points, points)
        if (places < 0).any():
            return None
        weights += np.bincount(places, np.exp(block.log_weights() - log_mass), len(points))
    return weights / weights.sum()
