"""Files in the layouts of known producers, written here."""

import json
import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import implicitq_jax as iq
from tests.support import mean_of, parse_csv, read_noting

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 2))
WEIGHTS = np.ceil(np.exp(X[:, 0]))
DENSITY = (X**2).sum(axis=1)
WEIGHTED = np.average(X, 0, WEIGHTS)
COUNT = np.arange(60)


def write(path, columns, top="", delimiter=" ", end="\n"):
    rows = (delimiter.join(map(str, row)) + end for row in zip(*columns, strict=True))
    Path(path).write_text(top + "".join(rows))
    return path


def cobaya(path="run.1.txt"):
    return write(path, [WEIGHTS, DENSITY, *X.T, DENSITY], "#  weight minuslogpost a b chi2\n")


def getdist(path="run_1.txt"):
    Path("run.paramnames").write_text("a\t\\alpha\n\nb*   b_{\\rm eff} # derived\n")
    return write(path, [WEIGHTS, DENSITY, *X.T])


def montepython():
    entries = {
        "b": "[0, None, None, 0, 1, 'derived']",
        "fixed": "[3, None, None, 0, 1, 'cosmo']",
        "a": "[2.2, 1, None, 0.1, 0.01, 'cosmo']",
    }
    lines = [f"data.parameters['{name}'] = {entry}\n" for name, entry in entries.items()]
    Path("log.param").write_text("".join(lines) + "#data.parameters['c'] = [1,0,2,1,1,'cosmo']\n")
    return write("2020-01-02_60__1.txt", [WEIGHTS, DENSITY, *X.T], delimiter="\t", end="\t\n")


def montepython_paramnames():
    Path("2020-01-02_60_.paramnames").write_text("a \t a\nb \t b\n")
    first = [f"{weight:g}  {density:g}" for weight, density in zip(WEIGHTS, DENSITY, strict=True)]
    return write("2020-01-02_60__2.txt", [first, *X.T], delimiter="\t", end="\t\n")


def posterior():
    top = '"a","b",".chain",".iteration",".draw",".log_weight"\n'
    own = [COUNT // 30 + 1, COUNT % 30 + 1, COUNT + 1, np.log(WEIGHTS)]
    return write("draws.csv", [*X.T, *own], top, ",")


def anesthetic():
    top = ",,a,b,logL\nlabels,,m,s,kg\n,weights,,,\n"
    return write("run.csv", [COUNT, WEIGHTS, *X.T, -DENSITY], top, ",")


WEIGHTED_FILES = [cobaya, getdist, montepython, montepython_paramnames, posterior, anesthetic]


@pytest.mark.parametrize("make", WEIGHTED_FILES)
def test_a_weighted_chain_has_its_weights_and_only_its_parameters(make, cli):
    samples, [notice] = read_noting(make())
    assert samples.names == ("a", "b") and "weights from" in notice
    assert mean_of(samples) == pytest.approx(WEIGHTED)
    assert mean_of(iq.read_samples(make(), columns="b")) == pytest.approx(WEIGHTED[1:])
    rule = parse_csv(cli("build", make(), "--degree", 1)[1])
    assert rule[:, 1] @ rule[:, 2:] == pytest.approx(WEIGHTED)
    plain = iq.read_samples(make(), plain=True)
    assert plain.weights is None and plain.log_weights is None and len(plain.names) > 2


def test_a_frame_of_such_a_file_is_weighted_too():
    rule = iq.build(pd.read_csv(posterior()), degree=1)
    assert rule.names == ("a", "b") and rule.mean(rule.nodes) == pytest.approx(WEIGHTED)


def test_explicit_options_win():
    samples, [notice] = read_noting(cobaya(), weights="chi2", columns=["a", "b"])
    assert np.array_equal(samples.weights, DENSITY) and "not by its own 'weight'" in notice
    samples, [notice] = read_noting(cobaya(), columns=["weight", "a"])
    assert samples.weights is None and samples.names == ("weight", "a") and "unweighted" in notice


def test_a_program_that_gave_the_weights_itself_keeps_its_columns():
    samples, [notice] = read_noting(cobaya(), weights="weight")
    assert samples.names == ("minuslogpost", "a", "b", "chi2") and "--columns a,b" in notice
    assert iq.read_samples(getdist(), weights="x1").names == ("x2", "x3", "x4")
    assert iq.read_samples(getdist(), weights="weight").names == ("a", "b")
    assert mean_of(iq.read_samples(getdist(), columns=["x3", "x4"])) == pytest.approx(WEIGHTED)
    for path, weights, columns in (cobaya(), "weight", ["a", "b"]), (getdist(), "x1", [2, 3]):
        rule = iq.build(iq.read_samples(path), degree=1, weights=weights, columns=columns)
        assert rule.mean(rule.nodes) == pytest.approx(WEIGHTED)


def test_weighted_and_unweighted_files_do_not_mix():
    with pytest.raises(iq.InputError, match="not weighted alike"):
        iq.read_samples(cobaya(), write("other.txt", X.T, "a b\n"))


def test_a_chain_without_its_names_draws_a_notice():
    samples, notices = read_noting(write("lone_1.txt", [WEIGHTS, DENSITY, *X.T]))
    assert samples.weights is None and "--weights x1" in notices[-1]
    Path("lone.paramnames").write_text("a\nb\nc\n")
    assert "has 3 names, but would need 2" in read_noting("lone_1.txt")[1][-1]


def test_nested_samples_in_getdists_format_are_no_markov_chain():
    getdist()
    order = np.argsort(-DENSITY)
    assert not iq.read_samples(
        write("run.txt", [WEIGHTS[order], DENSITY[order], *X[order].T])
    ).chains


@pytest.mark.parametrize(
    ("path", "top", "after"),
    [
        ("run_dead-birth.txt", "", 0),
        ("a.dat", "", 0),
        ("b.dat", "", 2),
        ("c", "a b logL logL_birth\n", 0),
    ],
)
def test_dead_points_are_refused(path, top, after):
    getdist()
    deaths = np.sort(-DENSITY)
    births = np.r_[[-1e30] * 10, deaths[:-10]]
    with pytest.raises(iq.InputError, match="no weights yet.*anesthetic"):
        iq.read_samples(write(path, [*X.T, deaths, births, *[DENSITY] * after], top))


def test_the_first_row_of_advi_is_no_draw():
    head = "# method = variational\nlp__,log_p__,log_g__,a,b\n# eta = 1\n0,0,0,9,9\n"
    for top in head, re.sub("#.*\n", "", head):
        samples = iq.read_samples(write("vb.csv", [0 * COUNT, -DENSITY, -DENSITY, *X.T], top, ","))
        assert np.array_equal(samples.values, X) and samples.rows[0] == 1 and not samples.chains
    write("draws.csv", [0 * COUNT, -DENSITY, -DENSITY, *X.T], "lp__,log_p__,log_g__,a,b\n", ",")
    assert len(iq.read_samples("draws.csv")) == 60


@pytest.mark.parametrize(
    ("top", "refused"),
    [
        ("# method = optimize\nlp__,a,b\n", True),
        ("lp__,converged__,a\n", True),
        ("# method = pathfinder\nlp_approx__,a,b\n", False),
        ("# method = laplace\nlog_p__,a,b\n", False),
        ("# method = optimize\nloss,a,b\n", False),
    ],
)
def test_the_other_methods_of_stan(top, refused):
    write("fit.csv", [DENSITY, *X.T], top, ",")
    if refused:
        with pytest.raises(iq.InputError, match="not samples"):
            iq.read_samples("fit.csv")
    assert len(iq.read_samples("fit.csv", plain=refused)) == 60


@pytest.mark.parametrize(
    ("index", "chains"),
    [
        ("CODAindex.txt", ["CODAchain1.txt", "CODAchain2.txt"]),
        ("fit.ind", ["fit1.out", "fit2.out"]),
    ],
)
def test_coda(index, chains):
    Path(index).write_text("a 1 30\nm[1,2] 31 60\ndeviance 61 90\n")
    for path, x in zip(chains, np.split(X, 2), strict=True):
        write(
            path, [np.tile(np.arange(101, 131), 3), [*x.T.ravel(), *DENSITY[:30]]], delimiter="  "
        )
    samples, [_] = read_noting(index, *chains)
    assert samples.names == ("a", "m[1,2]") and samples.chains == (0, 30)
    assert np.array_equal(samples.values, X)
    Path(index).write_text("a 1 30\nthinned 31 45\nrest 46 90\n")
    assert len(iq.read_samples(chains[0], columns="a")) == 30
    with pytest.raises(iq.InputError, match="different iterations.*--columns"):
        iq.read_samples(chains[0])
    Path(index).write_text("a 1 50\nb 51 100\n")
    with pytest.raises(iq.InputError, match="cut short"):
        iq.read_samples(chains[0])
    Path(index).unlink()
    assert "put its index beside it" in read_noting(chains[0])[1][1]


@pytest.mark.parametrize(
    ("top", "producer"),
    [
        ("# model\nSample\tposterior\ta\tb\n", "BEAST"),
        ("# BEAST v1.10\nstate\tjoint\ta\tb\n", "BEAST"),
        ("[ID: 12345]\nGen\tLnL\tr(A<->C){1,2}\tpi(A)\n", "MrBayes"),
        ("%eval_id\tresponse_fn_1\ta\tb\n", "Dakota"),
    ],
)
def test_a_counter_stays_and_the_notice_gives_the_option(top, producer, cli):
    samples, [notice] = read_noting(write("run.log", [COUNT * 100, DENSITY, *X.T], top, "\t"))
    assert samples.values.shape == (60, 4) and producer in notice
    option = shlex.split(re.search(r"--columns \S+", notice)[0])
    status, out, err = cli("build", "run.log", "--degree", 1, *option)
    assert status == 0 and np.array_equal(
        parse_csv(out)[:, 2:], X[parse_csv(out)[:, 0].astype(int)]
    )


def test_pest():
    many = np.tile(X, (10, 1))  # The last label lies beyond the rows that tell the layout.
    write("case.0.par.csv", [[*range(599), "base"], *many.T], "real_name,a,b\n", ",")
    assert np.array_equal(iq.read_samples("case.0.par.csv").values, many)
    samples, [notice] = read_noting(write("case.csv", [COUNT, *X.T], "real_name,a,b\n", ","))
    assert samples.names == ("real_name", "a", "b") and "--columns a,b" in notice


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(X.tolist(), indent=1),
        json.dumps(X[:, 0].tolist(), indent=1),
        '{"a": 1}\n{"a": 2}\n',
        '{\n"a": [\n1,\n2,',
    ],
    ids=["rows", "numbers", "lines", "cut"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_is_never_read_as_a_table(text, encoding):
    Path("a.csv").write_text(text, encoding)
    with pytest.raises(iq.InputError, match="is JSON"):
        iq.read_samples("a.csv")


def test_a_refusal_of_hdf5_names_an_option_that_works():
    with h5py.File("fit.h5", "w") as file:
        file["draws/a"], file["draws/b"], file["prior/a"] = *X.T, DENSITY
    with pytest.raises(iq.InputError, match="'draws', 'prior' with --sheet"):
        iq.read_samples("fit.h5")
    assert np.array_equal(iq.read_samples("fit.h5", sheet="draws").values, X)


def test_hdf5_past_the_limit_is_refused_unread():
    with h5py.File("run.h5", "w") as file:
        group = file.create_group("mcmc")
        group.attrs.update(iteration=10**9, nwalkers=32)
        group.create_dataset("chain", (10**9, 32, 4), "f8", chunks=(8, 32, 4))
    with pytest.raises(iq.InputError, match="limit"):
        iq.read_samples("run.h5")
