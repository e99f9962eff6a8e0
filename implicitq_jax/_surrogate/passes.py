"""The moments of the surrogate over all the samples, a tile at a time."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core import pad_rows
from .._core.threads import in_parallel
from .._samples import Block, Source
from .chart import Chart
from .compiled import compiled
from .surrogate import Surrogate

PASS_ROWS = 1024
"""Samples per call. With a thousand runs, their kernel matrix has 8 MB."""


class Averages(NamedTuple):
    """Means over the samples, of the surrogate's entries in a chart of them.

    Attributes:
        products: Of each entry times each.
        spread: The standard deviation of the members' own means, by their shares.
    """

    means: np.ndarray
    products: np.ndarray
    cubes: np.ndarray
    fourths: np.ndarray
    spread: np.ndarray


def averages(surrogate: Surrogate, source: Source, chart: Chart) -> Averages:
    """One pass over the samples. `chart` standardises the entries, so that no sum cancels."""
    count = len(chart.shift)
    members: list[Any] = []
    owners, shares = [], []
    for places, stack in surrogate.stacks:
        members += map(compiled, stack.members)
        owners += [places] * len(stack.members)
        shares += list(stack.shares)
    entry = np.concatenate(owners)
    mixing = np.eye(count)[entry] * np.concatenate(shares)[:, None]
    log_mass, _ = source.log_sums()

    def tile(block: Block, weights: np.ndarray, start: int) -> list[np.ndarray]:
        weights = weights[start : start + PASS_ROWS]
        points = pad_rows(block.points[start : start + PASS_ROWS], PASS_ROWS, "edge")
        on_device = jax.device_put(points)
        padded = [member(on_device) for member in members]  # All start before any is waited for.
        pairs = zip(map(np.asarray, padded), owners, strict=True)
        each = np.hstack([outputs[: len(weights), : len(places)] for outputs, places in pairs])
        each = (each - chart.shift[entry]) * chart.gain[entry]
        mixed = each @ mixing
        weighted = mixed * weights[:, None]
        cubes = weighted * mixed * mixed
        higher = weighted.T @ mixed, cubes.sum(axis=0), (cubes * mixed).sum(axis=0)
        return [weights.sum(), weights @ each, *higher]

    sums: list[Any] = [0.0] * 5
    for block in map(Block.positive, source.blocks()):
        task = functools.partial(tile, block, np.exp(block.log_weights() - log_mass))
        for parts in in_parallel(task, range(0, len(block.rows), PASS_ROWS)):
            sums = [total + part for total, part in zip(sums, parts, strict=True)]
    by_member, products, cubes, fourths = (total / sums[0] for total in sums[1:])
    means = by_member @ mixing
    spread = np.sqrt((by_member - means[entry]) ** 2 @ mixing)
    return Averages(means, products, cubes, fourths, spread)
