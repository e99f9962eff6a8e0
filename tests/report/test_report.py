"""The HTML report, as a browser shows it, and the commands that print a study's result."""

import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image

import implicitq_jax as iq
from tests.study.test_propagate import SAMPLES
from tests.support import told, write_csv

HOSTILE = "<script>document.title = 'run'</script><img src=x> $\\a$ & 雪"

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = (
    "--headless --no-sandbox --disable-gpu --disable-quic --no-first-run --disable-sync "
    "--disable-background-networking --disable-component-update"
)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    study = iq.Study({HOSTILE: SAMPLES[:, 0], "b": SAMPLES[:, 1]})
    rows, points = study.ask(batch=32)
    study.tell(rows[0], None, reason=HOSTILE)
    times = np.linspace(0, 1, 9)
    study.tell(rows[1:], [{HOSTILE: a + b, "curve": np.exp(a * times)} for a, b in points[1:]])
    path = tmp_path_factory.mktemp("report") / "study.html"
    study.result(quantiles=[0.9]).report(path)
    return path


def test_the_page_is_self_contained_and_names_stay_text(page):
    text = page.read_text(encoding="utf-8")
    assert "<script" not in text and "http" not in text.replace("http-equiv", "").split("<img")[0]
    sources = re.findall(r'<img alt="[^"]*" src="(.{14})', text)
    assert sources == ["data:image/png"] * text.count("<img") and len(sources) == 9
    assert f"<td>{html.escape(HOSTILE)}</td></tr>" in text
    assert "<th>90%</th>" in text and "1 of 32 runs failed" in text


@pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
def test_chromium_shows_the_figures_and_runs_nothing(page, tmp_path):
    def browse(*options):
        profile, no_hosts = f"--user-data-dir={tmp_path}", "--host-resolver-rules=MAP * ~NOTFOUND"
        command = [BROWSER, *OFFLINE.split(), profile, no_hosts, *options, page.as_uri()]
        return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()

    shown = browse("--dump-dom")
    assert "<title>Study report</title>" in shown and shown.count("<img alt") == 9
    assert not re.search("<script|<img src", re.sub(r'alt="[^"]*"', "", shown))
    browse(f"--screenshot={tmp_path / 'page.png'}", "--window-size=1300,4000")
    pixels = image.imread(tmp_path / "page.png")[..., :3]
    assert (pixels[-200:] == 1).all()  # The whole page is shown, whatever its fonts are.
    orange = np.abs(pixels - np.array([0xE6, 0x9F, 0]) / 255).max(axis=-1) < 0.02
    assert orange.sum() > 1000  # Only the figures have this colour.


def test_a_report_of_few_runs_says_so_and_never_replaces_a_store(tmp_path):
    result = told(np.sum, SAMPLES, runs=3, store=tmp_path / "runs.db")
    result.report(tmp_path / "study.html")
    assert "too few runs" in (tmp_path / "study.html").read_text()
    with pytest.raises(iq.InputError, match="run store"):
        result.report(tmp_path / "runs.db")


def test_run_prints_quantiles_and_report_repeats_them_without_a_run(cli):
    write_csv("in.csv", SAMPLES)
    study = ["in.csv", "--store", "runs.db", "--quantiles", "0.1,0.9"]
    status, printed, _ = cli("run", *study, "--atol", 0.01, "--json", "--", "echo", "y={a}")
    found = json.loads(printed)
    assert status == 0 and [each["q"] for each in found["quantiles"]] == [0.1, 0.9]
    assert found["quantiles"][1]["value"]["y"] == pytest.approx(np.quantile(SAMPLES[:, 0], 0.9))
    before = Path("runs.db").read_bytes()
    assert json.loads(cli("report", *study, "--json")[1]) == found
    status, printed, _ = cli("report", *study, 0.5, "-o", "study.html")
    assert status == 0 and "50%" in printed and "Sensitivity" in Path("study.html").read_text()
    assert cli("report", *study, "-o", "runs.db")[0] == 2
    assert Path("runs.db").read_bytes() == before


def test_the_commands_refuse_a_missing_store_and_bad_quantiles(cli):
    write_csv("in.csv", SAMPLES)
    status, _, message = cli("report", "in.csv", "--store", "none.db")
    assert status == 2 and "no store" in message and not Path("none.db").exists()
    for bad in "95", "median":
        assert cli("run", "in.csv", "--quantiles", bad, "--", "echo", "1")[0] == 2
