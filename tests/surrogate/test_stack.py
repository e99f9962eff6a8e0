"""The stacked surrogate: its predictions and residuals at new samples, and its compiled forms."""

import dataclasses
import json

import jax
import numpy as np
import pytest

from implicitq_jax._core import float64
from implicitq_jax._samples import as_source
from implicitq_jax._surrogate import StackedSurrogate, TrainingSet
from implicitq_jax._surrogate.function import Parameters, compiled_outputs_at, outputs_at
from implicitq_jax._surrogate.gp.kernel import Kernel
from implicitq_jax._surrogate.passes import LowRankMean
from implicitq_jax._surrogate.survey import survey
from implicitq_jax._surrogate.voronoi import Metric, unrun_samples, voronoi_weights
from tests.surrogate.inputs import (
    POINTS,
    RUNS,
    SAMPLES,
    SPACE,
    TOLERANCE,
    model,
    relative_error,
    space_of,
)

SURROGATE = StackedSurrogate(SPACE, TOLERANCE)


def fit(function, count=30, warm_start=()):
    return SURROGATE.fit(TrainingSet.of(SAMPLES[:count], function(SAMPLES[:count])), warm_start)


@pytest.fixture(scope="module")
def posterior():
    return fit(model)


def kink(x):
    return np.abs(x[:, :1] - x[:, 1:2]) + x[:, 2:]


def test_residuals_foretell_the_error_at_unseen_samples():
    posterior = fit(kink, 80)
    claimed = np.sqrt(posterior.runs.weights @ posterior.leave_one_out() ** 2) / kink(SAMPLES).std()
    true = relative_error(posterior.mean(SAMPLES[80:]), kink(SAMPLES[80:]))
    assert true < 0.1 and 1 / 3 < claimed / true < 3


def test_unlike_outputs_get_stacks_of_their_own(posterior):
    assert [len(group.columns) for group in posterior.groups] == [1, 1]
    assert (relative_error(posterior.mean(SAMPLES), model(SAMPLES)) < 0.2).all()
    for _, stack in posterior.groups:
        assert (stack.weights >= 0).all() and stack.weights.sum() == pytest.approx(1)
    assert (posterior.runs.weights > 0).all() and posterior.runs.weights.sum() == pytest.approx(1)


def test_a_polynomial_model_is_fitted_to_rounding():
    def field(x):
        return np.outer(x[:, 0] * x[:, 1] - x[:, 2], np.linspace(-1, 1, 50)) + 5

    assert fit(field).mean(SAMPLES) == pytest.approx(field(SAMPLES), abs=1e-9)


def test_constant_outputs_leave_the_prior_covariance():
    posterior = fit(lambda x: np.full((len(x), 2), 7.0))
    variances = posterior.condition(SAMPLES[:0]).diagonal(np.vstack([POINTS[:1], 9 * POINTS[:1]]))
    assert (posterior.mean(SAMPLES) == 7).all() and not posterior.leave_one_out().any()
    assert variances[0] < variances[1] / 100


def test_a_warm_start_restores_the_fit_and_only_grows(posterior):
    saved = json.loads(json.dumps(posterior.warm_start()))
    restored = dataclasses.replace(SURROGATE, tunes=False).fit(RUNS, saved)
    assert np.array_equal(restored.mean(SAMPLES), posterior.mean(SAMPLES))
    assert np.array_equal(restored.leave_one_out(), posterior.leave_one_out())
    assert fit(model, 40, saved).warm_start()[:-1] == posterior.warm_start()


@pytest.mark.parametrize("as_stream", [False, True])  # A stream is surveyed on the device.
def test_the_compiled_mean_and_its_moments_are_those_of_numpy(posterior, as_stream):
    expected = posterior.mean(SAMPLES)
    weights = np.arange(500) / np.arange(500).sum()
    batches = [(SAMPLES[:20], weights[:20]), (SAMPLES[20:], weights[20:])]
    given = (batches, None) if as_stream else (SAMPLES, weights)
    with float64():
        compiled = LowRankMean.of(posterior)
        found = compiled.outputs(compiled.entries(SAMPLES), slice(None))
        moments = survey(posterior, as_source(*given, None, None)).sums
    assert found == pytest.approx(expected, abs=1e-6)
    assert moments.run_weights == pytest.approx(weights[:30])
    expected[:30] = RUNS.values
    entries = posterior.entry_scaling()(expected[:, posterior.skeleton.entries])
    assert moments.means == pytest.approx(weights @ entries, abs=1e-6)
    assert moments.products == pytest.approx((entries.T * weights) @ entries, abs=1e-6)
    assert moments.fourths == pytest.approx(weights @ entries**4, rel=1e-5)


@pytest.mark.parametrize("as_stream", [False, True])
def test_what_lies_far_beyond_the_runs_is_left_out_counted_and_suspected(as_stream):
    samples = SAMPLES.copy()
    samples[400, 0] = 1000
    posterior = fit(lambda x: x[:, :1] - 1)
    reach = POINTS[:, 0].max() - 1 + np.ptp(POINTS[:, 0]) / 2
    source = as_source(np.split(samples, 2) if as_stream else samples, None, None, None)
    with float64():
        sums, suspects, _ = survey(posterior, source)
    assert posterior.mean(samples).max() == pytest.approx(reach)
    excess = np.maximum(samples[:, 0] - 1 - reach, 0).mean()
    assert sums.excess / posterior.entry_scaling().gain == pytest.approx(excess, rel=1e-3)
    assert suspects.worst(np.ones(1)).rows[0] == 400


def test_a_remote_run_stands_for_few_samples_however_many_inputs_there_are(rng):
    samples = rng.normal(size=(2000, 30))
    samples[0] *= 3
    space = space_of(samples)
    metric = Metric.of([Kernel.untuned(space.plain)], samples[:50])
    weights = voronoi_weights(metric, samples[:50], unrun_samples(space, samples[:50]))
    assert weights[0] < 1e-3 < np.quantile(weights, 0.1) and weights.max() < 0.1


def test_the_jax_function_has_the_mean_and_its_derivatives(posterior, x64):
    parameters = Parameters.of(posterior, np.float64)
    point = SAMPLES[40]
    steps = 1e-3 * np.eye(3)
    slopes = (posterior.mean(point + steps) - posterior.mean(point - steps)) / 2e-3
    assert np.asarray(outputs_at(parameters, point)) == pytest.approx(
        posterior.mean(point[None])[0], abs=1e-6
    )
    assert np.asarray(jax.jacfwd(outputs_at, 1)(parameters, point)) == pytest.approx(
        slopes.T, abs=1e-3
    )


def test_float32_keeps_three_digits(posterior):
    parameters = Parameters.of(posterior, np.float32)
    points = POINTS.astype(np.float32)
    on_host = np.array([outputs_at(parameters, point) for point in points])
    for found in on_host, compiled_outputs_at(parameters, points):
        assert found.dtype == np.float32
        assert np.asarray(found) == pytest.approx(posterior.mean(POINTS), abs=1e-3)
