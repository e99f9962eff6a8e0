"""The cells of a table of results: numbers, words, blanks, and vectors in brackets."""

import math
import re

from ..._samples.formats.cells import is_comment, is_missing, number

VECTOR = "\ue000"  # While a line is split into cells, this character stands for a vector in it.

NOT_FINITE = r"\*+|[-+]?(?i:nan\(\w*\)|1\.#(?:ind|inf|[qs]nan)\w*)"
"""Fortran writes stars for a number that is too wide, and C libraries spell NaN in these ways."""

_SCIENTIFIC = r"\d*\.\d+[EeDd][-+]\d+"
_TOUCHING = re.compile(rf"(?<!\S)[-+]?{_SCIENTIFIC}(?:-{_SCIENTIFIC})+(?!\S)")

_INNERMOST = re.compile(r"\(([^()\[\]]*)\)|\[([^()\[\]]*)\]")
_NESTED = re.compile(rf"[(\[][\s,;]*({VECTOR}(?:[\s,;]*{VECTOR})*)[\s,;]*[)\]]")

Cell = float | str | None
"""A number, a word, or None for a blank."""


def result_value(text: str, decimal: str = ".") -> float | None:
    """The number in `text`, or None."""
    if re.fullmatch(NOT_FINITE, text):
        return math.nan
    return number(text, decimal)


def cell_of(text: str, decimal_comma: bool) -> Cell:
    try:
        return float(text.replace("_", " "))
    except ValueError:
        text = text.strip()
    if is_missing(text):
        return None
    value = result_value(text, "," if decimal_comma and "," in text else ".")
    return text if value is None else value


def separated(line: str) -> str:
    """`line` with spaces between Fortran's fields, which touch where a minus sign fills one."""
    return _TOUCHING.sub(lambda match: re.sub(r"(?<=\d)-", " -", match[0]), line)


def _components(inside: str) -> list[float] | None:
    """The numbers between two brackets, if there is nothing else."""
    words = re.split(r"\s*[,;]?\s+" if len(inside.split()) > 1 else "[,;]", inside.strip())
    values = [cell_of(word, decimal_comma=True) for word in words]
    numbers = [value for value in values if isinstance(value, float)]
    return numbers if len(numbers) == len(values) else None


def without_vectors(line: str) -> tuple[str, list[list[float]]]:
    """`line` with a `VECTOR` for each innermost group of numbers in brackets, and those numbers."""
    vectors = []

    def taken(match: re.Match[str]) -> str:
        components = _components(match[1] or match[2] or "")
        is_index = line[: match.start()][-1:].isalnum()  # As in the name u[1].
        # In a spreadsheet's accounts, (2) is -2.
        negative = components and len(components) == 1 and match[1] and re.search("[,;]", line)
        if components is None or is_index or negative:
            return match[0]
        vectors.append(components)
        return VECTOR

    if not ("(" in line or "[" in line) or is_comment(line):
        return line, []
    marked = _INNERMOST.sub(taken, line)
    while _NESTED.search(marked):
        marked = _NESTED.sub(lambda match: VECTOR * match[1].count(VECTOR), marked)
    return marked, vectors
