"""The runs of a store, a result or a table, at points in the columns of a study's samples."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._core import InputError, input_names, inputs_of, listing, warn
from ..._core.schema import decoded, encoded
from ..._spaces import MAX_FUNCTIONS
from ..run import Run
from ..store.code import Digests


class Provenance(NamedTuple):
    """What is known of the model that made some runs."""

    identity: str | None = None
    digests: Digests = {}


UNKNOWN = Provenance()


class Donor(NamedTuple):
    """Earlier `runs`. Messages call them `where`, and their coordinates have any `names`."""

    where: str
    runs: Sequence[Run]
    names: Sequence[str] | None
    provenance: Provenance = UNKNOWN
    stochastic: bool = False
    is_table: bool = False


def check_count(count: int, where: str) -> None:
    if count > MAX_FUNCTIONS:
        cause = f"{where} has more runs than the {MAX_FUNCTIONS:,} that a study can fit."
        raise InputError(f"{cause} Reuse a part of them.")


def known_labels(columns: Mapping[str, np.ndarray], names: Sequence[str], where: str) -> np.ndarray:
    """Which rows of these inputs have only labels that the samples have. It warns of the others."""
    known = np.ones(len(next(iter(columns.values()))), bool)
    for name, _, labels in inputs_of(names):
        foreign = [str(cell) not in labels for cell in columns[name]] if labels else []
        if any(foreign):
            example = columns[name][foreign.index(True)]
            warn(
                f"{where}: {sum(foreign)} runs are left out, since no sample has their label of "
                f"{name!r}, such as {example!r:.60}."
            )
            known &= ~np.array(foreign)
    return known


def in_columns(donor: Donor, names: Sequence[str] | None, dimension: int) -> Donor:
    """The `donor` in these coordinates: by name if both have names, and else by position."""
    if not donor.runs:
        return donor
    points = np.array([run.point for run in donor.runs])
    if not (names and donor.names):
        if points.shape[1] != dimension:
            cause = f"{donor.where} has {points.shape[1]} inputs, and the samples have {dimension}."
            raise InputError(f"{cause} Give both the same columns.")
        return donor
    columns = decoded(donor.names, points)
    wanted = input_names(names)
    if set(columns) != set(wanted):
        raise InputError(
            f"{donor.where} has the inputs {listing(list(columns))}, and the samples have "
            f"{listing(wanted)}. They are matched by name, so give both the same columns."
        )
    kept = np.flatnonzero(known_labels(columns, names, donor.where))
    points = encoded(inputs_of(names), (columns[name][kept] for name in wanted))
    runs = [donor.runs[k]._replace(point=point) for k, point in zip(kept, points, strict=True)]
    return donor._replace(runs=runs, names=names)
