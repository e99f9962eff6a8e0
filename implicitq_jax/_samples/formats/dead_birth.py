"""The raw points of nested sampling, from PolyChord or MultiNest.

They come in order of log-likelihood, each with the level at which it was born. The first are born
at -inf, or at -1e30. Their weights are still to be computed.
"""

import os
import re

import numpy as np

from .reading import Reading
from .table import Table

_RAW_FILE = re.compile(r".*(dead-birth|phys_live-birth|phys_live)\.(txt|points)(\.gz)?", re.DOTALL)

BEFORE_ANY_LEVEL = -1e29

UNWEIGHTED = (
    "They have no weights yet. Give the weighted samples, ROOT.txt or weighted_post.txt, or make "
    "them with anesthetic.read_chains(ROOT).to_csv(FILE)."
)


def _born_and_died(table: Table, death: str, birth: str) -> bool:
    deaths, births = table.head(death, birth).T
    ordered = len(deaths) > 1 and (deaths[1:] >= deaths[:-1]).all()
    return bool(ordered and births[0] <= BEFORE_ANY_LEVEL and np.all(births <= deaths))


def _has_raw_levels(table: Table) -> bool:
    names = table.names
    if "nlive" in names:  # anesthetic has computed the weights.
        return False
    # MultiNest writes two more columns after the levels.
    pairs = [names[-2:], names[-4:-2]] if table.nameless else [["logL", "logL_birth"]]
    return any(len(pair) == 2 and _born_and_died(table, *pair) for pair in pairs)


def dead_birth_reading(table: Table) -> Reading | None:
    raw = _RAW_FILE.fullmatch(os.path.basename(table.path or "")) or _has_raw_levels(table)
    return Reading("the dead-birth points of nested sampling", refusal=UNWEIGHTED) if raw else None
