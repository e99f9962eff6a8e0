"""Record the results of runs that were made elsewhere, by their `_row`."""

import argparse
import os
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, input_names, inputs_of, say, warn
from .._core.schema import decoded
from .._runs.entries import entry_names
from .._runs.outputs import Layout, Output, split, structure_of
from .._runs.record import Record
from .._runs.runs import Request, Runs
from .._runs.store.store import Store
from .._runs.store.tables import store_exists
from .._runs.views.view import View
from .._samples.columns import REPEAT_COLUMN, RULE_COLUMNS
from .._samples.named_columns import read_columns, unguarded, warn_if_cut
from .._spaces import MAX_FUNCTIONS
from .._study.remarks import code_remark
from . import common, results, views
from .rule_csv import rounding_slack


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_sample_options(parser)
    add = parser.add_argument
    add("--store", metavar="DB", required=True, help="the runs of the study")
    about = "_row, and a column per output; an empty cell is a failed run"
    add("--results", nargs="+", action="extend", metavar="CSV", required=True, help=about)
    add("--replace", action="store_true", help="correct the results on record at these rows")
    results.add_stochastic_option(parser)
    views.add_failed_value_option(parser)


class Told(NamedTuple):
    """The runs in one file. A random model's have their `repeats`, if the file gives them."""

    asked: Request
    outputs: list[Any]
    repeats: list[int | None]


def _whole_numbers(columns: dict[str, np.ndarray], name: str, end: float, path: str) -> np.ndarray:
    if name not in columns:
        raise InputError(f"{path} has no column {name!r}. Copy it from what `implicitq ask` wrote.")
    cells = columns[name]
    bad = ~((cells >= 0) & (cells < end) & (cells == cells.round()))
    if bad.any():
        cause = f"{path}: {cells[bad][0]} is no {name} of the samples."
        raise InputError(f"{cause} Nothing was recorded.")
    return cells.astype(np.int64)


def _check_inputs(columns: dict[str, np.ndarray], asked: Request, names: Any, path: str) -> None:
    """Columns that repeat the inputs must be those of the samples at `_row`, up to rounding."""
    for each, values in zip(inputs_of(names), decoded(names, asked.points).values(), strict=True):
        name = each.name
        if name not in columns:
            continue
        given = unguarded(each, columns[name])
        if given.dtype == object:
            differs = given != values
        else:
            differs = np.abs(given - values) > rounding_slack(np.nan_to_num(given))
        if differs.any():
            k = differs.argmax()
            row = int(columns["_row"][k])
            raise InputError(
                f"{path}: at _row {row}, {name!r} is {given[k]}, but that sample has "
                f"{values[k]}. Nothing was recorded. If that column is an output, rename it."
            )


def _laid_out(columns: dict[str, np.ndarray], layout: Layout | None) -> list[Any]:
    """One output per row: in the study's `layout` if the columns fit it, and otherwise by name."""
    names = list(columns)
    if layout is not None:
        entries = entry_names(layout)
        unnamed = layout[0][0] is None
        names = entries if set(entries) == set(names) else names
        if names == entries or (unnamed and len(names) == len(entries)):
            table = np.column_stack([columns[name] for name in names])
            structure = structure_of(layout)
            return [Output(split(layout, row, ()), structure=structure) for row in table]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _read_runs(path: str, record: Record, stochastic: bool) -> Told:
    names = record.source.names
    warn_if_cut(path, "If it was, tell the whole file with --replace.")
    columns = read_columns(path, inputs=input_names(names))
    asked = record.request_at(_whole_numbers(columns, "_row", 2**53, path))
    _check_inputs(columns, asked, names, path)
    repeats: list[int | None] = [None] * len(asked.rows)
    if stochastic and REPEAT_COLUMN in columns:
        repeats = _whole_numbers(columns, REPEAT_COLUMN, MAX_FUNCTIONS, path).tolist()
        del columns[REPEAT_COLUMN]
    others = {*RULE_COLUMNS, *input_names(names)}
    outputs = {name: column for name, column in columns.items() if name not in others}
    if not outputs:
        raise InputError(f"{path} has no results. Add a column of numbers for each output.")
    return Told(asked, _laid_out(outputs, record.runs.layout), repeats)


def _has_rows(path: str) -> bool:
    """False for a file of one line or none, as a job leaves it that was cancelled."""
    if not os.path.isfile(path) or os.path.getsize(path) > 2**16:
        return True
    with open(path, "rb") as stream:
        if len(stream.read().strip().splitlines()) > 1:
            return True
    warn(f"{path} has no row below a header, and is skipped.")
    return False


def _count_changes(before: Runs, after: Runs) -> int:
    pairs = ((run.values, after.told[key].values) for key, run in before.told.items())
    return sum(not np.array_equal(np.asarray(old), np.asarray(new)) for old, new in pairs)


def run(options: argparse.Namespace) -> int:
    view = View(failed_values=views.failed_values_from(options))
    source = common.samples_of_store(options)
    # A new store is made only once the results have been read.
    record = Store(options.store, source) if store_exists(options.store) else Record(source)
    before = record.runs
    stochastic = options.stochastic or before.stochastic
    files = [_read_runs(path, record, stochastic) for path in options.results if _has_rows(path)]
    if files:
        record = record if isinstance(record, Store) else Store(options.store, source)
        if stochastic:
            record.take_as_stochastic()
        rows = np.concatenate([each.asked.rows for each in files])
        points = np.concatenate([each.asked.points for each in files])
        outputs = [output for each in files for output in each.outputs]
        repeats = [repeat for each in files for repeat in each.repeats]
        record.look_through(record.runs.view.updated(view))
        reason = "its result is empty, or not finite"
        record.tell(Request(rows, points), outputs, reason, options.replace, repeats)
        record.keep_view()
    runs = record.runs
    if remark := code_remark(runs):
        warn(remark)
    pending = len(runs.awaited(runs.method()))
    counts = f"{len(runs)} on record, {len(runs.failures().rows)} of them failed"
    replaced = f", and {_count_changes(before, runs)} replaced" if options.replace else ""
    say(f"{len(runs) - len(before)} new runs{replaced}: {counts}. The round lacks {pending}.")
    return 0
