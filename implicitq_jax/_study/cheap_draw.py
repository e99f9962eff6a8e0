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


class CheapDraw:
    """The draw from the samples of `source`."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._ranked: Ranked | None = None
        self._table: tuple[object, Table] | None = None  # By the runs that it was made of.

    def _first(self, count: int, runs: Runs) -> Ranked:
        if self._ranked is None or not self._ranked.holds(count):
            ahead = max(count, min(HEADROOM * count, most_drawn(runs)))
            self._ranked = ranked(self._source, ahead, np.random.default_rng(STREAM))
        return self._ranked.first(count)

    def due(self, runs: Runs, budget: float) -> Request:
        """The cheap runs that the plans call for and the `budget` allows, and that are not made.

        The draw waits until a run has succeeded, so that a broken model wastes little.
        """
        cheap = runs.cheap
        plans = runs.plans_of(ADAPTIVE)
        costly = [*(run for plan in plans for run in plan.runs), *runs.by_key.values()]
        failed = {key for key, run in runs.by_key.items() if run.values is None}
        wanted = {run.key: run for run in costly if run.key not in failed}
        room = math.inf
        if cheap.cost:
            affordable = (budget - len(runs) - len(runs.awaited())) / cheap.cost
            room = min(max((plan.cheap for plan in plans), default=0), affordable + 1e-9)
        if cheap.layout is not None:
            drawn = self._first(drawn_count(plans, runs), runs)
            unrun = self.table(runs).points.locate(drawn.points) < 0
            for row, point in zip(drawn.rows[unrun].tolist(), drawn.points[unrun], strict=True):
                wanted.setdefault(run_key(point), Run(row, point, None))
        elif cheap.broken():
            wanted = {}
        lacking = [run for key, run in wanted.items() if key not in cheap.by_key]
        return runs.request(lacking[: int(np.clip(room - len(cheap.by_key), 0, len(lacking)))])

    def table(self, runs: Runs) -> Table:
        """All the successful cheap runs. There must be one."""
        by_key = runs.cheap.by_key
        if self._table is None or self._table[0] is not by_key:
            successes = [run for run in by_key.values() if run.values is not None]
            index = PointIndex(runs.request(successes).points)
            self._table = by_key, Table(index, np.array([run.values for run in successes]))
        return self._table[1]

    def successes(self, runs: Runs, count: int) -> tuple[TrainingSet, float]:
        """The successes among the first `count`, and the weight of the samples that are not drawn.

        Each is weighted by how much of those others it stands for.
        """
        drawn = self._first(count, runs)
        table = self.table(runs)
        places = table.points.locate(drawn.points)
        absent = np.flatnonzero(places < 0)
        untried = [
            place for place in absent if run_key(drawn.points[place]) not in runs.cheap.by_key
        ]
        drawn = drawn.first(untried[0]) if untried else drawn  # The study was cut short.
        places = places[: len(drawn.rows)]
        own = drawn.own_weights(self._source)
        unrun_weight = max(0.0, 1 - own.sum()) if drawn.threshold > -np.inf else 0.0
        others = np.maximum(drawn.weights() - own, 1e-12 * own)[places >= 0]
        first, copy_of = distinct(drawn.points[places >= 0])
        weights = np.bincount(copy_of, others, len(first)) / others.sum()
        points = drawn.points[places >= 0][first]
        return TrainingSet(points, table.values[places[places >= 0][first]], weights), unrun_weight
