"""A caller's `reuse=`, and the check that those runs and the new ones are of one model."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._analysis.prediction_error import PredictionError
from .._core import InputError, PathLike
from .._runs.reuse.adding import located
from .._runs.reuse.donor import Donor, check_count
from .._runs.reuse.from_store import is_store, store_donor
from .._runs.reuse.from_table import file_donor, pair_donor, table_donor
from .._runs.runs import Runs
from .._samples import Source
from .._surrogate import StackedPosterior, far_from_bulk, far_from_samples, input_space
from .._targets.aim import Aim
from .result import Result, extras_of

FEWEST_COMPARED = 4  # So many new runs can show that the model has changed,
GROSS_MISS = 3.0  # if the fit of the reused ones misses by so many times its error
MISSED_FRACTION = 0.75  # at this fraction of them.


def _is_donor(given: Any) -> bool:
    is_table = isinstance(given, Mapping) or hasattr(type(given), "columns")
    has_fields = isinstance(given, np.ndarray) and given.dtype.names is not None
    return isinstance(given, Result | str | os.PathLike) or is_table or has_fields


def _is_pair(given: Any) -> bool:
    """Whether `given` is points and outputs, as opposed to two donors."""
    if not isinstance(given, tuple) or len(given) != 2:
        return False
    return not any(isinstance(each, Result | str | os.PathLike | tuple) for each in given)


def _donor(given: Any, source: Source) -> Donor:
    if isinstance(given, Result):
        return extras_of(given).donor
    if isinstance(given, str | os.PathLike):
        path = os.fsdecode(given)
        return store_donor(path) if is_store(path) else file_donor(path, source)
    if _is_pair(given):
        points, values = given
        return pair_donor(points, values, source)
    if _is_donor(given):
        return table_donor(given, source)
    raise InputError(
        f"reuse cannot take {type(given).__name__}. Give a store, a Result, a table of inputs and "
        "outputs or its file, a tuple (points, outputs), or a list of those."
    )


def donors_of(reuse: Any, source: Source, store: PathLike | None, aim: Aim) -> list[Donor]:
    """What `reuse` names, at points of these samples. The study's own `store` adds nothing."""
    several = isinstance(reuse, list | tuple) and not _is_pair(reuse)
    donors = []
    for given in reuse if several else [reuse]:
        is_path = isinstance(given, str | os.PathLike) and store is not None
        if given is None or (is_path and os.path.realpath(given) == os.path.realpath(store or "")):
            continue
        donor = _donor(given, source)
        check_count(len(donor.runs), donor.where)
        donors.append(located(donor, source))
    if not any(donor.runs for donor in donors):
        return donors
    # A tail may well be made of light samples.
    is_far = (far_from_samples if aim.beyond_means() else far_from_bulk)(input_space(source))
    return [_with_remote(donor, is_far) for donor in donors]


def _with_remote(donor: Donor, is_far: Callable[[np.ndarray], np.ndarray]) -> Donor:
    """Mark the runs far from the samples. One kernel cannot fit both them and a small region."""
    far = is_far(np.array([run.point for run in donor.runs])).tolist() if donor.runs else []
    pairs = zip(donor.runs, far, strict=True)
    return donor._replace(runs=[run._replace(remote=remote) for run, remote in pairs])


def mismatch_note(of_reused: StackedPosterior, runs: Runs) -> str:
    """What to say if the fit of the reused runs is far off at most new ones in their range."""
    new = [run for run in runs.by_key.values() if run.values is not None and not run.reused]
    low = of_reused.runs.points.min(axis=0)
    high = of_reused.runs.points.max(axis=0)
    among = [run for run in new if ((low <= run.point) & (run.point <= high)).all()]
    if len(among) < FEWEST_COMPARED:
        return ""
    points = runs.request(among).points
    misses = np.abs([run.values for run in among] - of_reused.mean(points))
    gross = misses > GROSS_MISS * PredictionError(of_reused)(points)
    if gross.mean(axis=0).max() < MISSED_FRACTION:
        return ""
    return (
        "The new runs disagree with the reused ones, so the model may differ from theirs. "
        "If it does, this result is wrong: start anew without them."
    )
