"""A Gaussian process's mean in a form that float32 can evaluate.

A smooth model gets a nearly flat kernel, whose coefficients are large and cancel. What they add up
to is close to a polynomial. So the mean is fitted again, by its own kernel together with
orthonormal polynomials, with a penalty of the size of the rounding that each coefficient causes.
"""

from typing import NamedTuple

import jax
import numpy as np
from scipy import linalg

from .._core import AnyArray, WeightedPoints, nonzero_or_one
from .._core.svd import svd
from .gp.kernel import inverse_multiquadric, squared_distances
from .gp.process import KernelExpansion
from .input_transform import InputTransform
from .monomials import Monomials
from .protocol import Points

REFIT_SAMPLES = 4000  # The mean is fitted again at so many samples,
REFIT_BETWEEN = 1000  # and at least so many points between them.
REFIT_MONOMIALS = 400  # More monomials would swing between remote samples,
REFIT_DEGREE = 10  # and so would higher powers.
LOG_LENGTH_PER_DEGREE = 3  # A power counts twice along an axis e³ times shorter than the first.
QR_BLOCK = 64  # The columns that LAPACK factorises at a time.
SHORTEST_AXIS = 1e-6  # In float32, an axis below this fraction of the first is rounding.


class Refitted(NamedTuple):
    """An `expansion` whose constant is replaced by a polynomial in the kernel's positions."""

    expansion: KernelExpansion
    monomials: Monomials
    coefficients: AnyArray


def refit_points(runs: Points, samples: Points) -> Points:
    """The runs, some samples, and points between them."""
    points = np.vstack([runs, samples[:REFIT_SAMPLES]])
    count = max(REFIT_BETWEEN, REFIT_SAMPLES - len(points))
    rng = np.random.default_rng(0)
    starts, ends = rng.choice(points, (2, count))
    return np.vstack([points, starts + rng.random((count, 1)) * (ends - starts)])


def _principal_monomials(positions: Points) -> Monomials:
    """Monomials in the principal axes of `positions`, with higher powers of the longer ones."""
    count = len(positions)
    centre = positions.mean(axis=0)
    _, lengths, axes = svd((positions - centre) / np.sqrt(count), full_matrices=False)
    kept = lengths >= SHORTEST_AXIS * lengths[0]
    lengths = nonzero_or_one(lengths[kept])
    transform = InputTransform(None, centre, np.ones(len(centre)), axes[kept].T / lengths)
    costs = 1 + np.log(lengths[0] / lengths) / LOG_LENGTH_PER_DEGREE
    samples = WeightedPoints(positions, np.ones(count), np.arange(count))
    monomials = Monomials.of(transform, costs, REFIT_MONOMIALS, samples)
    monomials = monomials.take(monomials.highest_powers() <= REFIT_DEGREE)
    recurrence = jax.tree.map(lambda each: each[:REFIT_DEGREE], monomials.recurrence)
    return monomials._replace(recurrence=recurrence)


def rounding(expansion: KernelExpansion) -> np.ndarray:
    """About how much float32 changes each output of `expansion` as it is, by cancellation."""
    cross = inverse_multiquadric(squared_distances(expansion.positions, expansion.positions))
    terms = (np.abs(cross) @ np.abs(expansion.coefficients)).max(axis=0)
    terms += np.abs(expansion.term_coefficients).sum(axis=0)
    return np.finfo(np.float32).eps * terms * np.abs(expansion.box_cox.unit)


def refitted(expansion: KernelExpansion, points: Points) -> Refitted:
    """`expansion` with coefficients that hardly cancel. It is matched at `points`."""
    positions, terms = expansion.kernel.features(points)
    cross = inverse_multiquadric(squared_distances(positions, expansion.positions))
    latent = expansion.latent(cross, terms)
    monomials = _principal_monomials(positions)
    design = np.hstack([cross, terms, monomials(positions).T])
    norms = nonzero_or_one(np.linalg.norm(design, axis=0))
    penalty = np.finfo(np.float32).eps / 2 * np.eye(len(norms), len(norms) + latent.shape[1])
    system = np.vstack([np.hstack([design / norms, latent]), penalty])
    factors, _, _ = linalg.lapack.dgeqrt(min(QR_BLOCK, system.shape[1]), system)
    triangle, projections = np.hsplit(factors[: len(norms)], [len(norms)])
    coefficients = linalg.solve_triangular(triangle, projections) / norms[:, None]
    ends = np.cumsum([cross.shape[1], terms.shape[1]])
    of_kernel, of_terms, of_monomials = np.split(coefficients, ends)
    expansion = expansion._replace(coefficients=of_kernel, term_coefficients=of_terms)
    return Refitted(expansion, monomials, of_monomials)
