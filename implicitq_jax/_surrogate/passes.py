"""The surrogate at all the samples, a tile at a time, in shapes that seldom change."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core import ceil_div, float64, pad_rows
from .._core.threads import in_parallel
from .._samples import Block, Source
from .chart import Chart
from .expansion import Expansion
from .roles import MOST_RIDGES
from .stack import Member
from .surrogate import Surrogate

PASS_ROWS = 1024
"""Samples per call. With a thousand runs, their kernel matrix has 8 MB."""

PADDED_SIZES = 64, 256, 512
"""Runs and monomials are padded to one of these, or to a multiple of the last."""

_evaluate = jax.jit(lambda member, points: member(points))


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


def _padded(member: Member) -> Member:
    """The same function, with zero coefficients added so that compiled code serves many."""
    count, most = len(member.coefficients), PADDED_SIZES[-1]
    size = next((each for each in PADDED_SIZES if count <= each), most * ceil_div(count, most))
    member = member._replace(coefficients=pad_rows(member.coefficients, size))
    if isinstance(member, Expansion):
        monomials = member.monomials
        degree = max(1, monomials.factors.max() // len(monomials.frame.offset))
        degree = 4 ** int(np.ceil(np.log(degree) / np.log(4) - 1e-9))
        recurrence = jax.tree.map(
            lambda each: pad_rows(each[:degree], degree), monomials.recurrence
        )
        factors = pad_rows(monomials.factors, size)
        return member._replace(monomials=monomials._replace(recurrence=recurrence, factors=factors))
    kernel, positions = member.kernel, pad_rows(member.positions, size)
    if kernel.ridges is not None:
        more = (0, 0), (0, MOST_RIDGES - kernel.ridges.shape[1])
        kernel = kernel._replace(ridges=np.pad(kernel.ridges, more))
        positions = np.pad(positions, more)
    return member._replace(kernel=kernel, positions=positions)


def averages(surrogate: Surrogate, source: Source, chart: Chart) -> Averages:
    """One pass over the samples. `chart` standardises the entries, so that no sum cancels."""
    count = len(chart.shift)
    members: list[Any] = []
    owners, shares = [], []
    for places, stack in surrogate.stacks:
        with float64():
            members += [jax.device_put(_padded(member)) for member in stack.members]
        owners += [places] * len(stack.members)
        shares += list(stack.shares)
    entry = np.concatenate(owners)
    mixing = np.eye(count)[entry] * np.concatenate(shares)[:, None]
    log_mass, _ = source.log_sums()

    def tile(block: Block, weights: np.ndarray, start: int) -> list[np.ndarray]:
        weights = weights[start : start + PASS_ROWS]
        points = pad_rows(block.points[start : start + PASS_ROWS], PASS_ROWS, "edge")
        each = np.hstack([_evaluate(member, points) for member in members])[: len(weights)]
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
