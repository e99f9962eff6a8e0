"""A basis that is orthonormal on the samples. A point's leverage is its squared norm there."""

from typing import Any

import numpy as np
from scipy import linalg

from ..._core import WeightedPoints, nonzero_or_one, rank_tolerance, root_mean_square
from ..._kernels.sums import moment_error
from ..._spaces import fit_basis
from ..compiled import Kernels
from .products import times_triangle, weighted_gram

OFF_SAMPLES = 3e-12
"""A point gets no weight if a function that is zero on all samples is this large there."""

WELL_CONDITIONED = 1e5
"""Up to this norm of the inverse, rounding in a Gram matrix hardly disturbs orthonormality."""

CHUNK_ROWS = 2048
"""Points whose basis values are in memory at once: 160 MB in the largest space."""


def _inverse_cholesky(values: np.ndarray) -> np.ndarray | None:
    """An upper triangle that makes the columns orthonormal, if they are well conditioned."""
    factor, failed = linalg.lapack.dpotrf(weighted_gram(values, np.ones(len(values))))
    if failed:
        return None
    inverse, _ = linalg.lapack.dtrtri(factor)
    return inverse if np.linalg.norm(inverse) < WELL_CONDITIONED else None


def _by_singular_values(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The combinations of the columns that are orthonormal, and those that vanish."""
    _, singular, directions = linalg.svd(np.linalg.qr(values, mode="r"), lapack_driver="gesdd")
    rank = np.count_nonzero(singular > rank_tolerance() * singular[0])
    return directions[:rank].T / singular[:rank], directions[rank:].T


class Coordinates:
    """Fitted on weighted points that include the nodes of an exact rule.

    Attributes:
        inside: The orthonormal functions, as combinations of those of `basis`.
        outside: Likewise, the functions that are zero on all samples.
    """

    def __init__(self, kernels: Kernels, points: np.ndarray, weights: Any, plain: bool) -> None:
        self.kernels, space = kernels, kernels.space
        best, self.monomials, self.frame, z = fit_basis(space, points, weights)
        self.basis = self.monomials if plain else best
        values = kernels.values(self.basis.unframed(), z)
        sizes = nonzero_or_one(root_mean_square(values, weights))
        values *= np.sqrt(weights)[:, None]
        values /= sizes
        triangle = _inverse_cholesky(values)
        self._triangular = triangle is not None
        inside, outside = _by_singular_values(values) if triangle is None else (triangle, None)
        self.inside = inside / sizes[:, None]
        self.outside = inside[:, :0] if outside is None else outside / sizes[:, None]
        self.rank = self.inside.shape[1]

        # The frame drops collinear columns; a point from elsewhere need not share the relation.
        self.dropped = np.zeros(space.dimension, bool)
        if space.basis is None:
            self.dropped[: space.size - 1] = ~self.frame.matrix.any(axis=0)[: space.size - 1]
        centred = (points - self.frame.shift)[:, self.dropped]
        self.spread = root_mean_square(centred, weights)
        root = np.sqrt(weights)[:, None]
        design = np.column_stack([np.ones(len(z)), z]) * root
        self.relation = np.linalg.lstsq(design, centred * root)[0]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The basis at `points`. The row of a point that can have no weight is zero."""
        result = np.empty((len(points), self.rank))
        for start in range(0, len(points), CHUNK_ROWS):
            part = points[start : start + CHUNK_ROWS]
            values = self.kernels.values_at(self.basis, part)
            outside = np.abs(values @ self.outside).max(axis=1, initial=0)
            inside = result[start : start + CHUNK_ROWS]
            if self._triangular:
                times_triangle(values, self.inside, out=inside)
            else:
                np.matmul(values, self.inside, out=inside)
            length = np.sqrt(np.einsum("ij,ij->i", inside, inside))
            usable = np.isfinite(length) & (outside <= OFF_SAMPLES * length)
            usable &= self.related(part, length[:, None])
            inside[~usable] = 0
        return result

    def related(self, points: np.ndarray, slack: Any = 1) -> np.ndarray:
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
        moments, absolute = exact.weights @ wanted, exact.weights @ np.abs(wanted)
        return float(moment_error(found, weights[used], moments, absolute))
