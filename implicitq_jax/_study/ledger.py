"""The record of a study: the rules that were asked for, and the runs that were told."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, WeightedPoints
from .._samples import Source
from .outputs import Layout, conform, flatten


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
    """A rule for `size` functions of a method's choice, whose nodes may still have to be run."""

    size: int
    nodes: WeightedPoints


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
        if plan not in self.plans[-1:]:
            self.add_plan(plan)
        return self.waiting(plan)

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

    def waiting(self, plan: Plan) -> Request:
        """The nodes of `plan` that have not been run."""
        nodes = plan.nodes.take([run_key(point) not in self.runs for point in plan.nodes.points])
        return Request(nodes.rows, nodes.points)

    def broken(self, plan: Plan) -> bool:
        """Whether a node of `plan` has failed."""
        runs = (self.runs.get(run_key(point)) for point in plan.nodes.points)
        return any(run is not None and run.values is None for run in runs)

    def complete(self, plan: Plan) -> bool:
        return not self.broken(plan) and not len(self.waiting(plan).rows)

    def unfinished(self) -> Plan | None:
        """The latest plan, if it is not complete."""
        return self.plans[-1] if self.plans and not self.complete(self.plans[-1]) else None

    def levels(self) -> list[Plan]:
        """The latest complete plan of each size, by rising size."""
        by_size = {plan.size: plan for plan in self.plans if self.complete(plan)}
        return [by_size[size] for size in sorted(by_size)]

    def reached(self) -> int:
        """The size of the finest complete plan, or 0."""
        return max((plan.size for plan in self.levels()), default=0)

    def values(self, points: np.ndarray) -> np.ndarray:
        """The flat outputs at `points`, all of which have succeeded."""
        return np.array([self.runs[run_key(point)].values for point in points])
