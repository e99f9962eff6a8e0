"""Samples that are in memory, as one table."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .samples import Choice, Samples, as_table, check_weight_shape, lazy_numbers


def is_table(data: Any, ragged: bool = True) -> bool:
    """Whether `data` is all the samples at once, rather than batches of them."""
    if isinstance(data, list | tuple):
        first = data[0] if data else 0
        if isinstance(first, Samples) or (type(first) is tuple and first and np.ndim(first[0])):
            return False
        return np.ndim(first) < 1 + ragged
    return hasattr(data, "shape") or not (isinstance(data, Iterable) or callable(data))


def as_samples(data: Any, choice: Choice) -> Samples:
    """`data` and its weights with checked shapes. Their values are checked as they are read."""
    names, weights, logs = None, choice.weights, choice.log_weights
    if isinstance(data, Samples):
        data, names, weights = data.values, data.names, data.weights if weights is None else weights
    values = as_table("samples", lazy_numbers("samples", data))
    weights, logs = (w if w is None else lazy_numbers("weights", w) for w in (weights, logs))
    for given in (weights, logs):
        if given is not None:
            check_weight_shape(given, len(values))
    return Samples(values, names, weights, logs)
