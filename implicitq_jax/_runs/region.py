"""Describing the region in which a model fails: its inputs, its edges and its probability."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.schema import categories_of
from .._samples.designs import JointSource
from .failures import lost_labels
from .runs import Runs

MOST_BOUNDS = 5  # More would be hard to read.
LEAST_SHUT_OUT = 0.04  # Each bound must shut out this fraction of the successes.


class Bound(NamedTuple):
    """Failures have `sign * x[column] >= inner`. The nearest success beyond it has `outer`."""

    column: int
    sign: int
    inner: float
    outer: float = -np.inf

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.sign * points[:, self.column]


def _within(bounds: Sequence[Bound], points: np.ndarray, widest: bool = False) -> np.ndarray:
    """Which points the bounds hold: with each edge at the failures, or at the successes."""
    held = np.ones(len(points), bool)
    for bound in bounds:
        values = bound.values(points)
        held &= values > bound.outer if widest else values >= bound.inner
    return held


def _bounds(failed: np.ndarray, fine: np.ndarray) -> list[Bound]:
    """The few sides of the box around the failures that shut out the most successes."""
    sides = [
        Bound(column, sign, (sign * failed[:, column]).min())
        for sign in (1, -1)
        for column in range(failed.shape[1])
    ]
    chosen: list[Bound] = []
    while len(chosen) < MOST_BOUNDS:
        left = fine[_within(chosen, fine)]
        counts = [np.count_nonzero(side.values(left) < side.inner) for side in sides]
        if max(counts) <= LEAST_SHUT_OUT * len(fine):
            break
        chosen.append(sides[np.argmax(counts)])
    bracketed = []
    for bound in chosen:
        # Only a success that the other bounds let in says where this edge is.
        values = bound.values(fine[_within([each for each in chosen if each != bound], fine)])
        beyond = values[values < bound.inner]
        if len(beyond):
            bracketed.append(bound._replace(outer=beyond.max()))
    return bracketed


def _distinct_texts(one: float, other: float) -> list[str]:
    """Both numbers, with the digits that tell them apart."""
    digits = next((n for n in range(4, 17) if f"{one:.{n}g}" != f"{other:.{n}g}"), 17)
    return [f"{value + 0.0:.{digits}g}" for value in (one, other)]


def _words(bound: Bound, names: Any) -> str:
    for category, span in categories_of(names).items():
        if bound.column in span:
            label = category.labels[span.index(bound.column)]
            return f"{category.name} is {'not ' * (bound.sign < 0)}{label!r}"
    name = names[bound.column] if names else f"x[{bound.column}]"
    inner, outer = _distinct_texts(bound.sign * bound.inner, bound.sign * bound.outer)
    if bound.sign > 0:
        return f"{name} >= {inner} (the edge lies between {outer} and {inner})"
    return f"{name} <= {inner} (the edge lies between {inner} and {outer})"


def reaches_samples(runs: Runs) -> bool:
    """Whether any sample lies among the failures. Reused ones may all lie elsewhere."""
    rows, failed = runs.failures()
    if (rows >= 0).any():
        return True
    bounds = _bounds(failed, runs.successes().points)
    return bool(runs.source.mean_of(lambda points: _within(bounds, points)[:, None]).item() > 0)


def region(runs: Runs) -> str:
    """Where the failures lie, in words. Weighing the samples there costs a pass."""
    lost = [Bound(column, 1, inner=1, outer=0) for column in lost_labels(runs)]
    bounds = lost[:1] or _bounds(runs.failures().points, runs.successes().points)
    if not bounds:
        return "all over the samples' range"

    def held(points: np.ndarray) -> np.ndarray:
        return np.column_stack([_within(bounds, points), _within(bounds, points, widest=True)])

    percents = dict.fromkeys(f"{100 * weight:.2g}%" for weight in runs.source.mean_of(held))
    extent = " to ".join(percents).replace("1e+02", "100")
    where = " and ".join(_words(bound, runs.source.names) for bound in bounds)
    whole = "designs and samples" if isinstance(runs.source, JointSource) else "samples"
    return f"where {where}, which holds {extent} of the {whole}"
