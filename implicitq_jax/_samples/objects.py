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


def _packages(data: Any) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(data).__mro__}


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


def from_frame(data: Any) -> Fields:
    """The columns of a dataframe or a series."""
    try:
        frame = nw.from_native(data, allow_series=True)
    except nw.exceptions.DuplicateError as error:
        raise InputError("The samples have several columns of one name. Rename them.") from error
    if isinstance(frame, nw.Series):
        return Fields([_series_field(frame.name or "x1", frame)], flat=True)
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    return Fields([_series_field(each.name, each) for each in frame.iter_columns()], flat=True)


def is_xarray(data: Any) -> bool:
    """Whether `data` is one of xarray's or ArviZ's objects."""
    return bool(_packages(data) & {"xarray", "arviz", "datatree"})


def sample_arrays(data: Any) -> tuple[dict[Any, Any], list[Any]]:
    """The variables of a posterior, and the dimensions that run over its samples."""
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
    return arrays, along


def from_xarray(data: Any) -> Fields:
    """The variables of a posterior, with the chains one after another."""
    arrays, along = sample_arrays(data)
    chains: tuple[int, ...] = ()
    fields, constant = [], []
    for name, array in arrays.items():
        if not set(along) <= set(array.dims):
            constant.append(name)
            continue
        array = array.transpose(*along, ...)
        labels = [array[dim].values.tolist() for dim in array.dims[len(along) :]]
        values = np.asarray(array).reshape(-1, *array.shape[len(along) :])
        fields.append(Field((str(name),), values, labels))
        if "draw" in along and len(values):
            chains = tuple(range(0, len(values), array.sizes["draw"]))
    if constant:
        warn(f"The samples: left out {listing(constant)} (not one value per draw).")
    return Fields(fields, flat=False, chains=chains)


def _from_states(position: Any) -> Fields:
    table = from_mapping({"x": position} if hasattr(position, "shape") else position)
    return table._replace(chains=table.chains or (0,))


def _is_record(row: Any) -> bool:
    values = row.values() if isinstance(row, Mapping) else ()
    return any(not np.ndim(value) and not isinstance(value, Mapping) for value in values)


def fields_reader(data: Any) -> Callable[[], Fields] | None:
    """What reads the variables of `data`, if it has any. Telling so converts nothing."""
    if is_xarray(data):
        return functools.partial(from_xarray, data)
    if _packages(data) & {"pandas", "polars", "pyarrow"} and type(data).__name__.endswith(_FRAMES):
        return functools.partial(from_frame, data)
    if isinstance(data, tuple) and hasattr(data, "position"):  # The states of a BlackJAX chain.
        return functools.partial(_from_states, data.position)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return lambda: from_mapping({name: data[name] for name in data.dtype.names or ()})
    if isinstance(data, list) and data and _is_record(data[0]):
        return lambda: from_mapping({key: [row.get(key) for row in data] for key in data[0]})
    if isinstance(data, Mapping) or hasattr(data, "_asdict"):
        return lambda: from_mapping(data)
    return None
