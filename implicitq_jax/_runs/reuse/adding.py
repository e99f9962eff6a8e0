"""Adding earlier runs to a record. Doing so again changes nothing, so a study can resume."""

import collections
from collections.abc import Iterator, Sequence

import numpy as np

from ..._core import InputError, listing, warn
from ..._samples import Source, look_up
from ..executors.model import Model
from ..outputs import shape_of
from ..record import Record
from ..run import Run
from ..store.code import edited_parts
from ..telling import RANDOM_REMEDY
from ..views.alignment import same_output
from .donor import Donor, check_count, in_columns


def located(donor: Donor, source: Source) -> Donor:
    """The `donor` in the columns of these samples, and with the rows that its points have there."""
    by_position = source.names and not donor.names and source.dimension > 1
    donor = in_columns(donor, source.names, source.dimension)
    rows = look_up(source, np.array([run.point for run in donor.runs])).first_rows
    if by_position and len(rows) and (rows < 0).all():
        warn(
            f"{donor.where} has no names for its inputs. They are taken to be "
            f"{listing(source.names or ())}, in this order."
        )
    pairs = zip(donor.runs, rows.tolist(), strict=True)
    return donor._replace(runs=[run._replace(row=row, reused=True) for run, row in pairs])


def add_runs_of(donors: Sequence[Donor], record: Record, model: Model | None = None) -> None:
    """Add the runs of `located` donors. They are compared with the `model`, if that is known."""
    if model is not None:
        donors = [_as_runs_of(model, donor) for donor in donors]
    new = list((_repeats if record.runs.stochastic else _at_new_points)(donors, record))
    if new:
        check_count(len(record.runs) + len(new), "With those to reuse, the study")
        record.add_reused(new)


def _as_runs_of(model: Model, donor: Donor) -> Donor:
    identity, digests, _ = donor.provenance
    if identity is None:
        return donor
    difference = f"they were made by {identity:.200}"
    if model.accepts(identity):
        donor = donor._replace(runs=list(model.reread(identity, iter(donor.runs))))
        edited = edited_parts(digests, model.digests())
        difference = listing(edited, 4) and f"it has changed in {listing(edited, 4)}"
    if difference:
        warn(
            f"The model differs from that of the runs in {donor.where}: {difference}. They are "
            "reused all the same. If its outputs have changed, the result is wrong: start anew "
            "without them."
        )
    return donor


def _repeats(donors: Sequence[Donor], record: Record) -> Iterator[Run]:
    """The runs of a random model that the record lacks. Equal rows of tables are distinct runs."""
    known = {run.identity() for run in record.runs.kept().values()}
    copies: collections.Counter[str] = collections.Counter()
    for donor in donors:
        for run in donor.runs:
            token = content = run.identity()
            if donor.is_table:
                token += f"-{copies[content]}" if copies[content] else ""
                copies[content] += 1
            if token not in known:
                known.add(token)
                yield run._replace(repeat=0, token=token)


def _at_new_points(donors: Sequence[Donor], record: Record) -> Iterator[Run]:
    """The runs of a deterministic model. Of two outputs at one point, the earlier stands."""
    told = record.runs.kept()
    for donor in donors:
        if donor.provenance.stochastic:
            raise InputError(f"{donor.where} holds runs of a random model. {RANDOM_REMEDY}")
        own: dict[bytes, Run] = {}
        contradicted = 0
        for run in donor.runs:
            if _contradicts(run, own.setdefault(run.key, run)):
                cause = f"{donor.where} has two different outputs at the point {run.point}."
                raise InputError(f"{cause} {RANDOM_REMEDY}")
            earlier = told.get(run.key)
            if earlier is None or (earlier.values is None and run.values is not None):
                told[run.key] = own[run.key] = run
                yield run
            else:
                contradicted += _contradicts(run, earlier)
        if contradicted:
            warn(
                f"{contradicted} runs in {donor.where} have other outputs than those on record at "
                f"the same points, which stand. The model differs. {RANDOM_REMEDY}"
            )


def _contradicts(run: Run, other: Run) -> bool:
    comparable = run.layout and shape_of(run.layout) == shape_of(other.layout)
    return bool(comparable) and not same_output(run.parts(), other.parts())
