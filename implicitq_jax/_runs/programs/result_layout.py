"""How a table of results is laid out: its delimiter, its names, and where its rows start.

The reader of sample files finds the title, the names and the units. It may judge by the values, but
every run's file must be read alike. So the delimiter is chosen here, and that reader is shown a
plain number in the place of each vector, NaN or infinity.
"""

import contextlib
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..._core import InputError
from ..._samples.columns import EMPTY, TEXT
from ..._samples.formats.cells import Row, is_content, is_number, is_word, number, records
from ..._samples.formats.dialect import Dialect, detect
from ..._samples.formats.table import HEAD_LINES, Options
from .result_cells import NOT_FINITE, VECTOR

_NO_PLAIN_NUMBER = re.compile(
    rf"(?i){VECTOR}+|(?<![^\s,;|])([-+]?(nan|inf(inity)?)|{NOT_FINITE})(?![^\s,;|])"
)
_UNNAMED_SERIES = ["", "0"]  # The header that pandas writes for one.
_DECIMAL_COMMA = r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?"
_SAMPLE_OPTIONS = re.compile(r"(?<=\.) [^.]*--(delimiter|header)[^.]*\.$")


class TableLayout(NamedTuple):
    delimiter: str
    width: int
    names: Sequence[str] | None  # An index has the name "", as may a final delimiter's column.
    first_line: int
    above: list[Row]  # The title, the names and the units.
    header: Row | None  # The row of the names, unless they are in a comment.


def _delimiters(content: Sequence[str]) -> list[str]:
    """Those to try, from the last row; or if that has one cell, from the row before."""
    rows = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in content[-2:]]
    row = rows[-1] if re.search(r"[;,|\s]", rows[-1]) else rows[0]
    if re.fullmatch(rf"{_DECIMAL_COMMA}( +{_DECIMAL_COMMA})+", row):
        return [" "]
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


def _names(dialect: Dialect, where: str) -> Sequence[str] | None:
    """The names of the columns, if the file gives any."""
    given = dialect.heading.names
    header = dialect.heading.header
    names = dialect.names
    if not given:
        return None
    last_words = (name.split()[-1] for name in names if name.strip())
    if header is None and any(number(word, ".") is not None for word in last_words):
        return None  # A comment that holds a number may differ from run to run.
    lacks_a_name = header and len(header.cells) < len(names) and not names[0]
    if header and lacks_a_name and dialect.unusable.get(0) != TEXT:  # R names no column of labels.
        if dialect.delimiter == " ":
            return None  # The line is a title.
        cause = f"{len(header.cells)} names stand over rows of {len(names)} cells"
        raise InputError(f"{where}, line {header.line}: {cause}. Is a comma a decimal mark?")
    if dialect.unusable.get(len(names) - 1) == EMPTY:  # Each row may end with a delimiter.
        return [*names[:-1], "".join(given[len(names) - 1 :][:1])]
    return names


def _layout(head: list[str], delimiter: str, where: str) -> TableLayout:
    options = Options(delimiter, decimal=".", numbered_names=False)
    rows = list(records(head, 1, delimiter, where))
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise InputError(f"{where}: no row holds numbers.")
    dialect = detect(head, True, options, where)
    has_names = rows[0].cells == _UNNAMED_SERIES or _names_among_numbers(rows)
    if has_names and dialect.heading.first_line == rows[0].line:
        dialect = detect(head, True, options._replace(header=rows[0].line), where)
    heading = dialect.heading
    names = _names(dialect, where)
    header = heading.header if names else None
    width = len(dialect.names)
    return TableLayout(delimiter, width, names, heading.first_line, heading.above, header)


def _under_prose(head: list[str], where: str) -> TableLayout:
    """The layout of a last paragraph with names, if each line above it has a word.

    A few rows, as in XFOIL's polars, are otherwise outnumbered by the title's lines with numbers.
    """
    start = max((index for index, line in enumerate(head) if not line.strip()), default=0)
    title = list(records(head[:start], 1, " ", where))
    is_prose = title and all(any(map(is_word, row.cells)) for row in title)
    layout = _layout([""] * start + head[start:], " ", where) if is_prose else None
    if layout is None or not layout.names:
        raise InputError(f"{where} has no table under a title.")
    return layout._replace(above=title + layout.above)


def _tabs_mark_blanks(rows: Sequence[str]) -> bool:
    """Whether rows of equally many tabs have their blank cells in different places."""
    blanks = {tuple(not cell.strip() for cell in row.split("\t")) for row in rows}
    return len(blanks) > 1 and len(set(map(len, blanks))) == 1


def padded(lines: list[str]) -> list[str]:
    """`lines`, with the blank cells that rows leave out at their end, as EnergyPlus's do.

    The last row must be as wide as the names, since a short one shows a file that was cut.
    """
    content = [index for index, line in enumerate(lines) if is_content(line)]
    mark = _delimiters([lines[index] for index in content[-2:]])[0] if content else " "
    if mark not in ",;" or any('"' in line for line in lines):
        return lines
    names = lines[content[0]].split(mark)
    if any(map(is_number, names)) or lines[content[-1]].count(mark) + 1 != len(names):
        return lines
    missing = {index: len(names) - 1 - lines[index].count(mark) for index in content}
    return [
        line + mark * missing.get(k, 0) if mark in line else line for k, line in enumerate(lines)
    ]


def layouts_of(lines: Sequence[str], where: str) -> list[TableLayout]:
    """The layouts that may fit `lines`, the likeliest first. Tabs may only be there to align."""
    content = [index for index, line in enumerate(lines) if is_content(line)][:HEAD_LINES]
    if not content:
        raise InputError(f"{where} has no rows.")
    head = [_NO_PLAIN_NUMBER.sub("0.5", line) for line in lines[: content[-1] + 1]]
    rows = [head[index] for index in content]
    layouts = []
    errors = []
    delimiters = _delimiters(rows)
    for delimiter in delimiters:
        try:
            layouts.append(_layout(head, delimiter, where))
        except InputError as error:
            errors.append(error)
    if len(layouts) > 1 and layouts[0].names is None and not _tabs_mark_blanks(rows):
        layouts.reverse()
    if " " in delimiters:
        with contextlib.suppress(InputError):
            layouts.append(_under_prose(head, where))
    if not layouts:
        raise InputError(_SAMPLE_OPTIONS.sub("", str(errors[0]))) from errors[0]
    return layouts
