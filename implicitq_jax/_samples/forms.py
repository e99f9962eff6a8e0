"""Telling the forms of samples apart."""

import os
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core import InputError, tracing
from .checks import as_rows, check_weight_shape
from .partitioned import Partitioned
from .samples import Choice, Samples
from .source import InMemory, Source
from .streams import from_batches
from .tables import as_samples, is_table


class Sharded(Source):
    """A `jax.Array` whose rows are spread over devices. A pass on the host fetches them all."""

    def __init__(self, array: Any, choice: Choice) -> None:
        weights = choice.weights
        if weights is not None:
            weights = weights if hasattr(weights, "shape") else np.asarray(weights)
            check_weight_shape(weights, len(array))
        self.array, self.choice = array, choice._replace(weights=weights)
        super().__init__(self._fetch, int(np.prod(array.shape[1:])), None, len(array))

    def _fetch(self) -> Iterator[Samples]:
        weights = None if self.choice.weights is None else np.asarray(self.choice.weights)
        yield self.choice.weigh(Samples(as_rows("samples", np.asarray(self.array))), weights)


def _is_sharded(samples: Any, choice: Choice) -> bool:
    """Whether each device can reduce its rows of `samples` as they are."""
    if tracing() or not isinstance(samples, jax.Array) or samples.ndim not in (1, 2):
        return False
    if isinstance(choice.weights, str) or choice.columns is not None or jnp.iscomplexobj(samples):
        return False
    rows_per_device = samples.sharding.shard_shape(samples.shape)[0]
    return isinstance(samples.sharding, jax.NamedSharding) and rows_per_device < len(samples)


def as_source(samples: Any, weights: Any, log_weights: Any, columns: Any) -> Source:
    """Whatever a caller gave as samples, with their choice of weights and columns."""
    choice = Choice.of(weights, log_weights, columns)
    if isinstance(samples, str | os.PathLike):
        raise InputError(f"To use a file, pass iq.read_samples({os.fspath(samples)!r}).")
    if isinstance(samples, Source):
        if choice.weights is not None or columns is not None:
            raise InputError("Choose the columns and weights of a stream in read_samples itself.")
        return samples
    if _is_sharded(samples, choice):
        return Sharded(samples, choice)
    if hasattr(type(samples), "to_delayed"):
        return Partitioned(samples, choice)
    if is_table(samples):
        return InMemory(as_samples(samples, choice))
    return from_batches(samples, choice)
