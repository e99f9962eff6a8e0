"""All the runs of a study through a `View`.

Each run is first taken alone: its columns are selected, its values checked, and it is interpolated.
The form that most runs then have decides the study's output. The oldest run of that form is the
reference, and the others are aligned with it. A run that cannot be is a misfit. It counts as a
failure, unless the misfits show that the view is at fault: that is a conflict, and stops the study.
"""

import collections
import dataclasses
import functools
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import NamedTuple

from ..._core.labels import Axis
from ..outputs import Axes, Layout, Parts, layout_of, shape_of
from ..run import Run
from .alignment import aligned, form_of
from .columns import check_values, last_row, selected, squeezed
from .steps import (
    Interpolator,
    LikelySteps,
    interpolated,
    likely_steps,
    linear,
    steps_differ,
    with_axis,
)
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


@dataclasses.dataclass(frozen=True, eq=False)
class Extract:
    """What a view takes from one run, before that is compared with any other."""

    run: Run
    parts: Parts
    blank: frozenset[str | None]  # The columns that hold no number, and are not among the `parts`.
    steps: LikelySteps | None
    grids: tuple[Axis, ...]  # Those of the view, with the names and labels that were left open.

    @functools.cached_property
    def form(self) -> Hashable:
        return form_of(self.parts)

    @functools.cached_property
    def has_labels(self) -> bool:
        return any(axis.labels is not None for part in self.parts.values() for axis in part.axes)


class Aligned(NamedTuple):
    """A run in the order of the reference."""

    run: Run
    reordered: bool
    steps_differ: bool


def _extract(run: Run, view: View, method: Interpolator) -> Extract:
    parts = run.parts()
    steps = None if view.last or view.grids else likely_steps(parts, view.select)
    grids = []
    for grid in view.grids:
        parts, axis = with_axis(parts, grid.name)
        grids.append(axis if grid.labels is None else Axis(axis.name, grid.labels))
    if view.last:
        parts = last_row(parts)
    if view.select:
        parts = selected(parts, view.select)
    axis_names = {grid.name for grid in grids if grid.name}
    results = {key: part for key, part in parts.items() if key not in axis_names}
    check_values(results, view.failed_values)
    for grid in grids:
        parts = {key: interpolated(part, grid, method) for key, part in parts.items()}
    filled = {key: squeezed(part) for key, part in parts.items() if part.values.size}
    return Extract(run, filled, frozenset(parts.keys() - filled), steps, tuple(grids))


def _align(extract: Extract, reference: Extract) -> Aligned | Misfit:
    try:
        differ = steps_differ(extract.steps, reference.steps)
        parts = aligned(extract.parts, reference.parts)
    except Misfit as misfit:
        return misfit.with_traceback(None)
    reordered = any(part is not extract.parts[key] for key, part in parts.items())
    return Aligned(extract.run.with_parts(parts), reordered, differ)


class Viewer:
    """Applies a `view`, and remembers what it made of each run."""

    def __init__(self, view: View, method: Interpolator = linear) -> None:
        self._given = view
        self._view = view  # The first run fills in the labels of a grid that has none.
        self._method = method
        self._extracts: dict[bytes, tuple[Run, Extract | Misfit]] = {}
        self._reference: Extract | None = None
        self._aligned: dict[Extract, Aligned | Misfit] = {}

    def _extract(self, key: bytes, run: Run) -> Extract | Misfit:
        known, extract = self._extracts.get(key, (None, None))
        if known is run and extract is not None:
            return extract
        try:
            extract = _extract(run, self._view, self._method)
        except Misfit as misfit:
            extract = misfit.with_traceback(None)
        else:
            pairs = zip(self._view.grids, extract.grids, strict=True)
            grids = (found if grid.labels is None else grid for grid, found in pairs)
            self._view = self._view._replace(grids=tuple(grids))
        self._extracts[key] = run, extract
        return extract

    def _align(self, extracts: Mapping[bytes, Extract]) -> dict[bytes, Aligned | Misfit]:
        if not extracts:
            return {}
        reference = _reference(extracts.values())
        known = self._aligned if reference is self._reference else {}
        self._reference = reference
        self._aligned = {e: known.get(e) or _align(e, reference) for e in extracts.values()}
        return dict(zip(extracts, self._aligned.values(), strict=True))

    def see(self, told: Mapping[bytes, Run]) -> Seen:
        alone = {key: self._extract(key, run) for key, run in told.items() if run.layout}
        extracts = {key: each for key, each in alone.items() if isinstance(each, Extract)}
        blanks = _with_blanks(extracts)
        usable = {key: each for key, each in extracts.items() if key not in blanks}
        by_key = dict(told)
        used = {}
        misfits = []
        for key, outcome in (alone | blanks | self._align(usable)).items():
            if isinstance(outcome, Aligned):
                by_key[key] = outcome.run
                used[usable[key]] = outcome
            elif isinstance(outcome, Misfit):
                by_key[key] = Run(told[key].row, told[key].point, None, outcome.reason)
                misfits.append((told[key].row, outcome))
        conflict = _conflict(misfits, len(alone))
        if self._reference not in used:
            return Seen(by_key, conflict=conflict)
        reference = used[self._reference].run
        return Seen(by_key, reference.layout, reference.axes, conflict, tuple(self._remarks(used)))

    def _remarks(self, used: Mapping[Extract, Aligned]) -> Iterable[str]:
        if any(each.reordered for each in used.values()):
            yield "The runs' labels came in different orders. The result has the order of its axes."
            unlabelled = sum(not each.has_labels for each in used)
            if unlabelled:
                yield f"Runs without labels are matched by position: {unlabelled} of {len(used)}."
        steps = next((extract.steps for extract, each in used.items() if each.steps_differ), None)
        if steps is not None:
            yield (
                f"{steps.name!r} differs between the runs, whose rows are matched by position. "
                f"If it is their axis, pass {GRID_OPTION}."
            )
        for given, grid in zip(self._given.grids, self._view.grids, strict=True):
            if given.labels is None and grid.labels is not None:
                span = f"from {grid.labels[0]} to {grid.labels[-1]}"
                yield f"The grid is the first run's {grid.name!r}, {span}."


def _with_blanks(extracts: Mapping[bytes, Extract]) -> dict[bytes, Misfit]:
    """A column that holds no number is left out, unless some run has filled it."""
    with_blank = {key: each for key, each in extracts.items() if each.blank}
    filled = {name for each in extracts.values() for name in each.parts} if with_blank else set()
    return {
        key: Misfit(Fault.VALUES, f"its column {name!r} holds no number, unlike other runs'")
        for key, each in with_blank.items()
        for name in each.blank & filled
    }


def _reference(extracts: Collection[Extract]) -> Extract:
    """The oldest run of the most common form. Runs without labels leave that to one with them."""
    ((form, _),) = collections.Counter(each.form for each in extracts).most_common(1)
    oldest = next(each for each in extracts if each.form == form)
    shape = shape_of(layout_of(oldest.parts))
    labelled = (e for e in extracts if e.has_labels and shape_of(layout_of(e.parts)) == shape)
    return oldest if oldest.has_labels else next(labelled, oldest)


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
