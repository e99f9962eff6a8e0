import itertools
import multiprocessing
import re
import zlib
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import implicitq_jax as iq
from benchmarks.runs import coverage

SAMPLES = np.random.default_rng(0).random((4000, 3))


def smooth(x):
    return np.exp(x @ [0.9, -0.6, 0.4])


TRUTH = smooth(SAMPLES).mean()


@pytest.fixture(params=["adaptive", "polynomial"])
def method(request):
    return request.param


class Counted:
    def __init__(self, model=smooth):
        self.model, self.points = model, []

    def __call__(self, x):
        self.points.append(tuple(x))
        return self.model(x)


def test_it_converges_without_running_a_point_twice(method, capfd):
    model = Counted()
    result = iq.propagate(model, np.repeat(SAMPLES, 2, axis=0), rtol=1e-4, method=method)
    assert result.converged and abs(result.mean - TRUTH) <= result.error <= 1e-4 * TRUTH
    assert result.runs == len(model.points) == len(set(model.points)) == len(result.rule)
    assert result.std == pytest.approx(smooth(SAMPLES).std(), rel=1e-3)
    assert result.sampling_error == pytest.approx(result.std / np.sqrt(8000))
    assert result.rule.mean(result.values) == pytest.approx(result.mean)
    sizes = [10, 20, 35, 56, 120] if method == "polynomial" else [16, 23, 32]
    assert [level.size for level in result.history] == sizes[: len(result.history)]
    assert result.status is iq.Status.CONVERGED
    assert "independent samples" in str(result) and "more samples would help" in str(result)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("budget", [1, 10, 30, 56])
def test_the_budget_is_used_but_never_exceeded(budget, method):
    model = Counted(lambda x: np.sin(x @ [3, 2, 1]) + x[0] ** 0.5)
    result = iq.propagate(model, SAMPLES, rtol=1e-12, max_runs=budget, method=method)
    assert 0.6 * budget <= result.runs == len(model.points) <= budget
    assert not result.converged and "budget" in result.message and result.status == "budget"


def test_outputs_may_be_dicts_of_fields(method):
    def model(x):
        return {"field": np.outer(x, x), "fixed": 0.1}

    result = iq.propagate(model, SAMPLES, max_runs=120, method=method)
    assert result.converged
    assert result.mean["field"] == pytest.approx(SAMPLES.T @ SAMPLES / 4000)
    assert result.error["field"].shape == (3, 3) and result.var["fixed"] == 0
    assert result.values["field"].shape == (len(result.rule), 3, 3)


def test_sample_weights_count(method):
    weights = SAMPLES[:, 0] ** 2
    result = iq.propagate(smooth, SAMPLES, weights=weights, method=method)
    assert abs(result.mean - np.average(smooth(SAMPLES), weights=weights)) <= result.error


def test_running_every_distinct_sample_is_exact(method):
    samples = np.round(SAMPLES)
    result = iq.propagate(smooth, samples, rtol=0, method=method)
    assert result.converged and result.runs == 8 and result.error == 0
    assert result.mean == pytest.approx(smooth(samples).mean())


def test_a_model_that_is_mostly_zero_does_not_converge_at_once(method):
    assert not iq.propagate(lambda x: x[0] > 0.99, SAMPLES, max_runs=56, method=method).converged


def test_the_estimate_covers_the_error_on_the_genz_families():
    for family, ratios in coverage(draws=50, seeds=2).items():
        assert (ratios >= 1).mean() >= 0.9, family
        assert np.median(ratios) <= 20, family


def test_random_failures_are_replaced(method):
    def luck(x):
        return zlib.crc32(x.tobytes()) % (40 if method == "polynomial" else 8)

    def flaky(x):
        return np.nan if luck(x) == 0 else 1 / 0 if luck(x) == 1 else smooth(x)

    model = Counted(flaky)
    with pytest.warns(UserWarning, match="extrapolates"):
        result = iq.propagate(model, SAMPLES, rtol=1e-4, method=method)
    assert result.converged and abs(result.mean - TRUTH) <= 1e-4 * TRUTH
    assert len(set(model.points)) == len(model.points) == result.runs
    for failure in result.failures:
        assert failure.reason[:8] == ("it retur", "ZeroDivi")[luck(failure.point)]
    assert not np.isin([failure.row for failure in result.failures], result.rule.indices).any()


def test_a_failing_corner_stops_the_study(method):
    with pytest.warns(UserWarning, match="extrapolates"):
        result = iq.propagate(
            lambda x: np.nan if min(x[:2]) > 0.7 else smooth(x), SAMPLES, rtol=1e-9, method=method
        )
    assert result.status == "failing_region" and not result.converged and result.runs < 200
    assert "x[0] >= 0.7" in result.message and "x[1] >= 0.7" in result.message
    assert result.mean == pytest.approx(TRUTH, rel=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_failing_replacements_stop_a_study_once_a_region_could_have_shown(seed):
    model = Counted(lambda x: np.nan if len(model.points) > 9 else smooth(x))
    with pytest.warns(UserWarning, match="extrapolates"):
        result = iq.propagate(model, SAMPLES, rtol=1e-9, method="polynomial", seed=seed)
    assert result.status == "failing_replacements" and 12 <= result.failed < 60


@pytest.mark.parametrize("sign", [1, -1])
def test_the_edge_of_a_failing_region_is_bracketed(sign, method):
    def model(x):
        return np.nan if sign * x["load"] > 0.7 else np.exp(x["a"] + x["load"])

    frame = pd.DataFrame(SAMPLES * [1, sign, 1], columns=["a", "load", "c"])
    with pytest.warns(UserWarning, match="extrapolates"):
        result = iq.propagate(model, frame, as_dict=True, rtol=1e-9, method=method)
    pattern = r"where load .= \S+ \(.* between (\S+) and (\S+)\), which holds (\S+)% to (\S+)%"
    low, high, least, most = map(float, re.search(pattern, result.message).groups())
    assert low <= 0.7 * sign <= high < low + 0.25
    assert least <= round(100 * np.mean(SAMPLES[:, 1] > 0.7)) <= most


def test_a_broken_model_stops_early_with_its_own_error():
    model = Counted(lambda x: {}["mesh"])
    with pytest.raises(iq.InputError, match="KeyError: 'mesh'") as caught:
        iq.propagate(model, SAMPLES)
    assert len(model.points) == 5 and isinstance(caught.value.__cause__, KeyError)


def test_failures_are_retried_only_on_request(method, tmp_path):
    calls = itertools.count()
    options = {"store": tmp_path / "runs.db", "rtol": 1e-2, "method": method}
    with pytest.warns(UserWarning):
        iq.propagate(lambda x: None if next(calls) == 3 else smooth(x), SAMPLES, **options)
    with pytest.warns(UserWarning, match="extrapolates|has changed"):
        assert iq.propagate(smooth, SAMPLES, **options).failed == 1
    assert iq.propagate(smooth, SAMPLES, retry=True, **options).failed == 0


def test_after_ctrl_c_the_same_call_resumes(method, tmp_path):
    def interrupted(x):
        if len(model.points) == 15:
            raise KeyboardInterrupt
        return smooth(x)

    model = Counted(interrupted)
    with pytest.raises(KeyboardInterrupt):
        iq.propagate(model, SAMPLES, store=tmp_path / "runs.db", method=method)
    result = iq.propagate(model, SAMPLES, store=tmp_path / "runs.db", method=method)
    assert len(model.points) == result.runs + 1
    assert result.mean == iq.propagate(smooth, SAMPLES, method=method).mean
    assert [path.name for path in tmp_path.iterdir()] == ["runs.db"]


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_executors(kind):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) if kind == "threads" else ProcessPoolExecutor(2, spawn) as executor:
        result = iq.propagate(np.sin, SAMPLES, executor=executor, rtol=1e-2)
    assert result.converged and result.mean == pytest.approx(np.sin(SAMPLES).mean(0), rel=1e-2)


def test_a_broken_executor_is_not_the_points_failure(method):
    class Breaking(ThreadPoolExecutor):
        calls = itertools.count()

        def submit(self, *arguments):
            if next(self.calls) >= 15:
                raise BrokenExecutor("a worker died")
            return super().submit(*arguments)

    with Breaking(1) as executor:
        result = iq.propagate(lambda x: x[0] ** 0.5, SAMPLES, executor=executor, method=method)
    assert (result.runs, result.failed, result.converged) == (15, 0, False)
    assert result.status == "broken_executor"


def test_the_bar_shows_runs_failures_and_error(capfd):
    iq.propagate(smooth, SAMPLES, progress=True, sizes=[10, 20])
    assert "0 failed, error" in capfd.readouterr().err


def test_a_study_is_told_in_parts_and_from_another_object(tmp_path):
    path = tmp_path / "runs.db"
    asked = iq.Study(SAMPLES, store=path).ask(size=35)
    assert np.array_equal(asked.points, SAMPLES[asked.rows])
    iq.Study(SAMPLES, store=path).tell(asked.rows[:9:-1], smooth(asked.points[:9:-1]))
    study = iq.Study(SAMPLES, store=path)
    assert study.ask().rows.tolist() == asked.rows[:10].tolist()
    assert study.result().error == np.inf
    study.tell(asked.rows[:10], [np.nan, *smooth(asked.points[1:10])])
    again = study.ask(size=35)
    assert len(again.rows) and not np.isin(again.rows, asked.rows).any()
    study.tell(again.rows, smooth(again.points))
    assert abs(study.result().mean - TRUTH) < study.result().error < 1e-2
    assert not len(study.ask(size=35).rows)


def test_a_masked_output_is_a_failure():
    study = iq.Study(SAMPLES)
    study.tell([0, 1], np.ma.sqrt([4, -1]))
    assert (study.result().failed, study.result().mean) == (1, 2)


@pytest.mark.parametrize(
    "table",
    [
        pa.table,
        pa.record_batch,
        pl.DataFrame,
        pl.LazyFrame,
        pd.DataFrame,
        dict,
        lambda columns: {name: pa.array(column) for name, column in columns.items()},
    ],
)
def test_outputs_may_come_as_any_table_with_nulls_for_failures(table):
    study = iq.Study(SAMPLES)
    study.tell([0, 1, 2], table({"y": [1, None, 3], "curve": [[1.0, 2.0], [0.0, 0.0], [3.0, 6.0]]}))
    study.add(SAMPLES[3:5], table({"y": [2, 9], "curve": [[2.0, 4.0], None]}))
    result = study.result()
    assert [failure.row for failure in result.failures] == [1, 4]
    assert result.mean["y"] == pytest.approx(2) and result.mean["curve"] == pytest.approx([2, 4])


def test_rows_and_outputs_may_be_arrow_columns():
    study, table = iq.Study(SAMPLES), pa.table({"row": [0, 1], "y": [2.0, None]})
    study.tell(table["row"], table["y"])
    assert (study.result().failed, study.result().mean) == (1, 2)


def test_earlier_runs_are_reused(rng):
    study, points = iq.Study(SAMPLES), rng.random((12, 3))
    study.add(points, smooth(points))
    asked = study.ask(size=35)
    study.tell(asked.rows, smooth(asked.points))
    assert len(asked.rows) == 23 and np.array_equal(study.result().rule.nodes[:12], points)


@pytest.mark.parametrize(
    ("rows", "values", "message"),
    [
        ([1, 2], [1.0], "2 values"),
        ([1, 4000], [1.0, 2.0], "no row 4000"),
        ([1, 2], [1.0, [1.0, 2.0]], "shape"),
        ([1, 0], [1.0, 2.0], "another output"),
        ([1], ["text"], "real number"),
    ],
)
def test_a_bad_tell_records_nothing(rows, values, message):
    study = iq.Study(SAMPLES)
    study.tell(0, 5.0)
    with pytest.raises(iq.InputError, match=message):
        study.tell(rows, values)
    assert study.result().runs == 1
