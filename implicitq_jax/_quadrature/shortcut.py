"""From many samples to a few times n in one step, which spares most of the recombinations.

A small random subset nearly has the samples' moments, and tilting its weights makes them exact.
Remote samples are favoured, since they carry the high moments. With heavy tails or discrete columns
there may be no such weights, and the recombinations then start from all the samples.
"""

import numpy as np
from scipy.linalg import blas, lapack

from .._core import Subset
from .._core.arrays import spread_rows
from .._spaces import FittedBasis
from .nested.orthonormal import weighted_gram
from .nested.pool import inclusion_probabilities
from .nested.tilt import tilt
from .uncompiled import host_values

KEPT_PER_FUNCTION = 4  # Of fewer samples, the convex hull would often miss the moments.
SEEN_PER_FUNCTION = 64  # They are drawn from about so many.
LEAST_PER_FUNCTION = 32  # For a smaller set, the recombinations that are spared cost no more.
MOST_HESSIANS = 4  # Newton's method needs more only if the moments are nearly out of reach.


def shortcut(
    basis: FittedBasis, points: np.ndarray, weights: np.ndarray, moments: np.ndarray
) -> Subset | None:
    """A few of the weighted `points` that have these `moments` of the monomials, if found."""
    size = basis.space.size
    if len(points) < LEAST_PER_FUNCTION * size:
        return None
    seen = spread_rows(len(points), SEEN_PER_FUNCTION * size)
    z = basis.in_frame(points[seen])
    remoteness = np.einsum("ij,ij->i", z, z) ** (basis.space.degree / 2)
    prior = weights[seen] / weights[seen].sum()
    importance = prior * (1 + 2 * remoteness / (prior @ remoteness))
    chances = inclusion_probabilities(importance, KEPT_PER_FUNCTION * size)
    drawn = np.flatnonzero(np.random.default_rng(0).random(len(seen)) < chances)
    prior = prior[drawn] / chances[drawn]

    values = host_values(basis.unframed(), z[drawn], 1.0)
    triangle, dependent = lapack.dpotrf(weighted_gram(values, np.sqrt(prior)))
    if dependent:
        return None
    orthonormal = blas.dtrsm(1.0, triangle, values, side=1, overwrite_b=True)
    wanted, _ = lapack.dtrtrs(triangle, moments, trans=1)
    tilted = tilt(
        orthonormal, prior, wanted, enough=1e-14, most_steps=MOST_HESSIANS, costly_hessian=0
    )
    return None if tilted is None else Subset(seen[drawn], tilted)
