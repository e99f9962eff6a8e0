"""The runs of a study at one moment, and the plans that asked for them."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, Tolerance, WeightedPoints
from .._samples import Source
from .outputs import Axes, Layout
from .run import Run, run_key
from .views.view import View

ADAPTIVE = "adaptive"
POLYNOMIAL = "polynomial"


class Request(NamedTuple):
    """Samples at which to run the model: their `rows`, and the `points` themselves.

    With categorical inputs, `points` is an array of objects that holds the labels. For a `Pytree`
    it has the samples' structure, with one leading entry per row in each array.
    """

    rows: np.ndarray
    points: Any


def empty_request(source: Source) -> Request:
    return Request(np.empty(0, np.int64), np.empty((0, source.dimension)))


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
    aim: str | None = None  # What the round was chosen for, as JSON, unless that was the mean.


@dataclasses.dataclass(frozen=True, eq=False)
class Runs:
    """A snapshot of a `Record`. Its length counts the failed runs too."""

    source: Source
    by_key: Mapping[bytes, Run]  # By `run_key`, and through the `view`: a misfit has failed.
    fits: Mapping[bytes, bytes]  # What a method has saved of its fits, by keys of its own.
    plans: tuple[Plan, ...] = ()
    layout: Layout | None = None  # The layout of most outputs, or None if no run has succeeded.
    first_method: str = ADAPTIVE  # The method of a study that has no plan yet.
    told: Mapping[bytes, Run] = dataclasses.field(default_factory=dict)  # The runs as they came.
    view: View = View()
    axes: Axes = ()  # These three are as for `Seen`.
    conflict: str = ""
    remarks: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.by_key)

    def successes(self) -> Request:
        return self._request([run for run in self.by_key.values() if run.values is not None])

    def failures(self) -> Request:
        return self._request([run for run in self.by_key.values() if run.values is None])

    def tried(self) -> np.ndarray:
        """The points of all the runs, whether they have succeeded or not."""
        return self._request(list(self.by_key.values())).points

    def _request(self, runs: list[Run]) -> Request:
        points = np.reshape([run.point for run in runs], (-1, self.source.dimension))
        return Request(np.array([run.row for run in runs], np.int64), points)

    def values(self, points: np.ndarray) -> np.ndarray:
        """The flat outputs at `points`, all of which have succeeded."""
        return np.array([self.by_key[run_key(point)].values for point in points])

    def check_conflict(self) -> None:
        if self.conflict:
            raise InputError(f"{self.conflict} The runs are kept.")

    def method(self) -> str:
        """The method that goes on unless another is named: that of the latest plan."""
        return self.plans[-1].method if self.plans else self.first_method

    def plans_of(self, method: str) -> list[Plan]:
        return [plan for plan in self.plans if plan.method == method]

    def latest(self, method: str) -> Plan | None:
        return next((plan for plan in reversed(self.plans) if plan.method == method), None)

    def pending(self, plan: Plan) -> WeightedPoints:
        """The nodes of `plan` that have not been run."""
        return plan.nodes.take([run_key(point) not in self.by_key for point in plan.nodes.points])

    def has_failure(self, plan: Plan) -> bool:
        runs = (self.by_key.get(run_key(point)) for point in plan.nodes.points)
        return any(run is not None and run.values is None for run in runs)

    def complete(self, plan: Plan) -> bool:
        """Whether all nodes have been run, and none has failed whose weight was counted on."""
        spoilt = plan.nodes.weights.any() and self.has_failure(plan)
        return not spoilt and not len(self.pending(plan).rows)

    def unfinished(self, method: str) -> Plan | None:
        """The method's latest plan, if it is not complete."""
        latest = self.latest(method)
        return latest if latest and not self.complete(latest) else None
