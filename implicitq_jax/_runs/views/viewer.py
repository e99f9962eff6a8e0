"""All the runs of a study through a `View`.

Each run is first taken alone, as an `Extract`. The form that most runs then have decides the
study's output. The oldest run of that form is the reference, and the others are aligned with it.
A run that cannot be is a misfit. It counts as a failure, unless the misfits show that the view is
at fault: that is a conflict, and stops the study.
"""

import collections
import itertools
import operator
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from ..outputs import Axes, Layout, layout_of, shape_of
from ..run import Run
from .alignment import aligned
from .extract import Extract, extract_of
from .steps import Interpolator, linear, steps_differ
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


class Aligned(NamedTuple):
    """A run in the order of the reference."""

    run: Run
    reordered: bool
    steps_differ: bool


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
        self._aligned: dict[Extract, Aligned | Misfit] = {}  # With the present reference.
        self._told: list[Run] = []  # The runs of the last call, which led to the next three.
        self._by_key: dict[bytes, Run] = {}
        self._used: dict[Extract, Aligned] = {}
        self._misfits: list[tuple[int, Misfit]] = []

    def _extract(self, key: bytes, run: Run) -> Extract | Misfit:
        known, extract = self._extracts.get(key, (None, None))
        if known is run and extract is not None:
            return extract
        try:
            extract = extract_of(run, self._view, self._method)
        except Misfit as misfit:
            extract = misfit.with_traceback(None)
        else:
            pairs = zip(self._view.grids, extract.grids, strict=True)
            grids = (found if grid.labels is None else grid for grid, found in pairs)
            self._view = self._view._replace(grids=tuple(grids))
        self._extracts[key] = run, extract
        return extract

    def _additions(self, told: Mapping[bytes, Run]) -> dict[bytes, Run] | None:
        """The runs since the last call, if they cannot change what it made of the others."""
        reference = self._reference
        grown = len(told) >= len(self._told) and all(map(operator.is_, told.values(), self._told))
        if reference is None or not self._told or not grown:
            return None
        new = dict(itertools.islice(told.items(), len(self._told), None))
        extracts = (self._extract(key, run) for key, run in new.items() if run.layout)
        alike = all(isinstance(each, Misfit) or each.is_like(reference) for each in extracts)
        return new if alike else None

    def _start_anew(self, told: Mapping[bytes, Run]) -> None:
        """Choose the reference, and take in all the runs."""
        alone = {key: self._extract(key, run) for key, run in told.items() if run.layout}
        extracts = {key: each for key, each in alone.items() if isinstance(each, Extract)}
        blanks = _with_blanks(extracts)
        usable = [each for key, each in extracts.items() if key not in blanks]
        reference = _reference(usable) if usable else None
        if reference is not self._reference:
            self._aligned = {}
        self._reference = reference
        self._by_key = {}
        self._used = {}
        self._misfits = []
        for key, run in told.items():
            self._take_in(key, run, blanks.get(key))

    def _take_in(self, key: bytes, run: Run, misfit: Misfit | None = None) -> None:
        self._by_key[key] = run
        if not run.layout:
            return
        extract = misfit or self._extract(key, run)
        if isinstance(extract, Misfit):
            self._reject(key, run, extract)
            return
        assert self._reference is not None
        if extract not in self._aligned:
            self._aligned[extract] = _align(extract, self._reference)
        outcome = self._aligned[extract]
        if isinstance(outcome, Misfit):
            self._reject(key, run, outcome)
        else:
            self._by_key[key] = outcome.run
            self._used[extract] = outcome

    def _reject(self, key: bytes, run: Run, misfit: Misfit) -> None:
        self._by_key[key] = run.as_failure(misfit.reason)
        self._misfits.append((run.row, misfit))

    def see(self, told: Mapping[bytes, Run]) -> Seen:
        additions = self._additions(told)
        self._told = []  # An interrupt may come before all are taken in.
        if additions is None:
            self._start_anew(told)
        else:
            for key, run in additions.items():
                self._take_in(key, run)
        self._told = list(told.values())
        by_key = dict(self._by_key)
        conflict = _conflict(self._misfits, len(self._used) + len(self._misfits))
        if self._reference not in self._used:
            return Seen(by_key, conflict=conflict)
        reference = self._used[self._reference].run
        return Seen(by_key, reference.layout, reference.axes, conflict, tuple(self._remarks()))

    def _remarks(self) -> Iterable[str]:
        used = self._used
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
