"""The adaptive method. The truth is always the model's mean over all the samples."""

import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import implicitq_jax as iq
from implicitq_jax._runs.outputs import flatten
from tests.hard_data import KINDS, WEIGHTS
from tests.study.test_propagate import SAMPLES, TRUTH, Counted, smooth
from tests.support import moment_error


def wavy(x):
    return np.sin(x @ [2.0, -1.0, 1.5]) + x[..., 0] * x[..., 2] ** 2


def luck(x):
    """A standard normal number that depends on nothing but the point."""
    return np.random.default_rng(zlib.crc32(x.tobytes())).normal()


def check_rule(result, samples):
    rule = result.rule
    assert rule.ok and rule.weights.min() > 0 and rule.weights.sum() == pytest.approx(1, abs=1e-14)
    assert np.array_equal(rule.nodes, samples[rule.indices])
    assert len(np.unique(rule.nodes, axis=0)) == len(rule) == result.runs - result.failed
    assert flatten(rule.mean(result.values)).values == pytest.approx(
        flatten(result.mean).values, rel=1e-14, abs=0
    )


@pytest.fixture(scope="module")
def result():
    return iq.propagate(wavy, SAMPLES, rtol=0, max_runs=64)


def test_it_is_the_default_and_far_ahead_of_total_degree(result):
    truth = wavy(SAMPLES).mean()
    plain = iq.propagate(wavy, SAMPLES, rtol=0, sizes=[64])
    assert [level.runs for level in result.history] == [16, 23, 32, 45, 64]
    assert abs(result.mean - truth) <= result.error < plain.error / 10
    assert result.status is iq.Status.BUDGET and result.status == "budget"
    assert "noisy" not in result.message
    check_rule(result, SAMPLES)


def test_the_rule_gives_the_higher_moments_too(result):
    values = wavy(SAMPLES)
    scores = (values - values.mean()) / values.std()
    assert result.std == pytest.approx(values.std(), rel=1e-3)
    assert result.rule.skewness(result.values) == pytest.approx(np.mean(scores**3), abs=1e-2)
    assert result.rule.kurtosis(result.values) == pytest.approx(np.mean(scores**4), abs=1e-2)


def test_the_rule_serves_every_call_on_rules(result, tmp_path):
    rule, more = result.rule, SAMPLES[:500] + 1
    assert moment_error(rule.nodes, rule.weights, SAMPLES, 2) < 1e-10
    rule.save(tmp_path / "rule.npz")
    grown = iq.update(iq.load(tmp_path / "rule.npz"), more)
    assert moment_error(grown.nodes, grown.weights, np.vstack([SAMPLES, more]), 2) < 1e-10
    merged = iq.merge(rule, rule)
    assert merged.mean(merged.nodes) == pytest.approx(SAMPLES.mean(axis=0))
    finer = iq.refine(rule, SAMPLES, degree=3)
    assert finer.ok and np.array_equal(finer.nodes[:64], rule.nodes)


def test_it_finds_the_one_direction_that_matters_among_20_inputs(rng):
    samples = rng.normal(size=(2000, 20)) + rng.normal(size=(2000, 1))
    values = np.tanh(samples @ np.linspace(-0.1, 0.2, 20))
    found = iq.propagate(lambda x: np.tanh(x @ np.linspace(-0.1, 0.2, 20)), samples, atol=1e-3)
    assert found.status == "converged" and found.runs <= 128
    assert abs(found.mean - values.mean()) <= 1e-3


def test_a_tight_tolerance_is_reached():
    def model(x):
        return np.cos(x[..., 0] + 2 * x[..., 1]) + x[..., 0] ** 2

    found = iq.propagate(model, SAMPLES[:, :2], rtol=1e-11)
    assert found.converged and found.runs <= 256 and "noisy" not in found.message
    assert found.mean == pytest.approx(model(SAMPLES).mean(), rel=1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_hard_samples(kind, rng):
    samples = KINDS[kind](rng, 1500)
    weights = list(WEIGHTS.values())[list(KINDS).index(kind) % 3](rng, 1500)
    centre, scale = np.median(samples, axis=0), samples.std(axis=0) + 1e-300

    def model(x):
        return np.arctan(((x - centre) / np.maximum(scale, 1e-12)) @ [0.5, 0.3, -0.2]) + 2

    found = iq.propagate(model, samples, weights=weights, rtol=1e-3, max_runs=32)
    truth = np.average(model(samples), weights=weights)
    check_rule(found, samples)
    assert abs(found.mean - truth) <= 2 * found.error + 1e-12 and found.error < 0.1


def test_a_polynomial_that_swings_between_the_runs_is_not_believed():
    samples = np.random.default_rng(3).normal(size=(3000, 3)) @ [[1, 1, 0], [0, 1, 0], [0, 0, 1]]

    def model(x):
        return np.exp(2 * x[..., 1]) - 5 + x[..., 2]

    found = iq.propagate(model, samples, rtol=0, max_runs=45)
    assert abs(found.mean - model(samples).mean()) <= 3 * found.error


@pytest.mark.parametrize("kind", ["log-normal", "counts", "outlier"])
def test_the_error_allows_for_what_lies_beyond_the_runs(kind):
    samples = KINDS[kind](np.random.default_rng(1), 5000)

    def model(x):
        z = (x - np.median(samples, axis=0)) / samples.std(axis=0)
        if kind == "log-normal":
            return np.logaddexp(0, z @ [0.4, -0.6, 0.3]) - 1
        return np.hypot(1, z[..., 0]) + 0.3 * np.tanh(z[..., 1]) * z[..., 2]

    truth = model(samples).mean()
    for level in iq.propagate(model, samples, rtol=0, max_runs=64).history[1:]:
        assert abs(level.mean - truth) <= level.error


def test_a_rare_sample_beyond_the_draw_is_run(rng):
    samples = np.round(rng.random((40_000, 3))) * [1, 1, 0]
    samples[31_234, 2] = 1e-3
    found = iq.propagate(lambda x: x[0] + 1e7 * x[2], samples)
    assert (found.runs, found.error) == (5, 0)
    assert found.mean == pytest.approx(samples[:, 0].mean() + 0.25)


def test_a_stream_gives_what_the_array_gives(result):
    streamed = iq.propagate(wavy, lambda: iter(np.split(SAMPLES, 8)), rtol=0, max_runs=23)
    assert streamed.mean == result.history[1].mean


def test_a_field_of_1e5_entries_and_a_number_beside_it():
    places = np.linspace(0, 1, 100_000)

    def model(x):
        return {"field": 1e6 * np.exp(-x[0] * places), "small": 1e-9 * np.cos(x[1] + x[2])}

    found = iq.propagate(model, SAMPLES, rtol=1e-3)
    truth = 1e6 * np.exp(-np.outer(SAMPLES[:, 0], places[::9999])).mean(axis=0)
    assert found.converged and found.runs <= 64 and found.mean["field"].shape == (100_000,)
    assert found.mean["field"][::9999] == pytest.approx(truth, rel=1e-3)
    assert found.mean["small"] * 1e9 == pytest.approx(
        np.cos(SAMPLES[:, 1:].sum(1)).mean(), rel=1e-3
    )
    check_rule(found, SAMPLES)


def test_outputs_count_by_their_tolerances():
    def model(x):
        return [1e-6 * np.sign(np.sin(40 * x[0])), 1e3 * np.exp(x[1] - x[2] ** 2)]

    found = iq.propagate(model, SAMPLES, atol=1e-2)
    assert found.converged and found.runs <= 64
    assert found.mean[1] == pytest.approx(np.mean([model(x)[1] for x in SAMPLES]), abs=1e-2)


def test_an_output_that_is_negative_only_in_places_that_were_not_run():
    study, values = iq.Study(SAMPLES), wavy(SAMPLES) + 0.3
    rows = np.flatnonzero(values > 0.05)[:45]
    study.tell(rows, values[rows])
    assert (values < 0).any() and abs(study.result().mean - values.mean()) <= study.result().error


def test_noise_is_averaged_and_reported():
    def model(x):
        return smooth(x) + 0.05 * luck(x)

    found = iq.propagate(model, SAMPLES, rtol=0, max_runs=91)
    assert abs(found.mean - TRUTH) <= found.error < 3 * 0.05 / np.sqrt(91)
    assert "looks noisy" in found.message
    # Noise leaves the spread as uncertain as the mean, so it gets the same three deviations.
    spread = np.hypot(smooth(SAMPLES).std(), 0.05)
    assert found.std == pytest.approx(spread, abs=3 * 0.05 / np.sqrt(91))


def test_pure_noise_gets_nearly_equal_weights_and_its_spread():
    found = iq.propagate(luck, SAMPLES, rtol=0, max_runs=64)
    assert "looks noisy" in found.message and found.std == pytest.approx(1, abs=0.3)
    assert abs(found.mean - found.values.mean()) < 1 / 8 < found.error


def test_runs_at_arbitrary_points_alone_give_a_result(rng):
    study, points = iq.Study(SAMPLES), rng.random((40, 3)) * 1.4 - 0.2
    study.add(points, wavy(points))
    found = study.result(rtol=1e-9)
    assert abs(found.mean - wavy(SAMPLES).mean()) <= found.error < 0.02
    assert found.status == "unfinished" and found.rule.weights.min() > 0
    asked = study.ask(batch=7)
    study.tell(asked.rows[:3], wavy(asked.points[:3]))
    assert np.array_equal(study.result().rule.nodes, np.vstack([points, asked.points[:3]]))
    assert study.ask().rows.tolist() == asked.rows[3:].tolist()


def test_runs_in_a_corner_of_the_samples_are_not_trusted(rng):
    study, points = iq.Study(SAMPLES), 0.25 * rng.random((30, 3))
    study.add(points, wavy(points))
    found = study.result()
    assert not found.converged and abs(found.mean - wavy(SAMPLES).mean()) <= found.error


def test_a_batch_sets_the_rounds_and_an_executor_is_filled():
    found = iq.propagate(wavy, SAMPLES, rtol=0, max_runs=20, batch=7)
    assert [level.runs for level in found.history] == [7, 14, 20]
    with ThreadPoolExecutor(20) as executor:
        found = iq.propagate(wavy, SAMPLES, rtol=0, max_runs=40, executor=executor)
    assert [level.runs for level in found.history] == [20, 40]


@pytest.mark.parametrize("killed_at", [9, 17, 30])
def test_a_killed_study_resumes_to_the_same_result(killed_at, result, tmp_path):
    def interrupted(x):
        if len(model.points) == killed_at:
            raise KeyboardInterrupt
        return wavy(x)

    model = Counted(interrupted)
    options = {"store": tmp_path / "runs.db", "rtol": 0, "max_runs": 32}
    with pytest.raises(KeyboardInterrupt):
        iq.propagate(model, SAMPLES, **options)
    resumed = iq.propagate(model, SAMPLES, **options)
    assert len(model.points) == 33 and resumed.history == result.history[:3]
    assert iq.Study(SAMPLES, store=tmp_path / "runs.db").result().history == resumed.history


@pytest.mark.parametrize("methods", [("adaptive", "polynomial"), ("polynomial", "adaptive")])
def test_a_store_goes_on_with_the_other_method_and_its_runs(methods, tmp_path):
    model, options = Counted(wavy), {"store": tmp_path / "runs.db", "rtol": 0}
    iq.propagate(model, SAMPLES, method=methods[0], max_runs=20, **options)
    found = iq.propagate(model, SAMPLES, method=methods[1], max_runs=40, **options)
    assert len(set(model.points)) == len(model.points) == found.runs == len(found.rule)
    assert abs(found.mean - wavy(SAMPLES).mean()) <= found.error
    assert iq.Study(SAMPLES, store=tmp_path / "runs.db").result().mean == found.mean


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "kriging"}, "unknown"),
        ({"batch": 0}, "batch"),
        ({"batch": 4, "sizes": 9}, "one"),
    ],
)
def test_bad_options_are_refused_before_a_store_is_made(options, message, tmp_path):
    with pytest.raises(iq.InputError, match=message):
        iq.propagate(wavy, SAMPLES, store=tmp_path / "runs.db", **options)
    assert not list(tmp_path.iterdir())


def test_tuning_ends_when_every_hyperparameter_is_at_a_bound():
    samples = np.random.default_rng(0).normal(size=(2000, 10))
    result = iq.propagate(lambda x: np.exp(0.1 * x.sum()), samples, max_runs=48, rtol=1e-6)
    assert abs(result.mean - np.exp(0.1 * samples.sum(axis=1)).mean()) <= result.error
