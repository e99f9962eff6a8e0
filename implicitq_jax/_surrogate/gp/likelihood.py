"""The restricted likelihood of a kernel, and its derivatives by the hyperparameters.

The cost is minus the restricted log likelihood, with the amplitude of each output profiled out:
(n − 1) / 2 · log(yᵀQy) + ½ log det K, averaged over the outputs. Its curvature is taken to be VᵀQV,
where a column of V is the working variate (∂K/∂θ) Q y: the "average information" of Gilmour,
Thompson and Cullis (1995).

Each hyperparameter of the distance changes r² between two runs by 2 Δa Δb, for some two columns a
and b. So all their derivatives are a few matrix products.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..box_cox import BoxCox, exponential_warp, warp_derivative
from ..protocol import Outputs, Points
from .kernel import (
    TERMS,
    Kernel,
    Prepared,
    inverse_multiquadric,
    multiquadric_derivative,
    squared_distances,
)
from .process import Cholesky

# These fields act on the determinant too, which takes half of their curvature away.
VARIANCES = {"log_inverse_lengths", "log_nugget", "log_input_amplitudes", "log_term_amplitudes"}


class Derivative(NamedTuple):
    """The cost's `gradient` by one field of the kernel, and each output's columns of V."""

    gradient: np.ndarray
    variates: list[np.ndarray]


class Linearisation(NamedTuple):
    """The cost's gradient, and its curvature as `root.T @ root`."""

    gradient: np.ndarray
    root: np.ndarray


class PreparedRuns(NamedTuple):
    """What stays the same of some runs while a kernel is tuned on them."""

    points: Prepared
    logged: np.ndarray  # Which outputs have a Box-Cox transformation, of their `logs`.
    logs: Outputs
    scaled: Outputs  # The latent values of the others.
    log_units: np.ndarray

    @classmethod
    def of(cls, kernel: Kernel, points: Points, values: Outputs) -> "PreparedRuns":
        box_cox = BoxCox.of(values, kernel.box_cox_power)
        outputs = box_cox.logs(values), box_cox(values), np.log(np.abs(box_cox.unit))
        return cls(kernel.prepared(points), box_cox.logged, *outputs)

    def latent(self, power: np.ndarray | None) -> Outputs:
        if power is None:
            return self.scaled
        return np.where(self.logged, exponential_warp(self.logs, power), self.scaled)


class Likelihood:
    """The `cost` of a kernel on some runs."""

    def __init__(self, kernel: Kernel, runs: PreparedRuns) -> None:
        self._kernel = kernel
        self._runs = runs
        self._features = positions, terms = kernel.features_at(runs.points)
        self._multiquadric = inverse_multiquadric(squared_distances(positions, positions))
        matrix = self._multiquadric + terms @ terms.T if terms.size else self._multiquadric
        self._cholesky = Cholesky.of(matrix, np.exp(kernel.log_nugget[0]))
        latent = runs.latent(kernel.box_cox_power)
        degrees_of_freedom = len(latent) - 1
        coefficients = self._cholesky.solve(latent)
        squares = (coefficients * latent).sum(axis=0)
        self._inverse_amplitudes = np.sqrt(degrees_of_freedom / squares / len(squares))
        self._coefficients = coefficients * self._inverse_amplitudes
        misfit = (np.log(squares) / 2 + runs.log_units).sum() / len(squares)
        self.cost = degrees_of_freedom * misfit + self._cholesky.half_log_determinant()

    def _distance_columns(self) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """For each field of the distance, the columns a and b of its hyperparameters."""
        kernel = self._kernel
        scaled, in_subspace = np.hsplit(self._features.positions, [kernel.dimension])
        coordinates = self._runs.points.coordinates
        yield "log_inverse_lengths", scaled, scaled
        if kernel.warping is not None:
            pulled = kernel.pull_back(self._features.positions)
            pulled = pulled if kernel.whitener is None else pulled @ kernel.whitener.T
            yield "warping", pulled, warp_derivative(coordinates, kernel.warping)
        if kernel.subspace is not None:
            on_axes = np.repeat(kernel.along_axes(coordinates), kernel.subspace.shape[1], axis=1)
            yield "subspace", on_axes, np.tile(in_subspace, kernel.dimension)

    def _derivatives(self, precision: np.ndarray) -> Iterator[tuple[str, Derivative]]:
        kernel = self._kernel
        outputs = self._coefficients.T
        by_entry = (precision - outputs.T @ outputs) / 2
        slopes = multiquadric_derivative(self._multiquadric)
        by_square = by_entry * slopes
        row_sums = by_square.sum(axis=1)[:, None]
        weighted_slopes = [slopes * output for output in outputs]
        for field, a, b in self._distance_columns():
            gradient = 4 * (a * (row_sums * b - by_square @ b)).sum(axis=0)
            yield field, Derivative(gradient, [_variate(each, a, b) for each in weighted_slopes])

        nugget = np.exp(kernel.log_nugget)
        gradient = nugget * np.trace(by_entry)
        yield "log_nugget", Derivative(gradient, list(nugget * outputs[..., None]))
        if kernel.warping is not None and kernel.box_cox_power is not None:
            changes = warp_derivative(self._runs.logs, kernel.box_cox_power)
            changes = changes.T * self._inverse_amplitudes[:, None]
            gradient = np.array([(changes * outputs).sum()])
            yield "box_cox_power", Derivative(gradient, list(-changes[..., None]))
        terms = self._features.terms
        if terms.size:
            gradients = 2 * (by_entry @ terms * terms).sum(axis=0).reshape(TERMS, -1)
            variates = [(terms * (2 * y @ terms)).reshape(len(terms), TERMS, -1) for y in outputs]
            by_input = [np.ones(TERMS) @ each for each in variates]
            by_term = [each @ np.ones(kernel.dimension) for each in variates]
            yield "log_input_amplitudes", Derivative(gradients.sum(axis=0), by_input)
            yield "log_term_amplitudes", Derivative(gradients.sum(axis=1), by_term)

    def linearise(self, fields: list[str]) -> Linearisation:
        """The derivatives by these `fields` of the kernel."""
        by_field = dict(self._derivatives(self._cholesky.inverse()))
        gradient = np.concatenate([by_field[field].gradient for field in fields])
        factors = {field: np.sqrt(0.5) if field in VARIANCES else 1 for field in fields}
        roots = []
        for k, coefficients in enumerate(self._coefficients.T):
            variate = np.hstack([factors[field] * by_field[field].variates[k] for field in fields])
            white = self._cholesky.whiten(variate)
            output = self._cholesky.lower.T @ coefficients
            # What only rescales the output is taken up by its amplitude.
            roots.append(white - np.outer(output, output @ white / (output @ output)))
        return Linearisation(gradient, np.vstack(roots))


def _variate(weighted: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Σⱼ 2 weightedᵢⱼ (aᵢ − aⱼ) (bᵢ − bⱼ), for each column of a and b."""
    product = a * b
    own = product * weighted.sum(axis=1)[:, None] + weighted @ product
    return 2 * (own - a * (weighted @ b) - b * (weighted @ a))
