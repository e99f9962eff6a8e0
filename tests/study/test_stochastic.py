"""Random models. The oracles are closed forms."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import implicitq_jax as iq
from implicitq_jax._acquisition.allocation import allocate
from implicitq_jax._core import WeightedPoints
from tests.support import FILES, write_csv

FOUR = np.resize([1.0, 2.0, 3.0, 4.0], 2000)
MANY = np.random.default_rng(0).normal(size=(3000, 2))


def assert_holds(estimate, truth, useful):
    assert abs(estimate.value - truth) <= estimate.error <= useful


def test_four_values_are_repeated_where_they_scatter_most(rng):
    def model(x):
        return x[0] ** 2 + (3 if x[0] == 4 else 0.3) * rng.normal()

    result = iq.propagate(model, FOUR, stochastic=True, rtol=0.04)
    assert result.converged
    assert_holds(result.estimate(iq.Mean()), 7.5, 0.3)
    assert np.mean(result.rule.nodes == 4) > 0.4
    assert_holds(result.scatter.model, np.sqrt((9 + 3 * 0.09) / 4), 0.8)
    assert_holds(result.scatter.inputs, np.std(FOUR**2), 0.8)
    assert result.sampling_error == pytest.approx(np.std(FOUR**2) / np.sqrt(2000), rel=0.1)
    assert_holds(result.probability(above=19), stats.norm.sf(1) / 4, 0.05)
    assert "own scatter" in str(result)


def test_without_the_option_the_result_says_what_it_assumed():
    result = iq.propagate(lambda x: x[0], FOUR)
    assert result.error == 0 and result.scatter is None
    assert "taken to be deterministic" in result.message and "stochastic=True" in result.message


@pytest.mark.parametrize("scatter", [0.05, 1.0])
def test_the_distribution_includes_the_scatter(scatter, rng):
    result = iq.propagate(
        lambda x: x[0] + scatter * rng.normal(), MANY, stochastic=True, rtol=0, max_runs=256
    )
    outputs = (MANY[:, :1] + scatter * stats.norm.ppf((np.arange(500) + 0.5) / 500)).ravel()
    limit = np.quantile(outputs, 0.95)
    assert_holds(result.probability(above=limit), 0.05, 0.012 + 0.03 * scatter)
    assert_holds(result.quantile(0.9), np.quantile(outputs, 0.9), 0.05 + 0.5 * scatter)
    worst = np.sort(outputs)[: len(outputs) // 10].mean()
    assert_holds(result.estimate(iq.CVaR(0.1, lower=True)), worst, 0.03 + 0.6 * scatter)
    assert_holds(result.estimate(iq.Std()), outputs.std(), 0.02 + 0.2 * scatter)
    assert_holds(result.scatter.model, scatter, 0.7 * scatter)


def test_a_few_rows_keep_their_own_weights_in_the_distribution(rng):
    result = iq.propagate(
        lambda x: 10 * x[0] + rng.normal(), [1.0, 2, 3], stochastic=True, rtol=0.1
    )
    assert_holds(result.probability(above=26), 1 / 3, 0.03)
    assert_holds(result.quantile(5 / 6), 30, 1.5)


def test_indices_are_fractions_of_the_variance_with_the_scatter(rng):
    def model(x):
        return 2 * x[0] + x[1] + 2 * rng.normal()

    indices = iq.propagate(model, MANY, stochastic=True, max_runs=256).sensitivity()
    np.testing.assert_array_less(np.abs(indices.total - [4 / 9, 1 / 9]), indices.error)
    assert indices.error.max() < 0.35


def test_runs_that_draw_the_same_numbers_are_warned_of():
    def model(x):
        return x[0] + np.random.default_rng(0).normal()

    with ThreadPoolExecutor(2) as pool, pytest.warns(UserWarning, match="share a seed"):
        assert "seed" in iq.propagate(model, FOUR, stochastic=True, executor=pool).message


def test_tables_of_a_random_model_are_neither_dropped_nor_doubled(rng):
    def runs(reuse, store):
        return iq.Study(FOUR, stochastic=True, reuse=reuse, store=store).result().runs

    one, other = ({"x1": FOUR[:20], "y": 1.0 * (rng.random(20) < 0.3)} for _ in range(2))
    other["y"][0] = 1 - one["y"][0]
    assert [runs(each, "coins.db") for each in (one, other, [one, other, one])] == [20, 40, 40]
    table = {"x1": FOUR[:20], "y": rng.normal(size=20)}
    turned = {name: column[::-1] for name, column in table.items()} | {"job": np.arange(20)}
    assert [runs(each, "floats.db") for each in (table, turned)] == [20, 20]


def test_what_the_fit_misses_is_not_called_scatter(rng):
    def model(x):
        return np.sin(1e4 * x[0]) + 0.05 * rng.normal()

    result = iq.propagate(model, MANY, stochastic=True, rtol=0, max_runs=181)
    assert result.scatter.model.value < 0.1 and result.scatter.inputs.value > 0.6


def test_counts_keep_their_whole_values(rng):
    result = iq.propagate(lambda x: rng.poisson(x[0]), FOUR, stochastic=True, max_runs=200)
    assert_holds(result.probability(above=3), stats.poisson.sf(3, FOUR).mean(), 0.08)
    assert result.quantile(0.5).value == 2


def test_runs_for_a_tail_go_where_it_is_in_doubt(rng):
    risk = iq.Probability(above=2.0)
    options = {"stochastic": True, "targets": [risk], "rtol": 0, "max_runs": 200}
    result = iq.propagate(lambda x: x[0] + 0.3 * rng.normal(), MANY, **options)
    assert_holds(result.estimate(risk), stats.norm.sf(2, MANY[:, 0], 0.3).mean(), 0.015)
    assert np.mean(result.rule.nodes[:, 0] > 1.3) > 0.3


def test_a_failure_by_chance_does_not_give_up_its_point(rng):
    calls = []

    def model(x):
        calls.append(x[0])
        return np.nan if calls.count(x[0]) == 1 else x[0] + rng.normal()

    with pytest.warns(UserWarning, match="4 of .* runs failed"):
        result = iq.propagate(model, FOUR, stochastic=True, atol=0.3)
    assert result.converged and result.runs == len(calls)
    assert_holds(result.estimate(iq.Mean()), 2.5, 0.3)


def test_equal_outputs_are_kept_once_each_by_a_store_and_by_reuse(rng):
    calls = []

    def coin(x):
        calls.append(float(rng.random() < x[0] / 5))
        return calls[-1]

    with ThreadPoolExecutor(3) as pool:
        options = {"executor": pool, "asynchronous": True, "store": "runs.db"}
        first = iq.propagate(coin, FOUR, stochastic=True, max_runs=40, **options)
    assert first.runs == len(calls) == 40 and first.values.sum() == sum(calls)
    assert iq.Study(FOUR, store="runs.db").result().scatter is not None
    for _ in range(2):
        study = iq.Study(FOUR[1:], store="new.db", stochastic=True, reuse=[first, "runs.db"])
    assert study.result().runs == 40
    with pytest.raises(iq.InputError, match="random model.*stochastic=True"):
        iq.Study(FOUR[1:], reuse="runs.db")


def test_repeated_measurements_need_the_option():
    with pytest.raises(iq.InputError, match="given twice.*stochastic=True"):
        iq.Study(FOUR).add([1.0, 1.0], [1.1, 0.9])
    values = np.array([[0.8, 1.0, 1.2], [1.9, 2.0, 2.1], [2.7, 3.0, 3.3], [4.0, 4.0, 4.0]])
    study = iq.Study(FOUR, stochastic=True)
    study.add(np.repeat(FOUR[:4], 3), values.ravel())
    result = study.result()
    assert result.runs == 12 and result.mean == pytest.approx(2.5, abs=0.01)
    assert result.scatter.model.value == pytest.approx(np.sqrt(values.var(1, ddof=1).mean()), 0.25)
    with pytest.raises(iq.InputError, match="unclear which to replace"):
        study.tell(0, 1.0, replace=True)
    study = iq.Study(FOUR, stochastic=True)
    study.tell([0, 0], {"y": [1.0, 2.0]})
    study.tell([0], {"_repeat": [1], "y": [5.0]}, replace=True)
    assert study.result().mean == {"y": 3}


def test_two_writers_of_one_store_lose_no_repeat():
    one, other = (iq.Study(FOUR, store="runs.db", stochastic=True) for _ in range(2))
    other._record.refresh = lambda: None  # As if it had read the store just before the first wrote.
    one.tell([0, 0], [1.0, 2.0])
    other.tell([0, 0], [3.0, 1.0])
    assert sorted(iq.Study(FOUR, store="runs.db").result().values) == [1, 1, 2, 3]


def test_a_run_that_seems_told_twice_draws_a_warning(rng):
    study = iq.Study(FOUR, stochastic=True)
    rows = study.ask().rows
    values = rng.normal(size=len(rows))
    study.tell(rows, values)
    with pytest.warns(UserWarning, match="same runs told again"):
        study.tell(rows, values)


def test_the_command_numbers_the_repeats(cli, rng):
    write_csv("draws.csv", FOUR[:, None], "a")
    store = "draws.csv", "--store", "runs.db"
    header, *lines = cli("ask", *store, "--stochastic")[1].splitlines()
    asked = np.array([line.split(",") for line in lines], float)
    assert header == "_row,_repeat,a" and len(np.unique(asked, axis=0)) == len(asked) == 16
    told = np.column_stack([asked, asked[:, 2] + rng.normal(size=16)])
    for part, count in (told[5:], 11), (told, 5), (told, 0):
        write_csv("done.csv", part, "_row,_repeat,a,y")
        assert f"{count} new runs" in cli("tell", *store, "--results", "done.csv")[2]
        if count == 11:
            assert set(cli("ask", *store)[1].splitlines()[1:]) == set(lines[:5])
    report = json.loads(cli("report", *store, "--json")[1])
    assert report["runs"] == 16 and 0.3 < report["scatter"]["model"]["value"]["y"] < 2


def test_an_allocation_is_within_one_run_of_the_weights(rng):
    weights = rng.dirichlet(np.ones(7))
    drawn = allocate(WeightedPoints(np.arange(7.0)[:, None], weights, np.arange(7)), 50, rng)
    np.testing.assert_array_less(np.abs(np.bincount(drawn.rows, minlength=7) - 50 * weights), 1)


def test_a_stored_study_with_repeats_and_runs_that_are_out_opens_whole():
    study = iq.Study(np.arange(4.0), store=shutil.copy(FILES / "store-v3-stochastic.db", "runs.db"))
    result = study.result()
    assert (result.runs, result.reused, result.failed) == (8, 3, 1)
    assert sorted(result.values) == [0.25, 0.75, 1, 1, 2, 2.5, 3.5]
    assert "1 earlier runs lie far" in result.message and len(study.ask().rows) == 3
