"""What stands above the data of a text table: notes, the names, and units."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..._core import InputError
from .cells import Row, is_comment, is_missing, is_number, records, without_words
from .table import Options

_UNIT = re.compile(
    r"[\[(].*[\])]|[-–—%]*|.*[/°µ^²³].*|[kcmnu]?(m|g|s|Pa|Hz|N|V|W|J)|K|rad|deg|units?"
)
"""A cell of a row of units: in brackets, a dash, with a symbol such as / or °, or a common unit."""

_FURTHER_UNIT = re.compile(
    r"(?i)y(ea)?rs?|[mg]yr|mo|d(a?y)?s?|h(ou)?rs?|mn|min|sec(onds?)?|deg(rees?)?_?[a-z]?|rpm"
    r"|[hkmg]pa|m?bar|psi|ft|n?mi|met(er|re)s?|[km]?pc|kts?|knots?|mph|lbs?|msun|mol|m?l"
    r"|[kmg]wh?|[kmg][jnv]|[kmg]?ev|ma|ohms?|volts?|db[a-z]?|jy|mag|kelvin|celsius"
    r"|pp[mbt]|psu|percent|none|unitless|counts?|usd|eur|[a-z]+-[1-3]|k?m[23]"
)
"""These are as often names, so they count only in the second of two comment lines."""

UNITS_UNDER_TITLE = 0.75
"""Under what may be a title, this share of a comment's cells must be units."""

MOST_NUMERIC_NOTES = 8
"""More lines of nothing but numbers above a table without names are another table."""


class Heading(NamedTuple):
    """The `names`, if there are any, the rows `above` the data, and the line where those start."""

    names: list[str] | None
    above: list[Row]
    first_line: int
    notices: list[str]


def _starts_data(cells: list[str], numeric: list[int], below: list[Row], headed: bool) -> bool:
    """Whether a row of the right width is data, perhaps with a bad cell, and not names."""
    own = [cells[column].strip() for column in numeric]
    numbers = [cell for cell in own if is_number(cell)]
    words = [cell for cell in own if not is_number(cell) and not is_missing(cell)]
    if not numbers:
        return not words and any(own)
    if headed:
        return len(numbers) >= len(words) or set(numbers) != {"1"}  # A row of units may have "1".
    if words:  # Whole numbers among words are names, such as years.
        return len(words) < len(numbers) and not all(cell.isdecimal() for cell in numbers)
    # pandas numbers the columns of a frame that has no names.
    counting = numbers == [str(k) for k in range(len(numbers))] and len(numbers) >= len(own) - 1
    fractional = any(not row[numeric[-1]].strip().isdecimal() for _, row in below[:9])
    return not (counting and (fractional or not cells[0].strip()) and len(own) > 1)


def _units(cells: Sequence[str]) -> bool:
    return sum(bool(_UNIT.fullmatch(cell.strip())) for cell in cells) > len(cells) / 2


def _names_row(above: Sequence[Row], width: int) -> Row | None:
    """The header among the rows above the data, which may include a title and units."""

    def rank(row: Row) -> tuple[bool, bool, bool, int]:
        cells = [cell.strip() for cell in row.cells]
        prose = max(len(cell.split()) for cell in cells) > 3 or cells[0].endswith(":")
        measured = worded and any(is_number(cell) and "." in cell for cell in cells)
        return _units(cells), measured, prose, row.line if width > 1 else -row.line

    full = [row for row in above if 2 * sum(bool(cell.strip()) for cell in row.cells) >= width]
    fitting = [row for row in full if len(row.cells) == width]
    whole = [row for row in fitting if all(cell.strip() for cell in row.cells[1:])]
    # R leaves out the name of the index; a header may also lack the rows' trailing delimiter.
    short = [row for row in full[-1:] if len(row.cells) == width - 1]
    candidates = (whole or fitting)[-2:] or short
    worded = any(not any(map(is_number, row.cells)) for row in candidates)
    return min(candidates, key=rank, default=None)


def _unit_cells(cells: Sequence[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    return [cell for cell in cells if _UNIT.fullmatch(cell) or _FURTHER_UNIT.fullmatch(cell)]


def _units_under(first: list[str], second: list[str], comments: Sequence[str]) -> bool:
    """Whether the `second` of two comments that fit the table has the units of the `first`."""
    if len(set(first)) < len(first) or len(first) == 1:
        return False
    if len(set(second)) < len(second):
        return True
    units = _unit_cells(second)
    # Single letters, such as m and K, are names as often as units.
    letters = all(len(unit) == 1 and unit.isalpha() for unit in units)
    if letters or len(units) <= len(_unit_cells(first)):
        return False
    # A title may have as many words as there are columns.
    line = " ".join(first)
    spaced = line in comments or any(" " in cell for cell in first)
    like_title = spaced and re.fullmatch(r"[A-Za-z][a-z ]*", line)
    return not like_title or len(units) >= UNITS_UNDER_TITLE * len(second)


def _commented_names(lines: Sequence[str], width: int, delimiter: str) -> list[str] | None:
    """A header behind #, as `numpy.savetxt` writes it."""
    comments = [line.strip().lstrip("#").strip(" ") for line in lines if is_comment(line)][-3:]
    for mark in delimiter, ",", " ":
        rows = [row for k, text in enumerate(comments) for row in records([text], -k, mark, "")]
        rows = [row for row in rows if len(row.cells) == width]
        rows = [row for row in rows if not any(map(is_number, row.cells))]
        while len(rows) > 1 and _units_under(rows[-2].cells, rows[-1].cells, comments):
            rows.pop()
        if rows:  # The last one that is not a row of units.
            return min(rows, key=lambda row: (_units(row.cells), row.line)).cells
    return None


def _rows_above(
    rows: Sequence[Row], width: int, numeric: list[int], header: int | None, where: str
) -> tuple[list[Row], int]:
    """The rows before the data, and the line on which the data start."""
    above: list[Row] = []
    for place, (line, cells) in enumerate(rows):
        if line == header:
            data = False
        elif len(cells) != width:  # A row of data may be cut short.
            data = sum(map(is_number, cells)) > len(cells) / 2
        elif width == 1 and above and " " not in above[-1].cells[0].strip():
            data = not _UNIT.fullmatch(cells[0].strip())  # Under one name, text is a bad cell.
        else:
            below = [row for row in rows[place + 1 : place + 10] if len(row.cells) == width]
            headed = header is not None or _names_row(above, width) is not None
            data = _starts_data(cells, numeric, below, headed)
        if data:
            return above, line
        above.append(Row(line, cells))
    raise InputError(f"{where} has no samples: no column holds numbers. Check --delimiter.")


def _holds_data(row: Row, width: int, numeric: list[int]) -> bool:
    """Whether `row` is data beyond doubt: it has no word, and is not mostly empty."""
    own = [row.cells[place] for place in numeric] if len(row.cells) == width else []
    filled = [cell for cell in own if cell.strip()]
    return 2 * len(filled) > len(numeric) and all(is_number(c) or is_missing(c) for c in filled)


def _holds_names(row: Row, width: int, numeric: list[int]) -> bool:
    own = [row.cells[place].strip() for place in numeric] if len(row.cells) == width else []
    words = {cell for cell in own if not is_number(cell) and not is_missing(cell)}
    return bool(words) and len(words) == len(numeric)


def _notes(rows: Sequence[Row], width: int, numeric: list[int], where: str) -> int:
    """How many leading rows are notes that hold numbers, such as a weather station's position."""
    end = next((k for k, row in enumerate(rows) if _holds_data(row, width, numeric)), 0)
    named = [k for k in range(end) if _holds_names(rows[k], width, numeric)]
    count = numeric_notes = 0
    while count < end:
        above, _ = _rows_above(rows[count:], width, numeric, None, where)
        place = count + len(above)
        if place >= end or not any(map(is_number, rows[place].cells)):
            break
        if not named or named[-1] < place:
            # No names follow, so this may be a bad row of data. Under names, it is.
            cells = rows[place].cells
            ragged = len(cells) <= numeric[-1] or any(cell.strip() for cell in cells[width:])
            worded = not is_number(cells[0]) and not is_missing(cells[0])
            labelled = place > 0 and numeric[0] == 0 and worded
            numeric_notes += all(map(is_number, cells))
            if _names_row(above, width) or not (ragged or labelled):
                break
            if numeric_notes > MOST_NUMERIC_NOTES:
                return 0
        count = place + 1
    return count


def _given_names(lines: list[str], width: int, delimiter: str, given: int, where: str) -> Row:
    text = lines[given - 1].strip(" #") if given <= len(lines) else ""
    header = next(records([text], given, delimiter, where), None)
    if header is None or len(header.cells) not in (width, width - 1):
        raise InputError(f"{where}, line {given}: these are not {width} names. Check --header.")
    return header


def _refuse_stray_names(row: Row, width: int, where: str) -> None:
    filled = sum(bool(cell.strip()) for cell in row.cells)
    if filled > max(1, width / 3) and not any(map(is_number, row.cells)):
        raise InputError(
            f"{where}, line {row.line}: {len(row.cells)} names stand over rows of "
            f"{width} cells. Mend the header, or pass --delimiter, or --header 0 for none."
        )


def find_heading(
    lines: list[str], rows: list[Row], width: int, numeric: list[int], options: Options, where: str
) -> Heading:
    """The heading among the first `rows` of the `lines`, whose delimiter is in the `options`."""
    given, delimiter = options.header, options.delimiter or ""
    cleared = [without_words(row, options.words) for row in rows]
    notes = 0 if given else _notes(cleared, width, numeric, where)
    found, first_line = _rows_above(cleared[notes:], width, numeric, given, where)
    above, lines = rows[: notes + len(found)], lines[: first_line - 1]
    header = _names_row(above[notes:], width) if given is None else None
    header = _given_names(lines, width, delimiter, given, where) if given else header
    names, notices = header.cells if header else None, []
    if names is None and given is None:
        if found and delimiter != " ":
            _refuse_stray_names(above[-1], width, where)
        names = _commented_names(lines, width, delimiter)
        if names is None:
            notices.append("no header is found (see --header), so the columns are x1, x2, …")
    passed = [str(row.line) for row in above if header is None or row.line != header.line]
    if passed:
        listed = ", ".join(passed[:9]) + f" and {len(passed) - 9} more" * (len(passed) > 9)
        notices.append(f"line {listed} skipped as a title or units (see --header).")
    return Heading(names, above, first_line, notices)
