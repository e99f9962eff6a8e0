"""The polynomial regression, against exact polynomials and the normal equations."""

import itertools

import numpy as np
import pytest

from implicitq_jax._surrogate import TrainingSet
from implicitq_jax._surrogate.polynomial import Leverage, Polynomial
from tests.surrogate.inputs import POINTS, SAMPLES, SPACE, space_of

TOTAL_DEGREE = Polynomial(SPACE.plain, np.ones(3), None, SPACE.candidates)


def quadratic(x):
    return (1 + x[:, 0] * x[:, 2] - x[:, 1] ** 2)[:, None]


@pytest.mark.parametrize("costs", list(itertools.permutations([1, 1.1, 1.2])))
def test_a_quadratic_is_fitted_to_rounding_in_any_order_of_its_inputs(costs):
    polynomial = Polynomial(SPACE.plain, np.array(costs), None, SPACE.candidates)
    posterior = polynomial.fit(TrainingSet.of(POINTS, quadratic(POINTS)))
    assert np.abs(posterior.mean(SAMPLES) - quadratic(SAMPLES)).max() < 1e-10
    assert np.abs(posterior.leave_one_out()).max() < 1e-10


def test_noise_is_not_fitted_and_shows_in_the_residuals(rng):
    points = SAMPLES[:200]
    values = points[:, :1] + 0.1 * rng.normal(size=(200, 1))
    posterior = TOTAL_DEGREE.fit(TrainingSet.of(points, values))
    assert np.std(posterior.mean(SAMPLES) - SAMPLES[:, :1]) < 0.03
    assert posterior.leave_one_out().std() == pytest.approx(0.1, rel=0.2)


def test_the_covariance_of_a_plane_is_that_of_least_squares():
    design = np.column_stack([np.ones(500), SAMPLES])
    expected = design[30:35] @ np.linalg.solve(design[:30].T @ design[:30], design[30:35].T)
    leverage = Leverage(TOTAL_DEGREE.basis(4), POINTS)
    assert leverage(SAMPLES[30:35], SAMPLES[30:35]) == pytest.approx(expected, rel=1e-4)
    assert leverage.diagonal(SAMPLES[30:35]) == pytest.approx(np.diag(expected), rel=1e-4)


def test_the_influences_are_a_rule_that_gives_the_mean():
    values = np.sin(POINTS.sum(axis=1, keepdims=True))
    posterior = TOTAL_DEGREE.fit(TrainingSet.of(POINTS, values))
    influence = posterior.at_samples(SPACE.candidates).influence[:, 0]
    assert influence.sum() == pytest.approx(1)
    assert influence @ values[:, 0] == pytest.approx(posterior.mean(SAMPLES).mean())


def test_a_run_that_alone_determines_a_monomial_is_not_taken_to_be_predicted():
    flagged = np.column_stack([np.arange(500) % 50 == 0, SAMPLES[:, :2]])
    space = space_of(flagged)
    values = flagged[:30, 1:2] + 7 * flagged[:30, :1]
    polynomial = Polynomial(space.plain, np.ones(3), None, space.candidates)
    assert abs(polynomial.fit(TrainingSet.of(flagged[:30], values)).leave_one_out()[0, 0]) > 5
