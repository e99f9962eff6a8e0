"""Weight calibration: positive weights on the runs that give the surrogate's means.

As in the raking of Deville and Särndal (1992), the Voronoi weights are tilted to match those means,
and as far as there are runs to spare, the surrogate's higher moments and the inputs' first two. A
mean that is itself uncertain may be missed by a small part of its error, so that outputs that are
nearly alike cannot pull the weights apart. Categories keep their exact frequencies.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._core import WeightedPoints, moment_tolerance, nonzero_or_one
from .._quadrature.build import fixed_nodes
from .._quadrature.compiled import kernels_for
from .._quadrature.nested.orthonormal import OrthonormalBasis
from .._quadrature.nested.tilt import tilt
from .._samples import Source
from .._spaces import Space
from .._surrogate import StackedPosterior
from .._surrogate.skeleton import pivot_columns
from .._surrogate.survey import Sums

RUNS_PER_MONOMIAL = 3  # A degree is kept exact if there are this many runs for each monomial,
MOST_EXACT = 256  # and it has at most so many.
RUNS_PER_PRODUCT = 4  # Runs for each second moment of the outputs that is matched,
RUNS_PER_CUBE = 16  # and for each third and fourth.
EXACT_SLACK = 2e-16  # That of a mean known exactly. Dependent functions would be singular without.
SMALL_SLACK = 1e-9  # In standard deviations. A mean gives way by so much for a second moment.
FREQUENCY_MISS = 1e-12  # Weights give a category its frequency if they miss it by no more.
NEAR_ENOUGH = 0.2  # More moments are not worth missing a mean by this fraction of its error.


class Moments(NamedTuple):
    """Functions at the runs, the `means` that weights should give them, and those means' errors."""

    values: np.ndarray
    means: np.ndarray
    slack: np.ndarray

    def first(self, count: int) -> "Moments":
        return Moments(self.values[:, :count], self.means[:count], self.slack[:count])

    def loosened(self, slack: float) -> "Moments":
        return self._replace(slack=self.slack + slack)

    def plus(self, other: "Moments") -> "Moments":
        return Moments(
            np.hstack([self.values, other.values]),
            np.hstack([self.means, other.means]),
            np.hstack([self.slack, other.slack]),
        )


def _second_moments(values: np.ndarray, mixing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two factors of each product to match, as columns of combinations of the entries.

    With few entries, all their products are matched. Otherwise it is the squares of some outputs,
    from which the squares of the others follow best.
    """
    runs, count = values.shape
    if count * (count + 1) // 2 <= max(1, runs // RUNS_PER_PRODUCT):
        identity = np.eye(count)
        first, second = np.triu_indices(count, 1)
        return np.hstack([identity, identity[:, first]]), np.hstack([identity, identity[:, second]])
    squares = np.square(values @ mixing)
    squares -= squares.mean(axis=0)
    sizes = np.sqrt(np.mean(squares**2, axis=0))
    most = max(1, min(runs // RUNS_PER_PRODUCT, 2 * count))
    outputs = pivot_columns(squares / nonzero_or_one(sizes), sizes, most)
    factors = mixing[:, outputs] / np.sqrt(sizes[outputs])
    return factors, factors


def output_moments(
    posterior: StackedPosterior, unrun_weights: np.ndarray, found: Sums
) -> list[Moments]:
    """For standardised entries: moments up to the fourth, ever fewer second ones, and the means.

    `unrun_weights` is the weight of the samples for which each run's residual stands.
    """
    values = posterior.entry_scaling()(posterior.entry_values())
    residuals = posterior.standardised_residuals()
    runs, count = values.shape
    in_tolerances = posterior.standardised_mixing() / posterior.skeleton.allowed
    a, b = _second_moments(values, in_tolerances / np.abs(in_tolerances).max())
    products = (found.products @ a * b).sum(axis=0)
    few = min(count, runs // RUNS_PER_CUBE)

    def powers(y: np.ndarray) -> np.ndarray:
        return np.hstack([y, (y @ a) * (y @ b), y[:, :few] ** 3, y[:, :few] ** 4])

    at_runs = powers(values)
    fitted = powers(values - residuals)
    means = np.hstack([found.means, products, found.cubes[:few], found.fourths[:few]])
    # What the surrogate does not explain is still spread, and is as likely to have either sign.
    # A random model's scatter keeps its sign, since it may be skewed.
    mirrored = at_runs if posterior.noisy else powers(values - 2 * residuals)
    unexplained = unrun_weights @ ((at_runs + mirrored) / 2 - fitted)
    means[count:] += unexplained[count:]
    misses = at_runs - fitted
    misses[:, :count] = posterior.averaged_residuals() * posterior.entry_scaling().gain
    moments = Moments(at_runs, means, np.sqrt(unrun_weights**2 @ misses**2))
    seconds = sorted({len(products), len(products) // 4, min(2, len(products)), 0}, reverse=True)
    return [moments, *(moments.first(count + each) for each in seconds)]


def raked(moments: Moments, voronoi: np.ndarray) -> np.ndarray | None:
    """Positive weights near `voronoi` that sum to 1 and give the means, if any are found."""
    values = np.column_stack([np.ones(len(voronoi)), moments.values - moments.means])
    slack = np.diag(np.append(0, moments.slack + EXACT_SLACK * np.abs(values[:, 1:]).max(axis=0)))
    slack[np.diag_indices_from(slack)] += EXACT_SLACK
    if not (np.isfinite(values).all() and np.isfinite(slack).all()):
        return None
    # In these combinations of the functions, Newton's method starts from a unit Hessian.
    root = np.sqrt(voronoi)[:, None]
    q, r = linalg.qr(np.vstack([values * root, slack]), mode="economic")
    means = linalg.solve_triangular(r, np.eye(len(r))[0], trans="T")
    loose = q[len(voronoi) :]
    weights = tilt(q[: len(voronoi)] / root, voronoi, means, loose.T @ loose, enough=EXACT_SLACK)
    return None if weights is None else weights / weights.sum()


class WeightCalibration:
    """Makes the rules of a study. It keeps the fixed rule that carries the inputs' moments."""

    def __init__(self, source: Source, candidates: WeightedPoints) -> None:
        self.source = source
        self._candidates = candidates
        self._exact: dict[Space, tuple[OrthonormalBasis, WeightedPoints]] = {}

    def _spaces(self, runs: int) -> list[Space]:
        """Those of degree 2 and 1, if there are runs enough."""
        dimension = self.source.dimension
        sizes = math.comb(dimension + 2, 2), dimension + 1
        most = min(runs // RUNS_PER_MONOMIAL, MOST_EXACT)
        return [Space(dimension, size) for size in sizes if size <= most]

    def _basis(self, space: Space) -> tuple[OrthonormalBasis, WeightedPoints]:
        if space not in self._exact:
            fixed = fixed_nodes(self.source, space)
            some = self._candidates.take(slice(1000))
            points = np.concatenate([fixed.points, some.points])
            weights = np.concatenate([fixed.weights, some.weights / some.weights.sum()]) / 2
            self._exact[space] = OrthonormalBasis(kernels_for(space), points, weights, True), fixed
        return self._exact[space]

    def _exact_for(
        self, space: Space, runs: WeightedPoints, outputs: Moments
    ) -> WeightedPoints | None:
        """`runs`, with weights that are exact for `space` too, if there are any."""
        basis, fixed = self._basis(space)
        means = fixed.weights @ basis(fixed.points)
        inputs = Moments(basis(runs.points), means, np.zeros(len(means)))
        weights = raked(outputs.plus(inputs), runs.weights)
        if weights is None:
            return None
        residual = fixed.residual + basis.error(runs.points, weights, fixed)
        exact = residual <= moment_tolerance()
        return runs._replace(weights=weights, residual=residual) if exact else None

    def _categories(self, runs: WeightedPoints) -> Moments:
        """The categories' frequencies, if these runs can have them, and otherwise no moments."""
        frequencies = self.source.frequencies
        means = np.array(list(frequencies.values()))
        wanted = Moments(runs.points[:, list(frequencies)], means, np.zeros(len(means)))
        weights = raked(wanted, runs.weights) if frequencies else None
        missed = weights is None or np.abs(weights @ wanted.values - means).max() > FREQUENCY_MISS
        return wanted.first(0) if missed else wanted

    def rule(self, runs: WeightedPoints, choices: list[Moments]) -> tuple[WeightedPoints, Space]:
        """New weights for `runs`, and the space of inputs for which they are exact.

        `choices` are the outputs' moments, from the most that are wanted to the means alone.
        """
        needed = choices[-1]
        constant = Space(runs.points.shape[1], 1)
        leeway = NEAR_ENOUGH * needed.slack + 1e-14
        categories = self._categories(runs)

        def near(weights: np.ndarray, slack: float = 0.0) -> bool:
            misses = np.abs(weights @ needed.values - needed.means)
            return bool((misses <= leeway + slack / NEAR_ENOUGH).all())

        def matched(moments: Moments) -> np.ndarray | None:
            weights = raked(moments.plus(categories), runs.weights)
            if weights is None:
                return None
            misses = np.abs(weights @ categories.values - categories.means)
            return weights if (misses <= FREQUENCY_MISS).all() else None

        for space in self._spaces(len(runs.rows)):
            with contextlib.suppress(linalg.LinAlgError):
                found = self._exact_for(space, runs, choices[0])
                if found is not None and near(found.weights):
                    return found, space
        # Many means that are known to rounding may leave no freedom for a standard deviation.
        attempts = [(moments, 0.0) for moments in choices[:-1][:2]]
        attempts += [(moments, SMALL_SLACK) for moments in choices[1:-1]]
        for moments, slack in attempts:
            weights = matched(moments.loosened(slack))
            if weights is not None and near(weights, slack):
                return runs._replace(weights=weights), constant
        # A mean may lie beyond what the runs can give. The miss then counts in its error.
        for slack in 0, SMALL_SLACK, 1e-6, 1e-3, 1e-1:
            weights = matched(needed.loosened(slack))
            if weights is not None:
                return runs._replace(weights=weights), constant
        weights = matched(needed.first(0))
        return runs if weights is None else runs._replace(weights=weights), constant
