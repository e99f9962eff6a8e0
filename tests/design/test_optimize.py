"""Whole searches, judged by the true model on all the samples."""

import html
import itertools
import pickle

import jax
import numpy as np
import pytest
from scipy import optimize

import implicitq_jax as iq

from .beam import LIMIT, RISK, SAMPLES, Counted, area, assert_best, beam, search, stresses


@pytest.fixture(scope="module")
def found():
    best = search(Counted())
    return best, np.array(Counted.calls)


def test_the_design_is_the_best_and_its_errors_hold(found):
    best, calls = found
    assert_best(best)
    assert best.status == "converged" and best.runs == len(np.unique(calls, axis=0)) <= 40
    assert best.objective == (area(best.design), 0)
    ((value, error),) = best.constraints
    assert abs(value - np.mean(stresses(best.design) > 0.25)) <= error <= LIMIT - value
    assert (calls[-7:, :2] == list(best.design.values())).all()
    assert "probability of stress > 0.25" in repr(best) and "&lt;= 0.05" in best._repr_html_()


def test_the_result_is_a_study_of_the_samples_at_the_design(found):
    best, calls = found
    result = pickle.loads(pickle.dumps(best)).result
    truth = stresses(best.design)
    assert result.converged and result.estimate(RISK) == best.constraints[0]
    assert abs(result.mean["stress"] - truth.mean()) <= result.error["stress"] < 1e-3
    assert result.std["stress"] == pytest.approx(truth.std(), rel=1e-2)
    assert result.quantile(0.9).value["stress"] == pytest.approx(np.quantile(truth, 0.9), rel=1e-2)
    rule = result.rule
    assert len(rule) == result.runs == (calls[:, :2] == list(best.design.values())).all(1).sum()
    assert (rule.nodes == SAMPLES[rule.indices]).all() and (rule.weights > 0).all()
    assert (result.values["stress"] == truth[rule.indices]).all()
    assert rule.weights @ result.values["stress"] == pytest.approx(result.mean["stress"], 1e-9)
    assert result.predict(SAMPLES[:9])["stress"] == pytest.approx(truth[:9], rel=1e-2)
    slopes = jax.grad(lambda x: result.surrogate(x)["stress"])(np.ones(2))
    assert slopes == pytest.approx(beam(best.design, (1, 1))["stress"] * np.array([1, -1]), 0.02)
    assert result.sensitivity().shapley == pytest.approx([0.8, 0.2], abs=0.05)


def test_the_report_has_a_figure_along_each_variable(found, tmp_path):
    best, _ = found
    best.report(tmp_path / "design.html")
    page = html.unescape((tmp_path / "design.html").read_text())
    assert all(f"the limits along {name}" in page for name in best.design)
    assert "The distribution of stress" in page and best.message in page
    width, _ = best._extras.profiles
    truth = [np.mean(stresses(best.design | {"width": each}) > 0.25) for each in width.values]
    assert width.bounded[0] == pytest.approx(truth, abs=0.05)
    assert width.objective == pytest.approx(np.multiply(width.values, best.design["depth"]))


def test_a_search_that_is_cut_off_resumes_to_the_same_end(found):
    best, calls = found
    with pytest.raises(KeyboardInterrupt):
        search(Counted(most=14), store="runs.db")
    resumed = search(Counted(), store="runs.db")
    assert np.array_equal(Counted.calls, calls[14:]) and resumed.design == best.design
    assert search(Counted(most=0), store="runs.db").constraints == best.constraints

    narrower = search(Counted(), store="runs.db", bounds={"width": (1, 3), "depth": (1, 1.8)})
    assert narrower.converged and narrower.design["depth"] == 1.8
    assert narrower.runs == best.runs + len(Counted.calls) and len(Counted.calls) < 25
    with pytest.raises(iq.InputError, match="other design variables"):
        search(store="runs.db", bounds={"depth": (1, 2), "width": (1, 3)})
    with pytest.raises(iq.InputError, match="holds a search for a design"):
        iq.propagate(np.sum, SAMPLES, store="runs.db")


@pytest.mark.filterwarnings("ignore:.*The model differs")
@pytest.mark.heavy
def test_reused_runs_leave_little_but_the_verification(found):
    best, calls = found
    table = dict(zip(["width", "depth", "x1", "x2"], calls.T, strict=True))
    table["stress"] = beam(table, calls.T[2:])["stress"]
    for earlier in best, table:
        again = search(Counted(), reuse=earlier, constraints=[RISK <= 0.02])
        assert again.converged and again.reused == best.runs and len(Counted.calls) < 20
        assert 0.015 < np.mean(stresses(again.design) > 0.25) <= 0.02


@pytest.mark.heavy
def test_without_a_feasible_design_the_nearest_is_given_and_wider_bounds_go_on():
    best = search(bounds={"width": (1, 1.2), "depth": (1, 2)}, store="runs.db")
    assert best.status == iq.Status.INFEASIBLE and not best.converged
    assert best.design == pytest.approx({"width": 1.2, "depth": 2}, rel=1e-3)
    assert "No design that meets the limits" in best.message and "breaks the limit" in best.message
    assert_best(search(store="runs.db"))


@pytest.mark.heavy
def test_an_exact_fit_meets_an_exact_limit_and_is_not_trusted_beyond_its_runs():
    def ridge(design, x):
        return x[0] + min(design["a"], 2) - max(design["a"] - 4, 0) * 2

    problem = {"objective": iq.Mean(), "constraints": [iq.Mean() >= -0.5], "store": "runs.db"}
    first = iq.optimize_design(ridge, SAMPLES, bounds={"a": (-2, 1)}, **problem, max_runs=40)
    assert first.converged and 0 <= first.design["a"] + SAMPLES[:, 0].mean() + 0.5 < 1e-3
    problem |= {"constraints": [], "max_runs": first.runs + 14}
    wider = iq.optimize_design(ridge, SAMPLES, bounds={"a": (-2, 9)}, **problem)
    assert wider.design["a"] > 8


@pytest.mark.heavy
@pytest.mark.parametrize("seed", range(3))
def test_samples_may_have_weights_far_below_rounding(seed):
    def bowl(design, x):
        return 10 + (design["a"] - 1) ** 2 + x[0] + 0.2 * x[1]

    prior = np.random.default_rng(seed).normal(size=(4096, 2))
    logs = -0.5 * (prior[:, 0] / 0.3 - 1) ** 2
    problem = {"bounds": {"a": (0, 2)}, "objective": iq.Mean(), "max_runs": 30}
    best = iq.optimize_design(bowl, prior, log_weights=logs, **problem)
    truth = np.average(bowl(best.design, prior.T), weights=np.exp(logs))
    assert best.converged and abs(best.design["a"] - 1) < 0.3
    assert abs(best.objective.value - truth) <= best.objective.error


def test_a_small_budget_ends_in_runs_at_the_design_and_does_not_converge():
    best = search(max_runs=12)
    assert best.status == best.result.status == "budget" and best.runs == 12
    assert best.result.runs == 4 and "have not verified" in best.message


@pytest.mark.heavy
def test_a_failure_mode_of_thin_designs_at_a_rare_input_is_found():
    def buckling(design, x):
        extra = (design["width"] < 1.8) * (x[1] > np.quantile(SAMPLES[:, 1], 0.985))
        return {"stress": beam(design, x)["stress"] + extra}

    best = search(buckling, constraints=[RISK <= 0.02], max_runs=32)
    risk = np.mean(buckling(best.design, SAMPLES.T)["stress"] > 0.25)
    assert risk <= 0.02 or not best.converged


@pytest.mark.heavy
def test_runs_that_fail_at_random_or_at_poor_designs_are_worked_around():
    def fragile(design, x):
        if design["depth"] < 1.3 or int(1e6 * x[0]) % 12 == 0:
            raise RuntimeError("no mesh")
        return beam(design, x)

    with pytest.warns(UserWarning, match="runs failed. The first, at width = .* no mesh"):
        best = search(fragile)
    assert_best(best)
    for design, row, point, _ in best.failures:
        assert (point == SAMPLES[row]).all()
        with pytest.raises(RuntimeError):
            fragile(design, point)


@pytest.mark.filterwarnings("ignore:.*runs failed")
@pytest.mark.heavy
def test_a_search_keeps_out_of_designs_that_fail():
    def fragile(design, x):
        return beam(design, x) if design["depth"] < 1.7 else None

    best = search(fragile, max_runs=60)
    assert 1.55 < best.design["depth"] < 1.7 and best.failed < 20
    assert np.mean(stresses(best.design) > 0.25) <= LIMIT


def test_a_sum_of_targets_is_minimised_in_batches():
    def cost(design, x):
        return 1 + (design["a"] - x[..., 0]) ** 2 + design["a"] * x[..., 1] / 2

    def truth(a):
        values = cost({"a": a}, SAMPLES)
        return values.mean() + 2 * values.std()

    objective = iq.Mean() + 2 * iq.Std()
    best = iq.optimize_design(
        cost, SAMPLES, bounds={"a": (-1, 3)}, objective=objective, vectorized=True, max_runs=80
    )
    assert best.converged and best.constraints == ()
    assert truth(best.design["a"]) <= 1.01 * optimize.minimize_scalar(truth).fun
    assert abs(best.objective.value - truth(best.design["a"])) <= best.objective.error


def test_integers_and_choices_reach_the_model_and_the_objective_as_given():
    strengths = {"oak": 1.0, "pine": 0.7, "ash": 1.15}
    prices = {"oak": 1.0, "pine": 0.6, "ash": 1.6}

    def planks(design, x):
        assert type(design["planks"]) is int and design["depth"] in (1, 1.5, 2)
        section = {
            "width": design["planks"] * strengths[design["wood"]] / 4,
            "depth": design["depth"],
        }
        return beam(section, x)

    def price(design):
        return prices[design["wood"]] * design["planks"] * design["depth"]

    bounds = {"planks": range(3, 13), "depth": [1, 1.5, 2], "wood": list(prices)}
    best = search(planks, bounds=bounds, objective=price)
    every = [dict(zip(bounds, each, strict=True)) for each in itertools.product(*bounds.values())]
    safe = [each for each in every if np.mean(planks(each, SAMPLES.T)["stress"] > 0.25) <= LIMIT]
    assert best.converged and best.design == min(safe, key=price)


@pytest.mark.heavy
def test_a_few_scenarios_give_the_exact_worst_case():
    scenarios = {"demand": np.array([1.0, 2.0, 4.0])}
    best = iq.optimize_design(
        lambda design, x: 1 + (design["demand"] - x["demand"]) ** 2,
        scenarios,
        bounds={"demand": (0, 5)},
        objective=iq.Quantile(1),
        as_dict=True,
        max_runs=60,
    )
    worst = 1 + np.max((best.design["demand"] - scenarios["demand"]) ** 2)
    assert best.converged and best.objective.value == pytest.approx(worst) and worst < 1.01 * 3.25


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"objective": 3}, "is not a target"),
        ({"objective": iq.Mean}, r"Give Mean\("),
        ({"objective": lambda design: design["height"]}, "objective fails at .* KeyError"),
        ({"objective": lambda design: np.nan}, "objective is nan"),
        ({"objective": lambda design: 1 / (design["depth"] - 2)}, "ZeroDivisionError"),
        ({"constraints": []}, "the model has no say"),
        ({"constraints": [RISK]}, "is not a constraint"),
        ({"constraints": [RISK <= 1e-4]}, "2,000 samples cannot show"),
        ({"constraints": [1 - RISK >= 0.9999]}, "2,000 samples cannot show"),
        ({"constraints": [RISK <= 5]}, "For 1%, give 0.01"),
        ({"constraints": [RISK <= 0]}, "bound iq.Quantile"),
        ({"max_runs": 5}, "max_runs"),
    ],
)
def test_a_bad_problem_is_refused_before_any_run(options, cause):
    with pytest.raises(iq.InputError, match=cause):
        search(Counted(most=0), **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"objective": iq.Mean()}, "has 42 figures"),
        ({"constraints": [iq.Mean(output="field") <= 1]}, "bound 40 figures"),
        ({"constraints": [iq.Mean(output="strain") <= 1]}, "no output 'strain'"),
        ({"constraints": [iq.Mean(output="field") + iq.Std(output="pair") <= 1]}, "differ"),
    ],
)
def test_targets_that_do_not_suit_the_output_are_refused_and_the_runs_kept(options, cause):
    def model(design, x):
        return {"field": np.arange(40) * x[0], "pair": x}

    with pytest.raises(iq.InputError, match=f"{cause}.* saved in"):
        search(model, **{"constraints": []} | options)
