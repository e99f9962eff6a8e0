"""The paper's pictures of rules."""

from pathlib import Path
from typing import Any

import numpy as np

import implicitq_jax as iq

from .. import figures
from ..harness import table
from ..problems import rosenbrock


def sequences(folder: Path, count: int, top: int) -> str:
    """Nested rules in one dimension, from the nodes 0, 1/2 and 1."""
    rng, degrees, rows = np.random.default_rng(0), [d for d in (4, 8, 16) if d <= top], []
    laws = {
        "U(0, 1)": rng.random(count),
        "Beta(10, 10)": rng.beta(10, 10, count),
        "N(0, 1)": rng.normal(size=count),
    }
    figure, axes = figures.panels(1, 3)
    for ax, (law, samples) in zip(axes, laws.items(), strict=True):
        start, counts = np.array([0, 0.5, 1]), []
        ax.scatter(start, [0] * 3, 30, "black", marker="x", label="start")
        for level, degree in enumerate(degrees, 1):
            rule = iq.refine(start, samples, degree=degree)
            for part, colour, marker, label in [
                (slice(len(start)), figures.BLUE, "o", "old"),
                (slice(len(start), None), figures.ORANGE, "D", "new"),
            ]:
                x, area = rule.nodes[part, 0], 4 + 300 * rule.weights[part]
                ax.scatter(
                    x, 0 * x + level, area, colour, marker=marker, label=label * (level == 1)
                )
            start = rule.nodes[:, 0]
            counts.append(len(rule))
        ax.set(title=law, xlabel="x", ylabel="degree", ylim=(-0.4, len(degrees) + 0.4))
        ax.set_yticks(range(len(degrees) + 1), ["start", *degrees])
        rows.append([law, *counts])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figures.save(figure, folder, "sequences")
    return table(["Samples", *(f"Nodes at degree {degree}" for degree in degrees)], rows)


def all_rules(folder: Path) -> None:
    """Every positive rule of degree 2 within eight samples, by Algorithm 2."""
    samples = np.sort(np.random.default_rng(3).normal(size=8))
    removals = sorted(iq.removal.multiple(samples, np.full(8, 1 / 8), degree=2), key=lambda r: r[0])
    figure, (ax,) = figures.panels(1, 1, 6, 4)
    ax.vlines(samples, 0, len(removals) + 1, "0.85", zorder=0)
    for place, removal in enumerate(removals, 1):
        ax.scatter(samples, np.full(8, place), 200 * removal.weights, figures.BLUE)
    ax.set(xlabel="x (grey lines: the samples; area: weight)", ylabel="rule")
    ax.set_yticks(range(1, len(removals) + 1))
    figures.save(figure, folder, "all-rules")


def _shapes(count: int) -> dict[str, np.ndarray]:
    points = np.random.default_rng(0).uniform(-1, 1, (6 * count, 2))
    x, y = points.T
    radius, angle = np.hypot(x, y), np.arctan2(y, x)
    holes = [np.hypot(x - a, y - b) > r for a, b, r in [(-0.5, 0.2, 0.3), (0.45, -0.15, 0.38)]]
    star, plate = radius < 0.65 + 0.33 * np.sin(5 * angle), x**4 + (y / 0.75) ** 4 < 1
    inside = {"A star": star, "A plate with holes": plate & holes[0] & holes[1]}
    return {name: points[mask][:count] for name, mask in inside.items()}


def domains(folder: Path, count: int) -> None:
    """25 nodes refined to 50, on a domain that is not convex and on one with holes."""
    figure, axes = figures.panels(1, 2, 5.5, 4.2)
    for ax, (name, samples) in zip(axes, _shapes(count).items(), strict=True):
        coarse = iq.build(samples, size=25)
        fine = iq.refine(coarse, samples, size=50)
        iq.plot.rule(fine, samples, old=coarse, ax=ax)
        ax.get_legend().set_loc("upper left")
        ax.get_legend().set_bbox_to_anchor((1, 1))
        ax.set(title=f"{name}: {len(coarse)} nodes, then {len(fine)}", aspect="equal")
    figures.save(figure, folder, "domains")


def overview(folder: Path) -> None:
    """The figure on the first page of the docs."""
    samples = rosenbrock(100_000, np.random.default_rng(0), 2)

    def model(x: np.ndarray) -> Any:
        return np.exp(np.sin(x[0]) - x[1] / 2) + np.cos(x[0] * x[1])

    figure, (left, right) = figures.panels(1, 2, 5, 3.7)
    coarse = iq.build(samples, degree=4)
    iq.plot.rule(iq.refine(coarse, samples, degree=6), samples, old=coarse, ax=left)
    iq.plot.convergence(iq.propagate(model, samples, rtol=1e-8), ax=right)
    left.set_title("28 nodes stand for 100,000 samples")
    right.set_title("A smooth model's mean")
    figures.save(figure, folder, "overview")
