"""Tables of unknown origin: notices, missing codes, and what stands above the data."""

import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import implicitq_jax as iq
from tests.support import parse_csv, read_noting

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 2))
FRAME = pd.DataFrame(X, columns=["a", "b"])
BODY = FRAME.to_csv(index=False, header=False)
COUNT = np.arange(60)


def saved(frame):
    frame.to_csv("f.csv", index=False)
    return "f.csv"


def written(text):
    Path("f.txt").write_text(text)
    return "f.txt"


def notices_on(samples, **options):
    with warnings.catch_warnings(record=True, action="always") as notices:
        iq.Study(samples, **options)
    return [str(notice.message) for notice in notices]


@pytest.mark.parametrize("name", ["weight", "Weights", "logwt", "log_w", "importance_weight", "lw"])
def test_a_name_like_a_weights_stays_a_dimension_with_a_notice(name):
    frame = FRAME.assign(**{name: RNG.random(60)})
    samples, [notice] = read_noting(saved(frame))
    assert samples.names == ("a", "b", name) and samples.weights is None and "--weights" in notice
    assert f"weights={name!r}" in notices_on(frame)[0]
    assert "--weights" in read_noting("f.csv", columns=["a", "b"])[1][0]
    for settled in {"weights": name}, {"columns": ["a", name]}, {"plain": True}:
        assert not read_noting("f.csv", **settled)[1]


@pytest.mark.parametrize(
    "counters",
    [
        {"n": COUNT},
        {"it": 1000 + 10.0 * COUNT},
        {"chain": COUNT // 20, "draw": COUNT % 20},
        {"Walker": COUNT % 4, "step": COUNT // 4},
        {"chain_id": COUNT >= 25, "iter": np.r_[1:26, 1:36]},
        {"chain": 0 * COUNT},
    ],
    ids=lambda counters: ",".join(counters),
)
def test_counters_draw_a_notice_with_the_columns_to_pass(counters):
    frame = FRAME.assign(**{name: 1 * values for name, values in counters.items()})
    samples, [notice] = read_noting(saved(frame))
    assert len(samples.names) == 2 + len(counters) and "--columns a,b " in notice
    assert "columns=['a', 'b']" in notices_on(frame)[0]
    assert not read_noting("f.csv", columns=list(frame))[1]


def test_ordinary_columns_draw_no_notice():
    ordinary = {
        "body_weight": RNG.random(60),
        "w": RNG.random(60),
        "steps": RNG.integers(1, 9, 60),
        "sample_flag": RNG.integers(2, size=60),
        "species": COUNT // 20,
        "percent": np.r_[99, 99, RNG.integers(98, size=58)],
        "once": np.r_[999, RNG.random(59)],
        "rating": np.r_[9, 9, RNG.integers(1, 4, 58)],
    }
    assert not read_noting(saved(FRAME.assign(**ordinary)))[1]
    assert not notices_on(FRAME.assign(**ordinary))


@pytest.mark.parametrize("code", [99, -999, 9999, 999.9, -9900, -32768, 1e20])
def test_a_missing_code_draws_a_notice_and_can_be_named(code):
    gaps = FRAME.assign(b=np.where(COUNT % 3, X[:, 1], code))
    gaps.astype("float32").to_parquet("f.parquet")
    for path in saved(gaps), "f.parquet":
        samples, [notice] = read_noting(path)
        given = re.search(r"--missing (\S+) \(missing=", notice)[1]
        assert len(samples) == 60 and float(given) == code
        kept = iq.read_samples(path, missing=given, drop_missing=True)
        assert np.array_equal(kept.rows, np.flatnonzero(COUNT % 3))
    assert "missing=" in notices_on(gaps)[0]
    with pytest.raises(iq.InputError, match="line 2, column 'b'.*--drop-missing"):
        iq.read_samples("f.csv", missing=code)


def test_a_code_that_is_data_in_another_column_is_advised_for_its_own(cli):
    waves = np.where(COUNT % 3, RNG.random(60), 99)
    frame = pd.DataFrame({"height": waves, "direction": np.r_[0, 99, RNG.integers(360, size=58)]})
    option = shlex.split(re.search(r"--missing \S+", read_noting(saved(frame))[1][0])[0])
    status, out, err = cli("build", "f.csv", "--degree", 1, "--drop-missing", *option)
    rule = parse_csv(out)
    assert "dropped 20 of 60" in err
    assert rule[:, 1] @ rule[:, 2:] == pytest.approx(frame[waves < 99].mean().to_numpy())
    with pytest.raises(iq.InputError, match="no column 'hight'"):
        iq.read_samples("f.csv", missing={"hight": 99})


@pytest.mark.parametrize("present", [COUNT % 9 > 0, COUNT % 9 == 4], ids=["few", "most"])
def test_a_word_for_a_missing_cell(present):
    cells = np.where(present, X[:, 1].astype(str), "MM")
    rows = "".join(f"{k % 12} {a} {b}\n" for k, a, b in zip(COUNT, X[:, 0], cells, strict=True))
    path = written(f"#MM  a   b\n#mo  m/s sec\n{rows}")
    with pytest.raises(iq.InputError, match="--missing MM"):
        iq.read_samples(path, columns="b", drop_missing=True)
    samples = iq.read_samples(path, missing="MM", drop_missing=True)
    assert samples.names == ("MM", "a", "b") and np.array_equal(samples.values[:, 1:], X[present])
    pd.DataFrame({"b": cells}).to_parquet("f.parquet")
    assert len(iq.read_samples("f.parquet", missing=["MM"], drop_missing=True)) == present.sum()


def test_a_log_weight_of_minus_infinity_is_one_beside_a_missing_cell():
    path = written("a,lw\n1,-inf\n2,NA\n3,0\n4,-Inf\n")
    samples = iq.read_samples(path, log_weights="lw", drop_missing=True)
    assert samples.log_weights.tolist() == [-np.inf, 0, -np.inf]


def test_arrays_of_steps_and_walkers_draw_a_notice():
    chain = RNG.normal(size=(40, 6, 2))
    np.savez("f.npz", samples=chain)
    assert "40 steps of 6 walkers" in read_noting("f.npz")[1][0]
    assert "6 walkers" in notices_on({"a": chain[..., 0], "b": chain[..., 1]})[0]
    moves = np.maximum.accumulate(np.arange(40)[:, None] * (RNG.random((40, 6)) < 0.5))
    assert "6 walkers" in notices_on({"a": np.take_along_axis(chain[..., 0], moves, 0)})[0]
    assert not notices_on({"vector": chain[..., 0]})
    assert not notices_on({"matrix": chain + 9 * np.arange(6)[:, None]})


@pytest.mark.parametrize(
    ("top", "names"),
    [
        ('7231,"A FIELD",NC,-5.0,36.1,-79.9,273\na,b\n', ("a", "b")),
        ("36.1,A FIELD\na,b\n", ("a", "b")),
        ("7231,\na,b\nm,s\n", ("a", "b")),
        ("Source,Elevation\nSatellite,42\na,b\n", ("a", "b")),
        ("60\n1,2,3,4\n\na,b\n", ("a", "b")),
        ("".join(f"Setting {k} is on\n" for k in range(70)) + "a,b\n", ("a", "b")),
        (
            "LOCATION,Here,10.0,20.0,1.0\nGROUND,1,.5,9.5,9.5\nPERIODS,1,1,Data,Sunday\n",
            ("x1", "x2"),
        ),
        ("60,2,0.5\n", ("x1", "x2")),
        ("#a,b\n#furlong,sec\n", ("a", "b")),
        ("#a,b\n#cubit,cubit\n", ("a", "b")),
        ("# trial run\n# m k\n", ("m", "k")),
    ],
    ids=range(11),
)
def test_the_table_is_found_under_other_lines(top, names):
    samples = iq.read_samples(written(top + BODY))
    assert samples.names == names and np.array_equal(samples.values, X)


@pytest.mark.parametrize("top", ["a,b\n1.5\n", "a,b\n1,2,3\n", "1,2,3\n" * 12], ids=range(3))
def test_bad_rows_are_not_taken_for_such_lines(top):
    with pytest.raises(iq.InputError, match="cells"):
        iq.read_samples(written(top + BODY))


def test_a_made_up_name_is_never_one_that_the_file_has():
    samples = iq.read_samples(written("a,,x2\n1.5,2,3\n4.5,5,6\n"))
    assert samples.names == ("a", "x2_", "x2")
