"""Runs that were made for other samples."""

import json
import pickle
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import implicitq_jax as iq
from tests.support import FILES, ROOT, blocks, run_block, write_csv

OLD = np.random.default_rng(0).normal(size=(3000, 3))
NEW = np.random.default_rng(1).normal(0.2, size=(3000, 3))
NAMED = pd.DataFrame(NEW, columns=list("abc"))


def smooth(x):
    x = np.asarray(x)
    return np.exp(0.3 * x[..., 0]) + 0.3 * np.sin(x[..., 1]) + 0.1 * x[..., 2] ** 2


def assert_covers(result, values):
    assert result.converged and abs(result.mean - np.mean(values)) <= result.error


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("reuse") / "old.db"


@pytest.fixture(scope="module")
def first(store):
    return iq.propagate(smooth, OLD, rtol=1e-4, store=store)


@pytest.fixture
def table(first):
    return pd.DataFrame(first.rule.nodes, columns=list("abc")).assign(y=first.values)


def test_a_shift_takes_a_third_of_the_runs_and_resumes(first, store):
    before = store.read_bytes()
    with pytest.raises(iq.InputError, match="other samples.*reuse="):
        iq.propagate(smooth, NEW, store=store)
    later = iq.propagate(smooth, NEW, rtol=1e-4, reuse=store, store="new.db")
    assert_covers(later, smooth(NEW))
    assert later.reused == first.runs and 0 < later.runs - later.reused <= first.runs / 3
    assert store.read_bytes() == before
    for reuse in store, None, "new.db", [first, pickle.loads(pickle.dumps(later))]:
        again = iq.propagate(smooth, NEW, rtol=1e-4, reuse=reuse, store="new.db")
        assert (again.runs, again.reused, again.mean) == (later.runs, later.reused, later.mean)


def test_new_weights_and_more_rows_keep_the_runs_at_their_rows(first):
    samples = np.vstack([NEW[:10], OLD])
    weights = np.exp(0.1 * samples[:, 0])
    result = iq.Study(samples, weights=weights, reuse=first).result()
    assert abs(result.mean - np.average(smooth(samples), weights=weights)) <= result.error < 1e-3
    np.testing.assert_array_equal(result.rule.indices, first.rule.indices + 10)


def to_file(write, name):
    def written(frame):
        write(frame, name)
        return name

    return written


@pytest.mark.parametrize(
    "form",
    [
        pd.DataFrame,
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).lazy(),
        pa.table,
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.to_records(index=False),
        lambda frame: (frame[["c", "a", "b"]], {"y": frame["y"]}),
        lambda frame: (frame[:20], frame[20:]),
        to_file(lambda frame, name: frame.to_csv(name, index=False), "runs.csv"),
        to_file(pd.DataFrame.to_parquet, "runs.parquet"),
    ],
)
def test_a_table_in_any_form_is_matched_by_name(form, table):
    shuffled = table[["y", "c", "a", "b"]].copy()
    central = (table[list("abc")] ** 2).sum(axis=1).idxmin()  # The others still span the samples.
    shuffled.loc[central, "y"] = np.nan
    result = iq.Study(NAMED, reuse=form(shuffled)).result()
    assert (result.runs, result.reused, result.failed) == (len(table), len(table), 1)
    np.testing.assert_array_equal(result.failures[0].point, table.loc[central, list("abc")])
    assert abs(result.mean["y"] - smooth(NEW).mean()) <= result.error["y"] < 0.01


@pytest.mark.parametrize(
    ("columns", "model", "taken"),
    [
        (["y"], smooth, lambda mean: mean),
        (["seconds", "y"], lambda x: {"y": smooth(x)}, lambda mean: mean["y"]),
        (["z", "y"], lambda x: [-smooth(x), smooth(x)], lambda mean: mean[1]),
        (["z", "y"], lambda x: pd.Series({"y": smooth(x), "z": -smooth(x)}), lambda mean: mean[0]),
    ],
)
def test_a_tables_outputs_take_the_form_of_the_models(columns, model, taken, table):
    table = table.assign(z=-table["y"], seconds=np.arange(len(table)))
    result = iq.propagate(model, NAMED, reuse=table[[*"abc", *columns]], store="runs.db")
    assert result.converged and not result.failed and result.runs < 1.5 * len(table)
    assert taken(result.mean) == pytest.approx(smooth(NEW).mean(), rel=1e-3)


def test_outputs_that_cannot_be_matched_stop_the_study(table):
    calls = []

    def model(x):
        calls.append(x)
        return smooth(x)

    with pytest.raises(iq.InputError, match=r"has shape \(\), but the reused runs have .*seconds"):
        iq.propagate(model, NAMED, reuse=table.assign(seconds=1.0), store="runs.db")
    assert len(calls) == 3
    result = iq.propagate(model, NAMED, reuse=table, store="runs.db")
    assert result.converged and result.runs == len(table) + len(calls) and not result.failed
    with pytest.warns(UserWarning, match="other outputs than those on record"):
        iq.Study(NAMED, reuse=table.assign(y=table["y"] + 0.01), store="runs.db")


def test_gaps_in_one_column_are_warned_of(table):
    with pytest.warns(UserWarning, match="5 runs count as failed, since they lack 'seconds'"):
        iq.Study(NAMED, reuse=table.assign(seconds=np.where(table.index < 5, np.nan, 1)))


@pytest.mark.parametrize(
    ("reuse", "cause"),
    [
        ("absent.db", "no file absent.db"),
        (np.zeros((3, 4)), r"cannot take ndarray.*\(points, outputs\)"),
        ({"a": [0.0], "c": [0.0], "y": [1.0]}, "lacks 'b'"),
        ({"a": [0.0], "b": [0.0], "c": [0.0]}, "has no outputs"),
        ({"a": [np.nan], "b": [0.0], "c": [0.0], "y": [1.0]}, "'a'"),
        ({"a": [0, 0], "b": [0, 0], "c": [0, 0], "y": [1, 2]}, "two different.*stochastic=True"),
        (dict.fromkeys("abcy", np.zeros(10_001)), "more runs than the 10,000"),
    ],
)
def test_what_cannot_be_reused_is_refused(reuse, cause):
    with pytest.raises(iq.InputError, match=cause):
        iq.Study(NAMED, reuse=reuse)


@pytest.mark.parametrize(
    "name", ["store-v1.db", "store-v2.db", "store-v2-adaptive.db", "store-v3.db"]
)
def test_a_store_of_every_version_is_reused_and_left_as_it_is(name):
    path = Path(shutil.copy(FILES / name, "old.db"))
    with sqlite3.connect(path) as db:
        records = db.execute("SELECT point, output IS NULL FROM runs").fetchall()
    db.close()
    points = np.array([np.frombuffer(point) for point, _ in records])
    result = iq.Study(np.vstack([points + 1e-3, points]), reuse=path, store="new.db").result()
    assert result.reused == len(records)
    failures = {each.point.tobytes() for each in result.failures}
    assert failures >= {point for point, failed in records if failed} and len(failures) <= 2
    assert path.read_bytes() == (FILES / name).read_bytes()


def test_a_stores_columns_and_labels_are_matched_by_name():
    def model(x):
        return x["a"] + {"oak": 0, "pine": 10, "teak": 20}[str(x["wood"])]

    old = pd.DataFrame({"a": OLD[:, 0], "wood": np.resize(["oak", "pine", "teak"], len(OLD))})
    new = pd.DataFrame({"wood": np.resize(["pine", "teak"], len(NEW)), "a": NEW[:, 0]})
    iq.propagate(model, old, columns=list(old), as_dict=True, store="old.db", max_runs=45)
    with pytest.warns(UserWarning, match="left out, since no sample has their label.*oak"):
        study = iq.Study(new, columns=list(new), reuse="old.db")
    assert study.result().mean == pytest.approx(15 + NEW[:, 0].mean(), abs=1e-3)
    with pytest.raises(iq.InputError, match="has the inputs 'a', 'wood', and the samples have"):
        iq.Study(new.rename(columns={"a": "b"}), columns=["wood", "b"], reuse="old.db")


def test_another_model_is_warned_of(first, store, table):
    def other(x):
        return smooth(x) + 0.1

    for reuse in first, store:
        with pytest.warns(UserWarning, match="The model differs"):
            iq.propagate(other, NEW, reuse=reuse, max_runs=1)
    with pytest.warns(UserWarning, match="new runs disagree with the reused ones"):
        result = iq.propagate(other, NAMED, reuse=table, max_runs=len(table) + 25)
    assert not result.converged and "disagree" in result.message
    iq.propagate(other, NAMED, store="runs.db", max_runs=16)
    with pytest.warns(UserWarning, match="new runs disagree"):
        iq.Study(NAMED, store="runs.db", reuse=table).result()


def test_a_shift_of_a_random_model_is_warned_of(rng):
    points = OLD[:200]
    reuse = points, smooth(points) + 0.3 * rng.normal(size=200)
    options = {"stochastic": True, "reuse": reuse, "rtol": 0, "max_runs": 240}
    iq.propagate(lambda x: smooth(x) + 0.3 * rng.normal(), NEW, **options)
    with pytest.warns(UserWarning, match="new runs disagree"):
        iq.propagate(lambda x: smooth(x) + 0.6 + 0.3 * rng.normal(), NEW, **options)


def test_samples_beyond_the_old_runs_get_runs_and_count_in_the_error():
    def model(x):
        return np.cos(0.5 * x[..., 0]) + 0.5 * np.maximum(x[..., 1] - 1, 0) ** 2

    rng = np.random.default_rng(0)
    first = iq.propagate(model, rng.random((2000, 2)))
    samples = rng.random((2000, 2)) + np.array([0, 0.2])
    at_once = iq.Study(samples, reuse=first).result()
    assert "do not span the samples of 'x2'" in at_once.message and not at_once.converged
    assert abs(at_once.mean - model(samples).mean()) <= at_once.error
    later = iq.propagate(model, samples, reuse=first)
    assert_covers(later, model(samples))
    assert later.rule.nodes[:, 1].max() > 1.19


def test_remote_runs_spoil_no_fit_and_are_not_lost(first):
    narrow = 0.3 + 0.01 * NEW
    result = iq.propagate(smooth, narrow, rtol=1e-7, reuse=first, store="narrow.db")
    assert_covers(result, smooth(narrow))
    assert result.runs < 50 and f"{first.runs} earlier runs lie far" in result.message
    central = OLD[np.abs(OLD).max(axis=1) < 2]
    np.testing.assert_allclose(result.predict(central), smooth(central), atol=0.01)
    for reuse in result, "narrow.db":
        assert iq.Study(OLD, reuse=reuse).result().runs == first.runs + result.runs


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_remote_run_is_not_paid_for_again(asynchronous):
    samples = np.arange(200.0)
    reuse = samples[12:], np.sin(samples[12:] / 10)
    weights = np.where(samples < 12, 1, 1e-7)
    study = iq.Study(samples, weights=weights, reuse=reuse, asynchronous=asynchronous)
    for _ in range(4):
        rows, points = study.ask()
        assert (rows < 12).all()
        study.tell(rows, np.sin(points[:, 0] / 10))


def test_failures_stay_but_a_region_without_samples_stops_nothing():
    def model(x):
        return np.nan if x[0] > 0.9 else x[0] + x[1] ** 2

    rng = np.random.default_rng(0)
    points = rng.random((120, 2))
    samples = rng.random((2000, 2)) * [0.85, 1]
    reuse = points, list(map(model, points))
    with pytest.warns(UserWarning, match="runs failed"):
        result = iq.propagate(model, samples, reuse=reuse)
    assert result.converged and result.failed == np.sum(points[:, 0] > 0.9)
    for retry in True, False:
        assert not iq.propagate(model, samples, reuse=reuse, retry=retry, store="runs.db").failed


def test_the_command_reuses_a_store_and_a_table(cli):
    write_csv("old.csv", OLD)
    write_csv("new.csv", NEW[:, ::-1], "c,b,a")
    program = "--json", "--", "awk", 'BEGIN { printf "%.17g", 5 + ({a}) + 2 * ({b}) + ({c})^2 }'
    first = json.loads(cli("run", "old.csv", "--store", "old.db", *program)[1])
    status, out, err = cli("run", "new.csv", "--reuse", "old.db", *program)
    assert status == 0 and "differs" not in err and json.loads(out)["reused"] == first["runs"]
    expected = np.mean(5 + NEW[:, 0] + 2 * NEW[:, 1] + NEW[:, 2] ** 2)
    assert json.loads(out)["mean"] == pytest.approx([expected], rel=1e-3)
    write_csv("runs.csv", np.column_stack([OLD, smooth(OLD)])[:30], "a,b,c,y")
    assert "the 30 on record" in cli("ask", "new.csv", "--store", "q.db", "--reuse", "runs.csv")[2]


def test_the_recipe_for_calibration_finds_the_posterior():
    names = {}
    for language, code in blocks(ROOT / "docs" / "reuse.md"):
        run_block(language, code, names)
    prior = names["prior"]
    misses = names["swing"](prior.T[..., None]) - names["measured"]
    weights = np.exp(-0.5 * np.square(misses / names["noise"]).sum(axis=1))
    mean = np.average(prior, axis=0, weights=weights)
    std = np.sqrt(np.average((prior - mean) ** 2, axis=0, weights=weights))
    np.testing.assert_array_less(np.abs(names["mean"] - mean), 0.03 * std)
    np.testing.assert_allclose(names["std"], std, rtol=0.03)
