"""Dicts, records, dataframes (through Narwhals) and posteriors as named variables."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._core import InputError, listing, warn
from .fields import Field, Fields, from_mapping

_FRAMES = "Frame", "Series", "Table", "ChunkedArray"
"""How the names of the dataframe types of pandas, Polars and Arrow end."""


def _series_values(series: Any) -> np.ndarray:
    if series.dtype.is_numeric() or series.dtype == nw.Boolean:
        exact = series.dtype in (nw.Boolean, nw.Int64) and not series.null_count()
        return np.asarray((series if exact else series.cast(nw.Float64)).to_numpy())
    if series.dtype.is_temporal():
        return np.empty(len(series), "datetime64[s]")
    if isinstance(series.dtype, nw.Array | nw.List):
        with contextlib.suppress(TypeError, ValueError):  # Else it is left out, like text.
            return np.array(series.to_list(), float)
    return np.fromiter(series.to_list(), object, len(series))


def from_frame(data: Any) -> Fields:
    """The columns of a dataframe or a series."""
    try:
        frame = nw.from_native(data, allow_series=True)
    except nw.exceptions.DuplicateError as error:
        raise InputError("The samples have several columns of one name. Rename them.") from error
    if isinstance(frame, nw.Series):
        return Fields([Field((str(frame.name or "x1"),), _series_values(frame))], flat=True)
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    return Fields([Field((str(s.name),), _series_values(s)) for s in frame.iter_columns()], True)


def from_xarray(data: Any) -> Fields:
    """The variables of a posterior, with the chains one after another."""
    if hasattr(data, "groups") and hasattr(data, "posterior"):
        data = data.posterior
    elif hasattr(data, "groups") and not getattr(data, "data_vars", None):
        raise InputError("There is no group 'posterior'. Pass the group that holds the samples.")
    arrays = dict(data.data_vars) if hasattr(data, "data_vars") else {data.name or "x": data}
    dims = list(dict.fromkeys(dim for array in arrays.values() for dim in array.dims))
    along = [dim for dim in ("chain", "draw") if dim in dims] or [d for d in dims if d == "sample"]
    along = along or [dim for dim in dims if all(dim in a.dims for a in arrays.values())][:1]
    if not along:
        raise InputError("No dimension runs over the samples. Call it 'draw' or 'sample'.")
    fields, constant = [], []
    for name, array in arrays.items():
        if not set(along) <= set(array.dims):
            constant.append(name)
            continue
        array = array.transpose(*along, ...)
        labels = [array[dim].values.tolist() for dim in array.dims[len(along) :]]
        values = np.asarray(array).reshape(-1, *array.shape[len(along) :])
        fields.append(Field((str(name),), values, labels))
    if constant:
        warn(f"The samples: left out {listing(constant)} (not one value per draw).")
    return Fields(fields, flat=False)


def _is_record(row: Any) -> bool:
    values = row.values() if isinstance(row, Mapping) else ()
    return any(not np.ndim(value) and not isinstance(value, Mapping) for value in values)


def fields_reader(data: Any) -> Callable[[], Fields] | None:
    """What reads the variables of `data`, if it has any. Telling so converts nothing."""
    packages = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    if packages & {"xarray", "arviz", "datatree"}:
        return functools.partial(from_xarray, data)
    if packages & {"pandas", "polars", "pyarrow"} and type(data).__name__.endswith(_FRAMES):
        return functools.partial(from_frame, data)
    if isinstance(data, tuple) and hasattr(data, "position"):  # The states of a BlackJAX chain.
        position = data.position
        return lambda: from_mapping({"x": position} if hasattr(position, "shape") else position)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return lambda: from_mapping({name: data[name] for name in data.dtype.names or ()})
    if isinstance(data, list) and data and _is_record(data[0]):
        return lambda: from_mapping({key: [row.get(key) for row in data] for key in data[0]})
    if isinstance(data, Mapping) or hasattr(data, "_asdict"):
        return lambda: from_mapping(data)
    return None
