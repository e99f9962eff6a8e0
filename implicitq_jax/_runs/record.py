"""The record of a study, which takes in the plans that are asked for and the runs that are told."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._core import InputError, warn
from .._samples import Source, look_up
from .outputs import Output
from .relayout import conformed
from .run import Run
from .runs import CheapRuns, Plan, Request, Runs
from .telling import as_repeats, changes, check_shapes, with_token
from .tickets import FIRST_TICKET, ticket
from .views.view import View
from .views.viewer import Viewer

CHEAP_PREFIX = "low-fidelity "  # The keys in `meta` that are of a cheap model begin with this.
CHEAP_MODEL = f"{CHEAP_PREFIX}model"
CHEAP_COST = f"{CHEAP_PREFIX}cost"


def _lost(before: Mapping[bytes, Run], after: Mapping[bytes, Run]) -> list[Run]:
    """The failures `after` a change that had an output `before` it."""
    failures = {key: run for key, run in after.items() if run.values is None}
    return [run for key, run in failures.items() if before[key].values is not None]


class Record:
    """The record, in memory. `Store` keeps it in a file too."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.runs = Runs(source, by_key={}, fits={})  # What a study sees. Each change replaces it.
        self.meta: dict[str, str] = {}  # What a store has in its table of that name.
        self._viewer = Viewer(View())
        self._cheap_viewer = Viewer(View())

    def refresh(self) -> None:
        """Take in what other processes have recorded."""

    def settle(self) -> None:
        """Warn of changes that could not be put in their proper place, and say where they are."""

    def add_runs(self, runs: Sequence[Run]) -> None:
        """Record all of `runs` or none."""
        self._set_runs(self.runs.kept(), runs)

    def note(self, meta: Mapping[str, str]) -> None:
        """Add to `meta`."""
        self.meta |= meta
        self._take_cost()

    def _take_cost(self) -> None:
        if CHEAP_COST in self.meta:
            cheap = self.runs.cheap._replace(cost=float(self.meta[CHEAP_COST]))
            self.runs = dataclasses.replace(self.runs, cheap=cheap)

    def _set_cheap(self, told: Mapping[bytes, Run]) -> None:
        seen = self._cheap_viewer.see(told)
        cheap = CheapRuns(self.runs.cheap.cost, told, seen.by_key, seen.layout, seen.conflict)
        self.runs = dataclasses.replace(self.runs, cheap=cheap)

    def forget_cheap_failures(self) -> None:
        told = self.runs.cheap.told
        self._set_cheap({key: run for key, run in told.items() if run.values is not None})

    def numbered(self, runs: Sequence[Run]) -> list[Run]:
        """`runs`, each at the first repeat of its point that is free, if the model is random."""
        if not self.runs.stochastic:
            return list(runs)
        kept = self.runs.kept()
        return [with_token(run).add_to(kept) for run in runs]

    def conform_reused(self, new: Sequence[Run]) -> None:
        """Give the reused runs the form of the model's own first outputs, which are `new`."""
        told = self.runs.told.values()
        reused = [run for run in told if run.reused and run.layout]
        if not reused or any(run.layout and not run.reused for run in self.runs.by_key.values()):
            return
        own = Viewer(self.runs.view).see({run.key: run for run in new})
        if own.layout is not None:
            pairs = ((run, conformed(run, own.layout, own.axes, self.runs.view)) for run in reused)
            changed = [relaid for run, relaid in pairs if relaid and relaid is not run]
            if changed:
                self.replace_runs(changed)

    def recall(self, wanted: Sequence[Run]) -> None:
        """Count the remote runs among those `wanted` after all, so that none is paid for twice."""
        runs = self.runs
        found = [runs.remote[run.key] for run in wanted if run.key in runs.remote]
        relaid = [conformed(run, runs.layout or (), runs.axes, runs.view) or run for run in found]
        if relaid:
            self.replace_runs([run._replace(remote=False) for run in relaid])

    def take_as_stochastic(self) -> None:
        """From now on, a point may have many runs."""
        self.runs = dataclasses.replace(self.runs, stochastic=True)

    def hand_out(self, runs: Sequence[Run]) -> list[Run]:
        """Note that these runs are being made. Gives those that no one else has made or taken."""
        taken = {*self.runs.told, *(run.key for run in self.runs.handed_out)}
        fresh = [run for run in runs if run.key not in taken]
        self.runs = dataclasses.replace(self.runs, handed_out=(*self.runs.out(), *fresh))
        return fresh

    def add_plan(self, plan: Plan) -> None:
        self.runs = dataclasses.replace(self.runs, plans=(*self.runs.plans, plan))

    def save_fits(self, fits: Mapping[bytes, bytes]) -> None:
        """Keep these `Runs.fits` in place of the earlier ones. Losing them only costs time."""
        self.runs = dataclasses.replace(self.runs, fits=fits)

    def forget(self, keys: Collection[bytes]) -> None:
        """Drop these failures, or runs that cannot be used."""
        self._set_runs({key: run for key, run in self.runs.kept().items() if key not in keys}, [])

    def replace_runs(self, runs: Sequence[Run]) -> None:
        """Record all of `runs` or none, in the place of any others at their points."""
        self._set_runs(self.runs.kept() | {run.key: run for run in runs}, [])

    def keep_view(self) -> None:
        """Make the present view the one that later calls begin with."""

    def look_through(self, view: View) -> None:
        if view.text() != self.runs.view.text():
            self._viewer = Viewer(view)
            self.runs = dataclasses.replace(self.runs, view=view)
            self._set_runs(self.runs.kept(), [])
            self._cheap_viewer = Viewer(view)
            self._set_cheap(self.runs.cheap.told)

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
        kept = dict(earlier)
        cheap = self.runs.cheap.told
        if new := {run.key: run for run in later if run.fidelity and run.key not in cheap}:
            self._set_cheap({**cheap, **new})
        for run in later:
            if not run.fidelity:
                run.add_to(kept)
        told = {key: run for key, run in kept.items() if not run.remote}
        remote = {key: run for key, run in kept.items() if run.remote}
        seen = self._viewer.see(told)._asdict()
        self.runs = dataclasses.replace(self.runs, told=told, remote=remote, **seen)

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
        self.recall(plan.runs)
        pending = self.runs.pending(plan)
        return Request(pending.rows, pending.points)

    def request_at(self, rows: np.ndarray) -> Request:
        """The points at `rows`, or tickets. Those that were asked for need no pass."""
        runs = self.runs
        moved = (run for run in runs.told.values() if run.row < 0)
        listed = [*moved, *runs.handed_out, *(run for plan in runs.plans for run in plan.runs)]
        known = {ticket(run.row, run.point): run for run in listed}
        others = np.array([row for row in rows.tolist() if row not in known], rows.dtype)
        samples = look_up(self.source, rows=others).samples
        for row, point in zip(others.tolist(), samples, strict=True):
            if np.isnan(point[0]):
                what = ", and no run has that ticket" if row >= FIRST_TICKET else ""
                raise InputError(f"The samples have no row {row}{what}. Nothing was recorded.")
            known[row] = Run(row, point, None)
        return runs.request(known[row] for row in rows.tolist())

    def tell(
        self,
        asked: Request,
        outputs: Sequence[Any],
        reason: str,
        replace: bool = False,
        repeats: Sequence[int | None] = (),
    ) -> None:
        """Check all of a caller's outputs, and then record them all.

        A success stays as it is, unless the caller says to `replace` it. An output of a random
        model is a further run, unless the caller names its place among the `repeats`.
        """
        layout = self.runs.layout
        outputs = [None if each is None else Output.like(each, layout) for each in outputs]
        runs = [Run.of(*each, reason) for each in zip(*asked, outputs, strict=True)]
        if self.runs.stochastic:
            runs = as_repeats(self.runs, runs, repeats or [None] * len(runs), replace)
        self.conform_reused(runs)
        new = changes(self.runs, runs, replace)
        seen = self._viewer.see({**self.runs.told, **new})
        check_shapes(self.runs, new, seen)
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
