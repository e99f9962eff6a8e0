"""anesthetic: a pandas frame whose index has the level `weights`, and whose columns have labels.

As CSV, it has a row of names, perhaps one of labels, and then one that names the index.
"""

import re

from ..columns import INDEX, UNLISTED
from .cobaya import COBAYA_COLUMNS
from .reading import Reading, matching
from .table import Table

_LABELLED = re.compile(r"""\((['"]?)(.*?)\1, .*\)""", re.DOTALL)
"""How a name and its label read as one name, in Parquet and in a frame."""


def _names_in_rows(table: Table) -> list[str] | None:
    """The names, if several rows stand above the numbers as anesthetic writes them."""
    rows = [[cell.strip() for cell in row] for row in table.above if len(row) == len(table.names)]
    labelled = any("labels" in row[:2] for row in rows[-2:])
    rows = [row for row in rows if "labels" not in row[:2]]
    if len(rows) < 2 or "weights" not in rows[-1] or rows[-2][rows[-1].index("weights")]:
        return rows[-1] if labelled and rows and not rows[-1][0] else None
    return [name or level for name, level in zip(*rows[-2:], strict=True)]


def _without_label(name: str) -> str:
    labelled = _LABELLED.fullmatch(name)
    return labelled[2] if labelled else name


def anesthetic_reading(table: Table) -> Reading | None:
    in_rows = _names_in_rows(table)
    index = [table.names[k] for k, why in table.unusable.items() if why in (INDEX, UNLISTED)]
    # Without labels, only logL tells its CSV from that of any other frame.
    unlabelled = list(table.names[:2]) == ["", "weights"] and "logL" in table.names
    in_frame = table.fields is None or table.fields.flat
    if not (in_rows or unlabelled or ("weights" in index and in_frame)):
        return None
    names = in_rows or list(map(_without_label, table.names))
    own = matching(rf"logL|logL_birth|logP|nlive|chain|{COBAYA_COLUMNS}", names)
    weights = "weights" if "weights" in names else None
    # The first points of a nested run are born at -inf.
    births = (table.names[k] for k, name in enumerate(names) if name == "logL_birth")
    infinite = not weights and not all(map(table.could_be_dimension, births))
    what = "anesthetic's samples"
    return Reading(what, weights, bookkeeping=own, names=names, indispensable=infinite)
