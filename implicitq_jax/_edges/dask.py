"""Dask arrays and dataframes: each partition is reduced where it lies, and merged in a tree."""

import dataclasses
import functools
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, optional
from .._host import moments, summary
from .._host.device import kernels_for
from .._host.samples import Choice, Samples
from .._host.sources import ALL_ZERO, Source, held
from .._host.tables import as_samples
from .._kernels.space import Space

FAN_IN = 8
"""Results that one task merges."""


class Part(NamedTuple):
    """What some partitions come to: a result (None without weight), or the message of a fault."""

    rows: int
    result: Any = None
    fault: str | None = None


def _table(data: Any, given: Any, choice: Choice) -> Samples | None:
    if not len(data):
        return None
    field = "weights" if choice.log_weights is None else "log_weights"
    with warnings.catch_warnings(action="ignore"):  # The client has given the notices.
        return as_samples(data, choice if given is None else choice._replace(**{field: given}))


def _reduce(task: Callable[[Source], Any], table: Samples | None) -> Part:
    try:
        return Part(0) if table is None else Part(len(table), task(held(table)))
    except InputError as error:
        return Part(0, fault=str(error))


def _merge(join: Callable[[list[Any], list[int]], Any], *parts: Part) -> Part:
    offsets = np.cumsum([0, *(part.rows for part in parts)]).tolist()
    for part, offset in zip(parts, offsets, strict=False):
        if part.fault is not None:
            before, row, after = [*re.split(r"(?<=, row )(\d+)", part.fault, maxsplit=1), "", ""][
                :3
            ]
            return Part(0, fault=f"{before}{row and int(row) + offset}{after}")
    live = [k for k, part in enumerate(parts) if part.result is not None]
    results = [parts[k].result for k in live]
    return Part(offsets[-1], join(results, [offsets[k] for k in live]) if live else None)


def _rule(space: Space, method: str, alpha: str, source: Source) -> Any:
    return summary.summarise_blocks(source, kernels_for(space), method, alpha, partial=True)


def _join_rules(space: Space, rules: list[Any], offsets: list[int]) -> Any:
    return summary.combine(kernels_for(space), list(map(summary.shifted, rules, offsets)))


def _join_totals(totals: list[moments.Total], _: list[int]) -> moments.Total:
    return functools.reduce(moments.add, totals)


class Partitioned(Source):
    """A Dask collection. A pass that cannot be made in place fetches one partition at a time."""

    def __init__(self, collection: Any, choice: Choice) -> None:
        self.dask = optional("dask", "dask", "A Dask collection")
        field = "weights" if choice.log_weights is None else "log_weights"
        given = getattr(choice, field)
        if hasattr(collection, "chunks"):
            if collection.ndim not in (1, 2):
                raise InputError(f"The samples have shape {collection.shape}. Give shape (K, d).")
            collection = collection.rechunk({1: -1}) if collection.ndim == 2 else collection
            example = np.zeros((1, *collection.shape[1:]), collection.dtype)
        else:
            example = collection._meta_nonempty.iloc[:1]
        partitions = collection.to_delayed()
        partitions = partitions.ravel() if isinstance(partitions, np.ndarray) else partitions
        shares: Any = [None] * len(partitions)
        if given is not None and not isinstance(given, str):
            shares, choice = self._shares(given, collection), choice._replace(**{field: np.ones(1)})
        first = as_samples(example, choice)
        self.tables = [
            self.dask.delayed(functools.partial(_table, choice=choice))(*pair)
            for pair in zip(partitions, shares, strict=True)
        ]
        super().__init__(self._fetch, first.values.shape[1], first.names)

    def _shares(self, given: Any, collection: Any) -> Any:
        """The weights, in the partitions of the samples."""
        if hasattr(collection, "chunks") and np.shape(given) == collection.shape[:1]:
            array = optional("dask.array", "dask", "A Dask array").asarray(given)
            return array.rechunk(collection.chunks[:1]).to_delayed()
        if getattr(given, "npartitions", None) == collection.npartitions:
            return given.to_delayed()
        raise InputError("Give one weight per row, partitioned like the samples, or name a column.")

    def _fetch(self) -> Iterator[Samples]:
        return (table for task in self.tables if (table := task.compute()) is not None)

    def _tree(self, task: Callable[[Source], Any], join: Callable[..., Any]) -> Part:
        reduce = self.dask.delayed(functools.partial(_reduce, task))
        merge = self.dask.delayed(functools.partial(_merge, join))
        level = [reduce(table) for table in self.tables]
        while len(level) > 1:
            level = [merge(*level[k : k + FAN_IN]) for k in range(0, len(level), FAN_IN)]
        part: Part = level[0].compute()
        if part.result is None:
            raise InputError(part.fault or (ALL_ZERO if part.rows else "There are no samples."))
        return part

    def summarise_in_place(self, space: Space, method: str, alpha: str) -> Any:
        rule = functools.partial(_rule, space, method, alpha)
        part = self._tree(rule, functools.partial(_join_rules, space))
        return dataclasses.replace(part.result, names=self.names, _count=part.rows)

    def total_in_place(self, basis: Any) -> Any:
        return self._tree(
            functools.partial(moments.total, basis, partial=True), _join_totals
        ).result


def adapt(samples: Any, choice: Choice) -> Source | None:
    """A source for `samples`, if they are a Dask array or dataframe."""
    return Partitioned(samples, choice) if hasattr(type(samples), "to_delayed") else None
