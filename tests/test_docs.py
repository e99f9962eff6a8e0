"""Every example in the README, the docs and the docstrings runs.

A page's `python` and `bash` blocks run in order, in one scratch folder. `sh` blocks set up or
benchmark the project, and are checked to name things that exist.
"""

import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import implicitq_jax as iq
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


def public_calls():
    """The functions, the classes that users construct, and the methods of `Rule` and `Study`."""
    for module in iq, iq.plot, iq.removal:
        yield from filter(inspect.isfunction, (getattr(module, name) for name in module.__all__))
    yield from (iq.Fourier, iq.InputError, iq.Legendre, iq.Polynomials, iq.Rule, iq.Study)
    for kind in iq.Rule, iq.Study:
        methods = inspect.getmembers(kind, inspect.isfunction)
        yield from (method for name, method in methods if not name.startswith("_"))


@pytest.mark.parametrize("call", list(public_calls()), ids=lambda call: call.__qualname__)
def test_every_public_call_has_an_example_that_runs(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"iq": iq, "np": np, "jax": jax, "jnp": jax.numpy}
    examples = doctest.DocTestParser().get_doctest(call.__doc__, names, call.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(examples)
    assert attempted and not failed


def test_every_returned_type_is_exported(tmp_path):
    np.save(tmp_path / "x.npy", np.arange(5.0))
    study = iq.Study(np.arange(500.0))
    study.tell([10, 11], [1.0, None])
    result = study.result()
    returned = [study.ask(), result, result.rule, result.history[0], result.failures[0]]
    returned.append(result.status)
    returned += [iq.read_samples(tmp_path / "x.npy", stream=stream) for stream in (False, True)]
    returned.append(iq.minimize(lambda p, x: (p - x[0]) ** 2, 0.0, np.arange(5.0)))
    for kind in map(type, returned):
        assert kind.__name__ in iq.__all__ and getattr(iq, kind.__name__) is kind


def test_the_reference_lists_every_public_name():
    assert set(iq.__all__) <= set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text()))
