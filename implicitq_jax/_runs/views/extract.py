"""One run through a `View`: its columns are selected and checked, and it is interpolated."""

import dataclasses
import functools
from collections.abc import Hashable

from ..._core.labels import Axis
from ..outputs import Parts
from ..run import Run
from .alignment import form_of
from .columns import check_values, last_row, selected, squeezed
from .steps import Interpolator, LikelySteps, interpolated, likely_steps, with_axis
from .view import View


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

    def is_like(self, other: "Extract") -> bool:
        same_columns = self.form == other.form and self.blank == other.blank
        return same_columns and self.has_labels == other.has_labels


def extract_of(run: Run, view: View, method: Interpolator) -> Extract:
    """Raises `Misfit` if the view can take nothing from the run."""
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
