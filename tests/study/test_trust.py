"""Models with a few large outputs. A study is right, or says that it may not be."""

import re

import numpy as np
import pytest
from scipy import special

import implicitq_jax as iq
from implicitq_jax._study import caveats, rounds
from tests.study.test_adaptive import luck, wavy
from tests.study.test_propagate import SAMPLES, smooth
from tests.support import told, write_csv

NORMAL = np.random.default_rng(1).normal(size=(4000, 3))
FLAGGED = np.column_stack([np.arange(4000) % 60 == 0, NORMAL[:, 1:]])
PARETO = 1 + np.random.default_rng(2).pareto(1.6, (4000, 3))


def tail_loss(x):
    return 3 + 0.2 * x[..., 1] + 80 * np.maximum(0, -2.4 - x[..., 2])


AWKWARD = {
    "tail": (NORMAL, tail_loss),
    "corner": (NORMAL, lambda x: 4 + x[..., 2] / 9 + 20 * (x[..., 0] > 1.3) * (x[..., 1] < -1.3)),
    "flag": (FLAGGED, lambda x: 8 + x[..., 1] + 40 * x[..., 0] * x[..., 2] ** 2),
    "excess": (PARETO, lambda x: np.log(x[..., 1]) + np.maximum(0, x[..., 0] - 25)),
    "log-normal": (NORMAL, lambda x: np.exp(1.2 * x.sum(axis=-1))),
}


def assert_honest(result, values, rtol):
    if result.converged:
        assert result.mean == pytest.approx(values.mean(), rel=rtol)
    if result.std != pytest.approx(values.std(), rel=0.15):
        assert not result.converged and "std" in result.message


@pytest.mark.parametrize("name", AWKWARD)
def test_rare_large_outputs_are_found(name):
    samples, model = AWKWARD[name]
    values = model(samples)
    result = iq.propagate(model, samples, rtol=0.02, max_runs=91)
    assert_honest(result, values, 0.02)
    assert abs(result.mean - values.mean()) <= result.error + 1e-12
    assert result.converged or name not in ("flag", "log-normal")
    assert all(abs(level.mean - values.mean()) < values.std() for level in result.history)


def test_a_loss_that_few_runs_have_met_among_many_inputs_leaves_std_in_doubt():
    samples = np.random.default_rng(7).lognormal(0, 0.3, size=(3000, 150))

    def model(x):
        return x.mean(axis=-1) + np.maximum(x[..., :5].max(axis=-1) - 2, 0)

    assert_honest(iq.propagate(model, samples, rtol=0.02, max_runs=102), model(samples), 0.02)


@pytest.mark.parametrize("budget", [16, 20, 23])
def test_a_budget_that_cuts_the_check_short_gives_no_convergence(budget):
    result = iq.propagate(tail_loss, NORMAL, rtol=0.02, max_runs=budget)
    assert result.status == "budget" and "std" in result.message


def test_runs_of_ones_own_choice_converge_only_after_a_check(tmp_path, cli):
    rows = np.flatnonzero(np.abs(NORMAL).max(axis=1) < 2.2)[:60]
    study = iq.Study(NORMAL, store="runs.db")
    study.tell(rows, tail_loss(NORMAL[rows]))
    result = study.result(rtol=0.02)
    assert result.error < 1e-3 and not result.converged and "not confirmed" in result.message
    draws = write_csv(tmp_path / "draws.csv", NORMAL)
    assert "Not converged" in cli("report", draws, "--store", "runs.db", "--rtol", 0.02)[1]
    rows, points = study.ask()
    study.tell(rows, tail_loss(points))
    result = study.result(rtol=0.02)
    assert not result.converged and abs(result.mean - tail_loss(NORMAL).mean()) <= result.error


def test_the_smallest_rounds_come_to_a_check_too():
    result = iq.propagate(lambda x: np.exp(x[0] - x[1]), SAMPLES[:, :2], rtol=0.01, batch=1)
    assert result.converged and result.runs <= 25


@pytest.mark.parametrize("method", ["adaptive", "polynomial"])
def test_a_converged_result_says_how_much_could_hide_a_surprise(method, rng):
    result = iq.propagate(smooth, SAMPLES, method=method)
    (percent,) = re.findall(r"could still hide in ([\d.]+)% of the samples", result.message)
    assert 250 / result.runs < float(percent) < 900 / result.runs
    distances = np.linalg.norm(rng.choice(SAMPLES, 300)[:, None] - SAMPLES, axis=2)
    balls = distances <= np.quantile(distances, float(percent) / 100, axis=1)[:, None]
    assert balls[:, result.rule.indices].any(axis=1).mean() >= 0.9
    assert "hide" not in iq.propagate(smooth, np.round(SAMPLES), method=method).message


def test_a_mean_that_meets_its_tolerance_waits_for_the_spread():
    result = iq.propagate(lambda x: 1000 + luck(x), SAMPLES, rtol=0.01, max_runs=32)
    assert result.error < 10 and not result.converged
    assert re.search(r"std and the sampling error may be off by \d+%", result.message)


def test_the_band_of_a_front_stays_in_range_and_beats_random_runs(rng):
    places = np.linspace(0, 1, 100)

    def front(x):
        return (1 + 0.1 * x[..., 2:]) * special.expit((0.5 + 0.1 * x[..., :1] - places) * 150)

    values = front(NORMAL)
    band = iq.propagate(front, NORMAL, atol=1e-3, max_runs=64).quantile([0.025, 0.975]).value
    truth = np.quantile(values, [0.025, 0.975], axis=0)
    random = np.quantile(rng.choice(values, (20, 64)), [0.025, 0.975], axis=1) - truth[:, None]
    assert band.min() > -0.1 and band.max() < values.max() + 0.1
    assert np.mean((band - truth) ** 2) < np.mean(random**2)


def test_the_limit_on_the_runs_is_named(monkeypatch):
    for module in caveats, rounds:
        monkeypatch.setattr(module, "MAX_FUNCTIONS", 20)
    result = iq.propagate(wavy, SAMPLES, rtol=0)
    assert result.status == "exhausted" and "at most 20 runs" in result.message


def test_more_than_ten_thousand_told_runs_name_the_limit(rng):
    samples = rng.random(10_100)
    study = iq.Study(samples)
    study.tell(np.arange(10_050), samples[:10_050])
    assert "at most 10,000 runs" in study.result().message


def ramp(x):
    return {"load": np.maximum(0, x[..., 0] + x[..., 1] - 0.35), "other": x[..., 2]}


@pytest.mark.parametrize("bounds", [(0, None), {"load": (0, 2)}, {"load": [0.0, np.inf]}])
def test_output_bounds_hold_predictions_and_quantiles(bounds):
    result = told(ramp, SAMPLES, runs=16, output_bounds=bounds)
    points = SAMPLES[:1000]
    assert told(ramp, SAMPLES, runs=16).predict(points)["load"].min() < 0
    assert result.predict(points)["load"].min() == 0
    assert np.min(result.surrogate(points)["load"]) == 0
    assert result.quantile([0, 0.01]).value["load"].min() >= 0
    assert result.probability(below=-1e-9).value["load"] == 0


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        (3, "Give .low, high."),
        (np.array(3), "Give .low, high."),
        ((0, 1, 2), "Give .low, high."),
        ((2, 1), "exceeds"),
        (("zero", None), "numbers"),
        ({"load": (np.nan, 1)}, "numbers"),
    ],
)
def test_bad_bounds_are_refused_before_a_run(bounds, words):
    with pytest.raises(iq.InputError, match=words):
        iq.propagate(pytest.fail, SAMPLES, output_bounds=bounds)


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ({"lod": (0, 1)}, "no output 'lod'"),
        ({"load": ([0, 0], None)}, "shape"),
        ((None, 1), r"At row \d+, load is 1\.\d+, outside its bounds"),
    ],
)
def test_bounds_that_do_not_suit_the_outputs_are_refused_and_no_run_is_lost(bounds, words):
    with pytest.raises(iq.InputError, match=words):
        iq.propagate(ramp, SAMPLES, output_bounds=bounds, store="runs.db")
    assert iq.Study(SAMPLES, store="runs.db").result().runs == 16


def test_the_command_takes_bounds(tmp_path, cli):
    study = iq.Study(SAMPLES, store="runs.db")
    study.tell(np.arange(20), ramp(SAMPLES[:20]))
    report = "report", write_csv(tmp_path / "draws.csv", SAMPLES), "--store", "runs.db"
    assert cli(*report, "--output-bounds", "load=0:", "--output-bounds=-1:5")[0] == 0
    assert "outside its bounds" in cli(*report, "--output-bounds", "other=:0.5")[2]
    assert "Give two numbers" in cli(*report, "--output-bounds", "0")[2]
