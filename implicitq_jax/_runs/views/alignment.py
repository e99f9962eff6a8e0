"""Putting the entries of one run's output in the order of another's, by their labels."""

from collections.abc import Hashable

import numpy as np

from ..._core import listing
from ..._core.labels import Axis, matching_order
from ..outputs import Part, Parts, layout_of, shape_text
from .steps import steps_misfit
from .view import GRID_OPTION, Fault, Misfit

LENGTH_REMEDY = (
    f"To interpolate each run onto the same values of its own axis, pass {GRID_OPTION}. For the "
    "last row of a result file, pass --last. A run that has failed should raise, or give NaN."
)


def form_of(parts: Parts) -> Hashable:
    """The keys, sizes and text labels, in no order. The runs of a study must share them."""

    def of_part(part: Part) -> Hashable:
        sizes = zip(part.axes, part.values.shape, strict=True)
        dims = [(size, _text_labels(axis) if size > 1 else None) for axis, size in sizes]
        return frozenset(dims) if _has_named_axes(part) else tuple(dims)

    return frozenset((key, of_part(part)) for key, part in parts.items())


def _text_labels(axis: Axis) -> int | None:
    strict = axis.is_text() and not axis.tabular
    return hash(frozenset(np.asarray(axis.labels).tolist())) if strict else None


def _has_named_axes(part: Part) -> bool:
    return len({axis.name for axis in part.axes} - {None}) == len(part.axes) > 1


def _transposed(part: Part, reference: Part) -> Part:
    names = [axis.name for axis in part.axes]
    wanted = [axis.name for axis in reference.axes]
    if names == wanted or not _has_named_axes(part) or set(names) != set(wanted):
        return part
    order = [names.index(name) for name in wanted]
    return Part(part.values.transpose(order), tuple(part.axes[dim] for dim in order))


def _order(axis: Axis, reference: Axis, size: int) -> np.ndarray | None:
    """The order that matches an axis of that `size` to the `reference`, or None for its own."""
    if axis.labels is None and reference.labels is None:
        return None
    labels = np.arange(size) if axis.labels is None else axis.labels
    wanted = np.arange(size) if reference.labels is None else reference.labels
    order = matching_order(labels, wanted)
    if order is not None:
        return None if (order == np.arange(size)).all() else order
    # The text in a result file's rows may be a clock's time, or a status.
    incidental = axis.tabular and axis.is_text()
    unlabelled = axis.labels is None or reference.labels is None
    if incidental or unlabelled or len(labels) == len(wanted) == 1:
        return None
    if axis.tabular:
        raise Misfit(Fault.LENGTH, "its blank cells are not those of most runs", LENGTH_REMEDY)
    if axis.counts and reference.counts:
        return None
    if axis.is_numeric() and reference.is_numeric():
        raise steps_misfit(axis.name, labels, wanted)
    reason = f"its labels are {listing(labels.tolist())}, and most {listing(wanted.tolist())}"
    remedy = "Give each run the same labels, or return an array to average by position."
    raise Misfit(Fault.LENGTH, reason, remedy)


def _aligned_part(part: Part, reference: Part) -> Part:
    part = _transposed(part, reference)
    values = part.values
    for dim, (axis, wanted) in enumerate(zip(part.axes, reference.axes, strict=True)):
        order = _order(axis, wanted, values.shape[dim])
        values = values if order is None else values.take(order, dim)
    return part if values is part.values else Part(values, reference.axes)


def aligned(parts: Parts, reference: Parts) -> Parts:
    """`parts` in the order of `reference`. A part that is in that order already is not copied."""
    dims = {key: part.values.ndim for key, part in parts.items()}
    alike = dims == {key: part.values.ndim for key, part in reference.items()}
    if alike:
        parts = {key: _aligned_part(parts[key], part) for key, part in reference.items()}
    layout = layout_of(parts)
    wanted = layout_of(reference)
    if layout != wanted:
        reason = f"its output has shape {shape_text(layout)}, and most {shape_text(wanted)}"
        raise Misfit(Fault.LENGTH if alike else Fault.VALUES, reason, LENGTH_REMEDY)
    return parts


def same_output(parts: Parts, other: Parts) -> bool:
    """Whether both hold the same values under the same labels, in whatever order."""
    try:
        parts = aligned(parts, other)
    except Misfit:
        return False
    return all(np.array_equal(parts[k].values, other[k].values, equal_nan=True) for k in other)
