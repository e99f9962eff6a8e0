"""The driver for Dask: each partition is reduced where it lies, and the results merge in a tree."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from .._core.errors import RowError
from .._core.weighted import WeightedPoints
from .._samples.partitioned import Partitioned
from .._samples.source import Source, in_memory, weightless_error
from .._spaces.bases import Basis
from .._spaces.space import Space
from .blocks import BasisSums, Reducer, sum_basis
from .compiled import kernels_for

FAN_IN = 8
"""Results that one task merges. More make the tree shallower, and each merge larger."""


class Part(NamedTuple):
    """What `extent` rows come to: a result, which is None without weight, or an error."""

    extent: int
    result: Any = None
    error: RowError | None = None


def _on_partition(task: Callable[[Source], Any], convert: Any, data: Any, weights: Any) -> Part:
    try:
        piece = convert(data, weights)
        return Part(0) if piece is None else Part(len(piece), task(in_memory(piece)))
    except RowError as error:  # Only the merges know how many rows come before it.
        return Part(0, error=error)


def _on_parts(join: Callable[[list[Any]], Any], *parts: Part) -> Part:
    offset, results = 0, []
    for part in parts:
        if part.error is not None:
            return Part(0, error=part.error.shifted(offset))
        if part.result is not None:
            results.append((part.result, offset))
        offset += part.extent
    return Part(offset, join(results) if results else None)


def _through_tree(source: Partitioned, task: Callable[[Source], Any], join: Any) -> Part:
    """`task` of each partition. `join` takes pairs of a result and the rows before it."""
    on_partition = source.delayed(functools.partial(_on_partition, task, source.convert))
    on_parts = source.delayed(functools.partial(_on_parts, join))
    parts = [on_partition(*partition) for partition in source.partitions]
    while len(parts) > 1:
        parts = [on_parts(*parts[k : k + FAN_IN]) for k in range(0, len(parts), FAN_IN)]
    whole: Part = parts[0].compute()
    if whole.result is None:
        raise whole.error or weightless_error(whole.extent)
    return whole


def _reduce_partition(space: Space, method: str, alpha: str, source: Source) -> Any:
    return Reducer(kernels_for(space), method, alpha).of_source(source, partial=True)


def _join_nodes(space: Space, results: list[tuple[WeightedPoints, int]]) -> WeightedPoints:
    parts = [nodes.shifted(offset) for nodes, offset in results]
    return Reducer(kernels_for(space)).of_parts(parts)


def reduce_partitions(source: Partitioned, reducer: Reducer) -> WeightedPoints:
    """The nodes for all the partitions. Workers get the space, and compile their own kernels."""
    space = reducer.kernels.space
    task = functools.partial(_reduce_partition, space, reducer.method, reducer.alpha)
    whole = _through_tree(source, task, functools.partial(_join_nodes, space))
    return whole.result._replace(extent=whole.extent)


def _join_sums(results: list[tuple[BasisSums, int]]) -> BasisSums:
    return functools.reduce(BasisSums.plus, (sums for sums, _ in results))


def sum_partitions(source: Partitioned, basis: Basis) -> BasisSums:
    """The sums of `basis` over all the partitions."""
    task = functools.partial(sum_basis, basis, partial=True)
    return _through_tree(source, task, _join_sums).result
