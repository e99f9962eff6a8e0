"""Working out how a text table is written, from its first lines."""

import collections
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ..._core import InputError, numbered
from ..columns import EMPTY, INDEX, TEXT
from ..fields import unused_name
from .cells import Row, is_content, is_missing, is_number, is_word, number, records, without_words
from .heading import Heading, HeadingFinder
from .table import MAX_COLUMNS, Options

DELIMITERS = ",\t;| "  # Of two delimiters that fit equally well, the earlier wins.

# These limits bound the time that a wide table takes.
INSPECTED_LINES = 40
INSPECTED_CELLS = 50
DECIMAL_VOTES = 200


class Dialect(NamedTuple):
    """How a text file writes its cells. The fields about columns are as for `Table`."""

    delimiter: str
    decimal: str
    names: list[str]
    unusable: dict[int, str]
    kinds: list[str]
    lone_words: dict[int, str]
    heading: Heading


def _count_cells(cells: Sequence[str]) -> tuple[int, int]:
    """How many `cells` are numbers, and how many are not missing."""
    return sum(map(is_number, cells)), sum(not is_missing(cell) for cell in cells)


def _width(rows: Sequence[Row]) -> int:
    """The usual number of cells in a row that has numbers."""
    widths = [len(cells) for _, cells in rows if any(map(is_number, cells[:INSPECTED_CELLS]))]
    return collections.Counter(widths or [len(rows[-1].cells)]).most_common(1)[0][0]


class Fit(NamedTuple):
    """How well a delimiter splits some lines. Fits are compared field by field."""

    numeric_fraction: float = 0
    has_header: bool = False
    width: int = 0


def _delimiter(lines: Sequence[str], missing: Collection[str], where: str) -> str:
    """The delimiter that makes most cells numbers. Ties go to one with a header, then by width."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None  # Excel's first line.
    if declared:
        return declared[1]
    content = list(filter(is_content, lines))

    def fit(inspected: Sequence[str], delimiter: str) -> Fit:
        try:
            found = records(inspected, 1, delimiter, where, strict=False)
            rows = [without_words(row, missing) for row in found]
        except InputError:
            return Fit()
        if not rows:
            return Fit()
        width = _width(rows)
        if width == 1 and re.fullmatch(r"\d+( \d+)+", rows[-1].cells[0].strip()):
            return Fit()  # These are columns of integers, not one number in groups of digits.
        regular = [cells[:INSPECTED_CELLS] for _, cells in rows if len(cells) == width]
        counts = map(_count_cells, regular[len(regular) // 2 :])
        fractions = sorted(numbers / max(1, filled) for numbers, filled in counts)
        has_header = any(not any(map(is_number, cells)) for cells in regular)
        mostly_regular = 2 * len(regular) >= len(rows)
        return Fit(fractions[len(fractions) // 2] * mostly_regular, has_header, width)

    first = content[:INSPECTED_LINES]
    last = content[-INSPECTED_LINES:]
    best = max(DELIMITERS, key=lambda delimiter: fit(first, delimiter))
    if len(content) <= INSPECTED_LINES or fit(last, best).numeric_fraction:
        return best
    # The first lines are long notes, unless the last have no numbers either.
    later = max(DELIMITERS, key=lambda delimiter: fit(last, delimiter))
    return later if fit(last, later).numeric_fraction else best


def _decimal(rows: Sequence[Row], columns: Sequence[int], delimiter: str, where: str) -> str:
    votes = collections.Counter[str]()
    unclear = ""
    for line, cells in rows:
        if votes.total() >= DECIMAL_VOTES:
            break
        for cell in (cells[column] for column in columns[:DECIMAL_VOTES]):
            point = number(cell, ".")
            comma = number(cell, ",")
            if (point is None) != (comma is None):
                votes["," if point is None else "."] += 1
            elif is_number(cell) and point != comma and ("," in cell or delimiter == ";"):
                unclear = unclear or f"line {line}: {cell.strip()!r}"
    if not votes and unclear:
        raise InputError(
            f"{where}, {unclear} may have a decimal mark or a thousands "
            "separator. Pass --decimal . or --decimal , to say which mark is the decimal one."
        )
    return "," if votes[","] > votes["."] else "."


def _written_kind(rows: Sequence[Row], index: int, decimal: str) -> str:
    """A column holds integers if no cell has a decimal mark or an exponent, and else floats."""
    filled = (cells[index] for _, cells in rows if not is_missing(cells[index]))
    written = (not re.search(rf"[{decimal}a-zA-Z]", cell) and is_number(cell) for cell in filled)
    return "i" if next(written, False) and all(written) else "f"


def _lone_word(cells: Sequence[str]) -> str | None:
    """The one word that repeats among numbers, if there is no other."""
    words = [cell.strip() for cell in cells if is_word(cell)]
    alone = len(words) > 1 and len(set(words)) == 1 and any(map(is_number, cells))
    return words[0] if alone else None


def _with_default_names(names: Sequence[str]) -> list[str]:
    """Each nameless column but the first is called by its number."""
    taken = set(names)
    made_up = numbered(len(names))
    others = (name or unused_name(made_up[k], taken) for k, name in enumerate(names) if k)
    return [names[0], *others]


def detect(lines: list[str], complete: bool, options: Options, where: str) -> Dialect:
    """The dialect of a table that begins with `lines`, which are all of it if `complete`."""
    for mark in DELIMITERS:
        per_column = 10 if mark == " " else 1  # Aligned columns have several spaces between them.
        if any(line.strip().count(mark) >= per_column * MAX_COLUMNS for line in lines):
            raise InputError(f"{where} has more columns than the limit of {MAX_COLUMNS:,}.")
    skipped = max(0, (options.header or 0) - 1)
    delimiter = options.delimiter or _delimiter(lines[skipped:], options.missing_words, where)
    rows = list(records(lines[skipped:], skipped + 1, delimiter, where))
    rows = [row for row in rows if not (row.line == 1 and row.cells[0].startswith("sep="))]
    if not any(is_number(cell) for _, cells in rows[bool(options.header) :] for cell in cells):
        problem = f"{where} has no samples: no row holds numbers"
        raise InputError(f"{problem}. Check the file, or --delimiter.")
    width = _width(rows)
    regular = [without_words(row, options.missing_words) for row in rows if len(row.cells) == width]
    body = regular[min(3, len(regular) // 2) :]
    counts = [_count_cells(column) for column in zip(*(cells for _, cells in body), strict=True)]
    numeric = [k for k, (numbers, filled) in enumerate(counts) if 2 * numbers >= max(1, filled)]

    finder = HeadingFinder(width, numeric, delimiter, where, options.numbered_names)
    heading = finder.find(lines, rows, options)
    names = heading.names or list(numbered(width))
    if len(names) < width:
        _, last_filled = counts[-1]  # The nameless column is an empty last one, or an index.
        names = ["", *names] if last_filled else [*names, ""]
    data = [row for row in regular if row.line >= heading.first_line]
    unusable: dict[int, str] = {}
    lone_words: dict[int, str] = {}
    for index in sorted(set(range(width)) - set(numeric)):
        column = [cells[index] for _, cells in data]
        numbers, filled = _count_cells(column)
        if 2 * numbers < filled or (not filled and (complete or not names[index])):
            unusable[index] = TEXT if filled else EMPTY
            if word := _lone_word(column):
                lone_words[index] = word
    first_named = next((index for index, name in enumerate(names) if name), 1)
    unusable |= dict.fromkeys(range(1, first_named), INDEX)
    decimal = options.decimal or _decimal(data, numeric, delimiter, where)
    kinds = [_written_kind(data, index, decimal) for index in range(width)]
    names = _with_default_names(names)
    return Dialect(delimiter, decimal, names, unusable, kinds, lone_words, heading)
