"""Categorical and integer inputs, from every kind of table."""

import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import implicitq_jax as iq
from tests.support import FILES

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": RNG.normal(size=600),
        "n": RNG.integers(1, 50, 600),
        "s": [*RNG.choice(["clay", "sand", "-1 m"], 599, p=[0.7, 0.2, 0.1]), "rare"],
    }
)
COLUMNS = ["x", "n", "s"]
SHARES = FRAME.s.value_counts(normalize=True).to_dict()


def assert_shares(rule):
    nodes = rule.to_frame()
    assert nodes.groupby("s")._weight.sum().to_dict() == pytest.approx(SHARES, abs=1e-12)
    assert nodes.s.tolist() == FRAME.s[nodes._row].tolist()
    assert nodes.n.tolist() == FRAME.n[nodes._row].tolist() and nodes.n.dtype == np.int64


def from_file(name, write):
    write(name, index=False)
    return iq.read_samples(name, columns=COLUMNS, stream=name.endswith("csv"))


FORMS = {
    "pandas": lambda: FRAME,
    "category": lambda: FRAME.astype({"s": "category"}),
    "polars": lambda: pl.from_pandas(FRAME).cast({"s": pl.Categorical}),
    "arrow": lambda: pa.Table.from_pandas(FRAME),
    "dict": lambda: FRAME.to_dict("list"),
    "batches": lambda: [FRAME[:300], FRAME[300:]],
    "dask": lambda: dd.from_pandas(FRAME, npartitions=2),
    "csv": lambda: from_file("in.csv", FRAME.to_csv),
    "parquet": lambda: from_file("in.parquet", FRAME.to_parquet),
    "xlsx": lambda: from_file("in.xlsx", FRAME.to_excel),
}


@pytest.mark.parametrize("form", FORMS)
def test_categories_keep_their_shares(form):
    samples = FORMS[form]()
    columns = None if isinstance(samples, iq.Samples | iq.SampleFiles) else COLUMNS
    assert_shares(iq.build(samples, columns=columns, degree=1))


def test_shares_survive_refining_merging_and_saving():
    rule = iq.build(FRAME, columns=COLUMNS, degree=1)
    assert_shares(iq.refine(rule, FRAME, columns=COLUMNS, degree=2))
    halves = [iq.build(part, columns=COLUMNS, degree=1) for part in (FRAME[:300], FRAME[300:])]
    assert_shares(iq.merge(*halves))
    assert_shares(iq.update(halves[0], FRAME[300:], columns=COLUMNS))
    rule.save("rule.npz")
    assert_shares(iq.load("rule.npz"))


def test_a_rule_file_of_version_2_opens_whole():
    nodes = iq.load(FILES / "rule-v2.npz").to_frame()
    shares = nodes.groupby("s")._weight.sum().to_dict()
    assert shares == pytest.approx({"a": 2 / 6, "b": 3 / 6, "c": 1 / 6})
    assert nodes.n.dtype == np.int64 and nodes._weight @ nodes.n == pytest.approx(25 / 6)


def test_a_rules_csv_has_labels_as_text_and_reads_back(cli):
    FRAME.to_csv("in.csv", index=False)
    cli("build", "in.csv", "--columns", "x,n,s", "--degree", 1, "-o", "rule.csv")
    out = cli("refine", "rule.csv", "in.csv", "--columns", "x,n,s", "--degree", 2)[1]
    old, new = pd.read_csv("rule.csv"), pd.read_csv(io.StringIO(out))
    assert set(old.s) == {"clay", "sand", "rare", "'-1 m"} and old.n.dtype == np.int64
    assert new[new._new == 0]._row.tolist() == old._row.tolist()


@pytest.mark.parametrize("method", ["adaptive", "polynomial"])
def test_a_model_gets_labels_and_integers(method):
    gains = {"clay": 1, "sand": 2, "-1 m": 3, "rare": 50}

    def model(x):
        return gains[x["s"]] * np.exp(x["x"] / 9) + len(range(x["n"]))

    result = iq.propagate(model, FRAME, columns=COLUMNS, as_dict=True, rtol=1e-2, method=method)
    truth = np.mean([model(row) for row in FRAME.to_dict("records")])
    assert result.converged and abs(result.mean - truth) <= result.error
    assert_shares(result.rule)
    # A wrong label or integer would change a value by about 1 or more.
    assert result.predict(FRAME.iloc[result.rule.indices]) == pytest.approx(result.values, abs=0.5)


def test_points_hold_labels_and_a_failing_category_is_named():
    study = iq.Study(FRAME, columns=COLUMNS)
    rows, points = study.ask(batch=40)
    assert points.tolist() == FRAME.iloc[rows].values.tolist()
    study.tell(rows, [None if s == "sand" else x for x, _, s in points])
    result = study.result()
    assert f"s is 'sand', which holds {SHARES['sand']:.0%}" in result.message
    assert not result.converged and result.failures[0].point[2] == "sand"


def test_a_category_whose_only_sample_fails_stops_the_study():
    with pytest.warns(UserWarning, match="extrapolates"):
        result = iq.propagate(lambda x: None if x[2] == "rare" else x[0], FRAME, columns=COLUMNS)
    assert result.status == "failing_region" and "s is 'rare'" in result.message


@pytest.mark.parametrize("seed", [0, 5])
def test_a_rare_combination_of_labels_is_not_missed(seed):
    def model(point):
        x, p, q = point
        return 1 + x + "abc".index(p) + (q == "b") + 20 * (p == q == "c")

    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.random(4000)})
    frame["p"], frame["q"] = rng.choice(list("abc"), (2, 4000), p=[0.6, 0.3, 0.1])
    result = iq.propagate(model, frame, columns=list(frame), rtol=1e-2)
    assert result.converged
    assert result.mean == pytest.approx(np.mean(list(map(model, frame.values))), rel=1e-2)


def test_labels_that_differ_only_in_spelling_are_reported():
    with pytest.warns(UserWarning, match="'Clay', 'clay', which count as different"):
        iq.build({"s": ["clay", "Clay", "sand", "clay"]}, columns="s", degree=1)


def test_a_space_too_small_for_the_shares_is_refused():
    with pytest.raises(iq.InputError, match="cannot keep their shares"):
        iq.build(FRAME, columns=COLUMNS, size=3)


@pytest.mark.parametrize("form", [pd.DataFrame, dict, lambda columns: columns["seed"]])
def test_integers_beyond_float64_are_reported(form):
    with pytest.warns(UserWarning, match=r"2\^53"):
        iq.build(form({"seed": 2**53 + np.arange(9)}), degree=1)
