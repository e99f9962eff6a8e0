import collections

import dask.dataframe as dd
import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import implicitq_jax as iq
from tests.support import assert_exact

RNG = np.random.default_rng(0)
COLUMNS = {"a": RNG.normal(size=400), "k": RNG.integers(9, size=400), "on": RNG.random(400) < 0.5}
X = np.column_stack(list(COLUMNS.values()))
State = collections.namedtuple("State", "position logdensity")

KINDS = {
    "pandas": pd.DataFrame,
    "nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "Polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "Arrow": pa.table,
    "dict": dict,
    "lists": lambda columns: {name: values.tolist() for name, values in columns.items()},
    "records": lambda columns: pd.DataFrame(columns).to_dict("records"),
    "structured": lambda columns: pd.DataFrame(columns).to_records(index=False),
    "xarray": lambda columns: xr.Dataset({name: ("draw", v) for name, v in columns.items()}),
    "BlackJAX": lambda columns: State(columns, np.zeros(400)),
    "batches": lambda columns: [pd.DataFrame(columns)[:99], pd.DataFrame(columns)[99:]],
    "Dask": lambda columns: dd.from_pandas(pd.DataFrame(columns), npartitions=1),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gives_the_rule_of_the_clean_array(kind):
    weights = np.arange(400.0)
    with pytest.warns(UserWarning, match="left out 'who'"):
        table = KINDS[kind](COLUMNS | {"w": weights, "who": np.array(["x"] * 400)})
        rule = iq.build(table, degree=2, weights="w")
    clean = iq.build(X, degree=2, weights=weights)
    assert rule.names == ("a", "k", "on") and np.array_equal(rule.nodes, clean.nodes)
    assert np.array_equal(rule.weights, clean.weights)


@pytest.fixture(scope="module")
def schools():
    import arviz

    return arviz.load_arviz_data("centered_eight")


def test_a_posterior_is_stacked_and_flattened(schools, tmp_path):
    theta = schools.posterior["theta"].values.reshape(2000, 8)
    schools.to_netcdf(tmp_path / "fit.nc")
    tree = xr.DataTree.from_dict({"posterior": schools.posterior})
    for form in (schools, schools.posterior, tree, iq.read_samples(tmp_path / "fit.nc")):
        rule = iq.build(form, degree=1, columns=["theta", "mu"])
        assert rule.names[0] == "theta[Choate]" and len(rule.names) == 9
        assert np.array_equal(rule.to_dict()["theta"], theta[rule.indices])
        assert rule.mean(rule.to_dict())["theta"] == pytest.approx(theta.mean(axis=0))


def test_a_model_of_a_posterior_dict_runs_unchanged(tmp_path):
    draws = {"net": {"w": RNG.normal(size=(400, 1, 2))}, "k": RNG.integers(2, size=400)}

    def model(draw):
        return draw["net"]["w"][0, draw["k"]]

    expected = draws["net"]["w"][np.arange(400), 0, draws["k"]].mean()
    iq.build(draws, degree=2).save(tmp_path / "rule.npz")
    rule = iq.load(tmp_path / "rule.npz")
    assert rule.names == ("net.w[0,0]", "net.w[0,1]", "k")
    assert rule.integrate(lambda x: model(rule.to_dict(x))) == pytest.approx(expected)
    assert iq.propagate(model, draws, as_dict=True, atol=1e-6).mean == pytest.approx(expected)
    traced = jax.eval_shape(lambda d: iq.compress(d, degree=1).to_dict(), draws)
    assert traced["net"]["w"].shape == (4, 1, 2)


def test_chains_in_a_dict_are_stacked_with_a_notice():
    with pytest.warns(UserWarning, match="4 chains of 100 draws"):
        rule = iq.build({"a": X[:, 0].reshape(4, 100), "b": X[:, 1:].reshape(4, 100, 2)}, degree=2)
    assert_exact(rule, X, degree=2)


def test_log_weights_do_not_overflow():
    rule = iq.build(COLUMNS | {"lw": 5000 + X[:, 0]}, degree=2, log_weights="lw")
    assert_exact(rule, X, np.exp(X[:, 0]), degree=2)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_a_rule_as_a_frame_can_start_a_refinement(library):
    rule = iq.build(COLUMNS, degree=1)
    frame = rule.to_frame(library)
    assert np.array_equal(frame["_weight"], rule.weights)
    assert np.array_equal(iq.refine(frame, COLUMNS, degree=2).nodes[:4], rule.nodes)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (pd.DataFrame({"a": ["1.5", "2", "oops"], "b": 1}), {}, "row 2, column 'a': 'oops'"),
        (pl.DataFrame({"a": [1, None]}), {}, "row 1, column 'a'.*NaN"),
        (COLUMNS, {"columns": ["onn"]}, "Did you mean 'on'"),
        ({"a": [1, 2], "b": [1]}, {}, "one leading entry per sample"),
        ("draws.csv", {}, "read_samples"),
    ],
)
def test_bad_tables(table, options, message):
    with pytest.raises(iq.InputError, match=message):
        iq.build(table, degree=1, **options)


def test_record_batches_keep_their_names():
    table = pa.table(COLUMNS)
    batches = table.to_batches(max_chunksize=150)
    for form in batches[0], batches, pa.RecordBatchReader.from_batches(table.schema, batches):
        assert iq.build(form, degree=2).names == ("a", "k", "on")


def test_a_dask_column_of_text_may_hold_numbers():
    frame = pd.DataFrame(COLUMNS).astype({"a": str, "k": str})
    assert_exact(iq.build(dd.from_pandas(frame, npartitions=2), degree=2), X, degree=2)
    weighted = iq.build(dd.from_pandas(frame, npartitions=2), degree=1, weights="k")
    assert_exact(weighted, X[:, ::2], X[:, 1], degree=1)
    frame.loc[200:, "k"] = "none of them"
    with pytest.raises(iq.InputError, match="'k' holds numbers in only some partitions"):
        iq.build(dd.from_pandas(frame, npartitions=2), degree=2)


@pytest.mark.parametrize(
    ("variable", "parts"),
    [
        ("z", ["z.real", "z.imag"]),
        ("z", ["z:1", "z:2.1", "z:2.2"]),
        ("z", ["z.1.real", "z.1.imag", "z.2:1"]),
        ("z.1", ["z.1.real", "z.1.imag"]),
        ("z", ["z.1.", "z.2."]),
    ],
)
def test_a_variable_selects_the_parts_of_stans_tuples_and_complex_numbers(variable, parts):
    frame = pd.DataFrame(RNG.normal(size=(9, len(parts) + 2)), columns=["zz", *parts, "z.realm"])
    frame.to_csv("fit.csv", index=False)
    assert iq.read_samples("fit.csv", columns=[variable]).names == tuple(parts)
