"""Samples that come in batches."""

import contextlib
import inspect
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .._core import InputError, indicators_of, input_names, quietly, warn
from .._core.schema import with_all_labels
from .alignment import counts_from_zero, has_index
from .pytrees import advising_pytree, check_like_first, warn_of_layers
from .samples import Choice, Samples, relabelled
from .source import Source
from .tables import as_samples, is_table

MAX_POINT_LENGTH = 100  # Many 1-D batches of one shorter length are likely points, not columns.


def _batch_weights(weights: Any, offset: int, batch: Any, count: int) -> np.ndarray:
    """A batch's part of one array of `weights`. Only the position can tell which part that is."""
    if not has_index(weights):
        return np.asarray(weights[offset : offset + count])
    part = weights.iloc[offset : offset + count]
    labelled = has_index(batch) and not counts_from_zero(batch.index)
    if labelled and not part.index.equals(batch.index):
        warn(
            "The weights' index differs from that of the batches, but they are matched by "
            "position. If that is wrong, make the weights a column."
        )
    return np.asarray(part)


def _tables(batches: Iterable[Any], choice: Choice) -> Iterator[Samples]:
    """Each batch as a table. Weights are a column's name, one array for all, or one per batch."""
    given = choice.weights
    arrays = given is not None and not isinstance(given, str)
    one_array = arrays and is_table(given, depth=1)
    per_batch = iter(given) if arrays and not one_array else None
    first = first_names = None
    offset = number = 0
    flat_lengths = set()
    for number, batch in enumerate(batches):
        weights = None if one_array else given
        if type(batch) is tuple and len(batch) == 2 and np.ndim(batch[1]) == 1 and given is None:
            batch, weights = batch
        elif per_batch is not None:
            weights = next(per_batch, None)
            if weights is None:
                raise InputError(f"The weights end before batch {number}. Give one per batch.")
        if 0 in getattr(batch, "shape", ())[:1] or (isinstance(batch, list) and not batch):
            continue
        flat_lengths.add(len(batch) if getattr(batch, "ndim", 0) == 1 else 0)
        try:
            with quietly() if first else contextlib.nullcontext():  # Only the first batch warns.
                table = as_samples(batch, choice._replace(weights=weights))
            first_names = first_names or table.names
            check_like_first(first_names, table.names)
        except InputError as error:
            raise InputError(f"Batch {number}, from row {offset}: {error}") from error
        if one_array:
            if offset + len(table) > len(given):
                raise InputError(f"There are {len(given)} weights, but more samples than that.")
            table = choice.weigh(table, _batch_weights(given, offset, batch, len(table)))
        columns = tuple(input_names(table.names)) or table.values.shape[1]
        first = first or columns
        if columns != first:
            cause = f"Batch {number}, from row {offset}, has {columns} columns"
            raise InputError(f"{cause}, but the first has {first}. Give all the same columns.")
        offset += len(table)
        yield table
    spare_batch = per_batch is not None and next(per_batch, None) is not None
    if spare_batch or (one_array and len(given) != offset):
        raise InputError(f"There are more weights than the {offset} samples.")
    length = flat_lengths.pop() if len(flat_lengths) == 1 else 0
    if 1 < length < min(number + 1, MAX_POINT_LENGTH):
        warn(f"Each batch is read as {length} samples of one column. For points, yield x[None].")


def _called(function: Callable[[], Any]) -> Any:
    """The batches that `function` returns."""
    try:
        inspect.signature(function).bind()
    except TypeError as error:
        cause = f"The samples are a {type(function).__name__} that takes arguments."
        raise InputError(f"{cause} A function must return the batches, and take none.") from error
    except ValueError:  # Some built-in functions have no signature.
        pass
    return function()


def from_batches(batches: Any, choice: Choice) -> Source:
    """The source of an iterable of batches, or of a function that returns one."""

    def new_pass() -> Iterator[Samples]:
        with advising_pytree(batches):
            yield from _tables(batches if np.iterable(batches) else _called(batches), choice)

    warn_of_layers(batches)
    # The first batch tells the columns. The pass that it came from is the first to be used.
    rest = new_pass()
    first = next(rest, None)
    if first is None:
        raise InputError("There are no samples: the batches are empty, or have been used up.")
    begun = [itertools.chain([first], rest)]
    names = first.names
    repeatable = not any(isinstance(part, Iterator) for part in (batches, choice.weights))
    if repeatable and indicators_of(names):
        for table in begun.pop():
            names = with_all_labels(names, table.names)

    def read() -> Iterator[Samples]:
        for table in begun.pop() if begun else new_pass():
            try:
                yield relabelled(table, names)
            except InputError as error:
                remedy = "Pass a list of batches, or a function that returns a new iterator."
                cause = "An iterator must have every label in its first batch."
                raise InputError(f"{error} {cause} {remedy}") from error

    source = Source(read, len(names or ()) or first.values.shape[1], names)
    source.repeatable = repeatable
    return source
