"""Telling apart the forms that samples can have, and making a `Source` of each."""

import functools
import os
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core import InputError, quietly, tracing
from .alignment import has_dimensions, has_index
from .checks import as_rows, check_local, one_per_sample
from .objects import fields_reader, is_xarray
from .partitioned import Partitioned
from .pytrees import advising_pytree
from .samples import Choice, Recognition, Samples
from .source import InMemory, Source
from .streams import from_batches
from .tables import as_samples, is_table


class Sharded(Source):
    """A `jax.Array` whose rows are spread over devices. A pass on the host fetches them all."""

    def __init__(self, array: Any, choice: Choice) -> None:
        if choice.weights is not None:
            choice = choice._replace(weights=one_per_sample(choice.weights, len(array)))
        self.array = array
        self.choice = choice
        super().__init__(self._fetch, int(np.prod(array.shape[1:])), None, len(array))

    def for_many_passes(self, caller: str) -> Source:
        check_local("samples", self.array)
        check_local("weights", self.choice.weights)
        return self

    def _fetch(self) -> Iterator[Samples]:
        check_local("samples", self.array)
        check_local("weights", self.choice.weights)
        weights = None if self.choice.weights is None else np.asarray(self.choice.weights)
        yield self.choice.weigh(Samples(as_rows("samples", np.asarray(self.array))), weights)


def _is_sharded(samples: Any, choice: Choice) -> bool:
    """Whether each device can reduce its rows of `samples` as they are."""
    if tracing() or not isinstance(samples, jax.Array) or samples.ndim not in (1, 2):
        return False
    chosen = isinstance(choice.weights, str) or choice.columns is not None or choice.burn_in
    if chosen or jnp.iscomplexobj(samples):
        return False
    rows_per_device = samples.sharding.shard_shape(samples.shape)[0]
    return isinstance(samples.sharding, jax.NamedSharding) and rows_per_device < len(samples)


def _reread_table(data: Any, choice: Choice, recognition: Recognition) -> Source:
    if isinstance(data, Samples) and data.reread:
        data = data.reread(recognition)
    elif recognition is Recognition.NONE and isinstance(data, Mapping) and not is_xarray(data):
        labelled = (key for key, each in data.items() if has_index(each) or has_dimensions(each))
        data = {**data, **{key: np.asarray(data[key]) for key in labelled}}
    with quietly():
        return InMemory(as_samples(data, choice._replace(recognition=recognition)))


def as_source(
    samples: Any, weights: Any, log_weights: Any, columns: Any = None, burn_in: Any = None
) -> Source:
    """The source of whatever a caller gave as samples."""
    choice = Choice.of(weights, log_weights, columns, burn_in)
    if isinstance(samples, str | os.PathLike):
        raise InputError(f"To use a file, pass iq.read_samples({os.fspath(samples)!r}).")
    if isinstance(samples, Source):
        if choice.weights is not None or choice.columns is not None or choice.burn_in:
            raise InputError("Give a stream's columns, weights and burn-in to read_samples itself.")
        return samples
    if _is_sharded(samples, choice):
        return Sharded(samples, choice)
    check_local("samples", samples)
    check_local("weights", choice.weights)
    partitioned = hasattr(type(samples), "to_delayed")
    if not partitioned and is_table(samples):
        with advising_pytree(samples):
            source = InMemory(as_samples(samples, choice))
        if fields_reader(samples) or (isinstance(samples, Samples) and samples.reread):
            source.reread = functools.partial(_reread_table, samples, choice)
        return source
    if choice.burn_in:
        cause = "Batches and Dask collections do not say where their chains start."
        raise InputError(f"{cause} Drop the burn-in before, or use read_samples with burn_in=.")
    return Partitioned(samples, choice) if partitioned else from_batches(samples, choice)
