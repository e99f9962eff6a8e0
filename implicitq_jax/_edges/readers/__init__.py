"""Reading samples from plain CSV files with a header."""

import csv
import math
from collections.abc import Sequence

import numpy as np

from ..._errors import InputError
from ..._host.samples import Samples
from ..names import from_text


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def read_samples(
    *paths: str, columns: Sequence[str] | None = None, weights: str | None = None
) -> Samples:
    """The rows of all the files."""
    rows: list[list[float]] = []
    for path in paths:
        with open(path, encoding="utf-8-sig", errors="replace", newline="") as stream:
            reader = csv.reader(stream)
            header = [from_text(cell.strip()) for cell in next(reader, [])]
            columns = columns or [name for name in header if name != weights]
            wanted = [*columns, *([weights] if weights else [])]
            if missing := [name for name in wanted if name not in header]:
                raise InputError(f"{path} has no column {missing[0]!r}. It has {header}.")
            for cells in filter(None, reader):
                place = f"{path}, line {reader.line_num}"
                if len(cells) != len(header):
                    raise InputError(f"{place}: {len(cells)} cells under {len(header)} names.")
                rows.append([_number(cells[header.index(name)]) for name in wanted])
                for name, value in zip(wanted, rows[-1], strict=True):
                    if not math.isfinite(value):
                        raise InputError(f"{place}, column {name!r}: not a finite number. Mend it.")
    if not rows or not columns:
        raise InputError(f"{paths[0]} has no samples. Give a header, then one row per sample.")
    table = np.array(rows)
    return Samples(table[:, : len(columns)], tuple(columns), table[:, -1] if weights else None)
