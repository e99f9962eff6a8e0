"""A run's own time steps: finding them, comparing them, and interpolating onto a grid.

The steps are the labels of an axis, or one of the results: a column of a table, or a key of a dict.
"""

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._core import listing
from ..._core.labels import JITTER, Axis, as_numbers, same_labels
from ..outputs import Part, Parts
from .columns import names_for, table_columns
from .view import GRID_OPTION, Fault, Misfit

# A capital T is a temperature.
_TIME = re.compile(r"(t|(?i:times?|(sim|physical|cur)_?time))(_s|\s*[\[(].*)?")
FEWEST_STEPS = 3  # Fewer numbers are in order by chance.

Interpolator = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From rising steps, values with those along their first axis, and a grid, to values on it."""


def _series(parts: Parts) -> dict[str, Part]:
    """The results that could be steps, by name."""
    found = {key: part for key, part in parts.items() if key and part.values.ndim == 1}
    for part in parts.values():
        found = table_columns(part) | found if part.values.ndim == 2 else found
    return {name: part for name, part in found.items() if part.values.size}


def _is_monotone(steps: np.ndarray) -> bool:
    """A step may repeat, as at a solver's event."""
    changes = np.diff(steps)
    return bool(changes.any() and ((changes >= 0).all() or (changes <= 0).all()))


class LikelySteps(NamedTuple):
    """A result that may be a run's steps.

    Results that only happen to be in order seldom begin or end alike. So if two runs' values
    differ, but share `telling_ends` of their first and last, they are steps beyond doubt.
    """

    name: str
    values: np.ndarray
    telling_ends: float = math.inf


def likely_steps(parts: Parts, select: Sequence[str]) -> LikelySteps | None:
    """A result in order that is named like a time, or else a table's first column or its index."""
    series = _series(parts)
    if max(len(parts), len(series)) == 1:  # A lone result is no axis of another.
        series = {}
    times = list(filter(_TIME.fullmatch, series))
    for name in times or list(series)[:1]:
        values, (rows,) = series[name]
        has_index = rows.labels is not None and not (rows.tabular or rows.counts)
        if has_index or len(values) < FEWEST_STEPS or not _is_monotone(values):
            continue
        if times:
            return LikelySteps(name, values, telling_ends=1)
        if rows.tabular and rows.labels is None and name not in select:
            return LikelySteps(name, values, telling_ends=2)
        if rows.tabular or name not in parts:
            return LikelySteps(name, values)
    for axis in _numeric_axes(parts):
        if axis.counts and axis.labels is not None and len(axis.labels) > 1:
            return LikelySteps("index", axis.labels)
    return None


def steps_misfit(name: str | None, labels: np.ndarray, reference: np.ndarray) -> Misfit:
    """The misfit of a run whose numeric `labels` are not those of the `reference` run."""
    subject = "its index" if name is None else f"its {name!r}"
    shared = min(len(labels), len(reference))
    remedy = f"To interpolate each run onto the same values, pass {GRID_OPTION}."
    if same_labels(labels[:shared], reference[:shared]):
        reason = f"{subject} has {len(labels)} steps, and that of most runs {len(reference)}"
        return Misfit(Fault.LENGTH, reason, f"{remedy} For the last row alone, pass --last.")
    reason = f"{subject} has other steps than that of another run, so they cannot be averaged"
    return Misfit(Fault.STEPS, reason, remedy)


def steps_differ(steps: LikelySteps | None, reference: LikelySteps | None) -> bool:
    """Whether two runs' likely steps differ. If they are steps beyond doubt, that is a misfit."""
    if steps is None or reference is None or steps.name != reference.name:
        return False
    if same_labels(steps.values, reference.values):
        return False
    shared_ends = np.isclose(steps.values[[0, -1]], reference.values[[0, -1]], 1e-9, 0).sum()
    if shared_ends < steps.telling_ends:
        return True
    misfit = steps_misfit(steps.name, steps.values, reference.values)
    if not _TIME.fullmatch(steps.name):
        misfit.remedy += " If that column is a result and no axis, name it in --select."
    raise misfit


def _labelled_by(part: Part, name: str, column: Part) -> Part:
    """`part`, with the values of the result `column` as the labels of the axis that they share."""
    (rows,) = column.axes
    if not part.values.size or not part.axes:
        return part
    if rows.tabular and part.axes[0].has_blanks():
        filled = np.asarray(part.axes[0].labels)
        own = np.asarray(rows.labels) if rows.has_blanks() else np.arange(len(column.values))
        if len(filled) == 1:
            return part
        if not np.isin(filled, own).all():
            raise Misfit(Fault.VALUES, f"its column {name!r} has a blank cell")
        return Part(part.values, (Axis(name, column.values[np.searchsorted(own, filled)]),))
    dims = [dim for dim, size in enumerate(part.values.shape) if size == len(column.values)]
    if rows.tabular or table_columns(part):
        if rows.tabular and not dims:
            raise Misfit(Fault.VALUES, f"its column {name!r} has a blank cell")
        dims = [dim for dim in dims if dim == 0]
    if len(dims) > 1:
        reason = f"two axes of a result have the length of {name!r}"
        raise Misfit(Fault.LENGTH, reason, "Return a DataArray, or a key for each series.")
    axes = (Axis(name, column.values) if dim in dims else a for dim, a in enumerate(part.axes))
    return Part(part.values, tuple(axes))


def _numeric_axes(parts: Parts) -> list[Axis]:
    return [a for part in parts.values() for a in part.axes if a.has_steps()]


def with_axis(parts: Parts, name: str | None) -> tuple[Parts, Axis]:
    """The parts with the axis `name`, or without a name the only one, as labels; and that axis."""
    axes = {axis.name: axis for axis in _numeric_axes(parts)}
    series = _series(parts)
    candidates: Sequence[str | None]
    if name is None:
        named = [each for each, axis in axes.items() if not axis.counts]
        candidates = named or [*filter(_TIME.fullmatch, series)] or list(axes)
    else:
        candidates = names_for(name, [*filter(None, axes), *series]) or [name]
    if len(candidates) > 1:
        reason = f"it has the axes {listing(candidates)}"
        remedy = "Name the one to use, with --axis NAME or grid={name: values}."
        raise Misfit(Fault.OPTION, reason, remedy)
    name = candidates[0] if candidates else None
    if name in axes:
        return parts, axes[name]
    if name is None or name not in series:
        reason = "it has no axis for the grid" if name is None else f"it has no axis {name!r}"
        choices = [*filter(None, axes), *series]
        remedy = f"Name one of {listing(choices)}, with --axis NAME or grid={{name: values}}."
        other = "Return a Series with the steps as its index, or a dict with a key for them."
        raise Misfit(Fault.OPTION, reason, remedy if choices else other)
    labelled = {key: _labelled_by(part, name, series[name]) for key, part in parts.items()}
    return labelled, Axis(name, series[name].values)


def linear(steps: np.ndarray, values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    after = np.searchsorted(steps, grid, "right").clip(1, len(steps) - 1)
    width = steps[after] - steps[after - 1]
    fraction = np.divide(grid - steps[after - 1], width, np.ones_like(grid), where=width > 0)
    fraction = fraction.reshape(-1, *[1] * (values.ndim - 1))
    between = values[after - 1] + fraction * (values[after] - values[after - 1])
    return np.where(fraction == 1, values[after], between)


def cubic(steps: np.ndarray, values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Fritsch and Carlson's monotone cubic, by which the error of `linear` is judged."""
    from scipy.interpolate import PchipInterpolator

    last = np.r_[np.diff(steps) > 0, True]
    return PchipInterpolator(steps[last], values[last])(grid)


def _along(values: np.ndarray, axis: Axis, grid: np.ndarray, method: Interpolator) -> np.ndarray:
    """`values`, whose first dimension has this `axis`, on the `grid`."""
    assert axis.labels is not None
    subject = "its index" if axis.name is None else f"its {axis.name!r}"
    if (axis.labels.dtype.kind == "M") != (grid.dtype.kind == "M"):
        reason = f"only one of {subject} and the grid holds dates"
        raise Misfit(Fault.OPTION, reason, "Give the grid in the same terms.")
    steps = as_numbers(axis.labels)
    wanted = as_numbers(grid)
    if not _is_monotone(steps):
        reason = f"{subject} neither rises nor falls throughout"
        raise Misfit(Fault.LENGTH, reason, "Sort each run by it, or name another axis.")
    if steps[0] > steps[-1]:
        steps = steps[::-1]
        values = values[::-1]
    low = steps[0] - JITTER * (steps[1] - steps[0])
    high = steps[-1] + JITTER * (steps[-1] - steps[-2])
    if wanted.min() < low or wanted.max() > high:
        covered = f"{axis.labels.min()} to {axis.labels.max()}"
        reason = f"{subject} covers {covered}, and the grid {grid.min()} to {grid.max()}"
        raise Misfit(Fault.LENGTH, reason, "Give a grid that every run covers.")
    found = method(steps, values, wanted.clip(steps[0], steps[-1]))
    # The steps themselves become the grid, without the rounding that would make them vary.
    are_steps = (steps == values.T).all(axis=-1).T
    return np.where(are_steps, wanted.reshape(-1, *[1] * (values.ndim - 1)), found)


def interpolated(part: Part, grid: Axis, method: Interpolator) -> Part:
    """`part` on the `grid`, if it has an axis of that name."""
    assert grid.labels is not None
    for dim, axis in enumerate(part.axes):
        if axis.name == grid.name and axis.has_steps():
            values = _along(np.moveaxis(part.values, dim, 0), axis, grid.labels, method)
            axes = (*part.axes[:dim], grid, *part.axes[dim + 1 :])
            return Part(np.moveaxis(values, 0, dim), axes)
    return part
