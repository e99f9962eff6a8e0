"""The record of a study: the rules that were asked for, and the runs that were told."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, Tolerance, WeightedPoints
from .._samples import Source
from .outputs import Layout, conform, flatten

ADAPTIVE, POLYNOMIAL = "adaptive", "polynomial"


class Request(NamedTuple):
    """Samples at which to run the model: their `rows`, and the `points` themselves."""

    rows: np.ndarray
    points: np.ndarray


class Run(NamedTuple):
    """One run of the model: its `values`, or else the `reason` why it failed."""

    row: int
    point: np.ndarray
    values: np.ndarray | None
    reason: str | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """Points that a method asked for, and which may still have to be run.

    A polynomial plan is a rule for `size` functions. An adaptive one is a round that leads to
    `size` runs. Its weights are chosen later, and it records the `tolerance` that they serve.
    """

    size: int
    nodes: WeightedPoints
    method: str = POLYNOMIAL
    tolerance: Tolerance | None = None


def run_key(point: np.ndarray) -> bytes:
    """What identifies a run. It is the point, not the row, since samples repeat."""
    return (point + 0.0).astype("<f8").tobytes()  # Adding 0 turns -0 into 0.


class Ledger:
    """The record, in memory. A store overrides the first five methods to keep it in a file too."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.runs: dict[bytes, Run] = {}
        self.plans: list[Plan] = []
        self.layout: Layout | None = None
        self.first_method = ADAPTIVE

    def refresh(self) -> None:
        """Take in what other processes have recorded."""

    def exclusive(self) -> contextlib.AbstractContextManager[None]:
        """Keep out other processes that would make the same runs."""
        return contextlib.nullcontext()

    def add_runs(self, runs: Sequence[Run], layout: Layout | None) -> None:
        """Record all of `runs` or none. They are new, or replace failures."""
        self.layout = layout
        self.runs |= {run_key(run.point): run for run in runs}

    def add_plan(self, plan: Plan) -> None:
        self.plans.append(plan)

    def forget_failures(self) -> None:
        self.runs = {key: run for key, run in self.runs.items() if run.values is not None}

    def ask(self, plan: Plan) -> Request:
        """Make `plan` the latest, and give its nodes that have not been run."""
        if plan is not self.latest(plan.method) or plan.method != self.method():
            self.add_plan(plan)
        waiting = self.waiting(plan)
        return Request(waiting.rows, waiting.points)

    def tell(self, asked: Request, outputs: Sequence[Any], reason: str) -> None:
        """Check all the outputs, and then record them all. A success is never replaced."""
        layout = self.layout
        runs: dict[bytes, Run] = {}
        for row, point, output in zip(*asked, outputs, strict=True):
            run, key = Run(int(row), point.copy(), None, reason), run_key(point)
            own_layout, values = flatten(output)
            if np.isfinite(values).all():
                layout = layout or own_layout
                run = run._replace(values=conform(layout, own_layout, values), reason=None)
            earlier = runs.get(key) or self.runs.get(key)
            if earlier is None or earlier.values is None:
                runs[key] = run
            elif run.values is not None and not np.array_equal(run.values, earlier.values):
                raise InputError(
                    f"The run at row {row}, {point}, is on record with another output. "
                    "Nothing was recorded; leave it out, or start a new study."
                )
        self.add_runs(list(runs.values()), layout)

    def successes(self) -> Request:
        """Where the model has given an output."""
        return self._places([run for run in self.runs.values() if run.values is not None])

    def failures(self) -> Request:
        """Where it has not."""
        return self._places([run for run in self.runs.values() if run.values is None])

    def _places(self, runs: list[Run]) -> Request:
        points = np.reshape([run.point for run in runs], (-1, self.source.dimension))
        return Request(np.array([run.row for run in runs], np.int64), points)

    def method(self) -> str:
        """The method that goes on unless another is named: that of the latest plan."""
        return self.plans[-1].method if self.plans else self.first_method

    def plans_of(self, method: str) -> list[Plan]:
        return [plan for plan in self.plans if plan.method == method]

    def latest(self, method: str) -> Plan | None:
        return next((plan for plan in reversed(self.plans) if plan.method == method), None)

    def waiting(self, plan: Plan) -> WeightedPoints:
        """The nodes of `plan` that have not been run."""
        return plan.nodes.take([run_key(point) not in self.runs for point in plan.nodes.points])

    def broken(self, plan: Plan) -> bool:
        """Whether a node of `plan` has failed."""
        runs = (self.runs.get(run_key(point)) for point in plan.nodes.points)
        return any(run is not None and run.values is None for run in runs)

    def complete(self, plan: Plan) -> bool:
        """Whether all nodes have been run, and none has failed whose weight was counted on."""
        spoilt = plan.nodes.weights.any() and self.broken(plan)
        return not spoilt and not len(self.waiting(plan).rows)

    def unfinished(self, method: str) -> Plan | None:
        """The method's latest plan, if it is not complete."""
        latest = self.latest(method)
        return latest if latest and not self.complete(latest) else None

    def values(self, points: np.ndarray) -> np.ndarray:
        """The flat outputs at `points`, all of which have succeeded."""
        return np.array([self.runs[run_key(point)].values for point in points])
