"""Bilby: its `posterior` is a frame of equally weighted samples, in JSON, HDF5 or text."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..fields import Fields, from_columns
from .reading import Reading
from .table import Table

BILBY = Reading("Bilby's posterior", bookkeeping=["log_likelihood", "log_prior"])


def bilby_reading(table: Table) -> Reading | None:
    """Its text or HDF5 file. Other programs use the same names, so the file's name counts too."""
    named_so = (table.path or "").endswith(("samples.dat", ".hdf5", ".h5"))
    return BILBY if named_so and set(BILBY.bookkeeping) <= set(table.names) else None


def _from_posterior(columns: Mapping[str, Any]) -> Fields:
    """Complex columns, such as signal-to-noise ratios, count as no numbers."""
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    complex_ones = [name for name, array in arrays.items() if array.dtype.kind == "c"]
    return from_columns(arrays | {name: arrays[name].astype(object) for name in complex_ones})


def bilby_fields(result: Any) -> Fields | None:
    """A `Result`."""
    if not hasattr(result, "search_parameter_keys"):
        return None
    return _from_posterior(dict(result.posterior.items()))._replace(reading=BILBY)


def from_bilby_json(document: Any) -> Fields | None:
    """The posterior in a parsed result file, if that is one."""
    posterior = document.get("posterior") if isinstance(document, dict) else None
    if not isinstance(posterior, dict) or "__dataframe__" not in posterior:
        return None
    return _from_posterior(posterior["content"])._replace(reading=BILBY)


def is_bilby_file(file: Any) -> bool:
    """Whether an open HDF5 file is a result."""
    return "search_parameter_keys" in file and "posterior" in file


def from_bilby_group(group: Any) -> Fields:
    return _from_posterior({name: values[()] for name, values in group.items()})
