"""The kernel and the Gaussian process, against textbook formulas."""

from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from implicitq_jax._surrogate import TrainingSet
from implicitq_jax._surrogate.box_cox import BoxCox
from implicitq_jax._surrogate.gp.kernel import Kernel, gram, inverse_multiquadric
from implicitq_jax._surrogate.gp.process import GaussianProcess, Prior
from tests.surrogate.inputs import ADDITIVE, POINTS, RUNS, SAMPLES, SPACE, WARPED, model

PLAIN = Kernel.untuned(SPACE.plain)
OTHERS = SAMPLES[30:35]


@given(st.floats(-9, 9))
def test_the_inverse_multiquadric_keeps_its_digits_at_any_distance(exponent):
    square = 10.0**exponent
    expected = float(1 / (1 + Decimal(square)).sqrt() - 1)
    assert inverse_multiquadric(np.array(square)) == pytest.approx(expected, rel=1e-14, abs=0)


@pytest.mark.parametrize("kernel", [PLAIN, WARPED, ADDITIVE])
def test_a_kernel_is_positive_definite(kernel):
    features = kernel.features(POINTS)
    assert np.linalg.eigvalsh(1 + gram(features, features)).min() > 0


def test_a_process_is_that_of_ordinary_kriging():
    def covariance(a, b):
        gaps = (a[:, None] - b) / SAMPLES.std(axis=0) * np.exp(PLAIN.log_inverse_lengths)
        return (1 + (gaps**2).sum(axis=2)) ** -0.5

    system = np.pad(covariance(POINTS, POINTS) + 1e-3 * np.eye(30), (0, 1), constant_values=1)
    system[-1, -1] = 0
    across = np.vstack([covariance(POINTS, OTHERS), np.ones(5)])
    weights = np.linalg.solve(system, across)
    expected = covariance(OTHERS, OTHERS) - across.T @ weights
    posterior = GaussianProcess(PLAIN).fit(RUNS)
    assert posterior.mean(OTHERS) == pytest.approx(weights[:30].T @ RUNS.values)
    assert posterior.covariance(OTHERS, OTHERS) == pytest.approx(expected)
    assert posterior.covariance(OTHERS[:2], OTHERS) == pytest.approx(expected[:2])
    assert posterior.condition(OTHERS[:0]).diagonal(OTHERS) == pytest.approx(np.diag(expected))


@pytest.mark.parametrize("kernel", [WARPED, ADDITIVE])
def test_conditioning_on_pending_runs_is_the_schur_complement(kernel):
    posterior = GaussianProcess(kernel).fit(RUNS)
    pending = SAMPLES[35:38]
    conditioned = posterior.condition(pending)
    among = posterior.covariance(pending, pending) + conditioned.noise * np.eye(3)
    across = posterior.covariance(pending, OTHERS)
    expected = posterior.covariance(OTHERS, OTHERS) - across.T @ np.linalg.solve(among, across)
    assert conditioned(OTHERS, OTHERS) == pytest.approx(expected)
    assert Prior(kernel, POINTS).condition(pending)(OTHERS, OTHERS) == pytest.approx(expected)


def test_residuals_are_those_of_leaving_a_run_out():
    process = GaussianProcess(ADDITIVE)
    without = process.fit(TrainingSet.of(POINTS[1:], RUNS.values[1:]))
    expected = RUNS.values[0] - without.mean(POINTS[:1])[0]
    assert process.fit(RUNS).leave_one_out()[0] == pytest.approx(expected)


def test_the_residuals_of_a_logged_output_show_its_smearing():
    values = np.where(POINTS[:, :1] > np.median(POINTS[:, 0]), 100.0, 1.0)
    logged = PLAIN._replace(box_cox_power=np.zeros(1))
    process = GaussianProcess(logged)
    posterior = process.fit(TrainingSet.of(POINTS, values))
    smearing = posterior.function.box_cox.unit / 10
    without = GaussianProcess(PLAIN).fit(TrainingSet.of(POINTS[1:], np.log(values[1:])))
    expected = values[0] - smearing * np.exp(without.mean(POINTS[:1])[0])
    assert smearing > 1.1 and posterior.leave_one_out()[0] == pytest.approx(expected)


def test_repeated_points_need_no_nugget():
    points = np.vstack([POINTS, POINTS])
    exact = PLAIN._replace(log_inverse_lengths=np.zeros(3), log_nugget=np.array([-700.0]))
    posterior = GaussianProcess(exact).fit(TrainingSet.of(points, model(points)))
    assert posterior.mean(POINTS) == pytest.approx(RUNS.values, abs=1e-6)
    assert posterior.noise_fraction == 0


@pytest.mark.parametrize("kernel", [WARPED, ADDITIVE])
def test_the_influence_of_a_run_is_the_derivative_of_the_mean(kernel, monkeypatch):
    monkeypatch.setattr(BoxCox, "unbiased", lambda self, *_: self)
    process = GaussianProcess(kernel)
    step = 1e-6 * (np.arange(30) == 4)[:, None]
    up, down = (process.fit(RUNS._replace(values=RUNS.values + each)) for each in (step, -step))
    expected = (up.mean(SAMPLES) - down.mean(SAMPLES)).mean(axis=0) / 2e-6
    found = process.fit(RUNS).at_samples(SPACE.candidates)
    assert found.influence[4] == pytest.approx(expected, rel=1e-4)


def test_the_error_scale_of_a_logged_output_is_the_output():
    logged = Kernel.untuned(SPACE.plain)._replace(box_cox_power=np.zeros(1))
    posterior = GaussianProcess(logged).fit(RUNS)
    ratios = posterior.error_scale(OTHERS) / posterior.mean(OTHERS)[:, 0]
    assert ratios == pytest.approx(np.full(5, ratios[0]))
