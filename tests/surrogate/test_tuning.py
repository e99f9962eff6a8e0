"""The likelihood, its optimiser, and the hyperparameters that they find for known models."""

import json

import numpy as np
import pytest
from scipy import linalg, stats

from implicitq_jax._surrogate import TrainingSet
from implicitq_jax._surrogate.checkpoints import UNTUNED, Checkpoint, advance
from implicitq_jax._surrogate.gp.families import best_kernel, tune_families
from implicitq_jax._surrogate.gp.kernel import Kernel, gram
from implicitq_jax._surrogate.gp.likelihood import Likelihood, PreparedRuns
from implicitq_jax._surrogate.gp.process import GaussianProcess
from implicitq_jax._surrogate.gp.tuning import LevenbergMarquardt
from tests.surrogate.inputs import ADDITIVE, POINTS, RUNS, SAMPLES, SPACE, WARPED, space_of

NORMAL = np.random.default_rng(1).normal(size=(400, 5))
NORMAL_SPACE = space_of(NORMAL)
X = NORMAL[:60]


def likelihood(kernel, values):
    return Likelihood(kernel, PreparedRuns.of(kernel, POINTS, values))


def test_the_cost_is_minus_the_restricted_log_likelihood():
    contrasts = linalg.null_space(np.ones((1, 30)))
    values = RUNS.values[:, 1:]

    def log_likelihood(kernel):
        features = kernel.features(POINTS)
        matrix = gram(features, features) + np.exp(kernel.log_nugget) * np.eye(30)
        covariance = contrasts.T @ matrix @ contrasts
        y = contrasts.T @ values[:, 0]
        amplitude = y @ np.linalg.solve(covariance, y) / 29
        return stats.multivariate_normal(cov=amplitude * covariance).logpdf(y)

    plain = Kernel.untuned(SPACE.plain)
    found = likelihood(ADDITIVE, values).cost - likelihood(plain, values).cost
    assert found == pytest.approx(log_likelihood(plain) - log_likelihood(ADDITIVE))


@pytest.mark.parametrize(
    ("kernel", "field"),
    [
        (WARPED, "log_inverse_lengths"),
        (WARPED, "log_nugget"),
        (WARPED, "warping"),
        (WARPED, "box_cox_power"),
        (WARPED, "subspace"),
        (ADDITIVE, "log_inverse_lengths"),
        (ADDITIVE, "log_input_amplitudes"),
        (ADDITIVE, "log_term_amplitudes"),
    ],
)
def test_the_likelihood_has_the_gradient_of_finite_differences(kernel, field):
    now = getattr(kernel, field)

    def cost(step):
        return likelihood(kernel._replace(**{field: now + step}), RUNS.values).cost

    steps = 1e-5 * np.eye(now.size).reshape(-1, *now.shape)
    expected = [(cost(step) - cost(-step)) / 2e-5 for step in steps]
    found = likelihood(kernel, RUNS.values).linearise([field]).gradient
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-5)


def tuned(outputs):
    start = Kernel.untuned(NORMAL_SPACE.plain)
    return LevenbergMarquardt().tune([start], X, outputs[:, None]).kernel


def test_an_input_that_is_ignored_gets_a_long_length_scale():
    lengths = np.exp(-tuned(np.sin(2 * X[:, 0]) + X[:, 0] * X[:, 3]).log_inverse_lengths)
    assert lengths[[1, 2, 4]].min() > 20 * lengths[[0, 3]].max()


def test_the_nugget_takes_up_noise_and_only_noise(rng):
    def noise_fraction(outputs):
        runs = TrainingSet.of(X, outputs[:, None])
        return GaussianProcess(tuned(outputs)).fit(runs).noise_fraction

    assert noise_fraction(np.sin(X[:, 0]) + 0.1 * rng.normal(size=60)) > 0.7
    assert noise_fraction(np.sin(X[:, :3]).prod(axis=1)) < 0.1


def test_a_ridge_function_gives_its_direction_as_the_active_subspace():
    direction = np.array([1, -2, 2, 0, 4]) / 5
    families = tune_families(NORMAL_SPACE, X, np.sin(2 * X @ direction)[:, None], {})
    kernel = best_kernel(families)
    leading = linalg.svd(kernel.subspace * kernel.transform.gain[:, None])[0][:, 0]
    assert abs(leading @ direction) > 0.999


def test_a_sum_of_waves_is_given_to_the_additive_family():
    families = tune_families(NORMAL_SPACE, X, np.sin(2 * X).sum(axis=1, keepdims=True), {})
    assert best_kernel(families) is families["additive"].kernel


def test_a_checkpoint_comes_back_from_json_with_every_bit():
    checkpoint = advance([UNTUNED], SPACE, RUNS, np.arange(2))[-1]
    restored = Checkpoint.from_json(json.loads(json.dumps(checkpoint.to_json(SPACE))), SPACE)
    assert restored.size == 30 and list(restored.groups) == [0, 1]
    assert len(checkpoint.groups[0]) >= 5
    for reference, families in checkpoint.groups.items():
        for family, before in families.items():
            after = restored.groups[reference][family]
            means = [
                GaussianProcess(each.kernel).fit(RUNS).mean(SAMPLES) for each in (before, after)
            ]
            assert np.array_equal(*means) and before[1:] == after[1:]


def test_checkpoints_are_added_only_as_the_runs_grow():
    def sizes(checkpoints, count):
        runs = TrainingSet.of(X[:count], np.sin(X[:count, :1]))
        checkpoints = advance(checkpoints, NORMAL_SPACE, runs, np.arange(1))
        return checkpoints, [each.size for each in checkpoints]

    assert sizes([UNTUNED], 7)[1] == [0]
    first, found = sizes([UNTUNED], 20)
    assert found == [0, 10, 14, 20]
    assert sizes(first, 21)[1] == found and sizes(first, 23)[1] == [*found, 23]
