"""The runs of a study at one moment, and the plans that asked for them."""

import collections
import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, Tolerance, WeightedPoints
from .._samples import Source
from .outputs import Axes, Layout
from .run import Run, run_key
from .views.view import View

ADAPTIVE = "adaptive"
POLYNOMIAL = "polynomial"
FIRST_FAILURES = 5  # If this many runs fail and none succeeds, the model itself is broken.
MOST_TRIES = 3  # A random model is given up at a point where it has only failed, and so often.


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
    repeats: Sequence[int] = ()  # That of each node. Without them, all are 0.
    cheap: int = 0  # How many runs of a cheap model there are to be at the end of the round.

    @functools.cached_property
    def runs(self) -> list[Run]:
        """The runs that it asks for, without their outcomes."""
        nodes = self.nodes
        repeats = self.repeats or [0] * len(nodes.rows)
        each = zip(nodes.rows.tolist(), nodes.points, repeats, strict=True)
        return [Run(row, point, None, repeat=repeat) for row, point, repeat in each]

    @functools.cached_property
    def keys(self) -> list[bytes]:
        return [run.key for run in self.runs]


class CheapRuns(NamedTuple):
    """The runs of a cheap version of the model. The fields after the first are as for `Runs`."""

    cost: float | None = None  # As a fraction of a costly run. It is None without such a model.
    told: Mapping[bytes, Run] = {}
    by_key: Mapping[bytes, Run] = {}
    layout: Layout | None = None
    conflict: str = ""

    def spent(self) -> float:
        """What they have cost, in costly runs."""
        return len(self.by_key) * (self.cost or 0.0)

    def failures(self) -> list[Run]:
        return [run for run in self.by_key.values() if run.values is None]

    def broken(self) -> bool:
        """Whether the first few have all failed."""
        return self.layout is None and len(self.by_key) >= FIRST_FAILURES

    def failure_note(self) -> str:
        if not (failures := self.failures()):
            return ""
        first = f"At row {failures[0].row}: {(failures[0].reason or '').rstrip('.')}."
        if self.layout is None:
            return f"The low-fidelity model is not used, since its runs all failed. {first}"
        return f"{len(failures)} of the low-fidelity runs failed. {first}"


@dataclasses.dataclass(frozen=True, eq=False)
class Runs:
    """A snapshot of a `Record`. Its length counts the failed runs too.

    Runs that have been made are `told` as they came, and `by_key` as the study sees them, unless
    they are `remote`. Runs still to be made are `pending` in a plan, or `out` without one.
    """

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
    stochastic: bool = False  # Whether the model is random, so that a point may have many runs.
    handed_out: tuple[Run, ...] = ()  # By an asynchronous `ask`. Some may have been told since.
    # Reused runs far from the samples, as they came. They would spoil a fit, and are not counted.
    remote: Mapping[bytes, Run] = dataclasses.field(default_factory=dict)
    cheap: CheapRuns = CheapRuns()

    def __len__(self) -> int:
        return len(self.by_key)

    def kept(self) -> dict[bytes, Run]:
        """All the runs on record as they came, the remote ones included."""
        return {**self.remote, **self.told}

    def successes(self) -> Request:
        return self.request(run for run in self.by_key.values() if run.values is not None)

    def failures(self) -> Request:
        return self.request(run for run in self.by_key.values() if run.values is None)

    def tried(self) -> np.ndarray:
        """The points of all the runs, whether they have succeeded or not."""
        return self.request(self.by_key.values()).points

    def given_up(self) -> np.ndarray:
        """The points at which the model has failed, and is not run again."""
        tries = MOST_TRIES if self.stochastic else 1
        failures = [run for run in self.by_key.values() if run.values is None]
        counts = collections.Counter(run_key(run.point) for run in failures)
        ended = {
            key for key, count in counts.items() if count >= tries
        } - self._successes_by_point.keys()
        return self.request(run for run in failures if run_key(run.point) in ended).points

    def out(self) -> list[Run]:
        """The runs that have been handed out, and not told yet."""
        return [run for run in self.handed_out if run.key not in self.by_key]

    def reused(self) -> int:
        """How many of the runs were made for other studies."""
        return sum(run.reused for run in self.by_key.values())

    def request(self, chosen: Iterable[Run]) -> Request:
        runs = list(chosen)
        points = np.reshape([run.point for run in runs], (-1, self.source.dimension))
        return Request(np.array([run.row for run in runs], np.int64), points)

    @functools.cached_property
    def _successes_by_point(self) -> dict[bytes, list[Run]]:
        """The successful runs at each point, in order."""
        found = collections.defaultdict(list)
        for run in sorted(self.by_key.values(), key=lambda run: run.repeat):
            if run.values is not None:
                found[run_key(run.point)].append(run)
        return dict(found)

    def values(self, points: np.ndarray) -> np.ndarray:
        """The flat outputs at `points`. Each time that one is listed, it has its next success."""
        keys = list(map(run_key, points))
        successes = {key: iter(self._successes_by_point[key]) for key in keys}
        return np.array([next(successes[key]).values for key in keys])

    def new_runs(self, nodes: WeightedPoints) -> list[Run]:
        """A run to make at each of the `nodes`. That of a random model has the next free repeat."""
        taken = {*self.kept(), *(run.key for run in self.handed_out)}
        found = []
        for row, point in zip(nodes.rows.tolist(), nodes.points, strict=True):
            repeat = 0
            while self.stochastic and run_key(point, repeat) in taken:
                repeat += 1
            taken.add(run_key(point, repeat))
            found.append(Run(row, point, None, repeat=repeat))
        return found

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
        return plan.nodes.take([key not in self.by_key for key in plan.keys])

    def has_failure(self, plan: Plan) -> bool:
        runs = map(self.by_key.get, plan.keys)
        return any(run is not None and run.values is None for run in runs)

    def complete(self, plan: Plan) -> bool:
        """Whether all nodes have been run, and none has failed whose weight was counted on."""
        spoilt = plan.nodes.weights.any() and self.has_failure(plan)
        return not spoilt and not len(self.pending(plan).rows)

    def unfinished(self, method: str) -> Plan | None:
        """The method's latest plan, if it is not complete."""
        latest = self.latest(method)
        return latest if latest and not self.complete(latest) else None

    def awaited(self, method: str = ADAPTIVE) -> list[Run]:
        """The runs that are out, and those that the method's unfinished plan lacks."""
        plan = self.unfinished(method)
        asked = {run.key: run for run in (*self.handed_out, *(plan.runs if plan else ()))}
        return [run for key, run in asked.items() if key not in self.by_key]
