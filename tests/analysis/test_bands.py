"""Quantiles, probabilities and the sampling error. The truth is the model at all the samples."""

import contextlib
import copy
import pickle

import arviz
import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import implicitq_jax as iq
from benchmarks.chains import autoregressive
from implicitq_jax._analysis import sketch
from tests.study.test_adaptive import luck, wavy
from tests.study.test_propagate import SAMPLES
from tests.support import told

LEVELS = [0.025, 0.5, 0.975]


def parts(x):
    return {"wave": wavy(x), "pair": np.stack([np.exp(x[..., 0]), 0 * x[..., 0] + 7], axis=-1)}


def assert_covers(estimate, truth, at_most):
    assert np.shape(estimate.value) == np.shape(estimate.error) == np.shape(truth)
    assert np.all(np.abs(estimate.value - truth) <= estimate.error)
    assert np.all(estimate.error <= at_most)


@pytest.fixture(scope="module", params=["adaptive", "polynomial"])
def result(request):
    return iq.propagate(parts, SAMPLES, rtol=0, max_runs=91, method=request.param)


def test_quantiles_are_shaped_like_the_output_and_cover_the_truth(result):
    value, error = result.quantile(LEVELS)
    for key, values in parts(SAMPLES).items():
        assert_covers(iq.Estimate(value[key], error[key]), np.quantile(values, LEVELS, 0), 0.1)
    assert (value["pair"][:, 1] == 7).all()
    assert result.quantile(0.5).value["wave"] == value["wave"][1]
    ends = result.quantile([0, 1]).value["wave"]
    assert ends == pytest.approx([wavy(SAMPLES).min(), wavy(SAMPLES).max()], abs=1e-3)


def test_probabilities_above_below_and_between(result):
    values = wavy(SAMPLES)
    cases = [
        ({"above": 1.0}, values > 1),
        ({"below": 0.2}, values < 0.2),
        ({"above": 0.2, "below": 1}, (values > 0.2) & (values < 1)),
        ({"above": {"wave": 0.5, "pair": [2, 3]}}, values > 0.5),
    ]
    for limits, inside in cases:
        value, error = result.probability(**limits)
        assert_covers(iq.Estimate(value["wave"], error["wave"]), inside.mean(), 0.02)
    assert value["pair"] == pytest.approx([np.mean(np.exp(SAMPLES[:, 0]) > 2), 1], abs=2e-3)


def test_a_probability_beyond_the_samples_is_not_known_exactly(result):
    value, error = result.probability(above=100)
    assert value["wave"] == 0 and error["wave"] >= 3 / len(SAMPLES)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda result: result.quantile(95), "0.95"),
        (lambda result: result.quantile([0.5, -0.1]), "-0.1"),
        (lambda result: result.quantile(np.nan), "numbers"),
        (lambda result: result.quantile("median"), "numbers"),
        (lambda result: result.probability(), "above="),
        (lambda result: result.probability(above=2, below=1), "between"),
        (lambda result: result.probability(above={"wav": 1}), "'wave'"),
        (lambda result: result.probability(above=[1, 2, 3]), "shape"),
        (lambda result: iq.propagate(pytest.fail, SAMPLES, quantiles=[2]), "lies in"),
    ],
)
def test_bad_questions_are_refused(result, ask, words):
    with pytest.raises(iq.InputError, match=words):
        ask(result)


def test_too_few_runs_are_refused_unless_they_are_all_the_samples():
    few = told(wavy, SAMPLES, runs=4)
    for ask in lambda: few.quantile(0.5), lambda: few.surrogate, few.sensitivity:
        with pytest.raises(iq.InputError, match="at least 6"):
            ask()
    whole = told(lambda x: 10 * x[0], [1.0, 2.0, 2.0, 5.0])
    assert whole.quantile(0.9) == (pytest.approx(np.quantile([10, 20, 20, 50], 0.9)), 0)
    assert whole.probability(above=10, below=50).value == 0.5


def test_asked_quantiles_must_meet_the_tolerance_and_are_printed():
    plain = iq.propagate(wavy, SAMPLES, atol=0.003)
    result = iq.propagate(wavy, SAMPLES, atol=0.003, quantiles=[0.001, 0.975])
    assert result.converged and result.runs > plain.runs and "97.5%" in repr(result)
    assert_covers(
        result.quantile([0.001, 0.975]), np.quantile(wavy(SAMPLES), [0.001, 0.975]), 0.003
    )
    fine = iq.Quantile(0.5, atol=1e-7)
    short = iq.propagate(wavy, SAMPLES, atol=0.003, targets=[iq.Mean(), fine], max_runs=64)
    assert short.status == "budget" and "but not the quantile 0.5" in short.message


@pytest.mark.parametrize(
    "model",
    [luck, lambda x: x[0] + 0.3 * luck(x), lambda x: x[0] * (1 + 0.3 * luck(x))],
    ids=["pure noise", "added noise", "growing noise"],
)
def test_noise_is_spread_into_the_band(model):
    truth = np.quantile([model(x) for x in SAMPLES], [0.025, 0.975])
    band = told(model, SAMPLES, runs=200).quantile([0.025, 0.975])
    assert_covers(band, truth, 0.6 * np.ptp(truth))
    assert np.ptp(band.value) == pytest.approx(np.ptp(truth), rel=0.15)


@pytest.mark.parametrize("narrowing", [[1, 0, 1], [0.15, 0.15, 0.15]])
def test_runs_that_do_not_span_the_samples_are_not_trusted(narrowing):
    def model(x):
        return x[:, 0] + np.clip(x[:, 1], 0.3, 0.9)

    study, points = iq.Study(SAMPLES), 0.5 + (SAMPLES[:30] - 0.5) * narrowing
    study.add(points, model(points))
    result = study.result()
    assert not result.converged and "do not span" in result.message and "'x2'" in result.message
    assert_covers(result.quantile(0.025), np.quantile(model(SAMPLES), 0.025), 2)
    assert_covers(result.probability(below=0.5), np.mean(model(SAMPLES) < 0.5), 1)


def test_a_model_that_saturates_stays_within_its_bounds():
    result = told(lambda x: np.clip(wavy(x), 0.5, 1), SAMPLES)
    assert result.quantile([0.01, 0.99]).value.tolist() == [0.5, 1]
    assert_covers(result.probability(above=0.5), np.mean(wavy(SAMPLES) > 0.5), 0.2)


def test_weighted_streams_in_little_memory(monkeypatch):
    weights, values = np.exp(3 * SAMPLES[:, 0]), wavy(SAMPLES)
    result = told(wavy, lambda: zip(np.split(SAMPLES, 4), np.split(weights, 4), strict=True))
    truth = np.quantile(values, LEVELS, weights=weights, method="inverted_cdf")
    whole = result.quantile(LEVELS)
    assert_covers(whole, truth, 0.1)
    monkeypatch.setattr(sketch, "SKETCH_NUMBERS", 1024)
    thinned = result.quantile(LEVELS)
    assert_covers(thinned, truth, 0.2)
    assert (thinned.error > whole.error).any()
    with pytest.raises(iq.InputError, match="pickled"):
        pickle.loads(pickle.dumps(result)).quantile(0.5)
    assert copy.deepcopy(result).quantile(0.5).value == thinned.value[1]


@pytest.mark.parametrize("rank", [0.5, 2.0, 2.5, 500.3, 3996.5])
def test_a_thinned_sketch_allows_for_the_gaps_between_samples(rank):
    values = np.random.default_rng(0).normal(size=4000)
    parts = ((part[None], np.ones(len(part))) for part in np.split(values, 8))
    (thinned,) = sketch.sketched(parts, 3000)
    level = np.array(rank / (len(values) - 1))
    miss = abs(thinned.quantile(level) - np.quantile(values, level))
    neighbours = np.sort(values)[max(0, int(rank) - 8) : int(rank) + 8]
    assert miss <= thinned.quantile_error(level) < np.ptp(neighbours)


@given(
    st.lists(st.tuples(st.integers(-5, 5), st.integers(1, 4)), min_size=1, max_size=30),
    st.floats(0, 1),
)
def test_a_sketch_has_numpys_quantiles(pairs, level):
    values, weights = np.array(pairs, float).T
    even = np.ptp(weights) == 0
    options = {} if even else {"weights": weights, "method": "inverted_cdf"}
    found = sketch.Sketch(values, weights).quantile(np.array(level))
    assert found == pytest.approx(np.quantile(values, level, **options), abs=1e-12)


def test_a_result_survives_pickling_and_notices_changed_samples():
    samples = SAMPLES.copy()
    result = told(wavy, samples)
    assert pickle.loads(pickle.dumps(result)).quantile(0.3) == result.quantile(0.3)
    samples += 1
    with pytest.raises(iq.InputError, match="has changed"):
        result.quantile(0.3)


@pytest.mark.parametrize("form", ["xarray", "dict", "Stan", "stream", "netCDF"])
def test_the_sampling_error_of_chains_is_arvizs(form, rng, tmp_path):
    draws = 0.3 * autoregressive(0.9, rng)
    posterior = xarray.Dataset({"x": (("chain", "draw", "input"), draws)})
    paths = [tmp_path / f"{chain}.csv" for chain in range(len(draws))]
    for path, chain in zip(paths, draws, strict=True):
        table = np.column_stack([np.ones(len(chain)), chain])
        np.savetxt(path, table, delimiter=",", header="accept_stat__,a,b,c", comments="")
    posterior.to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    samples = {
        "xarray": lambda: posterior,
        "dict": lambda: {"x": draws},
        "Stan": lambda: iq.read_samples(*paths, columns=["a", "b", "c"]),
        "stream": lambda: iq.read_samples(*paths, columns=["a", "b", "c"], stream=True),
        "netCDF": lambda: iq.read_samples(tmp_path / "x.nc"),
    }[form]()
    options = {"method": "polynomial", "runs": 35} if form == "Stan" else {"runs": 32}
    with pytest.warns(match="4 chains") if form == "dict" else contextlib.nullcontext():
        result = told(wavy, samples, **options)
    assert result.sampling_error == pytest.approx(float(arviz.mcse(wavy(draws))), rel=0.15)
    assert "autocorrelation in 4 chains" in " ".join(repr(result).split())


@pytest.mark.parametrize("case", ["unequal weights", "second mode"])
def test_tail_quantiles_hold_their_errors(case, rng):
    samples = rng.normal(size=(4000, 3))
    weights = np.exp(2.5 * samples[:, 0] * (case == "unequal weights"))
    samples[:60] += [0, 6, -6] if case == "second mode" else 0

    def model(x):
        return np.hypot(1, x[..., 1] - x[..., 2]) + 3 * np.tanh(x[..., 0] / 2)

    levels = [0.001, 0.01, 0.99, 0.999]
    truth = np.quantile(model(samples), levels, weights=weights, method="inverted_cdf")
    options = {"weights": weights, "rtol": 0, "max_runs": 45}
    results = (iq.propagate(model, samples, seed=seed, **options) for seed in range(3))
    values, errors = np.moveaxis([result.quantile(levels) for result in results], 1, 0)
    assert (np.abs(values - truth) <= errors).sum() >= 11
    assert np.median(errors) < 0.1 * np.ptp(truth) and errors.max() < 0.5 * np.ptp(truth)
