"""GetDist and CosmoMC: a weight, -log(posterior) and the parameters, named in ROOT.paramnames.

The files are ROOT.txt, ROOT_1.txt or ROOT.1.txt. PolyChord and MultiNest write this format too.
"""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..columns import EMPTY
from ..fields import Fields, from_columns, unused_name
from .decoding import side_lines
from .reading import ONE_CHAIN, Reading, matching
from .table import Table


def parameter_names(path: str) -> list[str]:
    """Each line of a `.paramnames` file starts with a name. A star marks a derived parameter."""
    return [line.split()[0].rstrip("*") for line in side_lines(path)]


def chain_reading(what: str, parameters: Sequence[str], chains: tuple[int, ...]) -> Reading:
    """The reading of a weight, -log(posterior) and these `parameters`."""
    weight, posterior = (unused_name(name, parameters) for name in ("weight", "minuslogpost"))
    own = [posterior, *matching(r"(chi2|minuslogprior)(_.+)?", parameters)]
    names = [weight, posterior, *parameters]
    return Reading(what, weight, bookkeeping=own, chains=chains, names=names)


def parameter_count(table: Table) -> int:
    """A tab at the end of each line makes one more column, which is empty."""
    width = len(table.names)
    return width - 2 - (table.unusable.get(width - 1) == EMPTY)


def getdist_reading(table: Table) -> Reading | None:
    stem = (table.path or "").removesuffix(".gz").removesuffix(".txt")
    roots = stem, re.sub(r"([_.]\d+|_equal_weights)$", "", stem)
    side = next(filter(os.path.isfile, (f"{root}.paramnames" for root in roots if root)), None)
    if side is None:
        return None
    parameters, name = parameter_names(side), os.path.basename(side)
    header = list(table.names[2:][: parameter_count(table)])
    if not table.nameless and header != parameters:
        return None
    if len(parameters) != parameter_count(table):
        cause = f"{name} has {len(parameters)} names, but would need {parameter_count(table)}"
        return Reading(remark=f"{cause}. If the first column holds weights, pass --weights x1.")
    chains = () if table.by_likelihood(table.names[1]) else ONE_CHAIN
    return chain_reading(f"a GetDist or CosmoMC chain with {name}", parameters, chains)


def unnamed_chain_reading(table: Table) -> Reading | None:
    """A remark on what looks like such a chain, but has no `.paramnames`."""
    if not table.nameless or len(table.names) < 3:
        return None
    first, second = table.head("x1", "x2").T
    if len(first) < 10 or not first.min() >= 0 or not (second != second.round()).any():
        return None
    steps = np.diff(first)
    repeats = (first == first.round()).all() and first.min() == 1 and (steps == 0).any()
    nested = first.max() < 1 and table.by_likelihood("x2")
    if not (repeats and (steps < 0).any()) and not nested:
        return None
    cause = "The first column looks like the weights of a GetDist chain, but is a dimension."
    return Reading(remark=f"{cause} If so, pass --weights x1, or put ROOT.paramnames beside it.")


def getdist_fields(samples: Any) -> Fields | None:
    """An `MCSamples`."""
    if not hasattr(samples, "paramNames"):
        return None
    offsets = getattr(samples, "chain_offsets", None)
    chains = ONE_CHAIN if offsets is None else tuple(int(row) for row in offsets[:-1])
    chains = chains if getattr(samples, "sampler", "mcmc") == "mcmc" else ()
    parameters = samples.paramNames.list()
    reading = chain_reading("GetDist's samples", parameters, chains)._replace(names=None)
    columns = {reading.weights: samples.weights}
    columns |= zip(parameters, samples.samples.T, strict=True)
    return from_columns(columns)._replace(reading=reading)
