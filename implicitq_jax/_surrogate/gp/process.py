"""A Gaussian process with a constant mean, and fixed hyperparameters: ordinary kriging.

With the kernel matrix K centred on both sides, and Q its inverse on the vectors that sum to zero,
the coefficients are Q y. Leaving run i out would miss it by (Q y)ᵢ / Qᵢᵢ (Dubrule, 1983).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..._core import AnyArray, WeightedPoints
from ..box_cox import BoxCox
from ..protocol import AtSamples, Outputs, PerPoint, Points, Posterior, TrainingSet
from .kernel import Features, Kernel, gram, inverse_multiquadric, squared_distances

JITTER = 1e-15  # Times the centred matrix's trace, about what rounding adds to its eigenvalues.
NOISE_OVER_JITTER = 10  # A nugget stands for the model's noise if it is this many times the jitter.


def _centred(columns: np.ndarray) -> np.ndarray:
    return columns - columns.sum(axis=0) / len(columns)


class Cholesky(NamedTuple):
    """The Cholesky factor of a centred kernel matrix plus `nugget`.

    Centring leaves the constant vector without variance, so it is given `constant_eigenvalue`.
    """

    lower: np.ndarray
    nugget: float
    constant_eigenvalue: float

    @classmethod
    def of(cls, matrix: np.ndarray, nugget: float) -> "Cholesky":
        """Factorise, with as much jitter on top of the nugget as rounding calls for."""
        count = len(matrix)
        means = matrix.sum(axis=0) / count
        grand_mean = means.sum() / count
        variance = matrix.trace() / count - grand_mean
        if not np.isfinite(variance):
            raise linalg.LinAlgError("The kernel is not finite.")
        nugget += JITTER * count * abs(variance)
        while True:
            centred = matrix - means
            centred -= (means - grand_mean - variance / count)[:, None]
            centred.flat[:: count + 1] += nugget
            lower, failed = linalg.lapack.dpotrf(centred.T, lower=True, overwrite_a=True)
            if not failed:
                return cls(lower, nugget, variance + nugget)
            nugget *= 10

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """Columns whose inner products are those of the given ones under Q."""
        # Solving from the right takes the transpose, which is in the order that BLAS wants.
        rows = _centred(columns).T
        return linalg.blas.dtrsm(1.0, self.lower, rows, side=1, lower=1, trans_a=1, overwrite_b=1).T

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """Q times `columns`."""
        solved, _ = linalg.lapack.dpotrs(self.lower, _centred(columns), lower=True)
        return _centred(solved)

    def inverse(self) -> np.ndarray:
        """Q."""
        half, _ = linalg.lapack.dpotri(self.lower, lower=True)
        whole = half + half.T
        whole.flat[:: len(whole) + 1] /= 2
        whole -= 1 / (len(whole) * self.constant_eigenvalue)
        return whole

    def half_log_determinant(self) -> float:
        """Half the log determinant of the matrix on the vectors that sum to zero."""
        return np.log(np.diag(self.lower)).sum() - np.log(self.constant_eigenvalue) / 2


class KernelCovariance:
    """The `Covariance` that runs at `nodes` leave under a kernel, whatever their outputs are."""

    def __init__(self, kernel: Kernel, nodes: Points) -> None:
        self._kernel = kernel
        self._nodes = kernel.features(nodes)
        matrix = gram(self._nodes, self._nodes)
        self._cholesky = Cholesky.of(matrix, np.exp(kernel.log_nugget[0]))
        self.noise = self._cholesky.nugget
        self._node_means = matrix.mean(axis=0)
        self._grand_mean = self._node_means.mean() + self.noise / len(nodes)

    def _parts(self, points: Points) -> tuple[Features, PerPoint, np.ndarray]:
        """The features, the mean kernel with the nodes, and the root of what the nodes explain."""
        features = self._kernel.features(points)
        cross = gram(self._nodes, features)
        explained = self._cholesky.whiten(cross - self._node_means[:, None])
        return features, cross.mean(axis=0), explained

    def __call__(self, first: Points, second: Points) -> np.ndarray:
        features, means, explained = parts = self._parts(first)
        other, other_means, other_explained = parts if second is first else self._parts(second)
        # The centring and what the nodes explain are of low rank, and so join the additive terms.
        left = [features.terms, explained.T, np.ones(len(first)), means - self._grand_mean]
        right = [other.terms, -other_explained.T, -other_means, -np.ones(len(second))]
        return gram(
            Features(features.positions, np.column_stack(left)),
            Features(other.positions, np.column_stack(right)),
        )

    def diagonal(self, points: Points) -> PerPoint:
        features, means, explained = self._parts(points)
        prior = np.square(features.terms).sum(axis=1) - 2 * means + self._grand_mean
        return np.maximum(prior - np.square(explained).sum(axis=0), 0)


class KernelExpansion(NamedTuple):
    """The posterior mean, as a function of points. It serves NumPy and JAX arrays alike."""

    kernel: Kernel
    box_cox: BoxCox
    positions: AnyArray
    coefficients: AnyArray
    term_coefficients: AnyArray
    constant: AnyArray

    @classmethod
    def of(
        cls,
        kernel: Kernel,
        box_cox: BoxCox,
        nodes: Features,
        matrix: np.ndarray,
        latent: Outputs,
        coefficients: Outputs,
    ) -> "KernelExpansion":
        """That through the `latent` values at `nodes`, among which the kernel has this `matrix`."""
        constant = latent.mean(axis=0) - matrix.mean(axis=0) @ coefficients
        of_terms = nodes.terms.T @ coefficients
        return cls(kernel, box_cox, nodes.positions, coefficients, of_terms, constant)

    def __call__(self, points: AnyArray) -> AnyArray:
        return self.at(self.kernel.features(points))

    def at(self, features: Features) -> AnyArray:
        """The outputs at points that have these `features`."""
        squares = squared_distances(features.positions, self.positions)
        return self.box_cox.inverse(self.latent(inverse_multiquadric(squares), features.terms))

    def latent(self, cross_kernel: AnyArray, terms: AnyArray) -> AnyArray:
        """The latent values, from the inverse multiquadric with each run and the additive terms."""
        varying = cross_kernel @ self.coefficients + terms @ self.term_coefficients
        return varying + self.constant[None]


@dataclass(frozen=True)
class GaussianProcessPosterior(Posterior):
    """The process through runs at `points`."""

    function: KernelExpansion
    points: Points
    values: Outputs
    residuals: Outputs
    variances: PerPoint  # What the process expects of its leave-one-out `residuals`.
    noise_fraction: float  # The fraction of those variances that the nugget explains.

    def mean(self, points: Points) -> Outputs:
        return self.function(points)

    def leave_one_out(self) -> Outputs:
        return self.residuals

    def condition(self, pending: Points, planned: int = 0) -> KernelCovariance:
        return KernelCovariance(self.function.kernel, np.concatenate([self.points, pending]))

    def error_scale(self, points: Points) -> PerPoint:
        box_cox = self.function.box_cox
        if not box_cox.logged[0]:
            return np.ones(len(points))
        return box_cox.slopes(self.mean(points))[:, 0] / abs(box_cox.unit[0])

    def at_samples(self, samples: WeightedPoints) -> AtSamples:
        function = self.function
        nodes = function.kernel.features(self.points)
        matrix = gram(nodes, nodes)
        cholesky = Cholesky.of(matrix, np.exp(function.kernel.log_nugget[0]))
        positions, terms = function.kernel.features(samples.points)
        cross = inverse_multiquadric(squared_distances(positions, nodes.positions))
        predictions = function.box_cox.inverse(function.latent(cross, terms))
        weights = samples.weights[:, None] * function.box_cox.slopes(predictions)
        mass = weights.sum(axis=0)
        kernel_means = cross.T @ weights + nodes.terms @ (terms.T @ weights)
        kernel_means -= np.outer(matrix.mean(axis=0), mass)
        by_latent = mass / len(matrix) + cholesky.solve(kernel_means)
        return AtSamples(predictions, by_latent / function.box_cox.slopes(self.values))


@dataclass(frozen=True)
class Prior(Posterior):
    """A process that knows where the runs are, but has no outputs to fit yet."""

    kernel: Kernel
    points: Points

    def mean(self, points: Points) -> Outputs:
        return points[:, :0]

    def leave_one_out(self) -> Outputs:
        return self.mean(self.points)

    def condition(self, pending: Points, planned: int = 0) -> KernelCovariance:
        return KernelCovariance(self.kernel, np.concatenate([self.points, pending]))


class GaussianProcess(NamedTuple):
    """A `Regressor`. Its `kernel` comes tuned, from `tuning.py`."""

    kernel: Kernel

    def fit(self, runs: TrainingSet, warm_start: Sequence[Any] = ()) -> GaussianProcessPosterior:
        features = self.kernel.features(runs.points)
        box_cox = BoxCox.of(runs.values, self.kernel.box_cox_power)
        latent = box_cox(runs.values)
        matrix = gram(features, features)
        nugget = np.exp(self.kernel.log_nugget[0])
        cholesky = Cholesky.of(matrix, nugget)
        coefficients = cholesky.solve(latent)

        variances = 1 / np.diag(cholesky.inverse())
        latent_residuals = coefficients * variances[:, None]
        left_out = latent - latent_residuals
        box_cox = box_cox.unbiased(left_out, latent_residuals, runs.weights)
        residuals = runs.values - box_cox.inverse(left_out)
        noise = nugget if nugget > NOISE_OVER_JITTER * (cholesky.nugget - nugget) else 0.0
        noise_fraction = runs.weights @ (noise / variances)

        function = KernelExpansion.of(self.kernel, box_cox, features, matrix, latent, coefficients)
        return GaussianProcessPosterior(
            function, runs.points, runs.values, residuals, variances, noise_fraction
        )
