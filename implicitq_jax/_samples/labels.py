"""Columns of text as categorical inputs."""

import collections
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._core import Input, InputError, listing, warn
from .._core.schema import checked_labels
from .advice import word_advice
from .columns import CATEGORIES, TEXT
from .formats.cells import is_number

FEW_LABELS = 10
"""With more labels than this, and most rows a label of their own, the column is in doubt."""


def has_labels(unusable: Mapping[int, str], place: int) -> bool:
    return unusable.get(place) in (TEXT, CATEGORIES)


def _label(cell: Any) -> str | None:
    if isinstance(cell, str | bytes):
        return (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)) or None
    return None if str(cell) in ("None", "nan", "<NA>") else str(cell)


def labels_in(values: np.ndarray, name: str) -> np.ndarray:
    """`values` as strings, with None for those that are missing."""
    if not any(isinstance(cell, str | bytes | None) for cell in values):
        kind = type(values[0]).__name__
        raise InputError(f"The samples, column {name!r}: {kind} is not real, nor text. Convert it.")
    return np.fromiter(map(_label, values), object, len(values))


def categorical(name: str, labels: Iterable[Any], rows: int, reason: str, where: str) -> Input:
    """The input of a column of so many `rows`, unless it looks like numbers with bad cells."""
    found = checked_labels(name, (label for label in labels if label is not None))
    words = [label for label in found if not is_number(label)]
    if not found:
        raise InputError(f"{where}, column {name!r}: every cell is missing. Leave it out.")
    if reason == TEXT and words and 2 * len(words) < len(found):
        cause = f"{where}, column {name!r}: {words[0]!r:.60} is not a number"
        remedy = "Mend it, or choose other columns."
        remedy += "" if where == "The samples" else f" {word_advice(name, words[0])}"
        raise InputError(f"{cause}, but most other values are. {remedy}")
    if len(found) > max(FEW_LABELS, rows / 2):
        warn(f"{where}: {name!r} is read as {len(found)} categories, such as {found[0]!r:.60}.")
    spellings = collections.defaultdict(list)
    for label in found:
        spellings[unicodedata.normalize("NFKC", label).casefold().strip(" .")].append(label)
    alike = next((labels for labels in spellings.values() if len(labels) > 1), None)
    if alike:
        warn(f"{where}: {name!r} has the labels {listing(alike)}, which count as different ones.")
    return Input(name, labels=found)
