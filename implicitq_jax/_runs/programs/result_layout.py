"""How a table of results is laid out: its delimiter, its names, and where its rows start.

The reader of sample files finds the title, the names and the units. It may judge by the values, but
every run's file must be read alike. So the delimiter is chosen here, and odd numbers are disguised.
"""

import contextlib
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..._core import InputError
from ..._samples.columns import EMPTY, TEXT
from ..._samples.formats.cells import Row, is_content, is_number, is_word, number, records
from ..._samples.formats.dialect import detect
from ..._samples.formats.table import HEAD_LINES, Options
from .result_cells import VECTOR

_ODD_NUMBER = re.compile(rf"(?i){VECTOR}+|(?<![^\s,;|])[-+]?(nan|inf(inity)?|\*+)(?![^\s,;|])")


class TableLayout(NamedTuple):
    delimiter: str
    width: int
    names: Sequence[str] | None  # An index has the name "", as may a final delimiter's column.
    first_line: int
    skipped: list[Row]  # The title and the units.


def _delimiters(content: Sequence[str]) -> list[str]:
    """Those to try, from the last row; or if that has one cell, from the row before."""
    rows = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in content[-2:]]
    row = rows[-1] if re.search(r"[;,|\s]", rows[-1]) else rows[0]
    mark = next((mark for mark in ";\t,|" if mark in row), " ")
    if mark != "\t":
        return [mark]
    if re.search(r", |,\t|\t,", row):
        return [","]
    cells = [cell.split() for cell in row.split("\t")]
    also_spaces = any(len(words) > 1 and all(map(is_number, words)) for words in cells)
    return [" "] if also_spaces else ["\t", " "]


def _names_among_numbers(rows: Sequence[Row]) -> bool:
    """Whether some word in the first row stands above a number, as in `x, 0.5, 1.5`."""
    pairs = zip(rows[0].cells, rows[1].cells, strict=False) if len(rows) > 1 else ()
    return any(is_word(above) and is_number(below) for above, below in pairs)


def _layout(head: list[str], delimiter: str, where: str) -> TableLayout:
    options = Options(delimiter, decimal=".", numbered_names=False)
    rows = list(records(head, 1, delimiter, where))
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise InputError(f"{where}: no row holds numbers.")
    dialect = detect(head, True, options, where)
    if dialect.heading.first_line == rows[0].line and _names_among_numbers(rows):
        dialect = detect(head, True, options._replace(header=rows[0].line), where)
    heading = dialect.heading
    header = heading.header
    width = len(dialect.names)
    names = dialect.names if heading.names else None
    if names and heading.names and dialect.unusable.get(width - 1) == EMPTY:
        given = heading.names[width - 1 :]
        names = [*names[:-1], given[0] if given else ""]
    if header and len(header.cells) < width and not dialect.names[0]:
        has_labels = dialect.unusable.get(0) == TEXT  # R writes no name above those.
        if not has_labels and delimiter == " ":
            names = header = None
        elif not has_labels:
            cause = f"{len(header.cells)} names stand over rows of {width} cells"
            raise InputError(f"{where}, line {header.line}: {cause}. Is a comma a decimal mark?")
    last_words = (name.split()[-1] for name in names or () if name.strip())
    if not header and any(number(word, ".") is not None for word in last_words):
        names = None  # A comment that holds a number may differ from run to run.
    skipped = [row for row in heading.above if row != header]
    return TableLayout(delimiter, width, names, heading.first_line, skipped)


def layouts_of(lines: Sequence[str], where: str) -> list[TableLayout]:
    """The layouts that may fit `lines`, the likeliest first. Tabs may only be there to align."""
    content = [index for index, line in enumerate(lines) if is_content(line)]
    if not content:
        raise InputError(f"{where} has no rows.")
    content = content[:HEAD_LINES]
    head = [_ODD_NUMBER.sub("0.5", line) for line in lines[: content[-1] + 1]]
    first, *others = _delimiters([head[index] for index in content])
    layouts = []
    for delimiter in [first, *others]:
        with contextlib.suppress(InputError):
            layouts.append(_layout(head, delimiter, where))
    if len(layouts) > 1 and layouts[0].names is None:
        layouts.reverse()
    return layouts or [_layout(head, first, where)]
