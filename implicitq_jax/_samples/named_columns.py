"""The columns of a small file of nodes or results, by their names."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import Input, numbered, warn
from .columns import EMPTY, RULE_COLUMNS, select_columns
from .formats.cells import from_text, number
from .formats.opening import open_table
from .formats.table import Options

DETECTED = Options()  # With no option set, the format of a file is detected.


def read_columns(
    path: str, names: Any = None, options: Options = DETECTED, inputs: Sequence[str] | None = None
) -> dict[str, np.ndarray]:
    """A rule's own columns in `path`, and those of `names`, or else all that hold numbers.

    A file of results may repeat the `inputs`. If they are given, their columns of labels are read
    too, and so is any named column that is empty.
    """
    table = open_table(path, options)
    for notice in table.notices:
        warn(f"{table.where}: {notice}")
    wanted = [place for place, name in enumerate(table.names) if name in RULE_COLUMNS]
    reasons = dict(table.unusable)
    if inputs is not None:
        wanted += [place for place in reasons if table.names[place] in inputs]
        # A separator at the end of each line makes an empty column with a made-up name.
        made_up = {"", *numbered(len(table.names))}
        named = {place for place, name in enumerate(table.names) if name not in made_up}
        reasons = {k: why for k, why in reasons.items() if why != EMPTY or k not in named}
    others = [place for place in range(len(table.names)) if place not in wanted]
    if others:
        other_names = [table.names[place] for place in others]
        unusable = {k: reasons[place] for k, place in enumerate(others) if place in reasons}
        wanted += [others[k] for k in select_columns(other_names, unusable, names, table.where)]
    chunks = list(table.read(wanted)) if wanted else []
    return {
        table.names[place]: np.concatenate([c.labels.get(k, c.values[:, k]) for c in chunks])
        for k, place in enumerate(wanted)
    }


def warn_if_cut(path: str, remedy: str) -> None:
    """A text file that was cut inside its last number shows that only by its missing newline."""
    if not os.path.isfile(path):
        return
    with open(path, "rb") as stream:
        stream.seek(max(0, os.path.getsize(path) - 40))
        end = stream.read()
    cut = re.fullmatch(rb"(?:[^\0]*[\s,;|])?([-+]?[\d.][-+\d.eEdD]*|)", end)
    if cut and not end.rstrip(b" \t").endswith((b"\n", b"\r")):
        place = f"inside {cut[1].decode()!r}" if cut[1] else "in its last row"
        warn(f"{path} has no final newline, so it may have been cut short {place}. {remedy}")


def unguarded(each: Input, column: np.ndarray) -> np.ndarray:
    """The labels of a category without the apostrophes of `as_text`, or numbers as they are."""
    if not each.labels:
        return column
    if column.dtype != object:  # These few labels all look like numbers.
        by_value = {number(label, "."): label for label in each.labels}
        return np.array([by_value.get(value, value) for value in column], object)
    labels = [cell if cell in each.labels else from_text(cell or "") for cell in column]
    return np.array(labels, object)
