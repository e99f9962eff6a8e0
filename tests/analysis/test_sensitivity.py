"""Shares of the variance, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import implicitq_jax as iq
from benchmarks.sensitivity import ishigami, ishigami_shares, linear_shares
from tests.study.test_adaptive import luck
from tests.support import told

COVARIANCE = np.array([[1, 0.9, -0.3], [0.9, 1, -0.2], [-0.3, -0.2, 1]])
NORMAL = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE, 30_000)
SLOPES = np.array([1, 0, 0.7])


def assert_shares(shares, truth):
    misses = np.abs(np.array([shares.first, shares.total, shares.shapley]) - truth)
    assert misses.max() < 0.02 and (misses <= shares.error).all() and shares.error.max() < 0.05


@pytest.fixture(scope="module")
def result():
    def model(x):
        return {"sum": x @ SLOPES, "pair": [1000 * x[2], 0]}

    return told(model, {"theta": NORMAL[:, :2], "sigma": NORMAL[:, 2]}, runs=32)


def test_ishigami(rng):
    result = told(ishigami, rng.uniform(-np.pi, np.pi, (30_000, 3)), runs=150)
    assert_shares(result.sensitivity(), ishigami_shares())


def test_correlated_inputs_of_which_one_is_ignored(result):
    shares = result.sensitivity("sum")
    assert shares.names == ("theta[0]", "theta[1]", "sigma")
    assert_shares(shares, linear_shares(SLOPES, COVARIANCE))
    assert shares.total[1] < 1e-6 and shares.first[1] > 0.4


def test_the_margins_may_be_any_and_the_samples_weighted(rng):
    wide = 1.3 * NORMAL
    squares = np.sum(wide @ np.linalg.inv(COVARIANCE) * wide, axis=1)
    log_weights = -squares / 2 * (1 - 1 / 1.3**2)
    result = told(lambda x: np.log(x) @ SLOPES, np.exp(wide / 3), log_weights=log_weights)
    assert_shares(result.sensitivity(), linear_shares(SLOPES, COVARIANCE))


def test_the_keys_of_a_dict_are_pooled_alike(result):
    both = linear_shares(SLOPES, COVARIANCE) + linear_shares(np.eye(3)[2], COVARIANCE)
    pooled = np.array(result.sensitivity()[1:4])
    assert pooled == pytest.approx(both / 2, abs=0.04)


def test_a_variable_counts_as_one_group(result):
    first, total, _ = linear_shares(SLOPES, COVARIANCE)[:, 2]
    alone, left = np.array([1 - total, first]), np.array([1 - first, total])
    for groups in "theta", ["theta"], {"theta": ["theta[1]", 0]}:
        shares = result.sensitivity("sum", groups)
        assert shares.names == ("theta", "sigma")
        assert_shares(shares, [alone, left, (alone + left) / 2])


def test_a_categorical_input_that_shifts_another(rng):
    kind = rng.integers(3, size=30_000)
    shifted = rng.normal(size=len(kind)) + np.array([0, 0.6, -0.6])[kind]
    samples = {"kind": np.eye(3)[kind], "x": shifted}
    result = told(lambda x: x[3], samples, runs=32)
    with pytest.warns(match="make them a group"):
        result.sensitivity()
    shares = result.sensitivity(groups=["kind"])
    explained = 0.24 / 1.24
    assert_shares(shares, [[explained, 1], [0, 1 - explained], [explained / 2, 1 - explained / 2]])


@pytest.mark.parametrize("bend", [np.square, lambda x: np.exp(x / 2) * NORMAL[::-1, 0]])
def test_dependence_that_is_no_gaussian_copula_draws_a_warning(bend):
    samples = np.column_stack([NORMAL[:, 0], bend(NORMAL[:, 0]) + 0.2 * NORMAL[:, 2]])
    with pytest.warns(match="Gaussian copula.*'x[12]'"):
        shares = told(np.sum, samples, runs=16).sensitivity()
    assert shares.error.min() > 0.05


def test_noise_is_left_to_no_input():
    result = told(lambda x: x[0] + luck(x), NORMAL, runs=200)
    with pytest.warns(match="to no input"):
        assert result.sensitivity().first[0] == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"output": "summ"}, "no output 'summ'.*'sum'"),
        ({"output": 3}, "no output 3"),
        ({"output": "pair[1]"}, "no variance"),
        ({"groups": ["thetta"]}, "Did you mean 'theta'"),
        ({"groups": {"a": "theta", "b": "theta[0]"}}, "two groups"),
        ({"groups": {"sigma": "theta"}}, "name of an input"),
        ({"groups": {"a": []}}, "The group 'a'"),
    ],
)
def test_unknown_outputs_and_groups_are_refused(result, options, words):
    with pytest.raises(iq.InputError, match=words):
        result.sensitivity(**options)


@pytest.mark.parametrize(
    "follows",
    [
        lambda x: x[:, :2].sum(axis=1) % 1,
        lambda x: x[:, :3].sum(axis=1) % 1,
        lambda x: 23 * x[:, 3] % 1,
        lambda x: (x[:, 4] + x[:, 5]) % 2,
    ],
    ids=["of two", "of three", "sawtooth", "exclusive or"],
)
def test_an_input_that_others_determine_draws_a_warning_and_an_error_that_covers(follows, rng):
    others = np.column_stack([rng.random((5000, 4)), rng.integers(2, size=(5000, 2))])
    result = told(lambda x: 5 + x[0], np.column_stack([follows(others), others]), runs=16)
    with pytest.warns(match="Gaussian copula.*'x1'"):
        shares = result.sensitivity()
    assert shares.total[0] <= shares.error[0]


def test_repeated_draws_and_rounded_inputs_are_no_hidden_dependence(rng):
    samples = np.column_stack([NORMAL[:900, 0] > 0, NORMAL[:900, 2], NORMAL[900:1800, 1]])
    shares = told(lambda x: x[2], rng.choice(samples, 5000), runs=16).sensitivity()
    assert shares.total == pytest.approx([0, 0, 1], abs=0.02)


def test_the_digits_of_sobol_points_are_no_dependence_but_a_derived_input_is():
    samples = iq.draw([stats.norm()] * 8, 4096, correlation={(0, 1): 0.5})
    assert told(np.sum, samples, runs=24).sensitivity().error.max() < 0.05
    derived = np.column_stack([samples, samples[:, 2] * samples[:, 3]])
    with pytest.warns(match="Gaussian copula.*'x9'"):
        told(np.sum, derived, runs=24).sensitivity()
