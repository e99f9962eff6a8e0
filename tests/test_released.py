"""What release 0.1.0 offers and what it stored. Entries may be added here, and never changed."""

import dataclasses
import inspect
import json
import operator
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import implicitq_jax as iq
from benchmarks.yardstick import moment_error
from tests.support import FILES, parse_csv, write_csv

SPACE = "degree=None, size=None, basis=None"
CHOICE = "weights=None, log_weights=None, columns=None"
FIXED = f"samples, *, {SPACE}, {CHOICE}, method='tree', alpha='smallest'"

SIGNATURES = {
    "build": FIXED,
    "compress": FIXED,
    "refine": f"start, samples, *, {SPACE}, {CHOICE}, exclude=(), method='fast', seed=0",
    "relax": f"rule, samples, *, {SPACE}, bounds=None, {CHOICE}",
    "update": f"rule, samples, *, {CHOICE}, keep=False",
    "merge": "*rules",
    "moments": f"samples, basis, *, {CHOICE}",
    "minimize": f"loss, params, samples, *, optimizer=None, {CHOICE}, rtol=1e-3, atol=1e-9,"
    "max_size=1024, max_steps=10_000",
    "propagate": f"model, samples, *, rtol=None, atol=0.0, max_runs=1000, {CHOICE}, store=None,"
    "executor=None, as_dict=False, retry=False, sizes=None, seed=0, progress=None",
    "read_samples": f"*paths, {CHOICE}, drop_missing=False, delimiter=None, decimal=None,"
    "encoding=None, header=None, sheet=None, stream=False",
    "load": "path",
    "Polynomials": "exponents",
    "Legendre": "lower, upper, degree=None, size=None",
    "Fourier": "order, period",
    "Polynomials.__call__": "self, x",
    "Legendre.__call__": "self, x",
    "Fourier.__call__": "self, x",
    "Rule.integrate": "self, f",
    "Rule.mean": "self, values",
    "Rule.var": "self, values",
    "Rule.std": "self, values",
    "Rule.cov": "self, values",
    "Rule.skewness": "self, values",
    "Rule.kurtosis": "self, values",
    "Rule.to_dict": "self, points=None",
    "Rule.to_frame": "self, library='pandas'",
    "Rule.save": "self, path",
    "Study": f"samples, *, {CHOICE}, store=None, seed=0",
    "Study.ask": "self, size=None",
    "Study.tell": "self, rows, values, *, reason='it was reported as failed'",
    "Study.add": "self, points, values",
    "Study.retry": "self",
    "Study.result": "self, *, rtol=1e-3, atol=0.0",
    "plot.rule": "rule, samples=None, *, old=None, failed=None, columns=None, ax=None",
    "plot.convergence": "result, *, output=None, ax=None",
    "plot.field": "rule, values=None, *, x=None, y=None, output=None, ax=None",
    "removal.single": f"nodes, weights, *, {SPACE}",
    "removal.multiple": f"nodes, weights, *, {SPACE}, limit=None",
    "removal.Removal": "removed, weights",
}

FORMAT_FLAGS = "--delimiter --decimal --encoding --header --sheet"
SAMPLE_FLAGS = f"--columns --weights --log-weights --drop-missing {FORMAT_FLAGS}"
RULE_FLAGS = f"{SAMPLE_FLAGS} --degree --size -o --output --plot"
FLAGS = {
    "": "--version",
    "demo": "--seed --plot",
    "build": RULE_FLAGS,
    "refine": f"{RULE_FLAGS} --exclude --seed",
    "stats": f"{FORMAT_FLAGS} --json",
    "run": f"{SAMPLE_FLAGS} --rtol --atol --max-runs --jobs --timeout --store --retry --template "
    "--workdir --match --seed --json --plot",
}

# The samples of the stored files. Quotients of small integers are the same on every machine.
SAMPLES = (np.arange(600).reshape(200, 3) ** 2 % 997) / 997
# The program of the stored study. It logs each call, and fails at the sample in row 31.
PROGRAM = (
    "sh",
    "-c",
    "echo {a} >> calls; awk 'BEGIN { if ({a} > 0.675 && {a} < 0.6751) exit 3;"
    ' printf "y=%.17g\\n", exp({a} * {b} - {c}) }\'',
)


def in_order(parameters):
    return [each.name for each in parameters.values() if each.kind <= each.POSITIONAL_OR_KEYWORD]


@pytest.mark.parametrize("name", SIGNATURES)
def test_every_released_call_still_binds(name):
    released = inspect.signature(eval(f"lambda {SIGNATURES[name]}: None")).parameters
    present = inspect.signature(operator.attrgetter(name)(iq)).parameters
    assert name.partition(".")[0] in iq.__all__
    assert in_order(present)[: len(in_order(released))] == in_order(released)
    for key, parameter in released.items():
        assert (present[key].kind, present[key].default) == (parameter.kind, parameter.default)
    for key in present.keys() - released.keys():
        assert present[key].default is not inspect.Parameter.empty, f"{key} must be optional"


def test_the_other_public_names():
    assert issubclass(iq.InputError, ValueError) and "InputError" in iq.__all__
    assert re.fullmatch(r"\d+\.\d+\.\d+", iq.__version__)
    assert {"convergence", "field", "rule"} <= set(iq.plot.__all__)
    assert {"Removal", "multiple", "single"} <= set(iq.removal.__all__)


def assert_fields(found, names):
    assert set(names.split()) <= {field.name for field in dataclasses.fields(found)}


def test_the_fields_of_what_calls_return(tmp_path):
    study = iq.Study(SAMPLES)
    study.tell([0, 1], [1.0, None])
    result, path = study.result(), write_csv(tmp_path / "in.csv", SAMPLES)
    assert_fields(result, "mean std var error sampling_error converged message runs failed")
    assert_fields(result, "failures history rule values")
    assert_fields(result.rule, "nodes weights indices residual ok names distances")
    assert (len(result.rule), result.rule.unused) == (1, 0)
    best = iq.minimize(lambda p, x: (p - x[0]) ** 2, 0.0, SAMPLES)
    assert_fields(best, "params value evaluations converged rule")
    assert_fields(iq.read_samples(path), "values names weights log_weights")
    assert len(iq.read_samples(path)) == 200
    assert iq.read_samples(path, stream=True).names == ("a", "b", "c")
    assert_fields(iq.Polynomials([1]), "exponents")
    assert_fields(iq.Legendre(0, 1, 2), "lower upper degree size")
    assert_fields(iq.Fourier(1, 1), "order period")
    # Programs unpack these, so they can never gain a field.
    assert study.ask()._fields == ("rows", "points")
    assert result.failures[0]._fields == ("row", "point", "reason")
    assert result.history[0]._fields == ("size", "runs", "mean", "std", "error")
    assert iq.removal.Removal._fields == ("removed", "weights")


@pytest.mark.parametrize("command", FLAGS)
def test_every_released_flag_is_there(command, cli):
    status, out, _ = cli(*command.split(), "--help")
    listed = re.findall(r"(?:^  |, )(--?[a-z][-a-z]*)", out, re.MULTILINE)
    assert status == 0 and set(FLAGS[command].split()) <= set(listed)


@pytest.mark.parametrize("command", FLAGS)
def test_every_released_abbreviation_keeps_its_meaning(command, cli):
    flags = ["--help", *FLAGS[command].split()]
    for flag in set(flags) - {"--help", "--version"}:
        prefixes = (flag[:end] for end in range(3, len(flag)))
        for short in prefixes:
            if sum(other.startswith(short) for other in flags) == 1:
                # Without its value or the files, the error tells a flag from a switch.
                complaint = cli(command, short)[2].rpartition(": ")[2]
                assert complaint == cli(command, flag)[2].rpartition(": ")[2], short


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("--version", 0),
        ("build in.csv --degree 1", 0),
        ("run in.csv -- echo {a}", 0),
        ("run in.csv --max-runs 3 -- echo {a}", 1),
        ("build in.csv", 2),
        ("build absent.csv --degree 1", 2),
        ("refine absent.csv in.csv --degree 1", 2),
        ("stats in.csv in.csv", 2),
        ("run in.csv -- false {a}", 2),
    ],
)
def test_exit_statuses(words, status, cli):
    write_csv("in.csv", SAMPLES)
    assert cli(*words.split())[0] == status


def test_ctrl_c_exits_with_130(cli, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("numpy.random.default_rng", interrupted)
    assert cli("demo")[0] == 130


def test_a_released_rule_csv_opens_whole(cli):
    write_csv("in.csv", SAMPLES)
    path = FILES / "rule-v1.csv"
    stored = parse_csv(path.read_text())
    write_csv("results.csv", stored[:, [0, 3]], "_row,y")
    found = json.loads(cli("stats", path, "results.csv", "--json")[1])
    assert found.keys() >= {"mean", "std", "var", "skewness", "kurtosis"}
    assert found["mean"] == {"y": pytest.approx(SAMPLES[:, 0].mean(), rel=1e-12)}
    assert found["var"] == {"y": pytest.approx(SAMPLES[:, 0].var(), rel=1e-12)}

    status, out, _ = cli("refine", path, "in.csv", "--degree", 4)
    finer = parse_csv(out)
    assert status == 0 and out.startswith("_row,_weight,_new,a,b,c\n")
    assert np.array_equal(finer[: len(stored), [0, 3, 4, 5]], stored[:, [0, 3, 4, 5]])
    assert moment_error(finer[:, 3:], finer[:, 1], SAMPLES, 4) < 1e-10


def test_a_half_finished_released_store_resumes_without_repeating_a_run(cli):
    write_csv("in.csv", SAMPLES)
    shutil.copy(FILES / "store-v1-half-finished.db", "runs.db")
    before = iq.Study(SAMPLES, store="runs.db").result()
    assert (before.runs, before.failed, before.converged) == (15, 1, False)

    status, out, _ = cli("run", "in.csv", "--store", "runs.db", "--json", "--", *PROGRAM)
    found, calls = json.loads(out), Path("calls").read_text().split()
    truth = np.exp(SAMPLES[:, 0] * SAMPLES[:, 1] - SAMPLES[:, 2]).mean()
    assert status == 0 and found["converged"]
    assert found["runs"] == before.runs + len(calls) and found["failures"][0]["row"] == 31
    assert abs(found["mean"]["y"] - truth) <= found["error"]["y"] <= 1e-3 * truth
    assert found["history"][0]["mean"] == pytest.approx(before.history[0].mean)

    assert found.keys() >= {"mean", "std", "error", "sampling_error", "converged", "message"}
    assert found.keys() >= {"runs", "failed", "failures", "history"}
    assert found["failures"][0].keys() >= {"row", "reason"}
    assert found["history"][0].keys() >= {"size", "runs", "mean", "std", "error"}
