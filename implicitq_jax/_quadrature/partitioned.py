"""The driver for Dask: each partition is reduced where it lies, and the results merge in a tree."""

import functools
from typing import Any, NamedTuple

from .._core import RowError
from .._samples import Partitioned
from .._samples.source import InMemory, weightless_error
from .blocks import Reducer, Summer

FAN_IN = 8
"""Results that one task merges. More make the tree shallower, and each merge larger."""


class Part(NamedTuple):
    """What `extent` rows come to: a result, which is None without weight, or an error."""

    extent: int
    result: Any = None
    error: RowError | None = None


def _on_partition(job: Reducer | Summer, convert: Any, data: Any, weights: Any) -> Part:
    try:
        piece = convert(data, weights)
        return Part(0) if piece is None else Part(len(piece), job.of_source(InMemory(piece), True))
    except RowError as error:  # Only the merges know how many rows come before it.
        return Part(0, error=error)


def _on_parts(job: Reducer | Summer, *parts: Part) -> Part:
    extent, results, offsets = 0, [], []
    for part in parts:
        if part.error is not None:
            return Part(0, error=part.error.shifted(extent))
        if part.result is not None:
            results.append(part.result)
            offsets.append(extent)
        extent += part.extent
    return Part(extent, job.join(results, offsets, extent) if results else None)


def over_partitions(job: Reducer | Summer, source: Partitioned) -> Any:
    """`job.of_source`, computed where the partitions lie."""
    on_partition = source.delayed(functools.partial(_on_partition, job, source.convert))
    on_parts = source.delayed(functools.partial(_on_parts, job))
    parts = [on_partition(*partition) for partition in source.partitions]
    while len(parts) > 1:
        parts = [on_parts(*parts[k : k + FAN_IN]) for k in range(0, len(parts), FAN_IN)]
    whole: Part = parts[0].compute()
    if whole.result is None:
        raise whole.error or weightless_error(whole.extent)
    return whole.result
