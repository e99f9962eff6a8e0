"""Reducing any number of samples in one pass.

A rule is a summary that merges: rules weighted by the mass of their samples are themselves samples
with the moments of all. Each block is reduced in a frame of its own, so a set may drift freely.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._kernels.rule import Rule
from .device import Kernels, blas_threads, float64
from .reduce import reduce
from .sources import BLOCK_CELLS, Block, Source


def reduce_block(
    kernels: Kernels, block: Block, method: str = "tree", alpha: str = "smallest", goal: int = 0
) -> Rule:
    """A rule for a block that has some weight; with a `goal`, one of up to that many nodes."""
    block = block.positive()
    count = len(block.rows)
    mass = count if block.weights is None else block.weights.sum()
    shares = np.full(count, 1 / count) if block.weights is None else block.weights / mass
    with float64(), blas_threads(kernels.space.size):
        subset, residual = reduce(kernels, block.values, shares, block.rows, method, alpha, goal)
    return Rule(
        nodes=block.values[subset.rows],
        weights=subset.weights,
        indices=block.rows[subset.rows],
        residual=residual,
        ok=True,
        _count=block.end,
        _mass=float(mass),
        _log_unit=block.log_unit,
        _space=kernels.space,
    )


def combine(
    kernels: Kernels,
    parts: Sequence[Rule],
    method: str = "tree",
    alpha: str = "smallest",
    goal: int = 0,
) -> Rule:
    """One rule for `parts` whose indices already count rows of the whole set."""
    unit = max(float(part._log_unit) for part in parts)
    masses = [float(part._mass) * np.exp(float(part._log_unit) - unit) for part in parts]
    block = Block(
        np.concatenate([part.nodes for part in parts], dtype=np.float64),
        np.concatenate([mass * part.weights for mass, part in zip(masses, parts, strict=True)]),
        unit,
        np.concatenate([part.indices for part in parts], dtype=np.int64),
        max(int(part._count) for part in parts),
    )
    rule = reduce_block(kernels, block, method, alpha, goal)
    inherited = np.max([part.residual for part in parts])
    return dataclasses.replace(
        rule, residual=rule.residual + inherited, _mass=sum(masses), _log_unit=unit
    )


def summarise(
    source: Source, kernels: Kernels, method: str = "tree", alpha: str = "smallest"
) -> Rule:
    """The fixed rule for all the samples, not yet checked."""
    n = kernels.space.size
    capacity = max(4 * n, BLOCK_CELLS // max(4, source.dimension))
    parts: list[Rule] = []
    count = 0
    for block in source.blocks(capacity):
        count = block.end
        if block.weights is not None and not block.weights.any():
            continue
        # The last halvings of a block cost as much as the first and remove little, so they wait.
        whole = len(block.rows) < capacity and not parts
        parts.append(reduce_block(kernels, block, method, alpha, 0 if whole else capacity // 8))
        if sum(map(len, parts)) > capacity // 2:
            parts = [combine(kernels, parts, method, alpha, capacity // 8)]
    rule = parts[0] if whole and len(parts) == 1 else combine(kernels, parts, method, alpha)
    return dataclasses.replace(rule, names=source.names, _count=count)
