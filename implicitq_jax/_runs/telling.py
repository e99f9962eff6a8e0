"""Holding the outputs that a caller tells against those on record."""

import collections
import secrets
from collections.abc import Collection, Mapping, Sequence

from .._core import InputError, warn
from .outputs import shape_of, shape_text
from .run import Run, run_key
from .runs import Runs
from .views.alignment import same_output
from .views.view import GRID_OPTION, View
from .views.viewer import Seen

RANDOM_REMEDY = "If the model is random, pass stochastic=True (--stochastic)."
FEWEST_DISTINCT = 8  # So many outputs without a tie show that a random model's are continuous.


def with_token(run: Run) -> Run:
    """`run` as a random model's: distinct from every other, even from one with the same output."""
    return run._replace(token=secrets.token_hex(8))


def _warn_of_copies(runs: Sequence[Run], on_record: Collection[Run]) -> None:
    """If no two outputs on record are equal, one that comes again was likely told again."""
    outputs = {run.values.tobytes(): run for run in on_record if run.values is not None}
    if not FEWEST_DISTINCT <= len(outputs) == sum(run.values is not None for run in on_record):
        return
    twins = ((run, outputs.get(run.values.tobytes())) for run in runs if run.values is not None)
    copies = [run for run, twin in twins if twin and run_key(twin.point) == run_key(run.point)]
    if copies:
        warn(
            f"{len(copies)} outputs equal those on record at their points, the first at row "
            f"{copies[0].row}. They count as further runs. If they are the same runs told again, "
            "the errors are now too small."
        )


def as_repeats(
    record: Runs, runs: list[Run], repeats: Sequence[int | None], replace: bool
) -> list[Run]:
    """A random model's `runs` at their `repeats`. Those with None take the next free ones."""
    told = dict(record.told)
    named = []
    further = []
    for run, repeat in zip(runs, repeats, strict=True):
        if repeat is None and replace and run_key(run.point, 1) in told:
            raise InputError(
                f"Row {run.row} has several runs, so it is unclear which to replace. Nothing "
                "was recorded. Give their numbers, from 0, in a column _repeat."
            )
        if repeat is None and not replace:
            further.append(with_token(run))
        else:
            own = with_token(run)._replace(repeat=repeat or 0)
            named.append(own._replace(token=told.setdefault(own.key, own).token))
    _warn_of_copies(further, record.told.values())
    return [*named, *(run.add_to(told) for run in further)]


def changes(record: Runs, runs: Sequence[Run], replace: bool) -> dict[bytes, Run]:
    """Those of `runs` that change the record. One that contradicts a success is refused."""
    new: dict[bytes, Run] = {}
    for run in runs:
        key = run.key
        earlier = new.get(key) or (None if replace else record.told.get(key))
        if earlier is None or earlier.values is None:
            new[key] = run
        elif run.values is None or same_output(run.parts(), earlier.parts()):
            continue
        elif key not in new and record.by_key[key].values is None:
            new[key] = run
        else:
            raise _contradiction(record, run, twice=key in new)
    return new


def _contradiction(record: Runs, run: Run, twice: bool) -> InputError:
    """The error for a run that is given `twice` in one call, or else is on record."""
    place = f"row {run.row}, {run.point}," if run.row >= 0 else str(run.point)
    cause = "is given twice, the second time" if twice else "is on record"
    remedy = "leave it out, or correct the record with replace=True (--replace)"
    hint = "" if record.stochastic else f" {RANDOM_REMEDY}"
    return InputError(
        f"The run at {place} {cause} with another output. "
        f"Nothing was recorded; {'give one' if twice else remedy}.{hint}"
    )


def check_shapes(record: Runs, new: Mapping[bytes, Run], seen: Seen) -> None:
    """Refuse an unusable output in the place of a good one, and a plain one of a rare shape."""
    misfits = {key: run for key, run in new.items() if run.layout and not seen.by_key[key].layout}
    for key, run in misfits.items():
        if key in record.by_key and record.by_key[key].values is not None:
            cause = f"At row {run.row}, {seen.by_key[key].reason}"
            raise InputError(f"{cause}, so it cannot replace a result. Nothing was recorded.")
    layout = record.layout
    plain = record.view == View() and not any(run.axes for run in new.values())
    odd = [run.layout for run in misfits.values() if shape_of(run.layout) != shape_of(layout)]
    if not (plain and odd and layout is not None and layout == seen.layout):
        return
    votes = collections.Counter(shape_of(run.layout) for run in {**record.told, **new}.values())
    if votes[shape_of(layout)] > max(votes[shape_of(each)] for each in odd):
        raise InputError(
            f"The output has shape {shape_text(odd[0])}, but earlier ones had "
            f"{shape_text(layout)}. Nothing was recorded. If each run has its own steps, "
            f"pass {GRID_OPTION}."
        )
