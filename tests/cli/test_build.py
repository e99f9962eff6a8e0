import os
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.yardstick import moment_error
from tests.support import parse_csv, real_path, real_samples, write_csv


def test_the_main_job_on_a_real_file(cli):
    status, out, err = cli("build", real_path("lotka_volterra.csv"), "--degree", 3)
    table, samples = parse_csv(out), real_samples("lotka_volterra")
    assert status == 0 and out.startswith("_row,_weight,theta[1],") and "165 of 10,000" in err
    assert np.array_equal(table[:, 2:], samples[table[:, 0].astype(int)])
    assert table[:, 1].min() > 0
    assert moment_error(table[:, 2:], table[:, 1], samples, 3) < 1e-10


def test_the_summary_counts_the_samples_that_were_used(cli, rng):
    write_csv("in.csv", rng.random((50, 2)), "a,b")
    status, _, err = cli("build", "in.csv", "--degree", 1, "--burn-in", 10)
    assert status == 0 and "3 of 40 samples" in err


def test_the_abbreviation_of_plot_draws_the_figure(cli, rng, tmp_path):
    write_csv("in.csv", rng.random((50, 2)), "a,b")
    assert cli("build", "in.csv", "--degree", 1, "--pl", "rule.svg")[0] == 0
    assert "<svg" in (tmp_path / "rule.svg").read_text()


def test_rows_count_across_files_with_columns_and_weights(cli, rng, tmp_path):
    samples = rng.random((400, 5))
    write_csv("1.csv", samples[:150], "a,b,c,d,w")
    write_csv("2.csv", samples[150:], "a,b,c,d,w")
    options = "--degree", 2, "--columns", "d,a,b", "--weights", "w", "-o", "out.csv"
    assert cli("build", "1.csv", "2.csv", *options)[:2] == (0, "")
    table, chosen = parse_csv((tmp_path / "out.csv").read_text()), samples[:, [3, 0, 1]]
    assert np.array_equal(table[:, 2:], chosen[table[:, 0].astype(int)])
    assert moment_error(table[:, 2:], table[:, 1], chosen, 2, weights=samples[:, 4]) < 1e-10


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\n1,2\n3,\n", [], "line 3, column 'b'"),
        ("a,b\n1,2\n3,x\n4,5\n", [], "line 3, column 'b'"),
        ("a,b\n", [], "no samples"),
        ("a,b\n1,2\n", ["--columns", "z"], "no column 'z'"),
        ("a,b\n1,2\n", ["missing.csv"], "missing.csv"),
        ("a,b\n1,2\n", ["-o", "in.csv"], "also an input"),
    ],
)
def test_bad_input_gets_one_message_and_loses_nothing(text, options, message, cli, tmp_path):
    (tmp_path / "in.csv").write_text(text)
    (tmp_path / "out.csv").write_text("old")
    status, out, err = cli("build", "--degree", 1, "-o", "out.csv", "in.csv", *options)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err
    assert (tmp_path / "in.csv").read_text() == text
    assert (tmp_path / "out.csv").read_text() == "old"


def test_the_demo_beats_monte_carlo(cli):
    status, out, _ = cli("demo")
    rows = np.array([line.split() for line in out.splitlines()[4:11]], float)
    assert status == 0
    runs, estimated, true, random = rows[-1]
    assert runs == 128 and true < estimated < random / 10


def test_the_command_keeps_compiled_code_and_replaces_what_is_damaged(tmp_path):
    def notes():
        command = [sys.executable, "-m", "implicitq_jax", "demo"]
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
        return subprocess.run(command, check=True, env=environment, capture_output=True).stderr

    notes()
    entries = list((tmp_path / "implicitq").iterdir())
    assert entries
    for entry in entries:
        entry.write_bytes(b"damaged")
    assert b"cache" not in notes()
    assert all(entry.read_bytes() != b"damaged" for entry in entries)


def test_build_imports_nothing_slow(rng, tmp_path):
    path = write_csv(tmp_path / "in.csv", rng.random((90, 3)))
    command = [sys.executable, "-X", "importtime", "-m", "implicitq_jax", "build", path, "--size=4"]
    log = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "jax" in imported
    assert not imported & {"narwhals", "optax", "pandas", "scipy.optimize", "scipy.special"}
