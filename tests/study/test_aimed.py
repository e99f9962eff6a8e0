"""Studies that are aimed at tails. The truth is the model at all the samples."""

import contextlib
import io
import json
import pickle
import sqlite3

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import implicitq_jax as iq
from implicitq_jax._study import adaptive
from tests.support import write_csv

SAMPLES = iq.draw([stats.norm()] * 2, 20_000)


def stress(x):
    return x[0] + 0.2 * x[1] ** 2 + 0.1 * np.sin(2 * x[1])


STRESS = stress(SAMPLES.T)
LIMIT = 3.0
RISK = iq.Probability(above=LIMIT)
TRUTH = np.mean(STRESS > LIMIT)


def assert_covered(result, target, truth):
    value, error = result.estimate(target)
    assert abs(value - truth) <= error


@pytest.fixture(scope="module")
def aimed():
    return iq.propagate(stress, SAMPLES, targets=[RISK], rtol=0.02)


def test_the_runs_go_to_the_limit_and_the_probability_meets_its_tolerance(aimed):
    assert aimed.converged and aimed.runs < 60
    assert aimed.estimate(RISK).error <= 0.02 * TRUTH * 1.02
    assert_covered(aimed, RISK, TRUTH)
    assert np.sum(np.abs(aimed.values - LIMIT) < 0.2) >= 5  # Chance would give 0.4.
    assert aimed.probability(above=LIMIT) == aimed.estimate(RISK)
    assert "probability of output > 3" in str(aimed)


def test_the_mean_and_the_rule_stay_valid(aimed):
    assert abs(aimed.mean - STRESS.mean()) <= aimed.error < 0.02
    assert (aimed.rule.weights > 0).all()
    assert aimed.rule.mean(aimed.values) == pytest.approx(aimed.mean)
    assert_covered(aimed, iq.Std(), STRESS.std())


def test_the_message_says_how_many_samples_the_tolerance_needs(aimed):
    needed = float(aimed.message.partition("About ")[2].split()[0].replace(",", ""))
    assert needed == pytest.approx((1 - TRUTH) / TRUTH / 0.02**2, rel=0.07)


def test_a_pickled_result_gives_the_same_estimate(aimed):
    assert pickle.loads(pickle.dumps(aimed)).estimate(RISK) == aimed.estimate(RISK)


def test_the_tail_is_drawn_with_a_band_that_holds_the_truth(aimed, tmp_path):
    pytest.importorskip("matplotlib")
    ax = iq.plot.tail(aimed)
    limits, chances = ax.lines[0].get_data()
    truths = np.mean(limits[:, None] < STRESS, axis=1)
    assert chances[truths > 1e-3] == pytest.approx(truths[truths > 1e-3], rel=0.1)
    assert ax.get_yscale() == "log" and ax.collections
    aimed.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "The tail for the probability of output &gt; 3" in page


def test_several_targets_on_different_outputs_of_weighted_samples():
    def model(x):
        return {"stress": stress(x), "margin": 5 + x[1] - 0.1 * x[0] ** 2, "rest": np.sin(x * 3)}

    points = 1.5 * SAMPLES
    weights = np.exp(stats.norm.logpdf(points).sum(1) - stats.norm.logpdf(SAMPLES).sum(1))
    stresses = stress(points.T)
    margins = 5 + points[:, 1] - 0.1 * points[:, 0] ** 2
    quantile = np.quantile(margins, 0.001, weights=weights, method="inverted_cdf")
    rare = iq.Probability(above=5, output="stress", rtol=0.05)
    truths = {
        rare: np.average(stresses > 5, weights=weights),
        iq.Quantile(0.001, output="margin"): quantile,
        iq.CVaR(0.001, lower=True, output="margin"): quantile
        - np.average(np.maximum(quantile - margins, 0), weights=weights) / 0.001,
    }
    result = iq.propagate(model, points, weights=weights, targets=list(truths), rtol=0.01, batch=12)
    assert result.converged and result.runs <= 72
    for target, truth in truths.items():
        assert result.estimate(target).value == pytest.approx(truth, rel=target.rtol or 0.01)


def test_a_limit_that_no_sample_reaches_gets_a_bound():
    never = iq.Probability(above=20)
    result = iq.propagate(stress, SAMPLES[:2000], targets=never)
    assert result.estimate(never) == (0, pytest.approx(3 / 2000))
    assert result.status == "unresolved" and not result.converged and result.runs < 50
    assert "No sample is found" in result.message and "would not help" in result.message


@pytest.mark.filterwarnings("ignore:.*runs failed")
def test_runs_that_fail_near_the_limit_may_lie_on_either_side():
    def breaks(x):
        return np.nan if abs(stress(x) - LIMIT) < 0.15 else stress(x)

    result = iq.propagate(breaks, SAMPLES, targets=[RISK], rtol=0.02, max_runs=100)
    assert not result.converged and "both outcomes" in result.message
    for limit in LIMIT - 0.15, LIMIT + 0.15:
        assert_covered(result, RISK, np.mean(limit < STRESS))


def test_a_limit_at_which_the_output_saturates_is_not_taken_for_settled():
    overflow = iq.Probability(above=0)
    result = iq.propagate(lambda x: max(0, x[0] - 2), SAMPLES, targets=overflow, max_runs=40)
    assert not result.converged
    assert_covered(result, overflow, np.mean(SAMPLES[:, 0] > 2))


@pytest.mark.parametrize(
    "model",
    [lambda x: 1e6 if x[0] > 2.5 else stress(x), lambda x: (2 + x[1] / 3) / (x[0] + 2.8)],
    ids=["sentinel", "pole"],
)
def test_huge_outputs_that_wreck_the_fit_do_not_give_a_false_probability(model):
    samples = SAMPLES[:5000]
    result = iq.propagate(model, samples, targets=RISK, rtol=0.2, max_runs=50)
    assert_covered(result, RISK, np.mean(np.apply_along_axis(model, 1, samples) > LIMIT))
    assert result.estimate(RISK).value < 0.2


def test_a_large_set_is_screened_between_rounds_and_counted_in_the_end(monkeypatch):
    monkeypatch.setattr(adaptive, "LARGE_SET", 1000)
    monkeypatch.setattr("implicitq_jax._analysis.screening.WORKING_DEPTH", 200)
    result = iq.propagate(stress, SAMPLES, targets=[RISK], rtol=0.02)
    assert result.converged
    assert_covered(result, RISK, TRUTH)
    assert abs(result.mean - STRESS.mean()) <= result.error < result.history[-2].error / 3


def test_a_misspelt_output_costs_one_run_and_loses_none():
    with pytest.raises(iq.InputError, match="no output 'strss'"):
        iq.propagate(stress, SAMPLES, targets=iq.Mean(output="strss"), store="runs.db")
    assert iq.Study(SAMPLES, store="runs.db").result().runs == 1


def test_the_command_asks_for_the_same_runs_and_its_store_keeps_the_target(aimed, cli):
    write_csv("in.csv", SAMPLES, "a,b")
    store = "in.csv", "--store", "runs.db"
    target = "--probability", ">3"
    rows = []
    while len(asked := pd.read_csv(io.StringIO(cli("ask", *store, "--rtol", 0.02, *target)[1]))):
        rows += asked._row.tolist()
        iq.Study(iq.read_samples("in.csv"), store="runs.db").tell(asked._row, STRESS[asked._row])
        target = ()
    assert rows == aimed.rule.indices.tolist()
    (found,) = json.loads(cli("report", *store, "--json")[1])["targets"]
    assert (found["value"], found["error"]) == pytest.approx(aimed.estimate(RISK))


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--probability", "peak stress > 3.5e2"], iq.Probability(350, output="peak stress")),
        (["--probability", "-1>g"], iq.Probability(below=-1, output="g")),
        (["--probability", "2 > y[0] > 1"], iq.Probability(1, 2, output="y[0]")),
        (["--cvar", "loss=0.99"], iq.CVaR(0.99, output="loss")),
        (["--cvar", "0.01"], iq.CVaR(0.01, lower=True)),
        (["--std"], iq.Std()),
        (["--probability", "g>=1"], None),
        (["--probability", "1<g>2"], None),
        (["--probability", "a>b"], None),
        (["--cvar", "high"], None),
    ],
)
def test_the_flags_name_targets(cli, flags, expected):
    write_csv("in.csv", SAMPLES[:100], "a,b")
    status, _, errors = cli("ask", "in.csv", "--store", "runs.db", *flags)
    if expected is None:
        assert status == 2 and flags[1] in errors
    else:
        with contextlib.closing(sqlite3.connect("runs.db")) as db:
            (stored,) = db.execute("SELECT targets FROM plans").fetchone()
        assert json.loads(stored)["targets"] == [expected.encoded()]
