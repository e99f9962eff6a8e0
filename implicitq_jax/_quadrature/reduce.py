"""Reducing weighted samples that are in memory.

Passes over the samples alternate with Carathéodory recombinations on the host. Unlike `compress`,
this tries again when a result is not exact.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, Subset, WeightedPoints, ceil_div, nonzero_or_one, tiled
from .._core.threads import in_parallel
from .._kernels.sequential import batch_size
from .._kernels.sums import moment_error
from .._spaces import FittedBasis, Frame, fit_basis
from .compiled import Kernels
from .recombination import independent_weights, surviving_groups
from .shortcut import shortcut
from .uncompiled import Groups

FRAME_ROWS = 4096  # A frame is first fitted on a subsample of about so many rows.
FRAME_GAIN = 1e3  # That frame serves if it amplifies rounding by less than this: to 1e-13.
GOOD_ENOUGH = 1e-12  # A larger residual is worth another attempt, even if it is within tolerance.
SEQUENTIAL_BATCHES = 64  # The batches per call of the sequential scan, which skips padding cheaply.


class Reduction(NamedTuple):
    """The steps that reduce a subset of the points `z`, in one basis."""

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
        return self.kernels.groups(self.basis, self.points(subset), subset.weights)

    def by_tree(self, subset: Subset, groups: Groups | None, most: int) -> Subset:
        """Recombine down to `most` points. `groups` are those of `subset`, if they are known."""
        while len(subset.rows) > most:
            subset = _surviving(subset, groups or self.groups(subset))
            groups = None
        return subset

    def sequentially(self, subset: Subset, alpha: str) -> Subset:
        """Reduce to at most n points by the paper's Algorithm 1."""
        n = self.basis.space.size
        span = SEQUENTIAL_BATCHES * batch_size(n)
        rows, weights = subset.take(slice(n))
        for start in range(n, len(subset.rows), span):
            rows = np.concatenate([rows, subset.rows[start : start + span]])
            weights = np.concatenate([weights, subset.weights[start : start + span]])
            padded = tiled(self.z[rows], weights, n + span)
            kept, weights = map(np.asarray, self.kernels.sequential(self.basis, *padded, alpha))
            rows = rows[np.minimum(kept, len(rows) - 1)]
        return Subset(rows, weights).take(weights > 0)

    def residual(self, subset: Subset, moments: np.ndarray, absolute: np.ndarray) -> float:
        """The largest relative error of `subset` in the `moments`."""
        if len(subset.rows) <= self.basis.space.size:
            return float(moment_error(self.values(subset), subset.weights, moments, absolute))
        found = self.groups(subset).sums.sum(axis=0)
        return float((np.abs(found - moments) / nonzero_or_one(absolute)).max())


def _surviving(subset: Subset, groups: Groups) -> Subset:
    """The samples of the at most n groups that stay. The sums of `groups` may be overwritten."""
    kept, multipliers = surviving_groups(groups.sums)
    tiles = ceil_div(len(subset.rows), groups.tile)
    factors = np.resize(np.bincount(kept, multipliers, len(groups.sums)), tiles)
    staying = np.flatnonzero(factors > 0)
    places = (staying[:, None] * groups.tile + np.arange(groups.tile)).ravel()
    places = places[: np.searchsorted(places, len(subset.rows))]
    factors = np.repeat(factors[staying], groups.tile)[: len(places)]
    return Subset(subset.rows[places], subset.weights[places] * factors)


def _whitened(kernels: Kernels, frame: Frame, samples: WeightedPoints, moments: np.ndarray) -> bool:
    """Whether the covariance in this `frame` is within a factor of 2 of the identity."""
    dimension = kernels.space.dimension
    gram = np.zeros((dimension, dimension))

    def gram_of_part(start: int) -> np.ndarray:
        part = samples.take(slice(start, start + FRAME_ROWS))
        z = frame(part.points)
        return (z.T * part.weights) @ z

    if kernels.shows_covariance:
        rows, columns = np.tril_indices(dimension)
        gram[rows, columns] = moments[1 + dimension :][: len(rows)]
    else:
        starts = range(0, len(samples.rows), FRAME_ROWS)
        gram += sum(in_parallel(gram_of_part, starts, compiles=False))
    finite = np.isfinite(moments).all() and np.isfinite(gram).all()
    return bool(finite and (np.abs(np.log2(np.linalg.eigvalsh(gram))) < 1).all())


def _first_pass(kernels: Kernels, samples: WeightedPoints) -> tuple[list[Reduction], Groups]:
    """The reductions to try, of which the last is in monomials, and the group sums of that one.

    A subsample's frame, applied inside the kernels, saves two passes. It must drop no column and
    whiten all samples. It must also amplify rounding little, since two kernels may round apart.
    """
    step = len(samples.points) // FRAME_ROWS
    if kernels.takes_frame and step > 1:
        few = samples.take(slice(None, None, step))
        fit = fit_basis(kernels.space, few.points, few.weights / few.weights.sum())
        gain = (few.points.std(axis=0) @ np.abs(fit.frame.matrix)).max()
        if np.diag(fit.frame.matrix).all() and gain < FRAME_GAIN:
            groups = kernels.groups(fit.monomials, samples.points, samples.weights)
            if _whitened(kernels, fit.frame, samples, groups.sums.sum(axis=0)):
                return [Reduction(kernels, fit.monomials, samples.points)], groups
    fit = fit_basis(kernels.space, samples.points, samples.weights)
    bases = [fit.monomials] if fit.basis is fit.monomials else [fit.basis, fit.monomials]
    reductions = [Reduction(kernels, basis.unframed(), fit.z) for basis in bases]
    return reductions, kernels.groups(fit.monomials.unframed(), fit.z, samples.weights)


def reduce(
    kernels: Kernels, samples: WeightedPoints, method: str, alpha: str, most: int
) -> WeightedPoints:
    """Choose a few of `samples`, whose positive weights sum to 1, with the moments of them all.

    If `most` is 0, the result has at most n independent nodes. Otherwise it has at most `most`.
    """
    reductions, first_groups = _first_pass(kernels, samples)
    plain = reductions[-1]
    moments = first_groups.sums.sum(axis=0)
    # Summing in parts avoids a second array as large as the sums.
    absolute: Any = sum(np.abs(part).sum(axis=0) for part in np.array_split(first_groups.sums, 64))
    if not np.isfinite(absolute).all():
        kernels.check_finite(plain.basis, plain.z, samples.rows)
        raise InputError("The moments overflow float64. Rescale the samples or the basis.")

    def attempts() -> Iterator[tuple[Reduction, Subset, Groups | None]]:
        """The shortcut, each reduction on the samples in their order, and two shuffles of them."""
        if method == "tree" and plain.basis.frame is not None:
            few = shortcut(plain.basis, samples.points, samples.weights, moments)
            yield from [] if few is None else [(plain, few, None)]
        # A block's rows fit in 32 bits, which halves the fresh memory.
        in_order = Subset(np.arange(len(samples.rows), dtype=np.int32), samples.weights)
        for each in reductions:
            yield each, in_order, first_groups if each is plain else None
        for seed in 0, 1:
            order = np.random.default_rng(seed).permutation(len(samples.rows))
            yield plain, Subset(order, samples.weights[order]), None

    best = samples._replace(residual=np.inf)
    for reduction, subset, groups in attempts():
        if method == "sequential":
            subset = reduction.sequentially(subset, alpha)
        else:
            subset = reduction.by_tree(subset, groups, max(most, kernels.space.size))
        if not most and len(subset.rows):
            weights = independent_weights(reduction.values(subset), subset.weights)
            subset = Subset(subset.rows, weights).take(weights > 0)
        if not len(subset.rows):
            continue
        subset = subset._replace(weights=subset.weights / subset.weights.sum())
        subset = subset.take(np.argsort(subset.rows))
        residual = plain.residual(subset, moments, absolute)
        if residual < best.residual:
            best = samples.take(subset.rows)._replace(weights=subset.weights, residual=residual)
        if residual <= GOOD_ENOUGH:
            break
    if best.residual == np.inf:
        raise InputError("The basis values overflow float64. Rescale the samples or the basis.")
    return best
