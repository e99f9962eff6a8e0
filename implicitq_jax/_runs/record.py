"""The record of a study, which takes in the plans that are asked for and the runs that are told."""

import collections
import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._core import InputError, warn
from .._samples import Source, look_up
from .outputs import shape_of, shape_text
from .run import Run, run_key
from .runs import Plan, Request, Runs
from .views.alignment import same_output
from .views.view import GRID_OPTION, View
from .views.viewer import Seen, Viewer


def _lost(before: Mapping[bytes, Run], after: Mapping[bytes, Run]) -> list[Run]:
    """The failures `after` a change that had an output `before` it."""
    failures = {key: run for key, run in after.items() if run.values is None}
    return [run for key, run in failures.items() if before[key].values is not None]


class Record:
    """The record, in memory. `Store` keeps it in a file too."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.runs = Runs(source, by_key={}, fits={})  # What a study sees. Each change replaces it.
        self._viewer = Viewer(View())

    def refresh(self) -> None:
        """Take in what other processes have recorded."""

    def settle(self) -> None:
        """Warn of changes that could not be put in their proper place, and say where they are."""

    def add_runs(self, runs: Sequence[Run]) -> None:
        """Record all of `runs` or none."""
        self._set_runs(self.runs.told, runs)

    def add_plan(self, plan: Plan) -> None:
        self.runs = dataclasses.replace(self.runs, plans=(*self.runs.plans, plan))

    def save_fits(self, fits: Mapping[bytes, bytes]) -> None:
        """Keep these `Runs.fits` in place of the earlier ones. Losing them only costs time."""
        self.runs = dataclasses.replace(self.runs, fits=fits)

    def forget(self, keys: Collection[bytes]) -> None:
        """Drop these failures, or runs that the view takes for such."""
        self._set_runs({key: run for key, run in self.runs.told.items() if key not in keys}, [])

    def replace_runs(self, runs: Sequence[Run]) -> None:
        """Record all of `runs` or none, in the place of any others at their points."""
        self._set_runs({**self.runs.told, **{run_key(run.point): run for run in runs}}, [])

    def keep_view(self) -> None:
        """Make the present view the one that later calls begin with."""

    def look_through(self, view: View) -> None:
        if view.text() != self.runs.view.text():
            self._viewer = Viewer(view)
            self.runs = dataclasses.replace(self.runs, view=view)
            self._set_runs(self.runs.told, [])

    def adopt(self, view: View, retry: bool = False) -> None:
        """Go on with this view from now on, unless the runs on record cannot be used with it.

        With `retry` the failures are about to be given up, so a forgotten option must not add any.
        """
        before = self.runs
        self.look_through(view)
        self.runs.check_conflict()
        lost = _lost(before.by_key, self.runs.by_key)
        if lost:
            cause = f"At row {lost[0].row}, {lost[0].reason}. The runs are kept."
            if self.runs.layout is None:
                raise InputError(f"With these options no run has a result. {cause}")
            if retry and set(view.failed_values) <= set(before.view.failed_values):
                raise InputError(
                    f"{len(lost)} of {len(before)} runs fail only with these options, and a retry "
                    f"would give them up. {cause} If they have failed, resume once without a retry."
                )
        for value in sorted(set(before.view.failed_values) - set(view.failed_values)):
            warn(f"--failed-value {value:g} is no longer given, so that result counts as data.")
        self.keep_view()

    def _set_runs(self, earlier: Mapping[bytes, Run], later: Sequence[Run]) -> None:
        told = dict(earlier)
        for run in later:
            if run.replaces(told.get(run_key(run.point))):
                told[run_key(run.point)] = run
        self.runs = dataclasses.replace(self.runs, told=told, **self._viewer.see(told)._asdict())

    def forget_failures(self) -> None:
        """In a conflict the misfits stay, since another view may well use them."""
        judged = self.runs.told if self.runs.conflict else self.runs.by_key
        failed = {key for key, run in judged.items() if run.values is None}
        if failed:
            self.forget(failed)

    def ask(self, plan: Plan) -> Request:
        """Make `plan` the latest, and give its nodes that have not been run."""
        if plan not in self.runs.plans[-1:]:
            self.add_plan(plan)
        pending = self.runs.pending(plan)
        return Request(pending.rows, pending.points)

    def request_at(self, rows: np.ndarray) -> Request:
        """The samples at `rows`. Those that were asked for need no pass over the samples."""
        planned: dict[int, np.ndarray] = {}
        for plan in self.runs.plans:
            planned.update(zip(plan.nodes.rows, plan.nodes.points, strict=True))
        if all(row >= 0 and row in planned for row in rows):
            points = np.reshape([planned[row] for row in rows], (-1, self.source.dimension))
            return Request(rows, points)
        points = look_up(self.source, rows=rows).samples
        missing = rows[np.isnan(points[:, 0])]
        if len(missing):
            raise InputError(f"The samples have no row {missing[0]}. Nothing was recorded.")
        return Request(rows, points)

    def tell(
        self, asked: Request, outputs: Sequence[Any], reason: str, replace: bool = False
    ) -> None:
        """Check all of a caller's outputs, and then record them all.

        A success stays as it is, unless the caller says to `replace` it.
        """
        pairs = zip(*asked, outputs, strict=True)
        new = self._news([Run.of(*each, reason) for each in pairs], replace)
        seen = self._viewer.see({**self.runs.told, **new})
        self._check_shapes(new, seen)
        lost = _lost({**self.runs.by_key, **new}, seen.by_key)
        told = self.runs.told
        if any(key in told and told[key].values is not None for key in new):
            self.replace_runs(list(new.values()))
        else:
            self.add_runs(list(new.values()))
        self.settle()
        self.runs.check_conflict()
        if lost:
            first = f"At row {lost[0].row}, {lost[0].reason}"
            warn(f"{first}. The runs are kept, and {len(lost)} of them count as failures.")

    def _news(self, runs: Sequence[Run], replace: bool) -> dict[bytes, Run]:
        """Those of `runs` that change the record. One that contradicts a success is refused."""
        new: dict[bytes, Run] = {}
        for run in runs:
            key = run_key(run.point)
            earlier = new.get(key) or (None if replace else self.runs.told.get(key))
            if earlier is None or earlier.values is None:
                new[key] = run
            elif run.values is None or same_output(run.parts(), earlier.parts()):
                continue
            elif key not in new and self.runs.by_key[key].values is None:
                new[key] = run
            else:
                remedy = "leave it out, or correct the record with replace=True (--replace)"
                raise InputError(
                    f"The run at row {run.row}, {run.point}, is on record with another output. "
                    f"Nothing was recorded; {'give one' if key in new else remedy}."
                )
        return new

    def _check_shapes(self, new: Mapping[bytes, Run], seen: Seen) -> None:
        """Refuse an unusable output in the place of a good one, and a plain one of a rare shape."""
        misfits = {
            key: run for key, run in new.items() if run.layout and not seen.by_key[key].layout
        }
        for key, run in misfits.items():
            if key in self.runs.by_key and self.runs.by_key[key].values is not None:
                cause = f"At row {run.row}, {seen.by_key[key].reason}"
                raise InputError(f"{cause}, so it cannot replace a result. Nothing was recorded.")
        layout = self.runs.layout
        plain = self.runs.view == View() and not any(run.axes for run in new.values())
        odd = [run.layout for run in misfits.values() if shape_of(run.layout) != shape_of(layout)]
        if not (plain and odd and layout is not None and layout == seen.layout):
            return
        votes = collections.Counter(
            shape_of(run.layout) for run in {**self.runs.told, **new}.values()
        )
        if votes[shape_of(layout)] > max(votes[shape_of(each)] for each in odd):
            raise InputError(
                f"The output has shape {shape_text(odd[0])}, but earlier ones had "
                f"{shape_text(layout)}. Nothing was recorded. If each run has its own steps, "
                f"pass {GRID_OPTION}."
            )
