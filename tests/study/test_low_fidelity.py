"""A study with a cheap version of its model. The oracle is the model's value at every sample."""

import json
import pickle
import sys

import jax
import numpy as np
import pytest

import implicitq_jax as iq
from implicitq_jax._study.cheap_budget import UNTRIED, Outlook, Split
from tests.support import write_csv

SAMPLES = np.random.default_rng(0).normal(size=(1500, 3))


def coarse(x):
    return np.abs(x[..., 0] + 0.5 * x[..., 1]) + np.sin(4 * x[..., 2])


def fine(x):
    return 2 * coarse(x) + 0.2 * x[..., 1] + 0.02 * np.cos(x[..., 0])


VALUES = fine(SAMPLES)


def study(cheap, cost, budget=23, model=fine, **options):
    options = {"rtol": 0, "max_runs": budget, "vectorized": True} | options
    return iq.propagate(model, SAMPLES, low_fidelity=cheap, low_fidelity_cost=cost, **options)


class Counted:
    """A model of one point that is interrupted after a `limit` of runs."""

    def __init__(self, model, limit=np.inf):
        self.model = model
        self.limit = limit
        self.points = []

    def __call__(self, x):
        if len(self.points) >= self.limit:
            raise KeyboardInterrupt
        self.points.append(tuple(x))
        return self.model(x)


@pytest.fixture(scope="module")
def free():
    return study(coarse, 0)


def test_a_free_model_runs_on_every_sample_and_leaves_a_positive_rule_on_the_costly_runs(free):
    assert (free.runs, free.low_fidelity_runs) == (23, len(SAMPLES))
    assert abs(free.mean - VALUES.mean()) <= free.error < 0.02 * VALUES.std()
    assert (free.rule.weights > 0).all()
    assert free.rule.weights @ fine(free.rule.nodes) == pytest.approx(free.mean)


def test_bands_and_predictions_at_the_samples_gain_from_it(free):
    quantile = free.quantile(0.9)
    assert abs(quantile.value - np.quantile(VALUES, 0.9)) <= quantile.error < 0.05 * VALUES.std()
    assert np.abs(free.predict(SAMPLES) - VALUES).max() < 0.05 * VALUES.std()


def test_new_points_are_predicted_from_a_fit_of_the_cheap_runs(free, x64):
    points = np.random.default_rng(1).normal(size=(300, 3))
    found = pickle.loads(pickle.dumps(free)).predict(points, error=True)
    misses = np.abs(found.value - fine(points))
    assert np.median(misses) < 0.03 * VALUES.std()
    assert np.mean(misses <= found.error) > 0.85
    assert jax.vmap(free.surrogate)(points) == pytest.approx(found.value, abs=1e-6)


def test_sensitivities_gain_from_it(free):
    of_wave = 4 * np.sin(4 * SAMPLES[:, 2]).var() / VALUES.var()
    indices = free.sensitivity()
    assert abs(indices.first[2] - of_wave) <= indices.error[2] < 0.15


def test_a_model_that_costs_shares_the_budget_and_beats_monte_carlo():
    result = study(lambda x: {"other": x[:, 1], "level": -1e3 * coarse(x)}, 0.02, 28)
    assert 27 < result.runs + 0.02 * result.low_fidelity_runs <= 28
    assert abs(result.mean - VALUES.mean()) <= result.error < VALUES.std() / np.sqrt(28) / 2


def test_a_useless_model_costs_at_most_a_fifth_and_spoils_nothing():
    def smooth(x):
        return np.exp(0.2 * x.sum(axis=1))

    result = study(lambda x: np.sin(1e4 * x[:, 0]), 0.05, 40, smooth)
    assert 0.05 * result.low_fidelity_runs <= 8
    assert abs(result.mean - smooth(SAMPLES).mean()) <= result.error < 1e-3
    assert "has not helped" in result.message


def test_a_feature_that_only_the_cheap_model_has_is_found():
    result = study(lambda x: coarse(x) + 2 * (np.abs(x[:, 1] - 0.3) < 0.04), 0, 32)
    assert abs(result.mean - VALUES.mean()) <= result.error


def test_models_that_have_only_agreed_so_far_are_not_trusted():
    result = study(coarse, 0, 32, rtol=0.02)
    assert not result.converged and "trusted from 100 runs" in result.message


def test_the_runs_of_a_free_model_still_count_when_it_is_given_a_cost():
    before = study(coarse, 0, 16, store="runs.db")
    assert study(coarse, 0.5, 16, store="runs.db").mean == before.mean


def test_cheap_runs_may_fail():
    result = study(lambda x: np.where(np.sin(1e4 * x[:, 0]) > 0.99, np.nan, coarse(x)), 0, 16)
    assert result.failed == 0 and "of the low-fidelity runs failed" in result.message
    assert abs(result.mean - VALUES.mean()) <= result.error < 0.1 * VALUES.std()


def test_a_broken_cheap_model_is_named_and_left_out():
    with pytest.warns(match="low-fidelity model is not used.*ZeroDivisionError"):
        result = study(lambda x: 1 / 0, 0, 16)
    assert (result.runs, result.low_fidelity_runs) == (16, 16)


@pytest.mark.filterwarnings("ignore:The (low-fidelity )?model has changed")
def test_both_kinds_of_run_survive_an_interrupt_and_a_rescue(cli):
    options = {"cost": 0.05, "budget": 24, "vectorized": False}
    whole = study(coarse, **options)
    costly, cheap = Counted(fine), Counted(coarse, limit=30)
    with pytest.raises(KeyboardInterrupt):
        study(cheap, model=costly, store="runs.db", **options)
    cheap.limit = np.inf
    costly.limit = 10
    with pytest.raises(KeyboardInterrupt):
        study(cheap, model=costly, store="runs.db", **options)
    assert cli("rescue", "runs.db", "-o", "copy.db")[0] == 0
    costly.limit = np.inf
    resumed = study(cheap, model=costly, store="copy.db", **options)
    assert resumed.mean == pytest.approx(whole.mean, rel=1e-9)
    assert len(cheap.points) == len(set(cheap.points)) == whole.low_fidelity_runs
    assert len(costly.points) == whole.runs
    assert iq.Study(SAMPLES, store="copy.db").result().mean == pytest.approx(whole.mean, rel=1e-9)


def test_a_study_runs_the_cheap_model_itself():
    made = iq.Study(SAMPLES, low_fidelity=coarse, low_fidelity_cost=0)
    rows, points = made.ask()
    made.tell(rows, fine(points))
    result = made.result()
    assert abs(result.mean - VALUES.mean()) <= result.error < 0.05 * VALUES.std()


def test_both_may_be_programs_and_a_store_refuses_another_cheap_one(cli):
    write_csv("in.csv", SAMPLES[:60])
    program = sys.executable, "-S", "-E", "-c", "print(2 * abs({a}) + 0.1 * {b})"
    options = "run", "in.csv", "--store", "runs.db", "--max-runs", 10, "--low-fidelity-cost", 0
    cheap = "awk 'BEGIN { print sqrt(({a}) ^ 2) }'"
    result = json.loads(cli(*options, "--json", "--low-fidelity", cheap, "--", *program)[1])
    truth = np.mean(2 * np.abs(SAMPLES[:60, 0]) + 0.1 * SAMPLES[:60, 1])
    assert result["low_fidelity_runs"] == 60
    assert result["mean"] == pytest.approx([truth], abs=0.01)
    status, _, err = cli(*options, "--low-fidelity", "echo {a}", "--", *program)
    assert status == 2 and "another low-fidelity model" in err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"low_fidelity": 3}, "must be a function"),
        ({"low_fidelity_cost": 0.1}, "no low-fidelity model"),
        ({"low_fidelity": coarse, "low_fidelity_cost": 1}, "fraction of one run"),
        ({"low_fidelity": coarse, "low_fidelity_cost": np.nan}, "fraction of one run"),
        ({"low_fidelity": coarse, "method": "polynomial"}, "Use the adaptive method"),
        ({"low_fidelity": coarse, "stochastic": True}, "cannot be stochastic"),
        ({"low_fidelity": coarse, "asynchronous": True}, "cannot be asynchronous"),
    ],
)
def test_bad_options_are_refused_before_any_run(options, cause):
    with pytest.raises(iq.InputError, match=cause):
        iq.propagate(Counted(fine, limit=0), SAMPLES, **options)


@pytest.mark.parametrize("cost", [1e-4, 0.01, 0.3, 0.9])
@pytest.mark.parametrize("budget", [7, 64, 300])
@pytest.mark.parametrize("outlook", [Outlook(0, 0.9), Outlook(50, 1.5), Outlook(np.inf, 9)])
def test_the_split_keeps_the_budget_and_wastes_at_most_a_fifth(cost, budget, outlook):
    costly = cheap = 0
    while True:
        known = outlook if costly else UNTRIED
        split = Split(budget, cost, known, costly, cheap, max(0, cheap - costly), 10_000)
        if split.most_costly() == costly:
            break
        costly = min(split.most_costly(), max(16, 2 * costly))
        cheap = max(cheap, split.cheap(costly))
    assert budget - 1 <= costly + cost * cheap <= budget + 1e-9
    assert cost * cheap <= (0.5 if outlook.gain > 2 else 0.2) * budget + 1e-9
