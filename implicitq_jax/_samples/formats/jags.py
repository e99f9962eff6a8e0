"""CODA, from JAGS and BUGS: a file per chain, with an iteration and a value on each line.

The variables follow one another. An index file gives the first and the last line of each.
"""

import functools
import os
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._core import InputError
from .decoding import side_lines
from .reading import ONE_CHAIN, Reading, matching
from .table import Chunk, Table

_INDEX_FILES = [
    (r"chain_?\d+(?=\.\w+$)", "index"),
    (r"(?i)_?(chain)?_?\d+(?=\.\w+$)", "Index"),
    (r"(?i)_?(chain)?_?\d+(?=\.\w+$)", "index"),
    (r"\d*\.out$", ".ind"),
]
"""What to replace in the name of a chain's file to get that of its index."""

_ENTRY = re.compile(r"\s*(\S+)\s+([0-9]{1,15})\s+([0-9]{1,15})\s*")


class Entry(NamedTuple):
    """A variable, and its rows in the chain's file, counted from 0."""

    name: str
    rows: range


def coda_index(path: str) -> list[Entry]:
    """The entries of the index at `path`, or none if it is something else."""
    entries: list[Entry] = []
    named_so = re.search(r"(?i)index\.txt$|\.ind$", path) and os.path.isfile(path)
    for line in side_lines(path) if named_so else ():
        found, start = _ENTRY.fullmatch(line), entries[-1].rows.stop if entries else 0
        if found is None or not start + 1 == int(found[2]) <= int(found[3]):
            return []
        entries.append(Entry(found[1].strip('"'), range(start, int(found[3]))))
    return entries


def _read_variables(table: Table, index: list[Entry], wanted: Sequence[int]) -> Iterator[Chunk]:
    entries = [index[place] for place in wanted]
    parts: list[list[np.ndarray]] = [[] for _ in entries]
    count = 0
    for chunk in table.read([0, 1]):
        for own, (_, rows) in zip(parts, entries, strict=True):
            share = slice(max(0, rows.start - count), max(0, rows.stop - count))
            own.append(chunk.values[share].copy())
        count += len(chunk.values)
    if count != index[-1].rows.stop:
        cause = f"{table.where} has {count:,} lines, but its index lists {index[-1].rows.stop:,}."
        raise InputError(f"{cause} It is cut short, or from another run. Write both files again.")
    iterations, values = zip(*(np.concatenate(own).T for own in parts), strict=True)
    for entry, own_iterations in zip(entries, iterations, strict=True):
        if not np.array_equal(own_iterations, iterations[0], equal_nan=True):
            cause = f"{entries[0].name!r} and {entry.name!r} were kept at different iterations."
            raise InputError(f"{table.where}: {cause} Choose --columns that were monitored alike.")
    yield Chunk(np.column_stack(values), np.arange(len(iterations[0])))


def _restarts(table: Table) -> bool:
    """Whether the first column counts, and then starts again."""
    counts = table.head("x1")[:, 0]
    falls = np.flatnonzero(counts[1:] <= counts[:-1]) + 1
    if not len(falls) or falls[0] < 5 or not np.isfinite(counts).all():
        return False
    return len(set(np.diff(counts[: falls[0]]))) == 1 and (counts[falls] == counts[0]).all()


def jags_reading(table: Table) -> Reading | None:
    if coda_index(table.path or ""):
        return Reading("a CODA index", refusal="Give the chains, such as CODAchain1.txt.")
    if not table.nameless or len(table.names) != 2:
        return None
    folder, file = os.path.split(table.path or "")
    sides = (os.path.join(folder, re.sub(*change, file)) for change in _INDEX_FILES)
    index = next(filter(None, map(coda_index, sides)), None)
    if index is None:
        cause = "It looks like a chain of JAGS or BUGS, whose variables would be pooled."
        remedy = "If so, put its index beside it: CODAindex.txt for CODAchain1.txt."
        return Reading(remark=f"{cause} {remedy}") if _restarts(table) else None
    names = [entry.name for entry in index]
    read = functools.partial(_read_variables, table, index)
    variables = Table(names, {}, read, chains=ONE_CHAIN, kinds="f" * len(names))
    own = matching("deviance", names) if len(names) > 1 else []
    return Reading("a CODA chain of JAGS or BUGS", bookkeeping=own, table=variables)
