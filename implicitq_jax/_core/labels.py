"""The labels of an array's axes, as pandas, xarray, Polars and Arrow give them."""

import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError, warn

JITTER = 1e-3  # Numeric labels are the same if they differ by at most this fraction of a step.


class Axis(NamedTuple):
    """One axis of an array. Its `labels` are numbers, times or text, if it has any."""

    name: str | None = None
    labels: np.ndarray | None = None
    tabular: bool = False  # Whether it runs along the rows or the columns of a result file.

    def is_text(self) -> bool:
        return self.labels is not None and self.labels.dtype.kind == "U"

    def is_numeric(self) -> bool:
        return self.labels is not None and not self.is_text()

    def encoded(self) -> list[Any]:
        """The axis in JSON's types."""
        if self.labels is None:
            return [self.name, self.tabular, None, None]
        plain = self.labels.view(np.int64) if self.labels.dtype.kind in "mM" else self.labels
        return [self.name, self.tabular, self.labels.dtype.str, plain.tolist()]

    @classmethod
    def decoded(cls, encoded: list[Any]) -> "Axis":
        name, tabular, dtype, labels = encoded
        return cls(name, None if labels is None else np.array(labels, dtype), tabular)


def label_array(index: Any) -> np.ndarray:
    """An index or a sequence as numbers, times in UTC, or else text."""
    labels = np.array(getattr(index, "values", index))
    if labels.dtype.kind in "fiumM":
        return labels
    entries = labels.tolist()
    if labels.dtype == object and all(isinstance(each, numbers.Real) for each in entries):
        return np.array(entries, float)
    return np.array([str(each) for each in entries], str)


def as_numbers(labels: np.ndarray) -> np.ndarray:
    """Numeric labels as floats. Times are in seconds."""
    if labels.dtype.kind == "M":
        labels = labels - np.datetime64(0, "s")
    return labels / np.timedelta64(1, "s") if labels.dtype.kind == "m" else labels.astype(float)


def _index_axis(index: Any) -> Axis:
    """The axis of a pandas index. The default index only counts, and so gives no labels."""
    name = None if index.name is None else str(index.name)
    counts = name is None and getattr(index, "step", None) == 1
    return Axis(name, None if counts else label_array(index))


def is_labelled(array: Any) -> bool:
    """Whether `array` is a Series, a DataFrame or a DataArray."""
    classes = {(each.__module__.partition(".")[0], each.__name__) for each in type(array).__mro__}
    return bool(classes & {("pandas", "NDFrame"), ("xarray", "DataArray")})


def axes_of(array: Any, ndim: int) -> tuple[Axis, ...]:
    """The `ndim` axes of an array of any library."""
    if is_labelled(array) and hasattr(type(array), "dims"):
        coordinates = {dim: label_array(array[dim]) for dim in array.dims if dim in array.coords}
        return tuple(Axis(str(dim), coordinates.get(dim)) for dim in array.dims)
    if is_labelled(array):
        return tuple(map(_index_axis, array.axes))
    if ndim == 2 and hasattr(array, "columns"):  # Arrow's `columns` are the arrays themselves.
        return Axis(), Axis(None, label_array(getattr(array, "column_names", array.columns)))
    return (Axis(),) * ndim


def same_labels(labels: np.ndarray, reference: np.ndarray) -> bool:
    """Whether both are the same and in the same order, but for rounding."""
    kinds = {labels.dtype.kind, reference.dtype.kind}
    if len(labels) != len(reference) or ("U" in kinds and len(kinds) > 1):
        return False
    if "U" in kinds:
        return bool((labels == reference).all())
    wanted = as_numbers(reference)
    steps = np.abs(np.diff(wanted))
    nearest_step = np.minimum(np.r_[np.inf, steps], np.r_[steps, np.inf]) if len(steps) else 0
    slack = JITTER * np.nan_to_num(nearest_step, posinf=0)
    return bool(np.isclose(as_numbers(labels), wanted, 1e-15, slack, equal_nan=True).all())


def matching_order(labels: np.ndarray, reference: np.ndarray) -> np.ndarray | None:
    """The indices that put `labels` in the order of `reference`, or None if they are others."""
    own = np.argsort(labels, kind="stable")
    wanted = np.argsort(reference, kind="stable")
    if not same_labels(labels[own], reference[wanted]):
        return None
    return own[np.argsort(wanted)]


def row_labels(table: Any) -> np.ndarray | None:
    """The labels of the first axis of a Series, DataFrame or DataArray, if it has any."""
    return axes_of(table, 1)[0].labels if is_labelled(table) and table.ndim else None


def order_by_index(values: Any, indexes: Iterable[np.ndarray | None]) -> np.ndarray | None:
    """The order that makes the index of `values` one of `indexes`, or None to go by position."""
    labels = row_labels(values)
    if labels is None:
        return None
    candidates = [index for index in indexes if index is not None and len(index) == len(labels)]
    for index in candidates:
        order = matching_order(labels, index)
        if order is not None:
            return order
    remedy = "To match them by position, pass values.to_numpy()."
    positions = np.arange(len(labels))
    if same_labels(labels, positions):
        return None
    if matching_order(labels, positions) is not None:
        cause = "The index of the values is shuffled, and they are matched by position."
        warn(f"{cause} If they were sorted, pass values.sort_index(), and else values.to_numpy().")
        return None
    for index in candidates:
        strays = sorted(set(labels.tolist()) - set(index.tolist()))
        if 2 * len(strays) < len(labels):
            detail = f"has {strays[0]!r}, which is none of the rows" if strays else "repeats a row"
            raise InputError(f"The index of the values {detail}. {remedy}")
    return None
