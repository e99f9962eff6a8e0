"""The README's example, run as it stands there, and its figure."""

import contextlib
import re
import tempfile
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import gmean

from .. import figures
from ..harness import isolated, table
from ..pages import DOCS
from .models import Data, Model, Rng
from .records import Records
from .studies import SIZES
from .tables import study_errors, without_exact

CURVES = {
    "random": ("Monte Carlo", "grey"),
    "OpenTURNS": ("Sparse chaos (OpenTURNS)", figures.PINK),
    "scikit-learn": ("Gaussian process (scikit-learn)", figures.ORANGE),
    "polynomial": ('propagate(method="polynomial")', figures.SKY),
    "adaptive": ("propagate", figures.BLUE),
}


def _blocks() -> list[str]:
    """The README's Python. The first block makes `samples` and `model`, and the second `result`."""
    text = (DOCS.parent / "README.md").read_text()
    return re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def _problem(_: Rng) -> Data:
    names: dict[str, Any] = {}
    exec(_blocks()[0], names)
    return names["samples"], np.array([names["model"](x) for x in names["samples"]])


EXAMPLE = Model("README", False, _problem)


def _as_a_user() -> tuple[float, int, float, float]:
    """The seconds of the example, and its result's runs, mean and error."""
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        start = time.perf_counter()
        exec("".join(_blocks()[:2]), names)
        seconds = time.perf_counter() - start
    result = names["result"]
    return seconds, result.runs, float(result.mean), float(result.error)


def example() -> str:
    """What the README's call gives in a fresh process."""
    seconds, runs, mean, error = isolated(_as_a_user)
    _, values = EXAMPLE.data(0, None)
    true, random = abs(mean - values.mean()), values.std() / np.sqrt(runs)
    header = ["Runs", "`error`", "True error", "Monte Carlo's at as many runs", "Time (s)"]
    return table(header, [[runs, f"{error:.1e}", f"{true:.1e}", f"{random:.1e}", f"{seconds:.0f}"]])


def draw_peers(records: Records, models: Sequence[Model]) -> None:
    """Error against runs for each tool, on the example and on `models` but for the `EXACT` ones."""
    models = without_exact(models)
    titles = "The README's beam, with 30 inputs", f"{len(models)} models, as a geometric mean"
    figure, axes = figures.panels(1, 2, 4.8, 4.2)
    for ax, title, group in zip(axes, titles, ([EXAMPLE], models), strict=True):
        for tool, (label, colour) in CURVES.items():
            errors = gmean(study_errors(records, tool, group))
            ax.loglog(SIZES, errors, "o-", color=colour, label=label)
        ax.set(title=title, xlabel="Model runs")
        ax.set_xticks(SIZES, map(str, SIZES))
        ax.set_xticks([], minor=True)
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("Error of the mean, in standard deviations")
    axes[1].sharey(axes[0])
    axes[1].autoscale()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figures.save(figure, DOCS, "peers")
