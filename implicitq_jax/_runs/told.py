"""The outputs of many runs, as a caller hands them in, taken apart into one for each run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core import InputError
from .._core.indexes import order_by_index
from .._core.labels import label_array, matching_order

ROW_COLUMN = "_row"

Indexes = Sequence[np.ndarray | None]


def _by_column(table: Any) -> dict[str, np.ndarray]:
    # Arrow's `columns` are the arrays, and not their names.
    names = table.column_names if hasattr(type(table), "column_names") else table.columns
    return {str(name): np.asarray(table[name]) for name in names}


def _by_row_column(outputs: list[dict[str, Any]], rows: np.ndarray) -> list[dict[str, Any]]:
    """`outputs` without their `ROW_COLUMN`, and in the order in which that gives the `rows`."""
    order = matching_order(label_array([output.pop(ROW_COLUMN) for output in outputs]), rows)
    if order is None:
        raise InputError(f"The column {ROW_COLUMN!r} of the values holds other rows than `rows`.")
    return [outputs[run] for run in order]


def per_run(values: Any, count: int, indexes: Indexes, rows: np.ndarray | None = None) -> list[Any]:
    """One output per run, from a sequence of outputs, or a dict or a table of such sequences.

    The runs may be known by their `rows` or any of the `indexes`. Values with such an index are
    matched by it.
    """
    if hasattr(type(values), "collect"):  # A lazy dataframe.
        values = values.collect()
    columns = _by_column(values) if hasattr(values, "columns") else values
    names_rows = isinstance(columns, Mapping) and ROW_COLUMN in columns and rows is not None
    indexes = [*indexes, rows]
    order = None if names_rows else order_by_index(values, indexes, all_known=True)
    outputs: list[Any] | None
    if isinstance(columns, Mapping):
        split = {name: per_run(column, count, indexes) for name, column in columns.items()}
        outputs = [{name: column[run] for name, column in split.items()} for run in range(count)]
    elif hasattr(values, "to_pylist"):  # An Arrow array, whose own scalars NumPy cannot read.
        outputs = list(np.asarray(values))
    else:
        outputs = list(values) if np.iterable(values) else None
    if outputs is None or len(outputs) != count:
        raise InputError(f"There are {count} runs, so give {count} values, one for each.")
    if names_rows and rows is not None:
        return _by_row_column(outputs, rows)
    return outputs if order is None else [outputs[run] for run in order]
