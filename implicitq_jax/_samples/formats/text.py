"""Delimited text.

A chunk goes first to a compiled parser: PyArrow's if it is installed, and otherwise NumPy's. What
that refuses is read cell by cell, which knows more spellings and can name the line of a fault.
"""

import functools
import importlib.util
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._core import InputError, warn
from ..advice import word_advice
from ..labels import has_labels
from .cells import Row, is_comment, label_in, number, records, without_words
from .decoding import chunks, plain_chunks
from .dialect import Dialect, detect
from .stan import saved_warmup
from .table import HEAD_LINES, Chunk, Options, Table

HEAD_SIZE = 2**20
"""The dialect is judged from `HEAD_LINES` or this many characters, but from at least a few rows."""

TAIL_SIZE, SUMMARY_ROWS = 10_000, 8
"""Totals and means are sought in this many characters at the end, and may be this many rows."""

Columns = Sequence[int]

_HIDDEN_ROW = re.compile(r'^"?#[^\s,;]+[,;\t] *[-+.\d]', re.MULTILINE)
"""A line that starts with #, but goes on like a row of numbers."""

_SUMMARY = re.compile(
    r'(^|[,;\t|])"?\s*(grand total|totals?|sum|mean|average|sd|std):?"?(\s|[,;|]|$)', re.I
)
"""A cell that labels a total or a mean under a table."""


def _arrow_serves(dialect: Dialect) -> bool:
    return dialect.delimiter != " " and importlib.util.find_spec("pyarrow") is not None


def _floats_of(array: Any) -> np.ndarray:
    """An Arrow array of float64 without nulls. Its own `to_numpy` would import pandas."""
    return np.frombuffer(array.buffers()[1] or b"", np.float64, len(array), 8 * array.offset)


def _by_arrow(text: str | memoryview, dialect: Dialect, wanted: Columns) -> np.ndarray:
    import pyarrow
    from pyarrow import csv

    names = [str(place) for place in range(len(dialect.names))]
    # Arrow's threads may let go of the text late. If Python owned it, that could abort an exit.
    content = text.encode() if isinstance(text, str) else text
    buffer = pyarrow.allocate_buffer(len(content))
    memoryview(buffer).cast("B")[:] = content
    table = csv.read_csv(
        buffer,
        csv.ReadOptions(column_names=names),
        csv.ParseOptions(delimiter=dialect.delimiter, ignore_empty_lines=False),
        csv.ConvertOptions(
            column_types={names[place]: pyarrow.float64() for place in wanted},
            include_columns=[names[place] for place in wanted],
            null_values=[],
            decimal_point=dialect.decimal,
        ),
    )
    values = np.empty((len(wanted), len(table)))
    for row, column in zip(values, table.columns, strict=True):
        np.concatenate([_floats_of(part) for part in column.chunks], out=row)
    return values.T


def _by_numpy(text: str, dialect: Dialect, wanted: Columns) -> np.ndarray:
    if dialect.decimal == ",":
        if "." in text or dialect.delimiter == ",":
            raise ValueError("a point among decimal commas")
        text = text.replace(",", ".")
    # Every column is split, so that a row of another width is noticed.
    kinds = dict.fromkeys(range(len(dialect.names)), "U1") | dict.fromkeys(wanted, "f8")
    table = np.loadtxt(
        io.StringIO(text),
        [(str(place), kind) for place, kind in kinds.items()],
        comments=None,
        delimiter=dialect.delimiter.strip(" ") or None,
        quotechar='"',
        ndmin=1,
    )
    return np.column_stack([table[str(place)] for place in wanted])


def _quickly(text: str, first: int, dialect: Dialect, wanted: Columns) -> Chunk | None:
    places = np.arange(first, first + text.count("\n"))
    if "#" in text or "\n\n" in text or text.startswith("\n"):
        lines = text.split("\n")[:-1]
        kept = [k for k, line in enumerate(lines) if line.strip() and not is_comment(line)]
        text, places = "".join(f"{lines[k]}\n" for k in kept), places[kept]
    if not text.strip():
        return None
    try:
        values = (_by_arrow if _arrow_serves(dialect) else _by_numpy)(text, dialect, wanted)
    except ValueError:
        return None
    return Chunk(values, places) if len(values) == len(places) else None


def _whole_rows(
    text: str, first: int, dialect: Dialect, wanted: Columns, where: str
) -> Iterator[Row]:
    width = len(dialect.names)
    for line, cells in records(text.split("\n"), first, dialect.delimiter, where):
        lacking = [place for place in range(len(cells), width) if place not in dialect.unusable]
        if lacking or any(cell.strip() for cell in cells[width:]) or len(cells) <= max(wanted):
            raise InputError(
                f"{where}, line {line}: it has {len(cells)} cells, and the others {width}. "
                "Mend the line, or put # before it if it is a note. The file may be cut short."
            )
        yield without_words(Row(line, cells), dialect.missing)


def _carefully(text: str, first: int, dialect: Dialect, wanted: Columns, where: str) -> Chunk:
    rows, places = [], []
    for line, cells in _whole_rows(text, first, dialect, wanted, where):
        row = [number(cells[place], dialect.decimal) for place in wanted]
        if None in row:
            place = wanted[row.index(None)]
            name, cell = dialect.names[place], cells[place]
            cause = f"{where}, line {line}, column {name!r}: {cell!r:.60} is not a number."
            if re.fullmatch(r"[-+.,\s]*\d[-+\d.,\s]*", cell):
                raise InputError(f"{cause} Pass --decimal, or choose other --columns.")
            advice = word_advice(name, cell.strip()[:60])
            raise InputError(f"{cause} Mend it, or choose other --columns. {advice}")
        rows.append(row)
        places.append(line)
    return Chunk(np.array(rows, float).reshape(-1, len(wanted)), np.array(places, int))


def _parsed(text: str, first: int, dialect: Dialect, wanted: Columns, where: str) -> Chunk:
    """The rows of `text`. Labels are always read cell by cell."""
    numeric = [place for place in wanted if not has_labels(dialect.unusable, place)]
    quick = _quickly(text, first, dialect, numeric) if numeric else None
    if len(numeric) == len(wanted):
        return quick or _carefully(text, first, dialect, wanted, where)
    rows = list(_whole_rows(text, first, dialect, wanted, where))
    places, columns = np.array([row.line for row in rows], int), {}
    if numeric:
        agreed = quick if quick and np.array_equal(quick.places, places) else None
        numbers = agreed or _carefully(text, first, dialect, numeric, where)
        columns = dict(zip(numeric, numbers.values.T, strict=True))
    for place in set(wanted) - set(numeric):
        columns[place] = np.array([label_in(row.cells[place]) for row in rows], object)
    return Chunk.of([columns[place] for place in wanted], places)


def _read_text(path: str, where: str, dialect: Dialect, wanted: Columns) -> Iterator[Chunk]:
    """As long as the file is nothing but numbers, its bytes go to PyArrow without being decoded."""
    line = dialect.first_line
    if _arrow_serves(dialect) and not dialect.unusable:
        for raw in plain_chunks(path, dialect.encoding, line):
            if raw is None:
                break
            try:
                values = _by_arrow(raw, dialect, wanted)
            except ValueError:
                break
            yield Chunk(values, np.arange(line, line + len(values)))
            line += len(values)
        else:
            return
    yield from _read_decoded(path, where, dialect._replace(first_line=line), wanted)


def _read_decoded(path: str, where: str, dialect: Dialect, wanted: Columns) -> Iterator[Chunk]:
    line, tail = 1, "\n"
    for text in chunks(path, where, dialect.encoding):
        count = text.count("\n")
        hidden = _HIDDEN_ROW.search(text) if "#" in text else None
        if hidden and is_comment(hidden[0]):
            place = f"{where}, line {line + text.count(chr(10), 0, hidden.start())}"
            warn(f"{place}: it looks like data, but lines that start with # are skipped.")
        above = max(0, min(count, dialect.first_line - line))
        text = text.split("\n", above)[-1]
        line, count = line + above, count - above
        tail = (tail + text[-TAIL_SIZE:])[-TAIL_SIZE:]
        yield _parsed(text, line, dialect, wanted, where)
        line += count
    rows = [row for row in tail.split("\n")[1:] if row.strip(",;\t| ") and not is_comment(row)]
    labelled = [place for place, row in enumerate(rows) if _SUMMARY.search(row)]
    # A label that also occurs higher up is a category.
    if dialect.unusable and labelled and labelled[0] >= max(1, len(rows) - SUMMARY_ROWS):
        cause = f"{where}: the row {rows[labelled[0]]!r:.60} is a summary, not a sample."
        raise InputError(f"{cause} Delete it, and any like it.")


def open_text(path: str, where: str, options: Options) -> Table:
    """The table in a text file."""
    lines: list[str] = []
    rows = size = 0
    complete = False
    for chunk in chunks(path, where, options.encoding, 2**14):
        new = chunk.split("\n")[:-1]
        content = [line for line in new if line.strip() and not is_comment(line)]
        lines += new
        rows += len(content)
        size += sum(map(len, content))
        if rows >= HEAD_LINES + (options.header or 0) or (rows >= 4 and size >= HEAD_SIZE):
            break
    else:
        complete = True
    dialect = detect(lines, complete, options, where)
    comments = list(filter(is_comment, lines[: dialect.first_line - 1]))

    def first_rows(wanted: Columns) -> Chunk:
        text = "".join(f"{line}\n" for line in lines[dialect.first_line - 1 :])
        return _parsed(text, dialect.first_line, dialect, wanted, where)

    return Table(
        dialect.names,
        dialect.unusable,
        functools.partial(_read_text, path, where, dialect),
        place_word="line",
        warmup=saved_warmup(comments),
        chains=(0,) if "accept_stat__" in dialect.names else (),  # Stan writes a file per chain.
        kinds=dialect.kinds,
        notices=dialect.heading.notices,
        nameless=dialect.heading.names is None,
        comments=comments,
        above=[row.cells for row in dialect.heading.above],
        words=dialect.words,
        first_rows=first_rows,
    )
