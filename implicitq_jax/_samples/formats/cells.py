"""Splitting lines into cells, and reading cells as numbers and names."""

import csv
import math
import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from ..._core import InputError

MISSING = {"", "na", "nan", "-nan", "n/a", "#n/a", "<na>", "null", "none"}
"""How pandas, R, Stan, databases and spreadsheets write a missing value, in lower case."""

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
"""A spreadsheet evaluates a cell that starts so. `as_text` may have put apostrophes before it."""

_FORTRAN = re.compile(r"([+-]?(?:\d\.\d+|\.\d+|\d\.))([+-][1-3]\d\d)", re.A)
"""Fortran leaves out the E before an exponent of three digits, as in 0.5-120."""

_TRUTH = {"true": 1.0, "false": 0.0}


class Row(NamedTuple):
    """The cells of a row, and the number of the line on which it starts."""

    line: int
    cells: list[str]


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}'’ \xa0\u202f]\d{{3}})+)"
    mantissa = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[+-]?{mantissa}(?:[eEdD][+-]?\d+)?", re.A)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_SPELLING = {
    mark: str.maketrans({**dict.fromkeys(f"{other}'’ \xa0\u202f"), mark: ".", "d": "e", "D": "e"})
    for mark, other in (".,", ",.")
}
"""For each decimal mark, this table turns a match of `_NUMBER` into text that `float` reads."""


def with_exponent(cell: str) -> str:
    """`cell` with an E in the place of Fortran's D, or where Fortran has left it out."""
    short = _FORTRAN.fullmatch(cell.strip())
    return f"{short[1]}e{short[2]}" if short else re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", cell)


def number(cell: str, decimal: str) -> float | None:
    """The value of `cell`: NaN if it is missing, and None if it is something else."""
    cell = cell.strip().replace("\u2212", "-")
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_SPELLING[decimal]))
    if decimal == "." and _FORTRAN.fullmatch(cell):
        return float(with_exponent(cell))
    negative = re.fullmatch(r"\(([\d.][^()]*)\)|([\d.][\d.,]*)-", cell)
    if negative:  # Accounts write -2 as (2) or 2-.
        return number(f"-{negative[1] or negative[2]}", decimal)
    word = cell.lower()
    if word.lstrip("+-") in ("inf", "infinity"):
        return -math.inf if word.startswith("-") else math.inf
    return math.nan if word in MISSING else _TRUTH.get(word)


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    if _NUMBER["."].fullmatch(cell):
        return True
    values = (number(cell, decimal) for decimal in ".,")
    return not cell.rstrip().endswith(",") and any(v is not None and v == v for v in values)


def as_text(name: str) -> str:
    """`name` behind an apostrophe, if a spreadsheet would evaluate it."""
    return f"'{name}" if _FORMULA.match(name) else name


def from_text(cell: str) -> str:
    """The inverse of `as_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_word(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def without_words(row: Row, words: Collection[str]) -> Row:
    """`row`, with the caller's `words` for a missing cell replaced by a usual one."""
    if not words:
        return row
    return Row(row.line, ["NA" if cell.strip() in words else cell for cell in row.cells])


def label_in(cell: str) -> str | None:
    """The label in `cell`, or None if it is missing. "none" is a common label."""
    return None if is_missing(cell) and cell.strip().lower() != "none" else cell.strip()


def is_comment(line: str) -> bool:
    """Whether `line` starts with #, other than in a spreadsheet's #N/A, #NOM? or ####."""
    return bool(re.match(r'\s*"?#(?!N/[A-Z]\b|NV\b|¡?[A-Z/0]+[!?]|#+[,;\t]\s*[-\d])', line))


def is_content(line: str) -> bool:
    return bool(line.strip()) and not is_comment(line)


def records(
    lines: Sequence[str], first_line: int, delimiter: str, where: str, strict: bool = True
) -> Iterator[Row]:
    """Each row that is neither a comment nor blank."""
    taken: list[int] = []  # The lines of the row at hand; a quoted cell may span several.

    def content() -> Iterator[str]:
        for at, line in enumerate(lines, first_line):
            if "#" in line and not taken and is_comment(line):
                continue
            taken.append(at)
            if "#" in line and '"' not in line:
                line = re.sub(r"(?<=\d)\s+#(\s[^,;\t]*|[a-z][^,;\t]*|)$", "", line)
            yield (line.replace("\t", " ").strip() if delimiter == " " else line) + "\n"

    try:
        for cells in csv.reader(content(), delimiter=delimiter, skipinitialspace=True):
            if strict and len(taken) > 1:  # A stray quote must not swallow the rows after it.
                spanned = (f"{lines[at - first_line]}\n" for at in taken)
                list(csv.reader(spanned, delimiter=delimiter, skipinitialspace=True, strict=True))
            # pandas writes a missing value that is alone in its row as "".
            if any(cell.strip() for cell in cells) or lines[taken[0] - first_line] == '""':
                yield Row(taken[0], cells)
            taken.clear()
    except csv.Error as error:
        raise InputError(f"{where}, line {taken[0]}: {error}. Check the quotes there.") from error
