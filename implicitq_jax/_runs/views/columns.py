"""Choosing from one run's output: its columns, its last row, and whether it has failed."""

import re
from collections.abc import Sequence

import numpy as np

from ..._core import listing, numbered
from ..._core.labels import Axis
from ..outputs import Part, Parts
from .view import Fault, Misfit


def table_columns(part: Part) -> dict[str, Part]:
    """The columns of a dataframe or a table without names, and nothing for any other array."""
    if part.values.ndim != 2 or not (part.axes[1].tabular or part.axes[1].is_text()):
        return {}
    rows, columns = part.axes
    names = numbered(part.values.shape[1]) if columns.labels is None else columns.labels.tolist()
    return {name: Part(each, (rows,)) for name, each in zip(names, part.values.T, strict=True)}


def _by_name(parts: Parts) -> dict[str, Part]:
    """The results by their names. Those that have none are x1, x2, …, along the last axis."""
    if None not in parts:
        return {str(key): part for key, part in parts.items()}
    values = np.atleast_1d(parts[None].values)
    axes = parts[None].axes[:-1]
    names = numbered(values.shape[-1])
    return {name: Part(values[..., index], axes) for index, name in enumerate(names)}


def names_for(wanted: str, names: Sequence[str]) -> list[str]:
    """That name, or else those that add indices or units to it, as `U[0]` and `Air [C]` do."""
    extended = [name for name in names if re.match(rf"{re.escape(wanted)}\s*[\[(]", name)]
    return [wanted] if wanted in names else extended


def selected(parts: Parts, select: Sequence[str]) -> Parts:
    """The results that `select` names."""
    available = _by_name(parts)
    chosen: Parts = {}
    for wanted in select:
        names = names_for(wanted, list(available))
        if not names:
            remedy = f"Give --select some of {listing(list(available), 20)}."
            raise Misfit(Fault.OPTION, f"it has no result {wanted!r}", remedy)
        for name in names:
            if not available[name].values.size:
                raise Misfit(Fault.VALUES, f"its column {name!r} holds no number")
            chosen[name] = available[name]
    return chosen


def _last_filled(part: Part) -> int:
    """The number of the last row in which a file's column has a value."""
    rows = part.axes[0]
    return int(np.asarray(rows.labels)[-1]) if rows.has_blanks() else len(part.values) - 1


def last_row(parts: Parts) -> Parts:
    """Each part's last row. A file's column that is blank there becomes empty."""
    with_rows = {key: part for key, part in parts.items() if part.values.ndim and part.values.size}
    end = max(map(_last_filled, with_rows.values()), default=0)
    last = dict(parts)
    for key, part in with_rows.items():
        blank = part.axes[0].has_blanks() and _last_filled(part) < end
        values = part.values[:0] if blank else part.values[-1, ...]
        last[key] = Part(values, part.axes if blank else part.axes[1:])
    return last


def squeezed(part: Part) -> Part:
    """One row or one column of a result file makes no axis."""
    sizes = zip(part.axes, part.values.shape, strict=True)
    single = tuple(dim for dim, (axis, size) in enumerate(sizes) if axis.tabular and size == 1)
    if not single:
        return part
    kept: tuple[Axis, ...] = tuple(axis for dim, axis in enumerate(part.axes) if dim not in single)
    return Part(part.values.squeeze(single), kept)


def check_values(parts: Parts, failed_values: Sequence[float]) -> None:
    """Raise `Misfit` if the run has failed, as NaN, infinity or one of `failed_values` shows."""
    with np.errstate(over="ignore"):  # A solver in single precision writes the code rounded.
        codes = [*failed_values, *np.array(failed_values, np.float32).tolist()]
    for key, part in parts.items():
        subject = "its output" if key is None else f"its result {key!r}"
        if not np.isfinite(part.values).all():
            advice = " (--select leaves a column out)" if len(parts) > 1 else ""
            raise Misfit(Fault.VALUES, f"{subject} has NaN or infinity{advice}")
        coded = part.values[np.isin(part.values, codes)]
        if coded.size:
            raise Misfit(Fault.VALUES, f"{subject} has the failed value {coded[0]:g}")
