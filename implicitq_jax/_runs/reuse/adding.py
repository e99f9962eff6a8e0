"""Adding earlier runs to a record. Doing so again changes nothing, so a study can resume."""

import collections
import hashlib
from collections.abc import Iterator, Sequence

import numpy as np

from ..._core import InputError, listing, warn
from ..._samples import Source, look_up
from ..executors.model import Model
from ..outputs import shape_of
from ..record import Record
from ..relayout import conformed, other_shapes
from ..run import Run, run_key
from ..runs import Runs
from ..store.code import edited_parts
from ..telling import RANDOM_REMEDY
from ..views.alignment import same_output
from ..views.viewer import Seen, Viewer
from .donor import Donor, check_count, in_columns


def at_samples(donor: Donor, source: Source) -> Donor:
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
    """Add the runs of donors that are `at_samples`. Any `model` is compared with theirs."""
    if model is not None:
        donors = [_as_runs_of(model, donor) for donor in donors]
    kept = record.runs.kept()
    lacking = _lacking_repeats if record.runs.stochastic else _lacking_points
    new: list[Run] = []
    for donor in _in_one_form(donors, record.runs):
        own = list(lacking(donor, kept))
        # If a donor has been taken in before, a retry may since have given up its failures.
        if any(run.layout for run in own) or not any(run.layout for run in donor.runs):
            new += [run.add_to(kept) for run in own]
    if new:
        check_count(len(record.runs) + len(new), "With those to reuse, the study")
        record.add_runs(new)


def _as_runs_of(model: Model, donor: Donor) -> Donor:
    identity, digests = donor.provenance
    if identity is None:
        return donor
    if not model.recognises(identity):
        _warn_of_model(donor, f"They were made by {identity:.200}")
        return donor
    if edited := edited_parts(digests, model.digests()):
        _warn_of_model(donor, f"It has changed in {listing(edited, 4)}")
    return donor._replace(runs=list(model.reread(identity, iter(donor.runs))))


def _warn_of_model(donor: Donor, difference: str) -> None:
    warn(
        f"{donor.where}: The model differs from that of these runs. {difference}. They are reused "
        "all the same. If its outputs have changed, the result is wrong: start anew without them."
    )


def _in_one_form(donors: Sequence[Donor], record: Runs) -> Iterator[Donor]:
    """The `donors` with outputs like those on `record`, or else like the first of a model's."""

    def seen(runs: Sequence[Run]) -> Seen:
        return Viewer(record.view).see({run.key: run for run in runs})

    layout = record.layout or ()
    axes = record.axes
    for donor in sorted(donors, key=lambda donor: donor.is_table):
        if not layout:
            form = seen(donor.runs)
            layout = form.layout or ()
            axes = form.axes
    for donor in donors:
        runs = [conformed(run, layout, axes, record.view) or run for run in donor.runs]
        own = seen(runs).layout
        if own is not None and shape_of(own) != shape_of(layout):
            raise InputError(f"{donor.where}: {other_shapes(layout, own)} None was reused.")
        yield donor._replace(runs=runs)


def _lacking_repeats(donor: Donor, kept: dict[bytes, Run]) -> Iterator[Run]:
    """The runs of a random model that are not among those `kept`.

    A table's row is known by all the rows up to it, since equal rows may be distinct runs. Where no
    two outputs are equal, a row is also known by its own numbers.
    """
    known = {run.serial() for run in kept.values()}
    at_point = collections.defaultdict(list)
    for run in kept.values():
        at_point[run_key(run.point)].append(run)
    outputs = [run.values.tobytes() for run in donor.runs if run.values is not None]
    has_ties = len(set(outputs)) < len(outputs)
    rows_so_far = hashlib.sha256()
    for run in donor.runs:
        rows_so_far.update(run.serial().encode())
        token = rows_so_far.hexdigest()[:16] if donor.is_table else run.serial()
        others = () if has_ties else at_point[run_key(run.point)]
        if token not in known and not any(_is_copy(run, other) for other in others):
            yield run._replace(repeat=0, token=token)


def _is_copy(run: Run, other: Run) -> bool:
    """Whether one has all the numbers of the other, and those are not all whole."""
    if run.values is None or other.values is None:
        return False
    fewer, more = sorted([run.values, other.values], key=len)
    return bool((fewer != fewer.round()).any() and np.isin(fewer, more).all())


def _lacking_points(donor: Donor, kept: dict[bytes, Run]) -> Iterator[Run]:
    """The runs of a deterministic model. Of two outputs at one point, the one `kept` stands."""
    if donor.stochastic:
        raise InputError(f"{donor.where} holds runs of a random model. {RANDOM_REMEDY}")
    own: dict[bytes, Run] = {}
    for run in donor.runs:
        if _contradicts(run, own.get(run.key)):
            cause = f"{donor.where} has two different outputs at the point {run.point}."
            raise InputError(f"{cause} {RANDOM_REMEDY}")
        run.add_to(own)
    if count := sum(_contradicts(run, kept.get(key)) for key, run in own.items()):
        warn(
            f"{donor.where}: {count} runs have other outputs than those on record at the same "
            f"points, which stand. To correct those, name another store. {RANDOM_REMEDY}"
        )
    for key, run in own.items():
        if key not in kept or (kept[key].values is None and run.values is not None):
            yield run


def _contradicts(run: Run, other: Run | None) -> bool:
    if other is None or not run.layout or shape_of(run.layout) != shape_of(other.layout):
        return False
    return not same_output(run.parts(), other.parts())
