"""All the runs of a study through a `View`.

Each run is first taken alone: its columns are selected, its values checked, and it is interpolated.
The form that most runs then have decides the study's output. The oldest run of that form is the
reference, and the others are aligned with it. A run that cannot be is a misfit. It counts as a
failure, unless the misfits show that the view is at fault: that is a conflict, and stops the study.
"""

import collections
import dataclasses
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from ..._core.labels import Axis
from ..outputs import Axes, Layout, Parts, layout_of, shape_of
from ..run import Run
from .alignment import aligned, form_of
from .columns import check_values, last_row, selected, squeezed
from .steps import Interpolator, interpolated, likely_steps, linear, steps_differ, with_axis
from .view import GRID_OPTION, Fault, Misfit, View

# Runs of other lengths are a conflict if they are at least so many, and this fraction of all.
FEWEST_MISFITS = 3
MISFIT_FRACTION = 0.25


class Seen(NamedTuple):
    """The runs as a study sees them. All that have not failed share the `layout` and `axes`."""

    by_key: Mapping[bytes, Run]
    layout: Layout | None = None
    axes: Axes = ()
    conflict: str = ""  # Why no more runs should be made, and the remedy.
    remarks: tuple[str, ...] = ()  # What was assumed in matching the entries of the runs.


@dataclasses.dataclass(eq=False)
class Viewed:
    """One run that has an output. The last fields hold for its latest `reference`."""

    told: Run
    parts: Parts = dataclasses.field(default_factory=dict)
    blank: frozenset[str | None] = frozenset()  # The columns that hold no number.
    steps: Axis = Axis()
    form: Hashable = None  # It has none if it is a misfit even alone.
    misfit: Misfit | None = None
    reference: "Viewed | None" = None
    seen: Run | None = None
    reordered: bool = False
    other_steps: bool = False

    def has_labels(self) -> bool:
        return any(axis.labels is not None for part in self.parts.values() for axis in part.axes)

    def failed(self, misfit: Misfit) -> Run:
        return Run(self.told.row, self.told.point, None, misfit.reason)

    def align_with(self, reference: "Viewed") -> None:
        if self.reference is reference:
            return
        self.reference = reference
        try:
            self.other_steps = steps_differ(self.steps, reference.steps)
            parts = aligned(self.parts, reference.parts)
        except Misfit as misfit:
            self.misfit = misfit.with_traceback(None)
        else:
            self.misfit = None
            self.reordered = any(part is not self.parts[key] for key, part in parts.items())
            self.seen = self.told.with_parts(parts)


class Viewer:
    """Applies a `view`, and remembers what it made of each run."""

    def __init__(self, view: View, method: Interpolator = linear) -> None:
        self.view = view
        self._method = method
        self._grids = list(view.grids)
        self._viewed: dict[bytes, Viewed] = {}

    def _parts_of(self, run: Run) -> tuple[Parts, Axis]:
        """What the view takes from a run, and the result that seems to be its time steps."""
        view = self.view
        parts = run.parts()
        steps = Axis() if view.last or view.grids else likely_steps(parts)
        grids = []
        for grid in self._grids:
            parts, axis = with_axis(parts, grid.name)
            grids.append(axis if grid.labels is None else Axis(axis.name, grid.labels))
        if view.select:
            parts = selected(parts, view.select)
        if view.last:
            parts = {key: last_row(part) for key, part in parts.items()}
        axis_names = {grid.name for grid in grids if grid.name}
        check_values({k: p for k, p in parts.items() if k not in axis_names}, view.failed_values)
        for grid in grids:
            parts = {key: interpolated(part, grid, self._method) for key, part in parts.items()}
        pairs = zip(self._grids, grids, strict=True)
        self._grids = [found if given.labels is None else given for given, found in pairs]
        return {key: squeezed(part) for key, part in parts.items()}, steps

    def _alone(self, key: bytes, run: Run) -> Viewed:
        known = self._viewed.get(key)
        if known is not None and known.told is run:
            return known
        try:
            parts, steps = self._parts_of(run)
        except Misfit as misfit:
            return Viewed(run, misfit=misfit.with_traceback(None))
        filled = {name: part for name, part in parts.items() if part.values.size}
        return Viewed(run, filled, frozenset(parts.keys() - filled), steps, form_of(filled))

    def see(self, told: Mapping[bytes, Run]) -> Seen:
        with_output = ((key, run) for key, run in told.items() if run.values is not None)
        self._viewed = viewed = {key: self._alone(key, run) for key, run in with_output}
        misfits = {key: each.misfit for key, each in viewed.items() if each.form is None}
        misfits |= _with_blanks(viewed)
        usable = {key: each for key, each in viewed.items() if key not in misfits}
        reference = _reference(list(usable.values()))
        by_key = dict(told)
        for key, each in usable.items():
            assert reference is not None
            each.align_with(reference)
            if each.misfit is None and each.seen is not None:
                by_key[key] = each.seen
            else:
                misfits[key] = each.misfit
        found = {key: misfit for key, misfit in misfits.items() if misfit is not None}
        by_key |= {key: viewed[key].failed(misfit) for key, misfit in found.items()}
        conflict = _conflict([(told[key].row, each) for key, each in found.items()], len(viewed))
        if reference is None or reference.seen is None:
            return Seen(by_key, conflict=conflict)
        remarks = self._remarks([each for each in usable.values() if each.misfit is None])
        return Seen(by_key, reference.seen.layout, reference.seen.axes, conflict, tuple(remarks))

    def _remarks(self, used: list[Viewed]) -> Iterable[str]:
        if any(each.reordered for each in used):
            yield "The runs' labels came in different orders. The result has the order of its axes."
            unlabelled = sum(not each.has_labels() for each in used)
            if unlabelled:
                yield f"{unlabelled} runs have no labels, and are matched by position."
        name = next((each.steps.name for each in used if each.other_steps), None)
        if name is not None:
            yield (
                f"{name!r} differs between the runs, whose rows are matched by position. "
                f"If it is their axis, pass {GRID_OPTION}."
            )
        for given, grid in zip(self.view.grids, self._grids, strict=True):
            if given.labels is None and grid.labels is not None:
                span = f"from {grid.labels[0]} to {grid.labels[-1]}"
                yield f"The grid is the first run's {grid.name!r}, {span}."


def _with_blanks(viewed: Mapping[bytes, Viewed]) -> dict[bytes, Misfit]:
    """A column that holds no number is left out, unless some run has filled it."""
    with_blank = {key: each for key, each in viewed.items() if each.blank}
    filled = {name for each in viewed.values() for name in each.parts} if with_blank else set()
    return {
        key: Misfit(Fault.VALUES, f"its column {name!r} holds no number, unlike other runs'")
        for key, each in with_blank.items()
        for name in each.blank & filled
    }


def _reference(usable: list[Viewed]) -> Viewed | None:
    """The oldest run of the most common form. Runs without labels leave that to one with them."""
    votes = collections.Counter(each.form for each in usable)
    if not votes:
        return None
    ((form, _),) = votes.most_common(1)
    oldest = next(each for each in usable if each.form == form)
    shape = shape_of(layout_of(oldest.parts))
    labelled = (e for e in usable if e.has_labels() and shape_of(layout_of(e.parts)) == shape)
    return oldest if oldest.has_labels() else next(labelled, oldest)


def _conflict(misfits: list[tuple[int, Misfit]], outputs: int) -> str:
    """What to say if the `misfits`, each with its row, are too many among so many `outputs`."""
    misfits = [(row, each) for row, each in misfits if each.fault is not Fault.VALUES]
    faults = collections.Counter(each.fault for _, each in misfits)
    many = len(misfits) >= max(FEWEST_MISFITS, MISFIT_FRACTION * outputs)
    if not (many or faults[Fault.STEPS] or 0 < faults[Fault.OPTION] == outputs):
        return ""
    row, misfit = min(misfits, key=lambda pair: pair[1].fault is not Fault.STEPS)
    count = f"{len(misfits)} of {outputs} runs cannot be used." if outputs > 1 else ""
    return f"{count} At row {row}, {misfit.reason}. {misfit.remedy}".strip()
