"""A polynomial fitted by least squares. It goes on to rounding where a kernel stops at 1e-9.

One QR decomposition gives the leave-one-out residuals for every number of monomials, and the best
number is kept.

A polynomial may swing between the runs, where no residual shows it. That inflates the variance of
its mean over the samples, which therefore counts in the choice.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._core import AnyArray, WeightedPoints, nonzero_or_one
from .box_cox import BoxCox
from .input_transform import InputTransform
from .monomials import FRAME_SAMPLES, Monomials
from .protocol import AtSamples, Outputs, PerPoint, Points, Posterior, Regressor, TrainingSet

DEPENDENT = 1e-11  # A monomial that the earlier ones explain to this fraction is left out.
FULL_LEVERAGE = 1e-10  # A run whose leverage is this near 1 has a monomial to itself.


class PolynomialExpansion(NamedTuple):
    """A fitted polynomial, as a function of points. It serves NumPy and JAX arrays alike."""

    monomials: Monomials
    box_cox: BoxCox
    coefficients: AnyArray

    def __call__(self, points: AnyArray) -> AnyArray:
        return self.at(self.monomials(points))

    def at(self, monomials: AnyArray) -> AnyArray:
        """The outputs at points where the monomials have these values."""
        return self.box_cox.inverse((self.coefficients.T @ monomials).T)


class Leverage:
    """The `Covariance` of a least-squares fit at `nodes`, in units of the noise's variance."""

    noise = 1.0

    def __init__(self, monomials: Monomials, nodes: Points) -> None:
        self._monomials = monomials
        design = monomials(nodes).T
        # The ridge gives the directions that no run has seen a large variance, but a finite one.
        ridge = np.diag(1e-4 * nonzero_or_one(np.abs(design).mean(axis=0)))
        self._triangle = np.linalg.qr(np.vstack([design, ridge]), mode="r")

    def _whitened(self, points: Points) -> np.ndarray:
        values = self._monomials(points)
        return linalg.solve_triangular(self._triangle, values, trans="T", check_finite=False)

    def __call__(self, first: Points, second: Points) -> np.ndarray:
        whitened = self._whitened(first)
        return whitened.T @ (whitened if second is first else self._whitened(second))

    def diagonal(self, points: Points) -> PerPoint:
        return np.square(self._whitened(points)).sum(axis=0)


class Span(NamedTuple):
    """The columns `kept` of a design matrix, and their Q and R."""

    kept: np.ndarray
    q: np.ndarray
    r: np.ndarray

    @classmethod
    def of(cls, design: np.ndarray) -> "Span":
        """The span of the columns that are finite and independent of the earlier ones."""
        lengths = np.linalg.norm(design, axis=0)
        kept = np.flatnonzero(np.isfinite(lengths))
        q, r = linalg.qr(design[:, kept], mode="economic")
        independent = np.abs(np.diag(r)) > DEPENDENT * lengths[kept]
        if not independent.all():
            kept = kept[independent]
            q, r = linalg.qr(design[:, kept], mode="economic")
        return cls(kept, q, r)

    def first(self, count: int) -> "Span":
        return Span(self.kept[:count], self.q[:, :count], self.r[:count, :count])

    def means(self, of_columns: np.ndarray) -> np.ndarray:
        """The means over the samples of the functions in Q, from those of the design's columns."""
        return linalg.solve_triangular(self.r, of_columns[self.kept], trans="T", check_finite=False)


def _variance_inflation(
    q: np.ndarray, means: np.ndarray, weights: PerPoint, left: np.ndarray
) -> np.ndarray:
    """For each number of monomials, the variance of the mean over what the residuals suggest.

    `q` has the functions that are orthonormal on the runs, `means` their means over the samples,
    and `left` is 1 minus each run's leverage.
    """
    variances = weights @ np.square(np.cumsum(q * means, axis=1))
    ratios = variances / (weights**2 @ (1 / left))
    return np.clip(np.nan_to_num(ratios, nan=np.inf), 1, 1e30)


class NestedFits:
    """The least-squares fits by the first columns of `q`, for every number of them."""

    def __init__(self, q: np.ndarray) -> None:
        self._q = q
        left = 1 - np.cumsum(q * q, axis=1)
        # Nothing checks a monomial that one run alone determines. So that run is judged by the
        # largest fit in which it has no such monomial.
        last_checked = np.maximum((left > FULL_LEVERAGE).sum(axis=1) - 1, 0)
        self._judged_by = np.minimum(np.arange(q.shape[1]), last_checked[:, None])
        self.left = np.take_along_axis(left, self._judged_by, axis=1)  # 1 minus the leverages.

    def leave_one_out(self, output: PerPoint) -> np.ndarray:
        """The residual of each run, in a column for each fit."""
        residuals = output[:, None] - np.cumsum(self._q * (output @ self._q), axis=1)
        return np.take_along_axis(residuals, self._judged_by, axis=1) / self.left


@dataclass(frozen=True)
class Polynomial(Regressor):
    """Least squares. A power of each of the `transform`'s coordinates counts by its cost."""

    transform: InputTransform
    costs: np.ndarray
    box_cox_power: np.ndarray | None
    samples: WeightedPoints
    terms_per_run: float = 0.92  # Nearer to interpolation, residuals are small or large by luck.

    def basis(self, count: int) -> Monomials:
        return Monomials.of(self.transform, self.costs, count, self.samples)

    def fit(self, runs: TrainingSet, warm_start: Sequence[Any] = ()) -> "PolynomialPosterior":
        points, values, weights = runs
        monomials = self.basis(int(self.terms_per_run * len(points)))
        box_cox = BoxCox.of(values, self.box_cox_power)
        root = np.sqrt(weights)[:, None]
        scaled = box_cox(values) * root
        span = Span.of(monomials(points).T * root)
        fits = NestedFits(span.q)

        means = span.means(monomials.means(self.samples.take(slice(FRAME_SAMPLES))))
        # Choosing the number of monomials is a fit too, and shrinks the squared residuals.
        optimism = len(points) / (len(points) - np.arange(len(means)))
        penalty = optimism * _variance_inflation(span.q, means, weights, fits.left)
        squares = [np.square(fits.leave_one_out(output)).sum(axis=0) for output in scaled.T]
        best = int(np.log(penalty * squares + 1e-30).sum(axis=0).argmin())

        span = span.first(best + 1)
        latent_residuals = np.transpose([fits.leave_one_out(y)[:, best] for y in scaled.T]) / root
        left_out = scaled / root - latent_residuals
        box_cox = box_cox.unbiased(left_out, latent_residuals, weights)
        residuals = (values - box_cox.inverse(left_out)) * np.sqrt(optimism[best])
        coefficients = linalg.solve_triangular(span.r, span.q.T @ scaled)
        function = PolynomialExpansion(monomials.take(span.kept), box_cox, coefficients)
        return PolynomialPosterior(function, runs, span, residuals, 1 / fits.left[:, best], self)


@dataclass(frozen=True)
class PolynomialPosterior(Posterior):
    """The polynomial that fits the `runs`. Its `error_scale` is taken to be constant."""

    function: PolynomialExpansion
    runs: TrainingSet
    span: Span  # Of the monomials at the runs, times the roots of the runs' weights.
    residuals: Outputs
    variances: PerPoint  # What least squares expects of its leave-one-out `residuals`.
    regressor: Polynomial
    noise_fraction: float = 1.0  # Least squares takes all its residuals for noise.

    def mean(self, points: Points) -> Outputs:
        return self.function(points)

    def leave_one_out(self) -> Outputs:
        return self.residuals

    def condition(self, pending: Points, planned: int = 0) -> Leverage:
        # The next fit will have up to half as many terms again, if it has the runs for them.
        terms = len(self.function.coefficients)
        next_terms = max(terms, int(min(0.75 * planned, 1.5 * terms)))
        nodes = np.concatenate([self.runs.points, pending])
        return Leverage(self.regressor.basis(next_terms), nodes)

    def at_samples(self, samples: WeightedPoints) -> AtSamples:
        box_cox = self.function.box_cox
        monomials = self.function.monomials(samples.points)
        predictions = self.function.at(monomials)
        weights = samples.weights[:, None] * box_cox.slopes(predictions)
        means = linalg.solve_triangular(self.span.r, monomials @ weights, "T", check_finite=False)
        by_latent = np.sqrt(self.runs.weights)[:, None] * (self.span.q @ means)
        return AtSamples(predictions, by_latent / box_cox.slopes(self.runs.values))
