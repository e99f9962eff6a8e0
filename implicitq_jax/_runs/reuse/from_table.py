"""The runs in a table: the columns that the samples have are inputs, and the others outputs."""

import collections
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._core import InputError, input_names, inputs_of, listing, numbered, warn
from ..._core.indexes import row_labels
from ..._core.names import as_dict, from_dict
from ..._core.schema import encoded
from ..._quadrature.nested.refine import start_points
from ..._samples import Source, check_finite
from ..._samples.columns import REPEAT_COLUMN, not_a_dimension
from ..._samples.named_columns import read_columns, unguarded, warn_if_cut
from ..outputs import Output
from ..run import Run
from ..told import by_column, outputs_for, per_run
from .donor import Donor, check_count, known_labels

REASON = "it has no result in the table"

Columns = dict[str, Any]


def _donor(where: str, points: np.ndarray, outputs: Sequence[Any], source: Source) -> Donor:
    runs = [Run.of(-1, *pair, REASON) for pair in zip(points, outputs, strict=True)]
    return Donor(where, runs, source.names, is_table=True)


def pair_donor(points: Any, values: Any, source: Source) -> Donor:
    """Points and their outputs, as for `Study.add`."""
    where = "The pair to reuse"
    index = row_labels(points)
    points = start_points(points, source)
    check_count(len(points), where)
    return _donor(where, points, outputs_for(source, values, len(points), [index]), source)


def file_donor(path: str, source: Source) -> Donor:
    warn_if_cut(path, "Check that line.")
    columns = read_columns(path, inputs=input_names(source.names, source.dimension))
    for each in inputs_of(source.names):
        if each.name in columns:
            columns[each.name] = unguarded(each, columns[each.name])
    return table_donor(columns, source, path)


def table_donor(table: Any, source: Source, where: str = "The table to reuse") -> Donor:
    """A dataframe, an Arrow table, an array with fields, or a dict of columns or of variables."""
    table = table.collect() if hasattr(type(table), "collect") else table
    if isinstance(table, np.ndarray):
        table = {name: table[name] for name in table.dtype.names or ()}
    columns = dict(table) if isinstance(table, Mapping) else by_column(table)
    points, kept, others = _points(columns, source, where)
    check_finite(f"inputs of {where}", points, source.names)
    outputs = _as_arrays(_numeric(others, where))
    if not outputs:
        raise InputError(f"{where} has no outputs. Add a column of numbers for each.")
    by_run = per_run(
        outputs.get("output") if set(outputs) == {"output"} else outputs, len(kept), []
    )
    return _donor(where, points, [by_run[row] for row in np.flatnonzero(kept)], source)


def _points(columns: Columns, source: Source, where: str) -> tuple[np.ndarray, np.ndarray, Columns]:
    """The points of the usable rows, which rows those are, and the columns that are not inputs."""
    names = source.names or numbered(source.dimension)
    wanted = input_names(names)
    variables = as_dict(names, np.zeros((0, source.dimension)))
    if all(name in columns for name in wanted):
        inputs = {name: np.asarray(columns[name]) for name in wanted}
        if len({each.shape for each in inputs.values()}) > 1 or inputs[wanted[0]].ndim != 1:
            raise InputError(f"{where}: its inputs differ in shape. Give one value for each run.")
        check_count(len(inputs[wanted[0]]), where)
        kept = known_labels(inputs, names, where)
        points = encoded(inputs_of(names), (column[kept] for column in inputs.values()))
    elif isinstance(variables, Mapping) and all(key in columns for key in variables):
        wanted = list(variables)
        points = np.reshape(from_dict(names, source.dimension, columns), (-1, source.dimension))
        check_count(len(points), where)
        kept = np.ones(len(points), bool)
    else:
        lacking = listing([name for name in wanted if name not in columns])
        remedy = "The samples have no names, so call the inputs so, or reuse (points, outputs)."
        remedy = "Give it a column for each input of the samples." if source.names else remedy
        raise InputError(f"{where} lacks {lacking}. {remedy}")
    others = {str(name): column for name, column in columns.items() if name not in wanted}
    return points, kept, others


def _numeric(columns: Columns, where: str) -> Columns:
    """The columns that can be outputs. It warns of those that hold no numbers."""
    found = {}
    for place, (name, column) in enumerate(columns.items()):
        if name == REPEAT_COLUMN or not_a_dimension(name, place):
            continue
        if _has_numbers(column):
            found[name] = column
        else:
            warn(f"{where}: the column {name!r} is left out, since it holds no numbers.")
    return found


def _has_numbers(column: Any) -> bool:
    cells = column.values() if isinstance(column, Mapping) else column
    try:
        parts = (part for cell in cells for part in Output.of(cell).parts.values())
        return any(np.isfinite(part.values).any() for part in parts)
    except (InputError, TypeError):
        return False


def _as_arrays(columns: Columns) -> Columns:
    """`columns`, with `y[0]`, `y[1]` and so on as the one output `y`."""
    elements: dict[str, dict[int, str]] = collections.defaultdict(dict)
    for name in columns:
        if match := re.fullmatch(r"(.+)\[(\d+)\]", name):
            elements[match[1]][int(match[2])] = name
    joined = dict(columns)
    for key, names in elements.items():
        if key not in joined and sorted(names) == list(range(len(names))):
            joined[key] = np.column_stack([joined.pop(names[k]) for k in range(len(names))])
    return joined
