"""Where a cheap model is run: at each costly run, and on a random draw of the samples.

The draw is the same in every study of these samples, and a larger one holds each smaller one. So a
plan only records how many cheap runs there are to be.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._core import PointIndex, distinct
from .._runs.run import Run, run_key
from .._runs.runs import ADAPTIVE, Plan, Request, Runs
from .._samples import Ranked, Source, ranked
from .._surrogate import Table, TrainingSet

MOST_DRAWN = 2**18  # A draw has at most so many samples,
MOST_NUMBERS = 2**25  # and so many inputs and outputs in all.
HEADROOM = 4  # A pass ranks so many times the samples that are wanted, so that few are needed.
STREAM = 1  # The seed of the draw. That of the candidates is 0.


def most_drawn(runs: Runs) -> int:
    outputs = sum(math.prod(shape) for _, shape in runs.cheap.layout or ())
    most = min(MOST_DRAWN, MOST_NUMBERS // (runs.source.dimension + outputs))
    return min(most, runs.source.extent or most)


def drawn_count(plans: Sequence[Plan], runs: Runs) -> int:
    """The size of the draw after these `plans`. A free model gets the largest from the start."""
    most = most_drawn(runs)
    planned = max((plan.cheap - plan.size for plan in plans), default=0)
    return most if runs.cheap.cost == 0 else int(np.clip(planned, 0, most))


def _pairs(runs: Runs) -> list[Run]:
    """The costly runs that are planned or made, and have not failed."""
    planned = [run for plan in runs.plans_of(ADAPTIVE) for run in plan.runs]
    failed = {key for key, run in runs.by_key.items() if run.values is None}
    return [run for run in (*planned, *runs.by_key.values()) if run.key not in failed]


def _affordable(runs: Runs, budget: float) -> int | None:
    """How many more cheap runs the plans and the `budget` allow. Free ones have no limit."""
    if not runs.cheap.cost:
        return None
    planned = max((plan.cheap for plan in runs.plans), default=0)
    left = budget - len(runs) - len(runs.awaited())
    return max(0, int(min(planned, left / runs.cheap.cost + 1e-9)) - len(runs.cheap.by_key))


class CheapDraw:
    """The draw from the samples of `source`."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._ranked: Ranked | None = None
        self._table: tuple[object, Table] | None = None  # By the runs that it was made of.
        self._successes: dict[int, tuple[TrainingSet, float]] = {}  # In that table, by the count.

    def _first(self, count: int, runs: Runs) -> Ranked:
        if self._ranked is None or not self._ranked.holds(count):
            ahead = max(count, min(HEADROOM * count, most_drawn(runs)))
            self._ranked = ranked(self._source, ahead, np.random.default_rng(STREAM))
        return self._ranked.first(count)

    def due(self, runs: Runs, budget: float) -> Request:
        """The cheap runs that the plans call for and the `budget` allows, and that are not made."""
        if runs.cheap.broken():
            return runs.request([])
        wanted = _pairs(runs)
        if runs.layout is not None and runs.cheap.layout is not None:  # Neither model is broken.
            wanted += self._unrun(runs)
        lacking = {run.key: run for run in wanted if run.key not in runs.cheap.by_key}
        return runs.request(list(lacking.values())[: _affordable(runs, budget)])

    def _unrun(self, runs: Runs) -> list[Run]:
        """The samples of the draw at which the cheap model has not succeeded."""
        drawn = self._first(drawn_count(runs.plans_of(ADAPTIVE), runs), runs)
        unrun = self.table(runs).points.locate(drawn.points) < 0
        pairs = zip(drawn.rows[unrun].tolist(), drawn.points[unrun], strict=True)
        return [Run(row, point, None) for row, point in pairs]

    def table(self, runs: Runs) -> Table:
        """All the successful cheap runs. There must be one."""
        by_key = runs.cheap.by_key
        if self._table is None or self._table[0] is not by_key:
            successes = [run for run in by_key.values() if run.values is not None]
            index = PointIndex(runs.request(successes).points)
            self._table = by_key, Table(index, np.array([run.values for run in successes]))
            self._successes = {}
        return self._table[1]

    def successes(self, runs: Runs, count: int) -> tuple[TrainingSet, float]:
        """The successes among the first `count`, and the weight of the samples that are not drawn.

        Each is weighted by how much of those others it stands for.
        """
        table = self.table(runs)
        if count not in self._successes:
            self._successes[count] = self._among(table, count, runs)
        return self._successes[count]

    def _among(self, table: Table, count: int, runs: Runs) -> tuple[TrainingSet, float]:
        drawn = self._tried(self._first(count, runs), runs)
        own = drawn.own_weights(self._source)
        unrun_weight = max(0.0, 1 - own.sum()) if drawn.threshold > -np.inf else 0.0
        for_others = np.maximum(drawn.weights() - own, 1e-12 * own)

        places = table.points.locate(drawn.points)
        succeeded = np.flatnonzero(places >= 0)
        points = drawn.points[succeeded]
        first, copy_of = distinct(points)
        weights = np.bincount(copy_of, for_others[succeeded], len(first))
        values = table.values[places[succeeded[first]]]
        return TrainingSet(points[first], values, weights / weights.sum()), unrun_weight

    def _tried(self, drawn: Ranked, runs: Runs) -> Ranked:
        """The `drawn` samples before the first that has no run, as after an interrupt."""
        for place in np.flatnonzero(self.table(runs).points.locate(drawn.points) < 0):
            if run_key(drawn.points[place]) not in runs.cheap.by_key:
                return drawn.first(place)
        return drawn
