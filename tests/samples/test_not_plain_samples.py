"""Files whose rows are not equally weighted samples, although they look it."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import emcee
import getdist
import numpy as np
import pytest

import implicitq_jax as iq
from tests.support import mean_of, read_noting, write_csv

RNG = np.random.default_rng(0)
POINTS = 3 * RNG.normal(size=(120, 2))
ENERGY = (POINTS**2).sum(axis=1) / 2  # -log(likelihood)
WEIGHTS = np.exp(-ENERGY)
MEAN = np.average(POINTS, 0, WEIGHTS)
RISING = np.argsort(-ENERGY)


@pytest.mark.parametrize("order", [RISING, np.arange(120)])
@pytest.mark.parametrize("scale", [WEIGHTS.max(), WEIGHTS.sum()])
def test_unnamed_weights_get_a_notice_whose_options_work(order, scale, cli):
    np.savetxt("run.txt", np.column_stack([WEIGHTS / scale, 2 * ENERGY, POINTS])[order])
    options = shlex.split(re.search(r"pass (--weights .*?), or", read_noting("run.txt")[1][-1])[1])
    rule = np.loadtxt(
        cli("build", "run.txt", *options, "--degree", 1)[1].split()[1:], delimiter=","
    )
    assert rule[:, 1] @ rule[:, 2:] == pytest.approx(MEAN)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("a_dead.txt", [-ENERGY, POINTS]),
        ("a_dead.txt", [POINTS, -ENERGY]),
        ("a-ev.dat", [POINTS, -ENERGY, -RISING / 40, np.ones(120)]),
    ],
)
def test_dead_points_are_refused_or_under_another_name_remarked_on(name, columns):
    for path in name, "points.txt":
        np.savetxt(path, np.column_stack(columns)[RISING])
    with pytest.raises(iq.InputError, match="not samples"):
        iq.read_samples(name)
    assert "dead points" in read_noting("points.txt")[1][-1]
    np.savetxt(name, np.column_stack(columns))
    assert len(read_noting(name)[0]) == 120


def test_a_name_that_only_ends_like_that_of_dead_points_is_read():
    np.savetxt("elev.dat", np.column_stack([np.sort(ENERGY), POINTS[:, 0]]))
    samples, notices = read_noting("elev.dat")
    assert len(samples) == 120 and "dead" not in str(notices)


def test_tiny_values_of_a_wide_range_are_no_weights():
    np.savetxt("rock.txt", np.column_stack([1e-15 * np.exp(POINTS[:, 0]), POINTS]))
    assert "weights" not in str(read_noting("rock.txt")[1])


def test_an_exponent_without_its_letter():
    Path("in.txt").write_text("a b\n0.25-120 1.5\n-1.5+101 2.5\n3.5E-99 .5-100\n")
    expected = [[0.25e-120, 1.5], [-1.5e101, 2.5], [3.5e-99, 0.5e-100]]
    assert iq.read_samples("in.txt").values.tolist() == expected


@pytest.mark.filterwarnings("ignore:.*(read as|corrected from)")
def test_a_heated_chain_is_cooled_as_getdist_does_and_its_store_is_corrected():
    np.savetxt("hot.txt", np.column_stack([1 + np.arange(120) % 3, ENERGY / 3, POINTS]))
    Path("hot.paramnames").write_text("a\nb\n")
    iq.propagate(np.copy, iq.read_samples("hot.txt"), store="runs.db", max_runs=16)
    Path("hot.properties.ini").write_text("temperature = 3\n")
    chain = getdist.loadMCSamples("./hot", no_cache=True)
    rule = iq.build(chain, degree=1)
    chain.cool()
    samples = iq.read_samples("hot.txt")
    for found in (
        mean_of(samples),
        rule.mean(rule.nodes),
        iq.build(chain, degree=1).integrate(lambda x: x),
    ):
        assert found == pytest.approx(chain.getMeans())
    with pytest.warns(UserWarning, match="corrected now.*16 runs"):
        assert iq.Study(samples, store="runs.db").result().mean == pytest.approx(
            chain.getMeans(), abs=1e-3
        )


def test_montepython_names_its_last_update():
    Path("log.param").write_text("data.parameters['h'] = [0, None, None, 0.1, 1, 'cosmo']\n")
    lines = [f"1 {energy} {x}\n" for energy, x in zip(ENERGY, POINTS[:, 0], strict=True)]
    for row in 45, 20:
        lines.insert(row, f"# After {row} accepted steps: update proposal with max(R-1) = 2\n")
    Path("2020-02-02_9__1.txt").write_text("".join(lines))
    assert "--burn-in 45 " in read_noting("2020-02-02_9__1.txt")[1][0]
    samples, (notice,) = read_noting("2020-02-02_9__1.txt", burn_in=45)
    assert np.array_equal(samples.values, POINTS[45:, :1]) and "--burn-in" not in notice


def test_an_ensemble_with_a_row_per_parameter_is_transposed():
    rows = [["VAR_NAME", 0, 1, "base"], ["hk", *POINTS[:3, 0]], ["ss", *POINTS[:3, 1]]]
    Path("p.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    samples, _ = read_noting("p.csv")
    assert samples.names == ("hk", "ss") and np.array_equal(samples.values, POINTS[:3])


@pytest.mark.parametrize("method", ["MCMC Bayesian Analysis", "First Order Conditional Estimation"])
def test_nonmem_has_samples_only_at_its_bayesian_iterations(method):
    iterations = np.r_[-7:0, 0:110, -(10**9) - np.arange(3)]
    header = f"TABLE NO.     1: {method}: Problem=1\n ITERATION THETA1 OMEGA(1,1)"
    np.savetxt(
        "a.ext", np.column_stack([iterations, POINTS]), "%d %.17g %.17g", header=header, comments=""
    )
    if "Bayes" not in method:
        with pytest.raises(iq.InputError, match="no samples"):
            iq.read_samples("a.ext")
        return
    samples, (notice,) = read_noting("a.ext", columns=["THETA1", "OMEGA(1,1)"])
    assert np.array_equal(samples.values, POINTS[7:117]) and "10 rows at negative" in notice
    assert samples.rows[0] == 7


@pytest.mark.parametrize(
    ("values", "code", "count"),
    [
        (10 + POINTS[:, 0], -1e100, 1),
        (10 + POINTS[:, 0], 1e10, 2),
        (10 + POINTS[:, 0], -1.7976931348623157e308, 2),
        (np.linspace(-20, 40, 120), 99.9, 3),
        (np.linspace(0.05, 0.6, 120), 0.999, 3),
        (np.zeros(120), 0.999, 120),
        (10 + POINTS[:, 0], -9999, 1),
        (10 + POINTS[:, 0], -1.1e30, 4),
    ],
)
def test_a_missing_code_gets_a_notice_whose_option_works(values, code, count, cli):
    values = np.r_[[code] * count, values[count:]]
    write_csv("in.csv", np.column_stack([values, POINTS[:, 1]]), "a,b")
    option = re.search(r"--missing (\S+)", read_noting("in.csv")[1][0])[1]
    notes = cli("build", "in.csv", "--missing", option, "--drop-missing", "--degree", 1)[2]
    assert f"dropped {count} of 120" in notes


def test_a_round_setting_is_no_missing_code():
    write_csv("in.csv", np.column_stack([POINTS[:, 0], [1e6] * 120, [1e5, 2e5, 1e7] * 40]))
    assert not read_noting("in.csv")[1]


def test_an_emcee_file_that_is_being_written_is_read_as_far_as_it_goes():
    backend = emcee.backends.HDFBackend("run.h5")
    sampler = emcee.EnsembleSampler(6, 2, lambda x: -x @ x, backend=backend)
    sampler.run_mcmc(POINTS[:6], 5)
    code = "import h5py; file = h5py.File('run.h5', 'a'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as writer:
        writer.stdout.readline()
        samples, _ = read_noting("run.h5")
        writer.communicate(b"\n")
    assert mean_of(samples) == pytest.approx(sampler.get_chain(flat=True).mean(axis=0))


def test_reading_does_not_stop_a_sampler_that_reopens_its_file_for_each_step():
    code = """if True:
        import emcee, numpy
        backend = emcee.backends.HDFBackend("run.h5")
        sampler = emcee.EnsembleSampler(6, 2, lambda x: -x @ x, backend=backend)
        start = numpy.random.default_rng(0).normal(size=(6, 2))
        for _ in sampler.sample(start, iterations=300):
            print(flush=True)
    """
    found = []
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        while writer.poll() is None:
            try:
                found.append(read_noting("run.h5")[0].values.reshape(6, -1, 2))
            except iq.InputError as error:
                assert "still being written" in str(error)
    assert writer.returncode == 0 and found
    whole = emcee.backends.HDFBackend("run.h5").get_chain().swapaxes(0, 1)
    assert all(np.array_equal(each, whole[:, : each.shape[1]]) for each in found)
