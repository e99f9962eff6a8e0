"""Matching values to rows by the index of a Series, a DataFrame or a DataArray."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .errors import InputError, warn
from .labels import axes_of, is_labelled, label_array, matching_order

BY_POSITION = "To match them by position, pass values.to_numpy()."


def row_labels(table: Any) -> np.ndarray | None:
    """The labels of the first axis of a Series, DataFrame or DataArray, if it has any."""
    return axes_of(table, 1)[0].labels if is_labelled(table) and table.ndim else None


def _readings(values: Any, labels: np.ndarray) -> list[np.ndarray]:
    """The `labels` of `values`, each level of a MultiIndex, and the numbers in text of digits."""
    index: Any = getattr(values, "index", None)
    depth = getattr(index, "nlevels", 1)
    levels = [label_array(index.get_level_values(k)) for k in range(depth)] if depth > 1 else []
    readings = [labels, *levels]
    digits = [each for each in readings if each.dtype.kind == "U" and np.char.isdecimal(each).all()]
    return readings + [each.astype(float) for each in digits]


def _only_count(labels: np.ndarray) -> bool:
    return labels.dtype.kind in "iuf" and bool((np.diff(labels) == 1).all())


def _check_strays(labels: np.ndarray, indexes: Sequence[np.ndarray]) -> None:
    """Refuse `labels` that are mostly, but not quite, one of the `indexes`."""
    for index in indexes:
        strays = sorted(set(labels.tolist()) - set(index.tolist()))
        if 2 * len(strays) < len(labels):
            detail = f"has {strays[0]!r}, which is none of the rows" if strays else "repeats a row"
            raise InputError(f"The index of the values {detail}. {BY_POSITION}")


def order_by_index(
    values: Any, indexes: Iterable[np.ndarray | None], all_known: bool = False
) -> np.ndarray | None:
    """The order that makes the index of `values` one of `indexes`, or None to go by position.

    If the `indexes` are `all_known` ways to name the rows, any other index draws a warning.
    """
    labels = row_labels(values)
    if labels is None:
        return None
    candidates = [index for index in indexes if index is not None and len(index) == len(labels)]
    for own in _readings(values, labels):
        for index in candidates:
            order = matching_order(own, index)
            if order is not None:
                return order
    positions = np.arange(len(labels))
    if _only_count(labels):
        return None
    if matching_order(labels, positions) is not None:
        cause = "The index of the values is shuffled, and they are matched by position."
        warn(f"{cause} If they were sorted, pass values.sort_index(), and else values.to_numpy().")
        return None
    _check_strays(labels, candidates)
    if all_known and candidates and len(labels) > 1:
        cause = "The index of the values does not hold the rows, so they are taken in their order."
        warn(f"{cause} If that is right, pass values.to_numpy().")
    return None
