"""A basis that is orthonormal on the samples. A point's leverage is its squared norm there.

Large matrix products are cut into parts that run on all cores. BLAS's own threads would spin after
each call, and slow the many small steps in between.
"""

from typing import Any

import numpy as np
from scipy import linalg

from ..._core import WeightedPoints, nonzero_or_one, rank_tolerance, root_mean_square
from ..._core.svd import svd
from ..._core.threads import in_parallel
from ..._kernels.sums import moment_error
from ..._spaces import fit_basis
from ..compiled import Kernels

OFF_SAMPLES = 3e-12  # A point gets no weight where a function that is 0 on all samples is larger.
WELL_CONDITIONED = 1e5  # Up to this norm of the inverse, a Gram matrix's rounding does little harm.
CHUNK_ROWS = 2048  # So many points' basis values are held at once: 160 MB in the largest space.
THREAD_WORK = 2**30  # So many multiplications are worth a thread.


def weighted_gram(values: np.ndarray, factors: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """AᵀA, where A is `values` with each row times its factor. The products are in `dtype`."""
    span = max(values.shape[1], THREAD_WORK // max(1, values.shape[1]) ** 2)

    def part(start: int) -> np.ndarray:
        rows = slice(start, start + span)
        scaled = np.multiply(values[rows], factors[rows, None], dtype=dtype, casting="same_kind")
        return scaled.T @ scaled

    total = np.zeros((values.shape[1],) * 2)
    for each in in_parallel(part, range(0, len(values), span), compiles=False):
        total += each
    return total


def _times_triangle(values: np.ndarray, upper: np.ndarray, out: np.ndarray) -> None:
    """Write `values @ upper` to `out`, for an upper triangular matrix."""
    width = 128  # Wider strips would multiply more of the triangle's zeros.

    def strip(start: int) -> None:
        stop = start + width
        np.matmul(values[:, :stop], upper[:stop, start:stop], out=out[:, start:stop])

    list(in_parallel(strip, range(0, len(upper), width)[::-1], compiles=False))


def _orthonormalise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The orthonormal and the vanishing column combinations, and if the former are triangular."""
    factor, failed = linalg.lapack.dpotrf(weighted_gram(values, np.ones(len(values))))
    if not failed:
        inverse, _ = linalg.lapack.dtrtri(factor)
        if np.linalg.norm(inverse) < WELL_CONDITIONED:
            return inverse, inverse[:, :0], True
    _, singular, directions = svd(np.asarray(np.linalg.qr(values, mode="r")))
    rank = np.count_nonzero(singular > rank_tolerance() * singular[0])
    return directions[:rank].T / singular[:rank], directions[rank:].T, False


class OrthonormalBasis:
    """An orthonormal basis, fitted on weighted points that include the nodes of an exact rule.

    It starts from the monomials if `plain` is true, and otherwise from the best-conditioned basis.
    """

    def __init__(self, kernels: Kernels, points: np.ndarray, weights: Any, plain: bool) -> None:
        self.kernels = kernels
        self.space = space = kernels.space
        best, self.monomials, self.frame, z = fit_basis(space, points, weights)
        self.fitted = self.monomials if plain else best
        values = kernels.values(self.fitted.unframed(), z)
        sizes = nonzero_or_one(root_mean_square(values, weights))
        root = np.sqrt(weights)[:, None]
        values *= root
        values /= sizes
        inside, outside, self._triangular = _orthonormalise(values)
        self.inside = inside / sizes[:, None]  # The orthonormal combinations of `fitted`.
        self.outside = outside / sizes[:, None]  # The combinations that are zero on all samples.
        self.rank = self.inside.shape[1]

        # The frame drops collinear columns; a point from elsewhere need not obey the relation.
        self.dropped = np.zeros(space.dimension, bool)
        if space.basis is None:
            self.dropped[: space.size - 1] = ~self.frame.matrix.any(axis=0)[: space.size - 1]
        centred = (points - self.frame.shift)[:, self.dropped]
        self.spread = root_mean_square(centred, weights)
        design = np.column_stack([np.ones(len(z)), z]) * root
        self.relation, *_ = np.linalg.lstsq(design, centred * root)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The basis at `points`. The row of a point that can have no weight is zero."""
        result = np.empty((len(points), self.rank))
        for start in range(0, len(points), CHUNK_ROWS):
            part = points[start : start + CHUNK_ROWS]
            values = self.kernels.values_at(self.fitted, part)
            outside = np.abs(values @ self.outside).max(axis=1, initial=0)
            inside = result[start : start + CHUNK_ROWS]
            if self._triangular:
                _times_triangle(values, self.inside, out=inside)
            else:
                np.matmul(values, self.inside, out=inside)
            length = np.sqrt(np.einsum("ij,ij->i", inside, inside))
            usable = np.isfinite(length) & (outside <= OFF_SAMPLES * length)
            usable &= self.related(part, length[:, None])
            inside[~usable] = 0
        return result

    def related(self, points: np.ndarray, slack: np.ndarray | float = 1) -> np.ndarray:
        """Which points obey the linear relations between the samples' columns."""
        gap = (points - self.frame.shift)[:, self.dropped] - self.frame(points) @ self.relation[1:]
        return (np.abs(gap - self.relation[0]) <= OFF_SAMPLES * slack * self.spread).all(axis=1)

    def leverage(self, points: np.ndarray) -> np.ndarray:
        """Each point's leverage, or zero if it can have no weight."""
        parts = map(self, np.split(points, range(CHUNK_ROWS, len(points), CHUNK_ROWS)))
        return np.concatenate([np.einsum("ij,ij->i", part, part) for part in parts])

    def error(self, points: np.ndarray, weights: np.ndarray, exact: WeightedPoints) -> float:
        """The moment error of weighted `points`, against the nodes of an `exact` rule."""
        used = weights > 0
        found = self.kernels.values_at(self.monomials, points[used])
        wanted = self.kernels.values_at(self.monomials, exact.points)
        absolute = exact.weights @ np.abs(wanted)
        return float(moment_error(found, weights[used], exact.weights @ wanted, absolute))
