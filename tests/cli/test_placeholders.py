import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import implicitq_jax as iq

FRAME = pd.DataFrame(
    {
        "gain": np.random.default_rng(0).normal(2, 1, 40),
        "nsteps": 10 + np.arange(40) % 7,
        "scheme": np.where(np.arange(40) % 3, "central", "upwind"),
    }
)
LOG = "sh", "-c", 'printf "%s\\n" "$1" >> seen; echo 1', "sh"


@pytest.fixture(autouse=True)
def samples():
    FRAME.to_csv("in.csv", index=False)


def seen():
    return Path("seen").read_text().splitlines()


@pytest.mark.parametrize(
    "text",
    [
        "{gain:10.4f}",
        "{gain: .3e}/{gain!r}",
        "{nsteps}",
        "{nsteps:05d},{nsteps:.1f}",
        "{scheme:>9}",
    ],
)
def test_placeholders_are_filled_as_python_does(text, cli):
    cli("run", "in.csv", "--max-runs", 4, "--", *LOG, text)
    assert len(seen()) == 4
    assert set(seen()) <= {text.format(**row) for row in FRAME.to_dict("records")}


def test_the_point_is_recorded_as_it_was_asked_for(cli):
    options = "--columns", "gain", "--store", "runs.db", "--max-runs", 4
    cli("run", "in.csv", *options, "--", "echo", "{gain:.1f}")
    result = iq.Study(iq.read_samples("in.csv", columns="gain"), store="runs.db").result()
    asked = FRAME.gain[result.rule.indices]
    assert result.rule.nodes[:, 0].tolist() == asked.tolist()
    assert result.values[:, 0].tolist() == asked.round(1).tolist()


def test_a_placeholder_makes_any_column_an_input(cli):
    program = 'BEGIN { print g * (s == "upwind" ? 10 : 1), s == "upwind" }'
    words = "--", "awk", "-v", "g={gain}", "-v", "s={scheme}", program
    options = "--store", "runs.db", "--json"
    found = json.loads(cli("run", "in.csv", "--columns", "nsteps", *options, *words)[1])
    upwind = FRAME.scheme == "upwind"
    assert found["converged"] and found["mean"][1] == pytest.approx(upwind.mean(), abs=1e-12)
    assert found["mean"][0] == pytest.approx(np.mean(FRAME.gain * (1 + 9 * upwind)), rel=1e-3)
    assert json.loads(cli("report", "in.csv", *options)[1])["mean"] == found["mean"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{gain:d}", "needs integers"),
        ("{gain:f10.4}", "cannot be filled"),
        ("{scheme:.2f}", "cannot be filled"),
        ("{seed}", "2^53"),
    ],
)
def test_what_cannot_be_filled_is_refused_before_any_run(text, message, cli):
    FRAME.assign(seed=2**53 + 1 + np.arange(40)).to_csv("in.csv", index=False)
    status, _, err = cli("run", "in.csv", "--", *LOG, text)
    assert status == 2 and message in err and not Path("seen").exists()


@pytest.mark.parametrize("text", ["{gian}", "{Gain:8.3f}", "{ gain }", "{schem}", "{gain: 1}"])
def test_a_near_miss_gets_a_warning(text, cli):
    code = '{"gain": {gain}} {gain: {gain}} {gain=1; print} ${GAIN} '
    err = cli("run", "in.csv", "--max-runs", 1, "--", *LOG, code + text)[2]
    assert f"{text!r} is left as it is" in err and err.count("is left as it is") == 1
    assert seen()[0].endswith(text)


def test_a_shell_variable_may_share_the_name_of_a_text_column(cli):
    script = "scheme=7; echo ${scheme} {gain}"
    _, out, err = cli("run", "in.csv", "--max-runs", 1, "--json", "--", "sh", "-c", script)
    assert json.loads(out)["mean"][0] == 7 and "'{scheme}' is left as it is" in err


HOSTILE = ["$(touch pwned)", "a; touch pwned", "{gain}", "=1+1", "it's", '"', "--help"]


def test_a_label_stays_text_in_an_argument_of_its_own(cli):
    FRAME.assign(scheme=np.resize(HOSTILE, 40)).to_csv("in.csv", index=False)
    cli("run", "in.csv", "--max-runs", 16, "--", *LOG, "{scheme}")
    assert set(seen()) == set(HOSTILE) and not Path("pwned").exists()


@pytest.mark.parametrize(
    "words",
    [
        ["--", "sh", "-c", "echo 1 {scheme}"],
        ["--", "sh", "-c", "{scheme}"],
        ["--", sys.executable, "-c", "print(len('{scheme}'))"],
        ["--template", "job.sh", "--", "sh", "job.sh"],
    ],
)
def test_a_label_that_code_could_misread_is_refused(words, cli):
    FRAME.assign(scheme=np.resize(HOSTILE, 40)).to_csv("in.csv", index=False)
    Path("job.sh").write_text("echo 1 {scheme}")
    status, _, err = cli("run", "in.csv", *words)
    assert status == 2 and "argument of its own" in err and not Path("pwned").exists()
