"""Convergence on the Genz functions, and the split of the error as K grows."""

import collections
import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import chaospy
import numpy as np
from scipy.stats import qmc

import implicitq_jax as iq

from .. import figures
from ..harness import table
from ..nesting import SIZES, doubling
from ..problems import DIMENSION, LAWS, families, genz, uniform

REPEATS = 50

RELAXED = {6: 21, 21: 56, 56: 252, 126: 462, 252: 792}
"""Nodes, and the moments that they are relaxed to."""

STYLES = {
    "Nested": (figures.BLUE, "o-"),
    "Not nested": (figures.SKY, "s-"),
    "Relaxed": (figures.GREEN, "^-"),
    "Monte Carlo": ("black", "x--"),
    "Smolyak": (figures.ORANGE, "D:"),
    "Sobol": (figures.PINK, "v:"),
}
AGAINST_INTEGRAL = "Smolyak", "Sobol"

Curves = dict[str, dict[int, np.ndarray]]
"""Per method and size, the mean error for each family."""


def _rules(
    law: str, samples: np.ndarray, top: int, seed: int
) -> Iterator[tuple[str, int, Any, Any]]:
    for size, nested in zip(SIZES, doubling(samples, top, seed=seed), strict=False):
        fixed = iq.build(samples, size=size, method="sequential")
        yield "Nested", size, nested.nodes, nested.weights
        yield "Not nested", size, fixed.nodes, fixed.weights
        yield "Monte Carlo", size, samples[:size], np.full(size, 1 / size)
        if law == "uniform":
            points = qmc.Sobol(DIMENSION, seed=seed).random(size - 1)
            yield "Sobol", size - 1, points, np.full(size - 1, 1 / (size - 1))
    for nodes, size in RELAXED.items():
        with contextlib.suppress(iq.InputError):  # Out of reach on this set.
            if nodes <= top:
                moved = iq.relax(iq.build(samples, size=nodes), samples, size=size)
                yield "Relaxed", nodes, moved.nodes, moved.weights
    cube = chaospy.Iid(chaospy.Uniform(0, 1), DIMENSION)
    for level in range(1, 5 if top > 800 else 2) if law == "uniform" else ():
        grid, weights = chaospy.generate_quadrature(
            level, cube, "clenshaw_curtis", True, growth=True
        )
        yield "Smolyak", len(weights), grid.T, weights


def errors(law: str, count: int, top: int, sets: int) -> Curves:
    """The mean absolute error over the repeats, which are dealt out over `sets` sample sets."""
    found: Any = collections.defaultdict(lambda: collections.defaultdict(list))
    for seed, repeats in enumerate(np.array_split(range(REPEATS), sets)):
        samples = LAWS[law](count, rng := np.random.default_rng(seed))
        members = [genz(family, rng) for _ in repeats for family in families(law)]
        means, integrals = np.array([(f(samples).mean(), f.integral()) for f in members]).T
        for method, size, nodes, weights in _rules(law, samples, top, seed):
            truth = integrals if method in AGAINST_INTEGRAL else means
            error = np.abs([weights @ f(nodes) for f in members] - truth)
            found[method][size].extend(error.reshape(len(repeats), -1))
    return {m: {n: np.mean(e, axis=0) for n, e in sorted(found[m].items())} for m in found}


def report(law: str, curves: Curves, folder: Path) -> str:
    """The figure, and a table of each method's last error and its fitted rate."""
    names, rows = families(law), []
    figure, axes = figures.panels(2, 3)
    for method in (method for method in STYLES if method in curves):
        sizes, values = np.array(list(curves[method])), np.array(list(curves[method].values()))
        fitted = sizes >= min(30, sizes[-2]) if len(sizes) > 1 else None
        rates = [np.nan] * len(names)
        if fitted is not None:
            rates = -np.polyfit(np.log(sizes[fitted]), np.log(values[fitted]), 1)[0]
        cells = (f"{error:.0e} ({rate:.1f})" for error, rate in zip(values[-1], rates, strict=True))
        rows.append([method, sizes[-1], *cells])
        for ax, name, column in zip(axes, names, values.T, strict=False):
            ax.loglog(sizes, column, STYLES[method][1], color=STYLES[method][0], ms=4, label=method)
            ax.set(title=name, xlabel="nodes", ylabel="mean absolute error")
    for ax in axes[len(names) :]:
        ax.set_axis_off()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figures.save(figure, folder, f"genz-{law.lower()}")
    return table(["Method", "Nodes", *names], rows)


def split(folder: Path, quick: bool) -> str:
    """The sampling error and the quadrature error of the Gaussian family, as K grows."""
    counts = [10**k for k in range(3, 5 if quick else 7)]
    sizes = (17,) if quick else (33, 129, 513)
    found, sets = np.zeros((len(counts), 1 + len(sizes))), 1 if quick else 10
    for seed in range(sets):
        rng = np.random.default_rng(seed)
        members = [genz("Gaussian", rng) for _ in range(REPEATS // 10)]
        for place, count in enumerate(counts):
            samples = uniform(count, rng)
            rules = [iq.build(samples, size=size) for size in sizes]
            for f in members:
                estimates = [f.integral(), *(rule.mean(f(rule.nodes)) for rule in rules)]
                found[place] += np.abs(estimates - f(samples).mean()) / (sets * len(members))
    labels = ["Sampling error", *(f"Quadrature error, n = {size}" for size in sizes)]
    figure, (ax,) = figures.panels(1, 1, 6, 3.8)
    styles = [STYLES[name] for name in ("Monte Carlo", "Nested", "Relaxed", "Smolyak")]
    for label, column, (colour, line) in zip(labels, found.T, styles, strict=False):
        ax.loglog(counts, column, line, color=colour, label=label)
    ax.set(xlabel="samples K", ylabel="mean absolute error")
    figure.legend(loc="outside upper center", ncols=2, fontsize="small")
    figures.save(figure, folder, "error-split")
    rows = [
        [f"{count:,}", *(f"{e:.0e}" for e in row)] for count, row in zip(counts, found, strict=True)
    ]
    return table(["K", *labels], rows)
