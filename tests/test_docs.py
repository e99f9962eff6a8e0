"""Every example in the README and the docs runs.

A page's `python` and `bash` blocks run in order, in one scratch folder. `sh` blocks set up or
benchmark the project, and are checked to name things that exist.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    if "-- ngspice" in page.read_text() and not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "example"}
    for language, code in blocks(page):
        assert language in ("python", "bash", "sh", "text")
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "bash":
            subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)
        elif language == "sh":
            for target in re.findall(r"^make (\w+)", code, re.MULTILINE):
                assert f"\n{target}:" in (ROOT / "Makefile").read_text()
            for name in re.findall(r"NAME=(\w+)", code):
                assert list((ROOT / "benchmarks").glob(f"{name}*"))
