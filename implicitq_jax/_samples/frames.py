"""Dataframes and series. Narwhals is slow to import, so this file is imported on use."""

import contextlib
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._core import InputError
from .alignment import packages_of
from .fields import Field, Fields

_INDEX_LEVELS = "weights", "chain"
"""Levels of a pandas index that say something of the samples."""


def _series_values(series: Any) -> np.ndarray:
    if series.dtype.is_numeric() or series.dtype == nw.Boolean:
        exact = (
            series.dtype.is_integer() or series.dtype == nw.Boolean
        ) and not series.null_count()
        if exact and series.dtype in (nw.Int128, nw.UInt128):  # NumPy has no such types.
            return np.array(series.to_list(), object)
        return np.asarray((series if exact else series.cast(nw.Float64)).to_numpy())
    if series.dtype.is_temporal():
        return np.empty(len(series), "datetime64[s]")
    if isinstance(series.dtype, nw.Array | nw.List):
        with contextlib.suppress(TypeError, ValueError):  # Else it is left out, like text.
            return np.array(series.to_list(), float)
    return np.fromiter(series.to_list(), object, len(series))


def _series_field(name: Any, series: Any) -> Field:
    categorical = isinstance(series.dtype, nw.Categorical | nw.Enum)
    return Field((str(name),), _series_values(series), categorical=categorical)


def _index_fields(data: Any, taken: list[Field]) -> list[Field]:
    if "pandas" not in packages_of(data):
        return []
    names = set(_INDEX_LEVELS) & set(data.index.names) - {each.path[0] for each in taken}
    levels = ((name, data.index.get_level_values(name).to_numpy()) for name in sorted(names))
    return [Field((name,), values, unlisted=True) for name, values in levels]


def frame_fields(data: Any) -> Fields:
    """The columns of a dataframe or a series."""
    packages = packages_of(data)
    if "anesthetic" in packages:  # Its own indexing would drop the labels from some names.
        import pandas

        data = pandas.DataFrame(data) if data.ndim == 2 else pandas.Series(data, name=data.name)
    elif "pyarrow" in packages and type(data).__name__ == "RecordBatch":
        import pyarrow

        data = pyarrow.table(data)
    try:
        frame = nw.from_native(data, allow_series=True)
    except nw.exceptions.DuplicateError as error:
        raise InputError("The samples have several columns of one name. Rename them.") from error
    if isinstance(frame, nw.Series):
        fields = [_series_field(frame.name or "x1", frame)]
    else:
        frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
        fields = [_series_field(each.name, each) for each in frame.iter_columns()]
    return Fields(fields + _index_fields(data, fields), flat=True)
