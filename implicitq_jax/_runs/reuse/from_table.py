"""The runs in a table: the columns that the samples have are inputs, and the others outputs."""

import collections
import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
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


@contextlib.contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def _warn_of_gaps(where: str, outputs: Sequence[Any], runs: Sequence[Run]) -> None:
    """A column that is no output of the model may have gaps, which would cost whole runs."""
    failed = [
        Output.of(each).parts for each, run in zip(outputs, runs, strict=True) if not run.layout
    ]
    gaps = [
        [key for key, part in parts.items() if not np.isfinite(part.values).all()]
        for parts in failed
    ]
    partial = [keys for keys, parts in zip(gaps, failed, strict=True) if len(keys) < len(parts)]
    if partial:
        warn(
            f"{where}: {len(partial)} runs count as failed, since they lack {listing(partial[0])}. "
            "Leave out any column that is not an output of the model."
        )


def _donor(where: str, points: np.ndarray, outputs: Sequence[Any], source: Source) -> Donor:
    runs = []
    for row, (point, output) in enumerate(zip(points, outputs, strict=True)):
        with _naming(f"{where}, row {row}"):
            runs.append(Run.of(-1, point, output, REASON))
    _warn_of_gaps(where, outputs, runs)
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
    try:
        columns = read_columns(path, inputs=input_names(source.names, source.dimension))
    except InputError as error:
        remedy = "No option applies to a table to reuse: leave a failed run's cells empty."
        raise InputError(f"{error} {remedy}") from error
    for each in inputs_of(source.names):
        if each.name in columns:
            columns[each.name] = unguarded(each, columns[each.name])
    return table_donor(columns, source, path)


def columns_of(table: Any) -> Columns:
    """Those of a dataframe, an Arrow table, an array with fields, or a dict."""
    table = table.collect() if hasattr(type(table), "collect") else table
    if isinstance(table, np.ndarray):
        return {name: table[name] for name in table.dtype.names or ()}
    return dict(table) if isinstance(table, Mapping) else by_column(table)


def table_donor(table: Any, source: Source, where: str = "The table to reuse") -> Donor:
    points, kept, others = _points(columns_of(table), source, where)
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
        with _naming(where):
            points = encoded(inputs_of(names), (column[kept] for column in inputs.values()))
    elif isinstance(variables, Mapping) and all(key in columns for key in variables):
        wanted = list(variables)
        points = np.reshape(from_dict(names, source.dimension, columns), (-1, source.dimension))
        check_count(len(points), where)
        kept = np.ones(len(points), bool)
    else:
        lacking = listing([name for name in wanted if name not in columns])
        hint = "" if source.names else " If they have no names, reuse (points, outputs)."
        raise InputError(f"{where} lacks {lacking}. Give it a column for each input.{hint}")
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
