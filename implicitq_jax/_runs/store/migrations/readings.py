"""Going on with a store that was made from a sampler's output read as a plain table.

Such a study took the sampler's weights for a dimension, paired them with the wrong samples, or
missed the chain's temperature. Its runs are still runs of the model. Since a model takes its
columns by position, the study keeps them.
"""

import json

import numpy as np

from ...._core import InputError, input_names, listing, quietly, warn
from ...._samples import Recognition, Source, find_rows
from ...._samples.readings import AnySource, read_as
from ...run import run_key
from ...runs import ADAPTIVE
from ..fingerprint import Fingerprint
from ..tables import transaction


def made_for(path: str, source: Source) -> bool:
    """Whether the store at `path` is blank, or was made for these samples."""
    with transaction(path, write=False) as tables:
        if tables.blank:
            return True
        meta = tables.meta()
        plans = tables.plans()
    return Fingerprint(source).matches(meta, plans.values())


def _other_made_for(path: str, source: Source | None) -> bool:
    """The same for another reading, which may fail where the caller's does not."""
    try:
        with quietly():
            return source is not None and made_for(path, source.for_many_passes(""))
    except InputError:
        return False


def _correct(path: str, source: Source) -> int:
    """Make the store one for `source`, which has the same columns. Gives the number of runs."""
    with transaction(path, write=False) as tables:
        runs = list(tables.runs().values())
    points = np.reshape([run.point for run in runs], (-1, source.dimension))
    rows = find_rows(source, points, np.array([run.row for run in runs], np.int64))
    # Only the adaptive method gives a result from runs that are in no plan.
    meta = {"samples": Fingerprint(source).text, "method": ADAPTIVE}
    meta["columns"] = json.dumps(input_names(source.names))
    with transaction(path, write=True) as tables:
        tables.start_over(meta, dict(zip(map(run_key, points), rows.tolist(), strict=True)))
    return len(runs)


def reread_for(path: str, source: AnySource) -> AnySource:
    """`source` in the columns of the store at `path`, if that took it for a plain table."""
    if _other_made_for(path, read_as(source, Recognition.UNCOOLED)):
        runs = _correct(path, source)
        warn(
            f"{path} was made from these samples at their temperature, so its earlier results "
            f"were wrong. It is corrected now, and the study goes on with all {runs} runs."
        )
        return source
    kept = read_as(source, Recognition.WEIGHTS)
    if kept is not None and _other_made_for(path, kept):
        warn(f"{path} goes on in its own columns, {listing(input_names(kept.names))}, weighted.")
        return kept
    plain = read_as(source, Recognition.NONE)
    if plain is None or not _other_made_for(path, plain):
        return source
    cause = f"{path} was made from these samples read as a plain table"
    if kept is None or kept.names != plain.names:
        remedy = "To open it as it was, pass --plain (plain=True in read_samples)."
        raise InputError(f"{cause}, so its runs are not at samples. Name another store. {remedy}")
    runs = _correct(path, kept)
    warn(
        f"{cause}, without their right weights or rows, so its earlier results were wrong. It is "
        f"corrected now. The study goes on with all {runs} runs, and the model still gets the "
        f"columns {listing(input_names(kept.names))}."
    )
    return kept
