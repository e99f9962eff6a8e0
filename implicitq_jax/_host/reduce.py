"""Reducing weighted samples that are in memory.

This drives the kernels of `compress` from the host, in batches of fixed shape, so that another K
compiles nothing. It also does what a trace cannot: it tries again when a result is not exact.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._kernels import tree
from .._kernels.arrays import ceil_div, nonzero_or_one, pad_rows, tiled
from .._kernels.frame import fit_frame, fit_recurrence, needs_orthonormal, powers
from .._kernels.products import Recurrence
from .._kernels.prune import may_be_dependent, prune
from .._kernels.sequential import block_size
from .._kernels.space import Space
from .._kernels.sums import TILE, moment_error
from .device import Kernels, sum_tiles

SMALL_TILE = 16
"""The tile for the last passes, when too few samples are left to fill the groups with `TILE`."""

FRAME_ROWS = 4096
"""Rows on which the frame is fitted first."""

GOOD_ENOUGH = 1e-12
"""A residual above this is worth another attempt, though it may still be within the tolerance."""

SEQUENTIAL_BLOCKS = 64
"""Blocks of samples per call of the sequential scan."""


class Subset(NamedTuple):
    """Positions among some samples, and weights that give them the moments of all."""

    rows: np.ndarray
    weights: np.ndarray


class Groups(NamedTuple):
    """Basis sums of groups of samples. Row r is in group (r // tile) % len(sums)."""

    sums: np.ndarray
    tile: int


def group_sums(
    kernels: Kernels, recurrence: Recurrence, z: np.ndarray, weights: np.ndarray
) -> Groups:
    """One pass over the samples."""
    count = tree.group_count(kernels.space.size)
    if len(z) <= count:
        sums = np.zeros((count, kernels.space.size))
        kernels.values(recurrence, z, weights, out=sums)
        return Groups(sums, 1)
    tile = TILE if len(z) >= 3 * TILE * kernels.space.size else SMALL_TILE
    if len(z) <= tile * kernels.space.size:  # Fewer tiles than n: pair up single samples instead.
        tile = 1
    sums, done = np.zeros((count, kernels.space.size)), 0
    for batch in sum_tiles(
        functools.partial(kernels.tile_sums, kernels.frame, recurrence), z, weights, tile
    ):
        while len(batch):
            start = done % count
            part, batch = batch[: count - start], batch[count - start :]
            sums[start : start + len(part)] += part
            done += len(part)
    return Groups(sums, tile)


def _white(space: Space, moments: np.ndarray) -> bool:
    """Whether the monomials' means show a covariance near the identity."""
    rows, columns = np.tril_indices(space.dimension)
    gram = np.zeros((space.dimension,) * 2)
    gram[rows, columns] = moments[1 + space.dimension :][: len(rows)]
    return np.isfinite(moments).all() and (np.abs(np.log2(np.linalg.eigvalsh(gram))) < 1).all()


def _first_pass(
    kernels: Kernels, points: np.ndarray, weights: np.ndarray
) -> tuple[Kernels, np.ndarray, Recurrence, Groups]:
    """Kernels and points that give conditioned monomials, those monomials, and their sums.

    A subsample's frame, applied inside the kernels, saves two passes. It must drop no column and
    whiten all samples. It must also amplify rounding little, since two kernels may round apart.
    """
    space = kernels.space
    if kernels.frame is not None and (step := len(points) // FRAME_ROWS) > 1:
        few = points[::step]
        frame = fit_frame(space, few, weights[::step] / weights[::step].sum())
        if np.diag(frame.matrix).all() and (few.std(axis=0) @ np.abs(frame.matrix)).max() < 1e3:
            framed, monomials = kernels._replace(frame=frame), powers(space, few)
            groups = group_sums(framed, monomials, points, weights)
            if _white(space, groups.sums.sum(axis=0)):
                return framed, points, monomials, groups
    z = points if space.exponents is None else fit_frame(space, points, weights)(points)
    monomials = powers(space, z)
    return kernels, z, monomials, group_sums(kernels, monomials, z, weights)


def _tree_round(groups: Groups, weights: np.ndarray) -> Subset:
    """The samples of the at most n groups that stay."""
    count, tiles = len(groups.sums), ceil_div(len(weights), groups.tile)
    kept, multipliers = map(np.asarray, tree.select(groups.sums, np.arange(count) < tiles))
    factors = np.zeros(count)
    np.add.at(factors, kept, multipliers)
    factors = np.resize(factors, tiles)
    rows = (np.flatnonzero(factors > 0)[:, None] * groups.tile + np.arange(groups.tile)).ravel()
    rows = rows[rows < len(weights)]
    return Subset(rows, weights[rows] * factors[rows // groups.tile])


def _tree(
    kernels: Kernels, recurrence: Recurrence, z: np.ndarray, start: Subset, first: Groups, goal: int
) -> Subset:
    rows, weights = start
    groups: Groups | None = first
    while len(rows) > goal:
        kept, weights = _tree_round(
            groups or group_sums(kernels, recurrence, z[rows], weights), weights
        )
        rows, groups = rows[kept], None
    return Subset(rows, weights)


def _sequential(
    kernels: Kernels, recurrence: Recurrence, z: np.ndarray, start: Subset, alpha: str
) -> Subset:
    n = kernels.space.size
    span = SEQUENTIAL_BLOCKS * block_size(n)
    held = Subset(start.rows[:n], start.weights[:n])
    for first in range(n, len(start.rows), span):
        rows = np.concatenate([held.rows, start.rows[first : first + span]])
        weights = np.concatenate([held.weights, start.weights[first : first + span]])
        nodes = kernels.sequential(
            kernels.frame, recurrence, *tiled(z[rows], weights, n + span), alpha=alpha
        )
        held = Subset(rows[np.minimum(nodes[0], len(rows) - 1)], np.asarray(nodes[1]))
    return Subset(held.rows[held.weights > 0], held.weights[held.weights > 0])


def _pruned(kernels: Kernels, recurrence: Recurrence, z: np.ndarray, subset: Subset) -> Subset:
    n = kernels.space.size
    values = pad_rows(kernels.values(recurrence, z[subset.rows]), n)
    weights = pad_rows(subset.weights, n)
    if may_be_dependent(values, weights):
        weights = np.asarray(prune(values, weights))
    kept = np.flatnonzero(weights > 0)
    return Subset(subset.rows[kept], weights[kept])


def _attempts(
    space: Space, z: np.ndarray, weights: np.ndarray
) -> Iterator[tuple[Recurrence | None, np.ndarray | None]]:
    """The polynomials (None for monomials) and the order of the rows (None as given) to try."""
    if needs_orthonormal(space, z.dtype):
        yield fit_recurrence(space, z, weights), None
    yield None, None
    for seed in range(2):
        yield None, np.random.default_rng(seed).permutation(len(z))


def reduce(
    kernels: Kernels,
    points: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    method: str = "tree",
    alpha: str = "smallest",
    goal: int = 0,
) -> tuple[Subset, float]:
    """A subset with the moments of samples whose positive `weights` sum to 1, and its residual.

    It has at most n independent nodes, or with a larger `goal` at most that many of any kind.
    `labels` are the rows that an error names.
    """
    space = kernels.space
    kernels, z, monomials, reference = _first_pass(kernels, points, weights)
    moments = reference.sums.sum(axis=0)
    absolute = sum(np.abs(part).sum(axis=0) for part in np.array_split(reference.sums, 64))
    if not np.isfinite(absolute).all():
        kernels.check_finite(monomials, z, labels)
        raise InputError("The moments overflow float64. Rescale the samples or the basis.")

    best: tuple[Subset, float] | None = None
    for fitted, order in _attempts(space, z, weights):
        recurrence = fitted or monomials
        subset = (
            Subset(np.arange(len(z)), weights) if order is None else Subset(order, weights[order])
        )
        if method == "sequential":
            subset = _sequential(kernels, recurrence, z, subset, alpha)
        else:
            first = reference
            if fitted is not None or order is not None:
                first = group_sums(kernels, recurrence, z[subset.rows], subset.weights)
            subset = _tree(kernels, recurrence, z, subset, first, max(goal, space.size))
        if not goal and len(subset.rows):
            subset = _pruned(kernels, recurrence, z, subset)
        if not len(subset.rows):
            continue
        ascending = np.argsort(subset.rows)
        subset = Subset(subset.rows[ascending], subset.weights[ascending] / subset.weights.sum())
        if len(subset.rows) <= space.size:
            values = kernels.values(monomials, z[subset.rows])
            residual = float(moment_error(values, subset.weights, moments, absolute))
        else:
            found = group_sums(kernels, monomials, z[subset.rows], subset.weights).sums.sum(axis=0)
            residual = float((np.abs(found - moments) / nonzero_or_one(absolute)).max())
        if np.isfinite(residual) and (best is None or residual < best[1]):
            best = subset, residual
        if residual <= GOOD_ENOUGH:
            break
    if best is None:
        raise InputError("The basis values overflow float64. Rescale the samples or the basis.")
    return best
