"""Checks and inputs that many tests share."""

import io
import re
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

import implicitq_jax as iq
from benchmarks.yardstick import moment_error

ROOT = Path(__file__).parent.parent
FILES = ROOT / "tests" / "data"

with_ignored_columns = pytest.mark.filterwarnings("ignore:size=.* matches only the first")


def real_path(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the real sample file {name} is not beside this checkout")
    return path


def real_samples(name):
    return np.loadtxt(real_path(f"{name}.csv"), delimiter=",", skiprows=1)


def blocks(page):
    """The language and the code of each example on a page."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run_block(language, code, names):
    if language == "python":
        exec(compile(code, "example", "exec"), names)
    else:
        subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)


def write_csv(path, values, names="a,b,c"):
    np.savetxt(path, values, delimiter=",", header=names, comments="", fmt="%.17g")
    return path


def parse_csv(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1, ndmin=2)


def read_noting(*paths, **options):
    """The samples in some files, and the notices on them."""
    with warnings.catch_warnings(record=True, action="always") as notices:
        samples = iq.read_samples(*paths, **options)
    return samples, [str(notice.message) for notice in notices]


def mean_of(samples):
    logs = samples.log_weights
    weights = samples.weights if logs is None else np.exp(logs - logs.max())
    return np.average(samples.values, 0, weights)


def assert_exact(rule, samples, weights=None, **space):
    """Positive weights on rows of the samples, with their moments."""
    table = np.asarray(samples, np.float64).reshape(len(samples), -1)
    assert rule.ok
    assert (rule.weights > 0).all()
    assert abs(rule.weights.sum() - 1) < 1e-14
    assert rule.nodes.tobytes() == table[rule.indices].tobytes()
    assert len(np.unique(rule.nodes, axis=0)) == len(rule)
    assert moment_error(rule.nodes, rule.weights, table, weights=weights, **space) <= 1e-10


def told(model, samples, runs=64, **options):
    """The result of one round, which spares the fits of the earlier ones."""
    study = iq.Study(samples, **options)
    rows, points = study.ask(batch=runs)
    study.tell(rows, [model(x) for x in points])
    return study.result()
