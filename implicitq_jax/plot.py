"""Matplotlib figures. Each function draws on `ax`, or on a new figure, and returns the axes.

They need the extra `plot`. Colours are Okabe and Ito's, which the colour-blind can tell apart, and
each kind of point also has a marker of its own.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ._core import InputError, listing, numbered, optional
from ._rule import Rule
from ._samples import Choice, Source, as_source, draw, select_columns
from ._study.outputs import entry_names, flatten
from ._study.result import Result

__all__ = ["convergence", "field", "rule"]

_BLUE, _ORANGE, _GREY = "#0072B2", "#E69F00", "#999999"
_SHOWN_SAMPLES, _SHOWN_COLUMNS = 4000, 5
"""More samples only darken the cloud, and more columns make the panels too small."""


def _axes(ax: Any, size: tuple[float, float] = (6, 4)) -> Any:
    if ax is not None:
        return ax
    pyplot = optional("matplotlib.pyplot", "plot", "iq.plot")
    return pyplot.figure(figsize=size, layout="constrained").subplots()


def _corner(ax: Any, count: int) -> np.ndarray:
    """A square of axes: the given one, or a new one in the place of a single axes."""
    if np.shape(ax) == (count, count):
        return np.asarray(ax)
    if np.ndim(ax):
        raise InputError(f"ax must be one axes, or an array of {count} by {count}.")
    ax = _axes(ax, (2 + 1.7 * count, 1.7 + 1.7 * count))
    grid = ax.get_subplotspec().subgridspec(count, count).subplots(sharex="col", sharey="row")
    ax.remove()
    return np.asarray(grid)


def rule(
    rule: Rule | Result,
    samples: Any = None,
    *,
    old: int | Rule | None = None,
    failed: Any = None,
    columns: Sequence[str | int] | None = None,
    ax: Any = None,
) -> Any:
    """A rule's nodes over its samples, with area showing weight; a corner plot above d = 2.

    Args:
        rule: A rule, or the result of a study, which knows its old and failed nodes.
        samples: Drawn in grey, up to 4,000 of them.
        old: The rule that was refined, or its number of nodes.
        failed: Points at which the model failed.
        columns: Those to show, by name or place. The default is the first five.
        ax: One axes, which a corner plot divides, or a square array of axes.

    Examples:
        >>> samples = np.random.default_rng(0).normal(size=(5000, 2))
        >>> iq.plot.rule(iq.build(samples, degree=4), samples).figure.savefig("rule.png")
    """
    if isinstance(rule, Result):
        failed = [failure.point for failure in rule.failures] if failed is None else failed
        old = rule.history[-2].runs if old is None and len(rule.history) > 1 else old
        rule = rule.rule
    nodes, weights = np.asarray(rule.nodes), np.asarray(rule.weights)
    names = rule.names or numbered(nodes.shape[1])
    shown = list(range(min(len(names), _SHOWN_COLUMNS)))
    if columns is not None:
        shown, _ = select_columns(names, {}, Choice(columns=columns), "The rule")
    cloud = None
    if samples is not None:
        bare = isinstance(samples, Source | np.ndarray | jax.Array | list)
        source = as_source(samples, None, None, columns=None if bare else rule.names)
        if source.dimension != len(names):
            raise InputError(f"The samples have {source.dimension} columns, the rule {len(names)}.")
        cloud = draw(source, _SHOWN_SAMPLES, np.random.default_rng(0))
    is_old = np.arange(len(nodes)) < (len(old) if isinstance(old, Rule) else old or 0)
    failed = np.reshape([] if failed is None else failed, (-1, len(names)))
    areas = weights * min(2400, 300 / weights.max()) / max(1, len(shown) - 1)
    kinds = [(is_old, "old", _BLUE, "o"), (~is_old, "new", _ORANGE, "D")]
    kinds = kinds if is_old.any() else [(~is_old, "nodes", _BLUE, "o")]

    def panel(ax: Any, across: int, up: int | None) -> None:
        if cloud is not None and up is not None:
            x, y = cloud.points[:, across], cloud.points[:, up]
            ax.scatter(x, y, 3, "0.8", lw=0, label="samples", rasterized=True)
        elif cloud is not None:
            counts, edges = np.histogram(cloud.points[:, across], 40, weights=cloud.weights)
            heights = counts * weights.max() / counts.max()
            ax.stairs(heights, edges, fill=True, color="0.88", label="samples (scaled)")
        for among, label, colour, marker in kinds:
            height = weights[among] if up is None else nodes[among, up]
            style = {"marker": marker, "label": label, "edgecolors": "black", "lw": 0.3}
            ax.scatter(nodes[among, across], height, areas[among], colour, **style)
        if len(failed):
            height = 0 * failed[:, 0] if up is None else failed[:, up]
            ax.scatter(failed[:, across], height, 30, "black", marker="x", label="failed")
        ax.set_xlabel(_literal(names[across]))
        ax.set_ylabel("weight" if up is None else _literal(names[up]))

    if len(shown) <= 2:
        ax = _axes(ax, (5.5, 4.5))
        panel(ax, shown[0], shown[1] if len(shown) == 2 else None)
        _legend(ax, ax)
        return ax
    grid = _corner(ax, len(shown) - 1)
    for (row, column), each in np.ndenumerate(grid):
        if column > row:
            each.set_axis_off()
        else:
            panel(each, shown[column], shown[row + 1])
            each.label_outer()
    _legend(grid[0, -1], grid[0, 0])
    return grid


def _literal(name: str) -> str:
    return name.replace("$", r"\$")


def _legend(ax: Any, source: Any) -> None:
    for handle in ax.legend(*source.get_legend_handles_labels(), fontsize="small").legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([30])


def convergence(result: Result, *, output: str | int | None = None, ax: Any = None) -> Any:
    """How a mean settles: the estimated error as a band, beside Monte Carlo at equal cost.

    Args:
        result: From `propagate` or `Study.result`.
        output: An entry's name as the result prints it, or its place. The default is the one with
            the largest error.
        ax: The axes to draw on.

    Examples:
        >>> result = iq.propagate(np.exp, np.linspace(0, 1, 1001))
        >>> iq.plot.convergence(result).figure.savefig("convergence.png")
    """
    names = entry_names(flatten(result.mean).layout)
    place = names.index(output) if output in names else output
    place = int(flatten(result.error).values.argmax()) if place is None else place
    if not isinstance(place, int) or not 0 <= place < len(names):
        raise InputError(f"There is no output {output!r}. Choose among {listing(names)}.")

    def entry(figures: Any) -> float:
        return flatten(figures).values[place]

    runs = np.array([level.runs for level in result.history])
    error = [entry(level.error) for level in result.history]
    distance = [abs(entry(level.mean) - entry(result.mean)) for level in result.history[:-1]]
    std = entry(result.std)
    ax = _axes(ax)
    ax.plot(runs, error, "o-", color=_BLUE, label="estimated error")
    ax.plot(runs[:-1], distance, "D", color=_ORANGE, label="distance from the last mean")
    ax.plot(runs, std / np.sqrt(runs), "--", color="black", label="Monte Carlo")
    ax.axhline(entry(result.sampling_error), ls=":", color=_GREY, label="sampling error")
    ax.set(xscale="log", yscale="log" if std > 0 else "linear", xlabel="model runs")
    ax.set(ylabel=f"error in the mean of {_literal(names[place])}", ylim=ax.get_ylim())
    if max(runs) < 20 * min(runs):  # The default labels would be crowded or scarce.
        ticks = np.unique(np.geomspace(min(runs), max(runs), 5).round().astype(int))
        ax.set_xticks(ticks, [str(tick) for tick in ticks])
        ax.set_xticks([], minor=True)
    ax.fill_between(runs, ax.get_ylim()[0], error, color=_BLUE, alpha=0.12, lw=0)
    ax.legend(fontsize="small")
    return ax


def field(
    rule: Rule | Result,
    values: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    output: str | None = None,
    ax: Any = None,
) -> Any:
    """The mean and spread of a field: a band for a curve, and two colour maps for a plane.

    Args:
        rule: A rule, or the result of a study, which has its own values.
        values: One field per node.
        x: The field's coordinates; for a plane, those of its columns.
        y: For a plane, the coordinates of its rows.
        output: The key of the field, if the values are a dict.
        ax: One axes for a curve, and two for a plane.

    Examples:
        >>> rule, times = iq.build(np.linspace(1, 2, 1001), degree=4), np.linspace(0, 3, 50)
        >>> iq.plot.field(rule, np.exp(-rule.nodes * times), x=times).figure.savefig("decay.png")
    """
    if isinstance(rule, Result):
        values = rule.values if values is None else values
        rule = rule.rule
    mean, std = rule.mean(values), rule.std(values)
    if isinstance(mean, dict):
        output = next(iter(mean)) if output is None and len(mean) == 1 else output
        if output not in mean:
            raise InputError(f"Give output=, one of {listing(list(mean))}.")
        mean, std = mean[output], std[output]
    if np.ndim(mean) not in (1, 2):
        raise InputError(f"A field has one or two axes, but this one has shape {np.shape(mean)}.")
    name, across = _literal(output or "output"), "index" if x is None else "x"
    x = np.arange(mean.shape[-1]) if x is None else x
    if mean.ndim == 1:
        ax = _axes(ax)
        lower, upper = mean - 2 * std, mean + 2 * std
        ax.fill_between(x, lower, upper, color=_BLUE, alpha=0.2, lw=0, label="± 2 std")
        ax.plot(x, mean, color=_BLUE, label="mean")
        ax.set(xlabel=across, ylabel=name)
        ax.legend(fontsize="small")
        return ax
    if np.shape(ax) != (2,):
        whole = _axes(ax, (9, 3.6))
        ax = whole.get_subplotspec().subgridspec(1, 2).subplots()
        whole.remove()
    for each, part, label in zip(ax, (mean, std), ("mean", "std"), strict=True):
        mesh = each.pcolormesh(x, np.arange(len(mean)) if y is None else y, part, cmap="cividis")
        each.figure.colorbar(mesh, ax=each, label=f"{label} of {name}")
        each.set(xlabel=across, ylabel="index" if y is None else "y")
    return ax
