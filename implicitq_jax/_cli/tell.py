"""Record the results of runs that were made elsewhere, by their `_row`."""

import argparse
import os
from typing import Any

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
from .._samples.columns import RULE_COLUMNS
from .._study.remarks import code_remark
from . import common, views
from .rule_csv import read_columns, rounding_slack, unguarded, warn_if_cut


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_sample_options(parser)
    add = parser.add_argument
    add("--store", metavar="DB", required=True, help="the runs of the study")
    about = "_row, and a column per output; an empty cell is a failed run"
    add("--results", nargs="+", action="extend", metavar="CSV", required=True, help=about)
    add("--replace", action="store_true", help="correct the results on record at these rows")
    views.add_failed_value_option(parser)


def _rows_in(columns: dict[str, np.ndarray], path: str) -> np.ndarray:
    if "_row" not in columns:
        raise InputError(f"{path} has no column '_row'. Copy it from what `implicitq ask` wrote.")
    rows = columns["_row"]
    bad = ~((rows >= 0) & (rows < 2.0**53) & (rows == rows.round()))
    if bad.any():
        raise InputError(f"{path}: {rows[bad][0]} is no _row of the samples. Nothing was recorded.")
    return rows.astype(np.int64)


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
            raise InputError(
                f"{path}: at _row {asked.rows[k]}, {name!r} is {given[k]}, but that sample has "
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


def _read_runs(path: str, record: Record) -> tuple[Request, list[Any]]:
    names = record.source.names
    warn_if_cut(path, "If it was, tell the whole file with --replace.")
    columns = read_columns(path, inputs=input_names(names))
    asked = record.request_at(_rows_in(columns, path))
    _check_inputs(columns, asked, names, path)
    others = {*RULE_COLUMNS, *input_names(names)}
    outputs = {name: column for name, column in columns.items() if name not in others}
    if not outputs:
        raise InputError(f"{path} has no results. Add a column of numbers for each output.")
    return asked, _laid_out(outputs, record.runs.layout)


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
    files = [_read_runs(path, record) for path in options.results if _has_rows(path)]
    if files:
        record = record if isinstance(record, Store) else Store(options.store, source)
        rows = np.concatenate([asked.rows for asked, _ in files])
        points = np.concatenate([asked.points for asked, _ in files])
        outputs = [output for _, own in files for output in own]
        record.look_through(record.runs.view.updated(view))
        reason = "its result is empty, or not finite"
        record.tell(Request(rows, points), outputs, reason, options.replace)
        record.keep_view()
    runs = record.runs
    if remark := code_remark(runs):
        warn(remark)
    unfinished = runs.unfinished(runs.method())
    pending = len(runs.pending(unfinished).rows) if unfinished else 0
    counts = f"{len(runs)} on record, {len(runs.failures().rows)} of them failed"
    replaced = f", and {_count_changes(before, runs)} replaced" if options.replace else ""
    say(f"{len(runs) - len(before)} new runs{replaced}: {counts}. The round lacks {pending}.")
    return 0
