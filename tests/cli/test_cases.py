"""Case folders, several templates, and what is taken from each run's result file."""

import json
import os
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from tests.support import write_csv

SAMPLES = np.random.default_rng(0).random((200, 2))
MEAN = SAMPLES.mean(axis=0)
LINEAR = "--method", "polynomial", "--max-runs", 8  # Such a rule is exact for these programs.


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    write_csv("in.csv", SAMPLES, "a,b")
    monkeypatch.setenv("HERE", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    for name, text in {"one/in": "{a} ", "two/in": "{b} ", "mesh": "7\n", "out": "99\n"}.items():
        Path("case", name).parent.mkdir(parents=True, exist_ok=True)
        Path("case", name).write_text(text)
    Path("case/go").write_text('#!/bin/sh\ncd "${0%/*}" && cat one/in two/in mesh >> out; cat out')
    Path("case/go").chmod(0o755)
    Path("solve").write_text('#!/bin/sh\ncd "${1#*=}" && cat one/in two/in mesh')
    Path("solve").chmod(0o755)


@pytest.fixture
def run(cli):
    def run(*words):
        status, out, err = cli("run", "in.csv", *LINEAR, "--json", *words)
        return json.loads(out) | {"notes": err} if out else {"status": status, "notes": err}

    return run


BOTH = "--template", "case/one/in", "--template", "case/two/in"


@pytest.mark.parametrize(
    "words",
    [
        (*BOTH, "--", "./solve", "case"),
        (*BOTH, "--", "./solve", "--dir=case/"),
        (*BOTH, "--", "./solve", "HERE/case"),
        (*BOTH, "--", "sh", "-c", "cd case && cat one/in two/in mesh"),
        (*BOTH, "--", "cat", "case/one/in", "case/two/in", "case/mesh"),
        (*BOTH, "--case", "case", "--", "./solve", "case"),
        (*BOTH, "--case", "HERE/case", "--result-file", "out", "--", "case/go"),
        ("--case", "case", "--template", "one/in", "--template", "two/in", "--", "./solve", "."),
        (*BOTH, "--case", "case", "--result-file", "out", "--jobs", 2, "--", "./go"),
        (*BOTH, "--case", ".", "--store", "runs.db", "--workdir", "runs", "--", "./solve", "case"),
    ],
)
def test_the_program_gets_every_template_filled(words, run, tmp_path):
    before = {path: path.read_bytes() for path in Path("case").rglob("*") if path.is_file()}
    found = run(*(str(word).replace("HERE", str(tmp_path)) for word in words))
    assert found["mean"] == pytest.approx([*MEAN, 7]) and not found["failed"]
    assert before == {path: path.read_bytes() for path in Path("case").rglob("*") if path.is_file()}
    assert not list(Path().glob("runs/*/runs*"))


def test_a_link_in_the_case_is_not_written_through(run):
    Path("shared").write_text("{a}")
    os.symlink("../shared", "case/link")
    os.symlink(".", "case/loop")
    found = run("--case", "case", "--template", "link", "--", "sh", "-c", "cat link; echo >> link")
    assert found["mean"] == pytest.approx(MEAN[:1]) and Path("shared").read_text() == "{a}"


def test_a_link_to_a_template_is_filled_too(run):
    os.symlink("one/in", "case/alias")
    assert run("--case", "case", *BOTH, "--", "cat", "alias")["mean"] == pytest.approx(MEAN[:1])
    assert "is a folder" in run("--template", "case", "--", "./solve", "case")["notes"]


def test_a_command_that_would_reach_the_unfilled_folder_is_reported(run, tmp_path):
    assert "not filled in" in run(*BOTH, "--", "sh", "-c", f"cd {tmp_path}/case; ./go")["notes"]
    assert "pass --case case" in run(*BOTH, "--", "case/go")["notes"]
    assert "is not a folder" in run("--case", "absent", "--", "echo", "{a}")["notes"]


def test_a_store_knows_each_template_and_each_file_of_the_case(run):
    words = "--case", "case", "--store", "runs.db", "--", "./solve", "."
    run(*BOTH, *words)
    assert not run(*BOTH[2:], *BOTH[:2], *words)["notes"]
    Path("case/mesh").write_text("8\n")
    assert "has changed" in run(*BOTH, *words)["notes"]
    Path("case/one/in").write_text("-{a} ")
    assert "another command" in run(*BOTH, *words)["notes"]


@pytest.mark.parametrize("was_filled", [True, False])
def test_a_store_from_an_unfilled_folder_is_refused(was_filled, run):
    script = "cat case/one/in" if was_filled else "ls case > /dev/null; echo 1"
    words = (
        "--template",
        "case/one/in",
        "--store",
        "runs.db",
        "--",
        "sh",
        "-c",
        f"ls case; {script}",
    )
    first = run(*words)
    db = sqlite3.connect("runs.db")
    with db:
        db.execute("UPDATE meta SET value = json_remove(value, '$.folders') WHERE key = 'model'")
    db.close()
    again = run(*words)
    assert again.get("mean") == first["mean"] if was_filled else "unfilled" in again["notes"]


@pytest.mark.parametrize(
    "words",
    [
        ("sh", "-c", "echo {a}", "--config=one/cfg"),
        ("sh", "-c", "echo {a}", "-cone/cfg"),
        ("sh", "-c", "echo {a}", "--config=file:one/cfg"),
        ("sh", "-c", ". ./one/cfg; echo {a} | tee -a log > log2; cat log2"),
        ("sh", "-c", "echo {a}", "one/cfg", "two/cfg"),
    ],
)
def test_an_edited_file_is_noticed_wherever_it_is_named(words, run):
    for folder in "one", "two":
        Path(folder).mkdir()
        Path(folder, "cfg").write_text("x=1")
    for _ in range(3):
        assert not run("--store", "runs.db", "--", *words)["notes"]
    Path("one/cfg").write_text("x=2")
    assert "one/cfg" in run("--store", "runs.db", "--", *words)["notes"]


@pytest.mark.parametrize("label", ["a&calc", "%PATH%", "a b"])
@pytest.mark.parametrize(
    "words",
    [
        ("./Solve.BAT", "{s}"),
        (r"C:\Windows\CMD.EXE", "/c", "solve", "{s}"),
        ("PowerShell.exe", "-File", "solve", "{s}"),
        ("--template", "job.ps1", "--", "solve"),
    ],
)
def test_a_label_that_windows_would_read_as_code_is_refused(words, label, run):
    Path("in.csv").write_text("a,s\n" + f"1,{label}\n2,plain\n" * 5)
    Path("job.ps1").write_text("solve {s}")
    assert "read as code" in run(*["--"] * ("--" not in words), *words)["notes"]


def test_an_input_named_like_a_batch_file_is_text_on_linux(run):
    Path("in.csv").write_text("a,s\n" + "1,a&b\n2,plain\n" * 5)
    Path("deck.cmd").write_text("{s}\n{a}\n")
    assert run("--template", "deck.cmd", "--", "cat", "deck.cmd")["mean"] == pytest.approx([1.5])


def writing(awk):
    script = f"echo >> \"$HERE/calls\"; awk -v a={{a}} -v b={{b}} 'BEGIN {{ {awk} }}' > out"
    return "--store", "runs.db", "--result-file", "out", "--", "sh", "-c", script


def calls():
    return os.path.getsize("calls")


@pytest.mark.parametrize(("header", "axis"), [('print "Time y";', "Time"), ("", "x1")])
def test_own_steps_need_an_axis_and_then_no_run_is_repeated(header, axis, run, cli):
    words = writing(f"{header} print -1, a - b; print a, a + a * b; print 1, a + b")
    assert "--axis" in run(*words)["notes"] and calls() == 2
    assert "Name one of" in run("--axis", "t", "--retry", *words)["notes"]
    select = "--select", "y" if header else "x2"
    for count in 3, 5:
        found = run("--axis", axis, "--grid", f"-1:1:{count}", *select, *words)
        expected = MEAN[0] + MEAN[1] * np.linspace(-1, 1, count)
        assert found["mean"] == {select[1]: pytest.approx(expected, abs=1e-5)}
        assert found["runs"] == calls()
    report = json.loads(cli("report", "in.csv", "--store", "runs.db", "--json")[1])
    assert report["mean"] == found["mean"] and report["axes"] == {
        select[1]: [[-1, -0.5, 0, 0.5, 1]]
    }
    assert "first run's" in run("--axis", axis, *words)["message"]


def test_histories_of_any_length_give_their_last_row(run):
    words = writing('print "n,CD,rms"; for (n = 0; n < 2 + 50 * b; n++) print n "," a ",nan"')
    assert "--select" in run(*words)["notes"]
    assert "--last" in run("--select", "CD", *words)["notes"]
    found = run("--last", "--select", "CD", *words)
    assert found["mean"] == {"CD": pytest.approx(MEAN[0], abs=1e-5)} and found["runs"] == calls()
    for wrong in ("--select", "Cd"), ("--last",), ("--retry",):
        assert "The runs are kept" in run(*wrong, *words)["notes"]
    assert run("--last", "--select", "CD", *words)["runs"] == calls() == found["runs"]


def test_a_retry_with_a_forgotten_option_gives_up_no_run(run):
    words = writing(
        'print "u,v"; print a "," (system("test $(wc -l < $HERE/calls) = 2") ? b : "nan")'
    )
    runs = run("--select", "u", *words)["runs"]
    assert "would give them up" in run("--retry", *words)["notes"]
    assert run("--select", "u", *words)["runs"] == runs == calls()


def test_a_first_column_is_a_result_if_it_is_selected(run):
    words = writing('print "share,y"; print "0,1"; print a ",2"; print "1,3"')
    assert "name it in --select" in run(*words)["notes"]
    found = run("--select", "share", *words)
    assert found["mean"] == {"share": pytest.approx([0, MEAN[0], 1], abs=1e-5)}


def test_a_column_that_only_some_runs_fill_fails_the_others(run):
    found = run(
        *writing('print "u,v"; if (system("test $(wc -l < $HERE/calls) = 1")) v = b; print a "," v')
    )
    assert (
        found["mean"].keys() == {"u", "v"}
        and "'v' holds no number" in found["failures"][0]["reason"]
    )


def test_a_failure_code_is_remarked_on_and_can_be_declared_later(run):
    words = writing('print system("test $(wc -l < $HERE/calls) = 2") ? a : -1e30')
    assert "--failed-value -1e+30" in run(*words)["message"]
    found = run("--failed-value", "-1e30", *words)
    assert found["failed"] == 1 and 0 < found["mean"] < 1 and found["runs"] == calls()
    assert "no longer given" in run(*words)["notes"]


def test_stats_and_tell_remark_on_codes_and_cut_files(cli):
    cli("build", "in.csv", "--degree", 2, "-o", "rule.csv")
    Path("y.csv").write_text("y\n1.5\n2.5\n-999\n1.25\n2.25\n1.75")
    notes = cli("stats", "rule.csv", "y.csv")[2]
    assert "--failed-value -999" in notes and "inside '1.75'" in notes
    assert "lacks results for 1" in cli("stats", "rule.csv", "y.csv", "--failed-value", -999)[2]

    def tell(text, *options):
        Path("done.csv").write_text(f"_row,y\n0,-999\n{text}")
        return cli("tell", "in.csv", "--store", "runs.db", "--results", "done.csv", *options)[2]

    notes = tell("1,2.5")
    assert "no final newline" in notes and "--failed-value -999" in notes
    assert "--replace" in tell("1,2.5e+03\n")
    notes = tell("1,2.5e+03\n", "--replace", "--failed-value", -999)
    assert "1 replaced" in notes and "1 of them failed" in notes
    shutil.copy("runs.db", "moved.db")
    assert json.loads(cli("report", "in.csv", "--store", "moved.db", "--json")[1])["mean"] == {
        "y": 2500
    }
