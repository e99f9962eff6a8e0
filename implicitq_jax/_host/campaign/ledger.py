"""The record of a study: the runs that were made, and the rules that were planned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .outputs import Layout


class Run(NamedTuple):
    """One run of the model: its `values`, or else the `reason` why it failed."""

    row: int
    point: np.ndarray
    values: np.ndarray | None
    reason: str | None = None


class Plan(NamedTuple):
    """A rule for the first `size` monomials, whose nodes may still have to be run."""

    size: int
    points: np.ndarray
    rows: np.ndarray
    weights: np.ndarray
    residual: float


def key(point: np.ndarray) -> bytes:
    """What identifies a run. It is the point, not the row, since samples repeat."""
    return (point + 0.0).astype("<f8").tobytes()


class Ledger:
    """The record, in memory. A store overrides these methods to keep it in a file too."""

    def __init__(self) -> None:
        self.runs: dict[bytes, Run] = {}
        self.plans: list[Plan] = []
        self.layout: Layout | None = None

    def refresh(self) -> None:
        """Take in what other processes have recorded."""

    def add_runs(self, runs: Sequence[Run], layout: Layout | None) -> None:
        """Record all of `runs` or none. A success replaces a failure, and is never replaced."""
        self.layout = self.layout or layout
        for run in runs:
            earlier = self.runs.get(key(run.point))
            if earlier is None or earlier.values is None:
                self.runs[key(run.point)] = run

    def add_plan(self, plan: Plan) -> None:
        self.plans.append(plan)

    def forget_failures(self) -> None:
        self.runs = {point: run for point, run in self.runs.items() if run.values is not None}

    def successes(self) -> list[Run]:
        return [run for run in self.runs.values() if run.values is not None]

    def failures(self) -> list[Run]:
        return [run for run in self.runs.values() if run.values is None]

    def waiting(self, plan: Plan) -> np.ndarray:
        """Which nodes of `plan` have not been run."""
        return np.array([key(point) not in self.runs for point in plan.points], bool)

    def broken(self, plan: Plan) -> np.ndarray:
        """Which nodes of `plan` have failed."""
        runs = (self.runs.get(key(point)) for point in plan.points)
        return np.array([run is not None and run.values is None for run in runs], bool)

    def complete(self, plan: Plan) -> bool:
        return not (self.waiting(plan) | self.broken(plan)).any()

    def values(self, plan: Plan) -> np.ndarray:
        """The outputs at the nodes of a complete `plan`, one row each."""
        return np.array([self.runs[key(point)].values for point in plan.points])
