"""Questions about the samples that one pass answers, in memory that does not grow with them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core import WeightedPoints, distinct, locate
from .._core.points import search
from .source import Block, Source

Favour = Callable[[np.ndarray], np.ndarray]


class Ranked(NamedTuple):
    """The rows of highest priority in priority sampling. All but the first two are logarithms."""

    points: np.ndarray
    rows: np.ndarray
    logs: np.ndarray  # Of their own weights.
    priorities: np.ndarray
    threshold: float  # The highest priority that is left out.

    def holds(self, count: int) -> bool:
        """Whether it has the draw of `count` rows."""
        return count <= len(self.rows) or self.threshold == -np.inf

    def first(self, count: int) -> "Ranked":
        """The draw of at most `count` rows, by falling priority."""
        kept, others = np.split(np.argsort(-self.priorities, kind="stable"), [count])
        threshold = self.priorities[others].max(initial=self.threshold)
        return Ranked(
            self.points[kept], self.rows[kept], self.logs[kept], self.priorities[kept], threshold
        )

    def weights(self, log_favour: np.ndarray | float = 0.0) -> np.ndarray:
        """Those with which the rows represent all."""
        logs = np.maximum(self.logs, self.threshold) - log_favour
        weights = np.exp(logs - logs.max(initial=-np.inf))
        return weights / weights.sum()

    def own_weights(self, source: Source) -> np.ndarray:
        """Those that they have in a `source` of mass 1."""
        return np.exp(self.logs - source.log_sums()[0])


def draw(
    source: Source, count: int, rng: np.random.Generator, favour: Favour | None = None
) -> WeightedPoints:
    """At most `count` rows of positive weight that represent all, by priority sampling.

    A point is `favour(point)` times as likely to be drawn, and its weight makes up for that.
    """
    found = ranked(source, count, rng, favour)
    weights = found.weights(np.log(favour(found.points)) if favour else 0)
    return WeightedPoints(found.points, weights, found.rows)


def ranked(
    source: Source, count: int, rng: np.random.Generator, favour: Favour | None = None
) -> Ranked:
    """The `count` rows of highest priority, in the order of the samples."""
    # These arrays describe the rows of highest priority so far. Priorities are logarithms too.
    points = np.empty((0, source.dimension))
    rows = np.empty(0, np.int64)
    logs = priorities = np.empty(0)
    threshold = -np.inf
    for block in source.blocks():
        new_logs = block.log_weights() + (np.log(favour(block.points)) if favour else 0)
        new_priorities = new_logs + rng.exponential(size=len(new_logs))
        threshold = max(threshold, _first_left_out(new_priorities, count))
        entering = np.flatnonzero(new_priorities > threshold)
        priorities = np.concatenate([priorities, new_priorities[entering]])
        threshold = max(threshold, _first_left_out(priorities, count))
        staying = priorities > threshold
        points = np.concatenate([points, block.points[entering]])[staying]
        rows = np.concatenate([rows, block.rows[entering]])[staying]
        logs = np.concatenate([logs, new_logs[entering]])[staying]
        priorities = priorities[staying]
    return Ranked(points, rows, logs, priorities, threshold)


def _first_left_out(priorities: np.ndarray, count: int) -> float:
    """The highest priority that is not among the `count` highest."""
    return np.partition(priorities, -count - 1)[-count - 1] if len(priorities) > count else -np.inf


class Lookup(NamedTuple):
    first_rows: np.ndarray  # The first row that equals each point, or -1.
    samples: np.ndarray  # The sample at each row, or NaN.


def look_up(source: Source, points: ArrayLike = (), rows: ArrayLike = ()) -> Lookup:
    """Find `points` among the samples by value, and `rows` by number."""
    points = np.reshape(points, (-1, source.dimension))
    rows = np.asarray(rows)
    first, copy_of = distinct(points)
    first_rows = np.full(len(first), -1)
    samples = np.full((len(rows), source.dimension), np.nan)
    for block in source.blocks() if len(points) or len(rows) else ():
        which = locate(block.points, points[first])
        hits = np.flatnonzero(which >= 0)
        found, position = np.unique(which[hits], return_index=True)
        new = first_rows[found] < 0
        first_rows[found[new]] = block.rows[hits[position[new]]]
        indices = search(block.rows, rows)
        samples[indices >= 0] = block.points[indices[indices >= 0]]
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
        # The first few samples nearly always show that there are other points.
        if (locate(block.points[: 4 * len(points)], points) < 0).any():
            return None
        indices = locate(block.points, points)
        if (indices < 0).any():
            return None
        weights += np.bincount(indices, np.exp(block.log_weights() - log_mass), len(points))
    return weights / weights.sum()
