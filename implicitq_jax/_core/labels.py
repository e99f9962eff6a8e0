"""The labels of an array's axes, as pandas, xarray, Polars and Arrow give them."""

import numbers
from typing import Any, NamedTuple

import numpy as np

JITTER = 1e-3  # Numeric labels are the same if they differ by at most this fraction of a step.


class Axis(NamedTuple):
    """One axis of an array. Its `labels` are numbers, times or text, if it has any."""

    name: str | None = None
    labels: np.ndarray | None = None
    tabular: bool = False  # Whether it runs along the rows or the columns of a result file.
    counts: bool = False  # Whether its labels are only the numbers of some rows of a longer table.

    def is_text(self) -> bool:
        return self.labels is not None and self.labels.dtype.kind == "U"

    def is_numeric(self) -> bool:
        return self.labels is not None and not self.is_text()

    def has_steps(self) -> bool:
        """Whether its labels are positions, between which values can be interpolated."""
        return self.is_numeric() and not self.has_blanks()

    def has_blanks(self) -> bool:
        """Whether it is a file's column with blank cells. Its labels then number the others."""
        return self.tabular and self.counts

    def encoded(self) -> list[Any]:
        """The axis in JSON's types."""
        if self.labels is None:
            return [self.name, self.tabular, self.counts, None, None]
        plain = self.labels.view(np.int64) if self.labels.dtype.kind in "mM" else self.labels
        return [self.name, self.tabular, self.counts, self.labels.dtype.str, plain.tolist()]

    @classmethod
    def decoded(cls, encoded: list[Any]) -> "Axis":
        name, tabular, counts, dtype, labels = encoded
        return cls(name, None if labels is None else np.array(labels, dtype), tabular, counts)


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
    """The axis of a pandas index. The default index gives no labels, unless it has been sliced."""
    name = None if index.name is None else str(index.name)
    counts = name is None and getattr(index, "step", None) == 1
    if counts and index.start == 0:
        return Axis()
    return Axis(name, label_array(index), counts=counts)


def _coordinate_axis(array: Any, dim: Any) -> Axis:
    """The axis of a DataArray: the coordinate of that name, or else the only one along `dim`."""
    along = [name for name, coordinate in array.coords.items() if coordinate.dims == (dim,)]
    name = along[0] if len(along) == 1 else dim
    return Axis(str(name), label_array(array[name]) if name in along else None)


def is_labelled(array: Any) -> bool:
    """Whether `array` is a Series, a DataFrame or a DataArray."""
    classes = {(each.__module__.partition(".")[0], each.__name__) for each in type(array).__mro__}
    return bool(classes & {("pandas", "NDFrame"), ("xarray", "DataArray")})


def axes_of(array: Any, ndim: int) -> tuple[Axis, ...]:
    """The `ndim` axes of an array of any library."""
    if is_labelled(array) and hasattr(type(array), "dims"):
        return tuple(_coordinate_axis(array, dim) for dim in array.dims)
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
