"""The outputs of many runs, as a caller hands them in, taken apart into one for each run."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from .._core import InputError, listing, whole_number
from .._core.indexes import order_by_index
from .._core.labels import label_array, matching_order
from .._core.pytrees import Pytree, entry_of, is_node, leading_length, unwrapped
from .._core.schema import schema_of
from .._samples import Source
from .._samples.columns import REPEAT_COLUMN

ROW_COLUMN = "_row"

Indexes = Sequence[np.ndarray | None]


def by_column(table: Any) -> dict[str, np.ndarray]:
    # Arrow's `columns` are the arrays, and not their names.
    names = table.column_names if hasattr(type(table), "column_names") else table.columns
    return {str(name): np.asarray(table[name]) for name in names}


def _by_row_column(outputs: list[dict[str, Any]], rows: np.ndarray) -> list[dict[str, Any]]:
    """`outputs` without their `ROW_COLUMN`, and in the order in which that gives the `rows`."""
    order = matching_order(label_array([output.pop(ROW_COLUMN) for output in outputs]), rows)
    if order is None:
        raise InputError(f"The column {ROW_COLUMN!r} of the values holds other rows than `rows`.")
    return [outputs[run] for run in order]


def _is_batched_pytree(values: Any, count: int, pytrees: bool) -> bool:
    """Whether `values` is one pytree whose arrays have an entry per run."""
    if isinstance(values, list) and len(values) == count:
        return False
    if isinstance(values, list | tuple):
        return pytrees and leading_length(values) == count
    return values is not None and is_node(values) and not isinstance(values, Mapping)


def _entries(tree: Any, count: int) -> list[Pytree]:
    if leading_length(tree) != count:
        shapes = listing([np.shape(leaf) for leaf in jax.tree.leaves(tree)])
        raise InputError(f"Each array needs a first axis of {count}, but the shapes are {shapes}.")
    return [Pytree(entry_of(tree, run)) for run in range(count)]


def _column_per_run(
    name: Any, column: Any, count: int, indexes: Indexes, pytrees: bool
) -> list[Any]:
    if pytrees and not isinstance(column, list) and not jax.tree.leaves(column):
        return [column] * count  # An empty branch, such as None.
    try:
        return list(map(unwrapped, per_run(column, count, indexes, pytrees=pytrees)))
    except InputError as error:
        raise InputError(f"In {name!r}: {error}") from error


def per_run(
    values: Any,
    count: int,
    indexes: Indexes,
    rows: np.ndarray | None = None,
    pytrees: bool = False,
) -> list[Any]:
    """One output per run, from a sequence of outputs, or a table or a pytree of such sequences.

    The runs may be known by their `rows` or any of the `indexes`. Values with such an index are
    matched by it. With `pytrees`, a tuple is a part of the structure, and not a sequence of runs.
    """
    values = jax.device_get(values) if isinstance(values, jax.Array) else values
    if _is_batched_pytree(values, count, pytrees):
        return _entries(jax.device_get(unwrapped(values)), count)
    if hasattr(type(values), "collect"):  # A lazy dataframe.
        values = values.collect()
    columns = by_column(values) if hasattr(values, "columns") else values
    names_rows = isinstance(columns, Mapping) and ROW_COLUMN in columns and rows is not None
    indexes = [*indexes, rows]
    order = None if names_rows else order_by_index(values, indexes, all_known=True)
    outputs: list[Any] | None
    if isinstance(columns, Mapping):
        split = {
            name: _column_per_run(name, column, count, indexes, pytrees)
            for name, column in columns.items()
        }
        outputs = [{name: column[run] for name, column in split.items()} for run in range(count)]
    elif hasattr(values, "to_pylist"):  # An Arrow array, whose own scalars NumPy cannot read.
        outputs = list(np.asarray(values))
    else:
        outputs = list(values) if np.iterable(values) else None
    if outputs is None or len(outputs) != count:
        hint = " Wrap a pytree of them in iq.Pytree." * (leading_length(outputs) == count)
        raise InputError(f"There are {count} runs, so give {count} values, one for each.{hint}")
    if names_rows and rows is not None:
        return _by_row_column(outputs, rows)
    return outputs if order is None else [outputs[run] for run in order]


def take_repeats(outputs: Sequence[Any]) -> list[int | None]:
    """Take any `REPEAT_COLUMN` out of each of the `outputs`, and give those numbers."""
    given = (each.pop(REPEAT_COLUMN, None) if isinstance(each, dict) else None for each in outputs)
    return [None if each is None else whole_number(REPEAT_COLUMN, each, 0) for each in given]


def outputs_for(
    source: Source, values: Any, count: int, indexes: Indexes, rows: np.ndarray | None = None
) -> list[Any]:
    """`per_run` for a study of these samples. Those of a `Pytree` keep their structure."""
    pytrees = schema_of(source.names).structure is not None
    outputs = per_run(values, count, indexes, rows, pytrees)
    return list(map(Pytree, outputs)) if pytrees else outputs
