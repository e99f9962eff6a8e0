"""Working out how a text table is written, from its first lines."""

import collections
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..._core import InputError, numbered, warn
from ..columns import TEXT
from .cells import Row, from_text, is_comment, is_integer, is_missing, is_number, number, records
from .table import MAX_COLUMNS, Options

DELIMITERS = ",\t;| "
"""Those that are tried. Of two that fit equally well, the earlier wins."""

JUDGED_LINES, JUDGED_CELLS, DECIMAL_VOTES = 40, 50, 200
"""These bound the time that a wide table takes: lines, cells of a row, and numbers to look at."""

_UNIT = re.compile(
    r"[\[(].*[\])]|[-–—%]*|.*[/°µ^²³].*|[kcmnu]?(m|g|s|Pa|Hz|N|V|W|J)|K|rad|deg|units?"
)
"""A cell of a row of units: in brackets, a dash, with a symbol such as / or °, or a common unit."""


class Dialect(NamedTuple):
    """The data start at line `first_line`, counted from 1."""

    delimiter: str
    decimal: str
    names: list[str]
    unusable: dict[int, str]
    first_line: int
    warmup: int
    encoding: str | None
    kinds: list[str]


def _tally(cells: Sequence[str]) -> tuple[int, int]:
    """How many `cells` are numbers, and how many are not missing."""
    return sum(map(is_number, cells)), sum(not is_missing(cell) for cell in cells)


def _width(rows: Sequence[Row]) -> int:
    """The usual number of cells in a row that has numbers."""
    widths = [len(cells) for _, cells in rows if any(map(is_number, cells[:JUDGED_CELLS]))]
    return collections.Counter(widths or [len(rows[-1].cells)]).most_common(1)[0][0]


def _delimiter(lines: Sequence[str], where: str) -> str:
    """The delimiter that makes most cells numbers. Ties go to one with a header, then by width."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None  # Excel's first line.
    if declared:
        return declared[1]
    content = [line for line in lines if line.strip() and not is_comment(line)][:JUDGED_LINES]

    def merit(delimiter: str) -> tuple[float, bool, int]:
        try:
            rows = list(records(content, 1, delimiter, where, strict=False))
        except InputError:
            rows = []
        if not rows:
            return 0, False, 0
        width = _width(rows)
        if width == 1 and re.fullmatch(r"\d+( \d+)+", rows[-1].cells[0].strip()):
            return 0, False, 0  # Columns of whole numbers, not one number in groups of digits.
        regular = [cells[:JUDGED_CELLS] for _, cells in rows if len(cells) == width]
        tallies = map(_tally, regular[len(regular) // 2 :])
        shares = sorted(numbers / max(1, filled) for numbers, filled in tallies)
        headed = any(not any(map(is_number, cells)) for cells in regular)
        return shares[len(shares) // 2] * (2 * len(regular) >= len(rows)), headed, width

    return max(DELIMITERS, key=merit)


def _decimal(rows: Sequence[Row], columns: Sequence[int], delimiter: str, where: str) -> str:
    votes, unclear = collections.Counter[str](), None
    for line, cells in rows:
        if votes.total() >= DECIMAL_VOTES:
            break
        for cell in (cells[column] for column in columns[:DECIMAL_VOTES]):
            point, comma = number(cell, "."), number(cell, ",")
            if (point is None) != (comma is None):
                votes["," if point is None else "."] += 1
            elif is_number(cell) and point != comma and ("," in cell or delimiter == ";"):
                unclear = unclear or (line, cell.strip())
    if not votes and unclear:
        raise InputError(
            f"{where}, line {unclear[0]}: {unclear[1]!r} may have a decimal mark or a thousands "
            "separator. Pass --decimal . or --decimal , to say which mark is the decimal one."
        )
    return "," if votes[","] > votes["."] else "."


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

    def rank(row: Row) -> tuple[bool, bool, int]:
        cells = [cell.strip() for cell in row.cells]
        prose = max(len(cell.split()) for cell in cells) > 3 or cells[0].endswith(":")
        return _units(cells), prose, row.line if width > 1 else -row.line

    full = [row for row in above if 2 * sum(bool(cell.strip()) for cell in row.cells) >= width]
    fitting = [row for row in full if len(row.cells) == width]
    whole = [row for row in fitting if all(cell.strip() for cell in row.cells[1:])]
    # R leaves out the name of the index; a header may also lack the rows' trailing delimiter.
    short = [row for row in full[-1:] if len(row.cells) == width - 1]
    return min((whole or fitting)[-2:] or short, key=rank, default=None)


def _commented_names(lines: Sequence[str], width: int, delimiter: str) -> list[str] | None:
    """A header behind #, as `numpy.savetxt` writes it."""
    comments = [line.strip().lstrip("#").strip(" ") for line in lines if is_comment(line)][-3:]
    for mark in delimiter, ",", " ":
        rows = [row for k, text in enumerate(comments) for row in records([text], -k, mark, "")]
        rows = [
            row for row in rows if len(row.cells) == width and not any(map(is_number, row.cells))
        ]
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


def _header(
    lines: list[str], above: list[Row], width: int, delimiter: str, given: int | None, where: str
) -> list[str] | None:
    """The header in the `lines` before the data: on the `given` line, or wherever it is found."""
    header = _names_row(above, width) if given is None else None
    if given:
        text = lines[given - 1].strip(" #") if given <= len(lines) else ""
        header = next(records([text], given, delimiter, where), None)
        if header is None or len(header.cells) not in (width, width - 1):
            raise InputError(f"{where}, line {given}: these are not {width} names. Check --header.")
    names = header.cells if header else None
    if names is None and given is None:
        line, cells = above[-1] if above else (0, [])
        filled = sum(bool(cell.strip()) for cell in cells)
        if filled > max(1, width / 3) and delimiter != " ":
            raise InputError(
                f"{where}, line {line}: {len(cells)} names stand over rows of "
                f"{width} cells. Mend the header, or pass --delimiter, or --header 0 for none."
            )
        names = _commented_names(lines, width, delimiter)
        if names is None:
            warn(f"{where}: no header is found (see --header), so the columns are x1, x2, …")
    passed = [str(row.line) for row in above if header is None or row.line != header.line]
    if passed:
        warn(f"{where}: line {', '.join(passed[:9])} skipped as a title or units (see --header).")
    return names


def _stan_warmup(lines: Sequence[str]) -> int:
    settings = dict(re.findall(r"#\s*(\w+)\s*=\s*(\w+)", "\n".join(filter(is_comment, lines))))
    saved = settings.get("save_warmup") in ("1", "true")
    if not saved or settings.get("algorithm") == "fixed_param":
        return 0
    count, thin = settings.get("num_warmup", settings.get("warmup", "0")), settings.get("thin", "1")
    return math.ceil(int(count) / max(1, int(thin))) if (count + thin).isdecimal() else 0


def _written_kind(rows: Sequence[Row], place: int, decimal: str) -> str:
    """Integer if every cell at `place` is written as one, and otherwise float."""
    filled = (cells[place] for _, cells in rows if not is_missing(cells[place]))
    written = (is_integer(cell, decimal) for cell in filled)
    return "i" if next(written, False) and all(written) else "f"


def detect(lines: list[str], complete: bool, options: Options, where: str) -> Dialect:
    """The dialect of a table that begins with `lines`, which are all of it if `complete`."""
    for mark in DELIMITERS:
        per_column = 10 if mark == " " else 1  # Aligned columns have several spaces between them.
        if any(line.strip().count(mark) >= per_column * MAX_COLUMNS for line in lines):
            raise InputError(f"{where} has more columns than the limit of {MAX_COLUMNS:,}.")
    skipped = max(0, (options.header or 0) - 1)
    delimiter = options.delimiter or _delimiter(lines[skipped:], where)
    rows = list(records(lines[skipped:], skipped + 1, delimiter, where))
    rows = [row for row in rows if not (row.line == 1 and row.cells[0].startswith("sep="))]
    if not any(is_number(cell) for _, cells in rows[bool(options.header) :] for cell in cells):
        problem = f"{where} has no samples: no row holds numbers"
        raise InputError(f"{problem}. Check the file, or --delimiter.")
    width = _width(rows)
    regular = [row for row in rows if len(row.cells) == width]
    body = regular[min(3, len(regular) // 2) :]
    tallies = [_tally(column) for column in zip(*(cells for _, cells in body), strict=True)]
    numeric = [k for k, (numbers, filled) in enumerate(tallies) if 2 * numbers >= max(1, filled)]

    above, line = _rows_above(rows, width, numeric, options.header, where)
    names = _header(lines[: line - 1], above, width, delimiter, options.header, where)
    names = [from_text(name.strip()) for name in names or numbered(width)]
    if len(names) < width:
        _, last_filled = tallies[-1]  # The nameless column is an empty last one, or an index.
        names = ["", *names] if last_filled else [*names, ""]
    data = [row for row in regular if row.line >= line]
    unusable = {}
    for place in set(range(width)) - set(numeric):
        numbers, filled = _tally([cells[place] for _, cells in data])
        if 2 * numbers < filled or (not filled and (complete or not names[place])):
            unusable[place] = TEXT if filled else "empty"
    indices = next((place for place, name in enumerate(names) if name), 1)
    unusable |= dict.fromkeys(range(1, indices), "an index")
    names = [name or (f"x{place + 1}" if place else "") for place, name in enumerate(names)]
    decimal = options.decimal or _decimal(data, numeric, delimiter, where)
    warmup = _stan_warmup(lines[:line])
    kinds = [_written_kind(data, place, decimal) for place in range(width)]
    return Dialect(delimiter, decimal, names, unusable, line, warmup, options.encoding, kinds)
