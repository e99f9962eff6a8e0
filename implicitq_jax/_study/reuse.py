"""A caller's `reuse=`, as a donor of runs for each thing that it names."""

import functools
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._core import InputError, PathLike
from .._runs.reuse.adding import at_samples
from .._runs.reuse.donor import Donor, check_count
from .._runs.reuse.from_store import is_store, store_donor
from .._runs.reuse.from_table import columns_of, file_donor, pair_donor, table_donor
from .._samples import Source
from .._surrogate import far_from_bulk, far_from_samples, input_space
from .._targets.aim import Aim
from .result import Result, extras_of


@functools.singledispatch
def donor_of_answer(given: object) -> Donor | None:
    """The runs behind `given`, if it is what a study returns."""
    return extras_of(given).donor if isinstance(given, Result) else None


def _is_table(given: Any) -> bool:
    has_fields = isinstance(given, np.ndarray) and given.dtype.names is not None
    return isinstance(given, Mapping) or hasattr(type(given), "columns") or has_fields


def _columns(table: Any) -> set[Any]:
    """The names in a table. Those that only number its columns are left out."""
    return {name for name in columns_of(table) if not str(name).isdecimal()}


def _is_pair(given: Any) -> bool:
    """Whether `given` is points and outputs, as opposed to two donors."""
    if not isinstance(given, tuple) or len(given) != 2:
        return False
    if all(map(_is_table, given)) and _columns(given[0]) & _columns(given[1]):
        return False
    return not any(
        isinstance(each, str | os.PathLike | tuple) or donor_of_answer(each) for each in given
    )


def _donor(given: Any, source: Source) -> Donor:
    if donor := donor_of_answer(given):
        return donor
    if isinstance(given, str | os.PathLike):
        path = os.fsdecode(given)
        return store_donor(path) if is_store(path) else file_donor(path, source)
    if _is_pair(given):
        points, values = given
        return pair_donor(points, values, source)
    if _is_table(given):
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
        donors.append(at_samples(donor, source))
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
