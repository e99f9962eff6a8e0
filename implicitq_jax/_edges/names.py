"""Column names in CSV files, which a spreadsheet must not take for formulas."""

import re

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def as_text(name: str) -> str:
    """`name` behind an apostrophe, if a spreadsheet would evaluate it."""
    return f"'{name}" if _FORMULA.match(name) else name


def from_text(cell: str) -> str:
    """The inverse of `as_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
