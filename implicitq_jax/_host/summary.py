"""Reducing any number of samples in one pass.

A rule is a summary that merges: rules weighted by the mass of their samples are themselves samples
with the moments of all. Each block is reduced in a frame of its own, so a set may drift freely.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._kernels.rule import Rule
from .device import Kernels, blas_threads, float64, overlapped
from .reduce import reduce
from .sources import Block, Source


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
    unit = max(float(part._log_unit) for part in parts if part._mass)
    masses = [float(part._mass) * np.exp(min(0, float(part._log_unit) - unit)) for part in parts]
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
        rule, residual=np.hypot(rule.residual, inherited), _mass=sum(masses), _log_unit=unit
    )


def shifted(rule: Rule, offset: int) -> Rule:
    """`rule`, for samples that follow `offset` others."""
    rows = np.where(rule.indices < 0, -1, rule.indices.astype(np.int64) + offset)
    return dataclasses.replace(rule, indices=rows, _count=int(rule._count) + offset)


def in_sequence(kernels: Kernels, rules: Sequence[Rule]) -> Rule:
    """One rule for sample sets that follow each other."""
    offsets = np.cumsum([0, *(int(rule._count) for rule in rules)]).tolist()
    return combine(kernels, list(map(shifted, rules, offsets)))


def summarise_blocks(
    source: Source, kernels: Kernels, method: str, alpha: str, partial: bool = False
) -> Rule | None:
    """One pass over `source` on this machine. None if that is `partial` and has no weight."""
    capacity = max(4 * kernels.space.size, source.block_rows())
    parts: list[Rule] = []

    def absorb(block: Block) -> int:
        if block.weights is None or block.weights.any():
            # A block's last halvings cost as much as its first and remove little, so they wait.
            goal = 0 if len(block.rows) < capacity and not parts else capacity // 8
            parts.append(reduce_block(kernels, block, method, alpha, goal))
            goals.add(goal)
            if sum(map(len, parts)) > capacity // 4:
                parts[:] = [combine(kernels, parts, method, alpha, capacity // 16)]
        return block.end

    goals: set[int] = set()
    count = max(overlapped(absorb, source.blocks(capacity, partial)))
    if not parts:
        return None
    rule = parts[0] if goals == {0} else combine(kernels, parts, method, alpha)
    return dataclasses.replace(rule, names=source.names, _count=count)


def summarise(
    source: Source, kernels: Kernels, method: str = "tree", alpha: str = "smallest"
) -> Rule:
    """The fixed rule for all the samples, not yet checked."""
    rule = source.summarise_in_place(kernels.space, method, alpha)
    rule = rule or summarise_blocks(source, kernels, method, alpha)
    assert rule is not None
    return rule
