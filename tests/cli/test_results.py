"""Where a program's results are found, and finding them again."""

import json
import os
import sqlite3
import zlib
from pathlib import Path

import numpy as np
import pytest

from tests.support import write_csv

SAMPLES = np.random.default_rng(0).random((200, 3))
CALLS = 'echo >> "$HERE/calls"'


@pytest.fixture(autouse=True)
def samples(tmp_path, monkeypatch):
    write_csv("in.csv", SAMPLES)
    monkeypatch.setenv("HERE", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def calls():
    return os.path.getsize("calls")


def test_a_wrong_match_costs_no_run(cli):
    def run(match):
        words = "sh", "-c", CALLS + "; echo lift {a}; echo drag {b}; echo done"
        return cli("run", "in.csv", "--store", "runs.db", "--json", "--match", match, "--", *words)

    assert run(r"Lift (\S+)")[0] == 2 and calls() == 5
    lift = json.loads(run(r"lift (\S+)")[1])
    assert (lift["runs"], lift["failed"]) == (calls(), 0)
    before = Path("runs.db").read_bytes()
    assert "left as it is" in run(r"Drag (\S+)")[2] and Path("runs.db").read_bytes() == before
    drag = json.loads(run(r"drag (\S+)")[1])
    assert drag["runs"] == lift["runs"] == calls()
    assert lift["mean"] + drag["mean"] == pytest.approx(SAMPLES.mean(axis=0)[:2])


def test_a_store_keeps_the_end_of_the_output_and_a_workdir_all_of_it(cli):
    def run(match):
        options = "--store", "runs.db", "--workdir", "runs", "--max-runs", 1, "--json"
        words = "sh", "-c", "echo first 7; echo oh >&2; seq 300000; echo last {a}"
        return cli("run", "in.csv", *options, "--match", match, "--", *words)

    run(r"last (\S+)")
    (folder,) = Path("runs").iterdir()
    printed = (folder / "implicitq.stdout").read_bytes()
    db = sqlite3.connect("runs.db")
    kept = zlib.decompress(db.execute("SELECT printed FROM runs").fetchone()[0])
    db.close()
    assert 2**20 - 10 < len(kept) <= 2**20 and printed.endswith(b"\n" + kept)
    assert (folder / "implicitq.stderr").read_text() == "oh\n"
    assert json.loads(run(r"first (\S+)")[1])["mean"] == [7]


def test_a_wrong_result_file_costs_no_run_and_a_stale_one_is_not_read(cli):
    def run(name):
        words = "sh", "-c", CALLS + '; printf "t,y\\n0,{a}\\n1,{b}\\n" >> $0', "out.csv"
        options = "--store", "runs.db", "--json", "--result-file", name
        return cli("run", "in.csv", *options, "--", *words)

    assert "wrote no output.csv" in run("output.csv")[2]
    Path("out.csv").write_text("t,y\n5,5\n")
    found = json.loads(run("out.csv")[1])
    assert (found["runs"], found["failed"]) == (calls(), 0)
    assert found["mean"]["y"] == pytest.approx(SAMPLES.mean(axis=0)[:2])


def test_retry_gives_up_failures_that_cannot_be_read_again(cli):
    def run(*options):
        words = "sh", "-c", "echo {a} > out.csv; echo Finished"
        return cli("run", "in.csv", "--store", "runs.db", "--max-runs", 6, *options, "--", *words)

    assert run()[0] == 2 and "--retry" in run("--result-file", "out.csv")[2]
    assert "after 6 runs" in run("--result-file", "out.csv", "--retry")[1]


def test_an_edited_script_is_reported(cli):
    words = "run", "in.csv", "--store", "runs.db", "--max-runs", 2, "--", "sh", "sim.sh", "{a}"
    Path("sim.sh").write_text("echo $1")
    assert "has changed" not in cli(*words)[2] + cli(*words)[2]
    Path("sim.sh").write_text("echo -$1")
    assert "has changed" in cli(*words)[2]
