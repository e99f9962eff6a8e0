"""What stands above the data of a text table: notes, the names, and units."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..._core import InputError
from .cells import Row, from_text, is_comment, is_number, is_word, records, without_words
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
"""These units are as often names, so they count only in the second of two comment lines."""

UNITS_UNDER_TITLE = 0.75  # Under what may be a title, this fraction of the cells must be units.
MAX_NUMERIC_NOTES = 8  # More lines of only numbers above a nameless table are another table.


class Heading(NamedTuple):
    """The `names`, if there are any, the rows `above` the data, and the line where those start."""

    names: list[str] | None
    above: list[Row]
    first_line: int
    notices: list[str]
    header: Row | None  # The row of the names, unless they are in a comment.


def _mostly_units(cells: Sequence[str]) -> bool:
    return sum(bool(_UNIT.fullmatch(cell.strip())) for cell in cells) > len(cells) / 2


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


class HeadingFinder(NamedTuple):
    """Finds the heading of a table of `width` columns, of which the `numeric` ones hold numbers."""

    width: int
    numeric: list[int]
    delimiter: str
    where: str
    numbered_names: bool

    def find(self, lines: list[str], rows: list[Row], options: Options) -> Heading:
        """The heading among the first `lines` of a file, which have been split into `rows`."""
        given = options.header
        cleared = [without_words(row, options.missing_words) for row in rows]
        notes = 0 if given else self._count_notes(cleared)
        found, first_line = self._rows_above(cleared[notes:], given)
        above = rows[: notes + len(found)]
        lines = lines[: first_line - 1]
        header = self._names_row(above[notes:]) if given is None else None
        header = self._given_names(lines, given) if given else header
        names = header.cells if header else None
        notices = []
        if names is None and given is None:
            if found and self.delimiter != " ":
                self._refuse_stray_names(above[-1])
            names = self._commented_names(lines)
            if names is None:
                notices.append("no header is found (see --header), so the columns are x1, x2, …")
        skipped = [str(row.line) for row in above if header is None or row.line != header.line]
        if skipped:
            more = f" and {len(skipped) - 9} more" if len(skipped) > 9 else ""
            listed = ", ".join(skipped[:9]) + more
            notices.append(f"line {listed} skipped as a title or units (see --header).")
        names = names and [from_text(name.strip()) for name in names]
        return Heading(names, above, first_line, notices, header)

    def _numeric_cells(self, row: Row) -> list[str]:
        """The cells of `row` in the numeric columns, or none if the row has another width."""
        return [row.cells[k].strip() for k in self.numeric] if len(row.cells) == self.width else []

    def _starts_data(self, row: Row, below: list[Row], under_header: bool) -> bool:
        """Whether a row of the right width is data, perhaps with a bad cell, and not names."""
        cells = self._numeric_cells(row)
        numbers = list(filter(is_number, cells))
        words = list(filter(is_word, cells))
        if not numbers:
            return not words and any(cells)
        if under_header:  # A row of units may have "1".
            return len(numbers) >= len(words) or set(numbers) != {"1"}
        if words:  # Whole numbers among words are names, such as years.
            return len(words) < len(numbers) and not all(cell.isdecimal() for cell in numbers)
        # pandas numbers the columns of a frame that has no names.
        counts = numbers == [str(k) for k in range(len(numbers))] and len(numbers) >= len(cells) - 1
        fractional = any(not self._numeric_cells(later)[-1].isdecimal() for later in below)
        are_names = (fractional and self.numbered_names) or not row.cells[0].strip()
        return not (counts and are_names and len(cells) > 1)

    def _names_row(self, above: Sequence[Row]) -> Row | None:
        """The header among the rows above the data, which may include a title and units."""

        def rank(row: Row) -> tuple[bool, bool, bool, int]:
            cells = [cell.strip() for cell in row.cells]
            prose = max(len(cell.split()) for cell in cells) > 3 or cells[0].endswith(":")
            measured = some_lack_numbers and any(is_number(cell) and "." in cell for cell in cells)
            return _mostly_units(cells), measured, prose, row.line if width > 1 else -row.line

        width = self.width
        full = [row for row in above if 2 * sum(bool(cell.strip()) for cell in row.cells) >= width]
        fitting = [row for row in full if len(row.cells) == width]
        whole = [row for row in fitting if all(cell.strip() for cell in row.cells[1:])]
        # R leaves out the name of the index; a header may also lack the rows' trailing delimiter.
        short = [row for row in full[-1:] if len(row.cells) == width - 1]
        candidates = (whole or fitting)[-2:] or short
        some_lack_numbers = any(not any(map(is_number, row.cells)) for row in candidates)
        return min(candidates, key=rank, default=None)

    def _commented_names(self, lines: Sequence[str]) -> list[str] | None:
        """The names in a header behind #, as `numpy.savetxt` writes it."""
        comments = [line.strip().lstrip("#").strip(" ") for line in lines if is_comment(line)][-3:]
        for mark in self.delimiter, ",", " ":
            rows = [row for k, text in enumerate(comments) for row in records([text], -k, mark, "")]
            rows = [row for row in rows if len(row.cells) == self.width]
            rows = [row for row in rows if not any(map(is_number, row.cells))]
            while len(rows) > 1 and _units_under(rows[-2].cells, rows[-1].cells, comments):
                rows.pop()
            if rows:  # The names are in the last comment that is not a row of units.
                return min(rows, key=lambda row: (_mostly_units(row.cells), row.line)).cells
        return None

    def _rows_above(self, rows: Sequence[Row], header: int | None) -> tuple[list[Row], int]:
        """The rows before the data, and the line on which the data start."""
        above: list[Row] = []
        for k, row in enumerate(rows):
            if row.line == header:
                is_data = False
            elif len(row.cells) != self.width:  # A row of data may be cut short.
                is_data = sum(map(is_number, row.cells)) > len(row.cells) / 2
            elif self.width == 1 and above and " " not in above[-1].cells[0].strip():
                is_data = not _UNIT.fullmatch(row.cells[0].strip())  # Other text is a bad cell.
            else:
                below = [later for later in rows[k + 1 : k + 10] if len(later.cells) == self.width]
                under_header = header is not None or self._names_row(above) is not None
                is_data = self._starts_data(row, below, under_header)
            if is_data:
                return above, row.line
            above.append(row)
        cause = f"{self.where} has no samples: no column holds numbers."
        raise InputError(f"{cause} Check --delimiter.")

    def _holds_data(self, row: Row) -> bool:
        """Whether `row` is data beyond doubt: it has no word, and is not mostly empty."""
        filled = list(filter(None, self._numeric_cells(row)))
        return 2 * len(filled) > len(self.numeric) and not any(map(is_word, filled))

    def _holds_names(self, row: Row) -> bool:
        words = set(filter(is_word, self._numeric_cells(row)))
        return bool(words) and len(words) == len(self.numeric)

    def _count_notes(self, rows: Sequence[Row]) -> int:
        """How many leading rows are notes with numbers, such as a weather station's position."""
        end = next((k for k, row in enumerate(rows) if self._holds_data(row)), 0)
        named = [k for k in range(end) if self._holds_names(rows[k])]
        count = numeric_notes = 0
        while count < end:
            above, _ = self._rows_above(rows[count:], None)
            index = count + len(above)
            if index >= end or not any(map(is_number, rows[index].cells)):
                break
            if not named or named[-1] < index:
                # No names follow, so this row may be bad data. Under a row of names, it always is.
                cells = rows[index].cells
                ragged = len(cells) <= self.numeric[-1] or any(map(str.strip, cells[self.width :]))
                labelled = index > 0 and self.numeric[0] == 0 and is_word(cells[0])
                numeric_notes += all(map(is_number, cells))
                if self._names_row(above) or not (ragged or labelled):
                    break
                if numeric_notes > MAX_NUMERIC_NOTES:
                    return 0
            count = index + 1
        return count

    def _given_names(self, lines: list[str], given: int) -> Row:
        text = lines[given - 1].strip(" #") if given <= len(lines) else ""
        header = next(records([text], given, self.delimiter, self.where), None)
        if header is None or len(header.cells) not in (self.width, self.width - 1):
            cause = f"{self.where}, line {given}: these are not {self.width} names."
            raise InputError(f"{cause} Check --header.")
        return header

    def _refuse_stray_names(self, row: Row) -> None:
        filled = sum(bool(cell.strip()) for cell in row.cells)
        if filled > max(1, self.width / 3) and not any(map(is_number, row.cells)):
            raise InputError(
                f"{self.where}, line {row.line}: {len(row.cells)} names stand over rows of "
                f"{self.width} cells. Mend the header, or pass --delimiter, or --header 0 for none."
            )
