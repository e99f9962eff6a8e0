"""Reducing weighted samples that are in memory.

Passes over the samples alternate with halvings on the host. Unlike `compress`, this tries again
when a result is not exact.
"""

from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, Subset, WeightedPoints, ceil_div, nonzero_or_one, tiled
from .._kernels.sequential import batch_size
from .._kernels.sums import moment_error
from .._spaces import FittedBasis, fit_basis
from .compiled import Kernels
from .halving import independent_weights, surviving_groups
from .uncompiled import Groups

FRAME_ROWS, FRAME_GAIN = 4096, 1e3
"""A frame is first fitted on so many rows, and may amplify rounding so much: to 1e-13."""

GOOD_ENOUGH = 1e-12
"""A residual above this is worth another attempt, though it may still be within the tolerance."""

SEQUENTIAL_BATCHES = 64
"""Batches per call of the sequential scan. The padding of the last call is skipped cheaply."""


class Reduction(NamedTuple):
    """The steps on the points `z`, in one basis."""

    kernels: Kernels
    basis: FittedBasis
    z: np.ndarray

    def points(self, subset: Subset) -> np.ndarray:
        # `take` is the faster, but it would copy the whole of an array that is not in C order.
        if self.z.flags.c_contiguous:
            return self.z.take(subset.rows, axis=0)
        return self.z[subset.rows]

    def values(self, subset: Subset) -> np.ndarray:
        return self.kernels.values(self.basis, self.points(subset))

    def groups(self, subset: Subset) -> Groups:
        """One pass over `subset`."""
        return self.kernels.groups(self.basis, self.points(subset), subset.weights)

    def all_groups(self, weights: np.ndarray) -> Groups:
        """One pass over every point."""
        return self.kernels.groups(self.basis, self.z, weights)

    def by_tree(self, subset: Subset, groups: Groups | None, most: int) -> Subset:
        """Halve down to `most` points. `groups` are those of `subset`, if they are known."""
        while len(subset.rows) > most:
            subset = _surviving(subset, groups or self.groups(subset))
            groups = None
        return subset

    def sequentially(self, subset: Subset, alpha: str) -> Subset:
        n = self.basis.space.size
        span = SEQUENTIAL_BATCHES * batch_size(n)
        rows, weights = subset.rows[:n], subset.weights[:n]
        for start in range(n, len(subset.rows), span):
            rows = np.concatenate([rows, subset.rows[start : start + span]])
            weights = np.concatenate([weights, subset.weights[start : start + span]])
            padded = tiled(self.z[rows], weights, n + span)
            kept, weights = map(np.asarray, self.kernels.sequential(self.basis, *padded, alpha))
            rows = rows[np.minimum(kept, len(rows) - 1)]
        return Subset(rows[weights > 0], weights[weights > 0])

    def pruned(self, subset: Subset) -> Subset:
        weights = independent_weights(self.values(subset), subset.weights)
        kept = np.flatnonzero(weights > 0)
        return Subset(subset.rows[kept], weights[kept])

    def residual(self, subset: Subset, moments: np.ndarray, absolute: np.ndarray) -> float:
        if len(subset.rows) <= self.basis.space.size:
            return float(moment_error(self.values(subset), subset.weights, moments, absolute))
        found = self.groups(subset).sums.sum(axis=0)
        return float((np.abs(found - moments) / nonzero_or_one(absolute)).max())


def _surviving(subset: Subset, groups: Groups) -> Subset:
    """The samples of the at most n groups that stay. This uses up the `groups`."""
    count, tiles = len(groups.sums), ceil_div(len(subset.rows), groups.tile)
    kept, multipliers = surviving_groups(groups.sums)
    factors = np.resize(np.bincount(kept, multipliers, count), tiles)
    staying = np.flatnonzero(factors > 0)
    places = (staying[:, None] * groups.tile + np.arange(groups.tile)).ravel()
    places = places[: np.searchsorted(places, len(subset.rows))]
    factors = np.repeat(factors[staying], groups.tile)[: len(places)]
    return Subset(subset.rows[places], subset.weights[places] * factors)


def _whitened(dimension: int, moments: np.ndarray) -> bool:
    """Whether the monomials' means show a covariance within a factor of 2 of the identity."""
    rows, columns = np.tril_indices(dimension)
    gram = np.zeros((dimension, dimension))
    gram[rows, columns] = moments[1 + dimension :][: len(rows)]
    return np.isfinite(moments).all() and (np.abs(np.log2(np.linalg.eigvalsh(gram))) < 1).all()


def _first_pass(kernels: Kernels, samples: WeightedPoints) -> tuple[list[Reduction], Groups]:
    """The reductions to try, of which the last is in monomials, and the sums of that one.

    A subsample's frame, applied inside the kernels, saves two passes. It must drop no column and
    whiten all samples. It must also amplify rounding little, since two kernels may round apart.
    """
    space, points, weights = kernels.space, samples.points, samples.weights
    step = len(points) // FRAME_ROWS
    if kernels.shows_covariance and step > 1:
        few = points[::step]
        fit = fit_basis(space, few, weights[::step] / weights[::step].sum())
        gain = (few.std(axis=0) @ np.abs(fit.frame.matrix)).max()
        if np.diag(fit.frame.matrix).all() and gain < FRAME_GAIN:
            plain = Reduction(kernels, fit.monomials, points)
            groups = plain.all_groups(weights)
            if _whitened(space.dimension, groups.sums.sum(axis=0)):
                return [plain], groups
    fit = fit_basis(space, points, weights)
    bases = [fit.monomials] if fit.basis is fit.monomials else [fit.basis, fit.monomials]
    reductions = [Reduction(kernels, basis.unframed(), fit.z) for basis in bases]
    return reductions, reductions[-1].all_groups(weights)


def reduce(
    kernels: Kernels, samples: WeightedPoints, method: str, alpha: str, most: int
) -> WeightedPoints:
    """A few of `samples`, whose positive weights sum to 1, with the moments of them all.

    They are at most n independent nodes, or if `most` is not 0, at most that many of any kind.
    """
    reductions, first_groups = _first_pass(kernels, samples)
    plain = reductions[-1]
    moments = first_groups.sums.sum(axis=0)
    # In parts, to make no second array as large as the sums.
    absolute: Any = sum(np.abs(part).sum(axis=0) for part in np.array_split(first_groups.sums, 64))
    if not np.isfinite(absolute).all():
        kernels.check_finite(plain.basis, plain.z, samples.rows)
        raise InputError("The moments overflow float64. Rescale the samples or the basis.")

    # Each reduction on the samples as they are, and then the last on two shuffles of them.
    attempts: list[tuple[Reduction, int | None]] = [(each, None) for each in reductions]
    best, count = samples._replace(residual=np.inf), len(samples.rows)
    for reduction, seed in [*attempts, (plain, 0), (plain, 1)]:
        if seed is None:
            # A block's rows fit in 32 bits, which halves the fresh memory.
            subset = Subset(np.arange(count, dtype=np.int32), samples.weights)
        else:
            order = np.random.default_rng(seed).permutation(count)
            subset = Subset(order, samples.weights[order])
        groups = first_groups if reduction is plain and seed is None else None
        if method == "sequential":
            subset = reduction.sequentially(subset, alpha)
        else:
            subset = reduction.by_tree(subset, groups, max(most, kernels.space.size))
        if not most and len(subset.rows):
            subset = reduction.pruned(subset)
        if not len(subset.rows):
            continue
        ascending = np.argsort(subset.rows)
        subset = Subset(subset.rows[ascending], subset.weights[ascending] / subset.weights.sum())
        residual = plain.residual(subset, moments, absolute)
        if residual < best.residual:
            best = samples.take(subset.rows)._replace(weights=subset.weights, residual=residual)
        if residual <= GOOD_ENOUGH:
            break
    if best.residual == np.inf:
        raise InputError("The basis values overflow float64. Rescale the samples or the basis.")
    return best
