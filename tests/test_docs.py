"""Every example in the README, the docs and the docstrings runs.

A page's `python` and `bash` blocks run in order, in one scratch folder. `sh` blocks set up or
benchmark the project, and are checked to name things that exist. test_slurm.py and
test_reuse.py run their own pages.
"""

import doctest
import inspect
import re
import shutil

import jax
import numpy as np
import pytest

import implicitq_jax as iq
from benchmarks.headlines import HEADLINES, text_of
from benchmarks.pages import marked
from tests.support import ROOT, blocks, run_block

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


EXAMPLES = [page for page in PAGES if blocks(page) and page.name not in ("slurm.md", "reuse.md")]


# These two notices are what their examples show.
@pytest.mark.filterwarnings("ignore:(run.1.txt. read as Cobaya|buoy.txt. dropped 2 of 4 rows)")
@pytest.mark.parametrize("page", EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, commands):
    if "-- ngspice" in page.read_text() and not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    names = {"__name__": "example"}
    for language, code in blocks(page):
        assert language in ("python", "bash", "sh", "text")
        if language in ("python", "bash"):
            run_block(language, code, names)
        elif language == "sh":
            for target in re.findall(r"^make (\w+)", code, re.MULTILINE):
                assert f"\n{target}:" in (ROOT / "Makefile").read_text()
            for name in re.findall(r"NAME=(\w+)", code):
                assert list((ROOT / "benchmarks").glob(f"{name}*"))


@pytest.mark.parametrize(("page", "mark"), HEADLINES, ids=lambda each: getattr(each, "name", each))
def test_the_headlines_are_those_of_the_benchmarks_tables(page, mark):
    assert marked(page, mark) == text_of(HEADLINES[page, mark]).strip()


def test_the_map_of_the_code_names_files_that_exist():
    paths = [path.as_posix() for path in ROOT.glob("[bit]*/**/*.py")]
    for name in re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "contributing.md").read_text()):
        assert any(path.endswith(f"/{name}") for path in paths), name


def public_calls():
    """The functions, the classes that users construct, and the methods of four of them."""
    for module in iq, iq.plot, iq.removal:
        yield from filter(inspect.isfunction, (getattr(module, name) for name in module.__all__))
    yield from (iq.Fourier, iq.InputError, iq.Legendre, iq.Polynomials, iq.Rule, iq.Study)
    yield from (iq.Mean, iq.Std, iq.Quantile, iq.Probability, iq.CVaR, iq.Target, iq.Constraint)
    for kind in iq.DesignResult, iq.Result, iq.Rule, iq.Study:
        methods = inspect.getmembers(kind, inspect.isfunction)
        yield from (method for name, method in methods if not name.startswith("_"))


@pytest.mark.parametrize("call", list(public_calls()), ids=lambda call: call.__qualname__)
def test_every_public_call_has_an_example_that_runs(call):
    names = {"iq": iq, "np": np, "jax": jax, "jnp": jax.numpy}
    examples = doctest.DocTestParser().get_doctest(call.__doc__, names, call.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(examples)
    assert attempted and not failed


def test_every_returned_type_is_exported(tmp_path):
    np.save(tmp_path / "x.npy", np.arange(5.0))
    study = iq.Study(np.arange(500.0))
    study.tell(np.arange(0, 500, 50), [*range(9), None])
    result = study.result()
    returned = [study.ask(), result, result.rule, result.history[0], result.failures[0]]
    returned += [result.status, result.quantile(0.5), result.sensitivity(), result.surrogate]
    returned += [iq.read_samples(tmp_path / "x.npy", stream=stream) for stream in (False, True)]
    returned.append(iq.minimize(lambda p, x: (p - x[0]) ** 2, 0.0, np.arange(5.0)))
    for kind in map(type, returned):
        assert kind.__name__ in iq.__all__ and getattr(iq, kind.__name__) is kind


def test_the_reference_lists_every_public_name():
    assert set(iq.__all__) <= set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text()))
