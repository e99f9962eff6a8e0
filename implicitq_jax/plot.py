"""Matplotlib figures. Each function draws on `ax`, or on a new figure, and returns the axes.

They need the extra `plot`. Colours are Okabe and Ito's, which the colour-blind can tell apart, and
each kind of point also has a marker of its own.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ._errors import InputError, optional
from ._host.campaign.outputs import flatten, labels
from ._host.campaign.result import Result
from ._host.columns import listing, select
from ._host.nested.survey import draw
from ._host.samples import Choice
from ._host.sources import Source, as_source
from ._kernels.names import numbered
from ._kernels.rule import Rule

__all__ = ["convergence", "field", "rule"]

_BLUE, _ORANGE, _GREY = "#0072B2", "#E69F00", "#999999"
_SHOWN_SAMPLES, _SHOWN_COLUMNS = 4000, 5


def _axes(ax: Any, size: tuple[float, float] = (6, 4)) -> Any:
    if ax is not None:
        return ax
    return optional("matplotlib.pyplot", "plot", "iq.plot").subplots(
        figsize=size, layout="constrained"
    )[1]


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
    """
    if isinstance(rule, Result):
        failed = [failure.point for failure in rule.failures] if failed is None else failed
        old = rule.history[-2].runs if old is None and len(rule.history) > 1 else old
        rule = rule.rule
    nodes, weights = np.asarray(rule.nodes), np.asarray(rule.weights)
    names = rule.names or numbered(nodes.shape[1])
    shown = list(range(min(len(names), _SHOWN_COLUMNS)))
    if columns is not None:
        shown = select(names, {}, Choice(columns=columns), "The rule")[0]
    cloud = None
    if samples is not None:
        bare = isinstance(samples, Source | np.ndarray | jax.Array | list)
        source = as_source(samples, Choice(columns=None if bare else rule.names))
        cloud = draw(
            source,
            _SHOWN_SAMPLES,
            np.random.default_rng(0),
        )
        if cloud.points.shape[1] != len(names):
            raise InputError(
                f"The samples have {cloud.points.shape[1]} columns, the rule {len(names)}."
            )
    is_old = np.arange(len(nodes)) < (len(old) if isinstance(old, Rule) else old or 0)
    failed = np.reshape([] if failed is None else failed, (-1, len(names)))
    areas = weights * min(2400, 300 / weights.max()) / max(1, len(shown) - 1)
    kinds = [(is_old, "old", _BLUE, "o"), (~is_old, "new", _ORANGE, "D")]
    kinds = kinds if is_old.any() else [(~is_old, "nodes", _BLUE, "o")]

    def panel(ax: Any, across: int, up: int | None) -> None:
        if cloud is not None and up is not None:
            ax.scatter(
                *cloud.points[:, [across, up]].T, 3, "0.8", lw=0, label="samples", rasterized=True
            )
        elif cloud is not None:
            counts, edges = np.histogram(cloud.points[:, across], 40, weights=cloud.weights)
            ax.stairs(
                counts * weights.max() / counts.max(),
                edges,
                fill=True,
                color="0.88",
                label="samples (scaled)",
            )
        for among, label, colour, marker in kinds:
            height = weights[among] if up is None else nodes[among, up]
            style = {"marker": marker, "label": label, "edgecolors": "black", "lw": 0.3}
            ax.scatter(nodes[among, across], height, areas[among], colour, **style)
        if len(failed):
            height = 0 * failed[:, 0] if up is None else failed[:, up]
            ax.scatter(failed[:, across], height, 30, "black", marker="x", label="failed")
        ax.set(
            xlabel=_literal(names[across]), ylabel="weight" if up is None else _literal(names[up])
        )

    if len(shown) <= 2:
        panel(ax := _axes(ax, (5.5, 4.5)), shown[0], shown[1] if len(shown) == 2 else None)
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
    """
    names = labels(flatten(result.mean)[0])
    place = names.index(output) if output in names else output
    place = int(flatten(result.error)[1].argmax()) if place is None else place
    if not isinstance(place, int) or not 0 <= place < len(names):
        raise InputError(f"There is no output {output!r}. Choose among {listing(names)}.")
    runs = np.array([level.runs for level in result.history])
    mean, std, error = np.array(
        [[flatten(v)[1][place] for v in level[2:]] for level in result.history]
    ).T
    ax = _axes(ax)
    ax.plot(runs, error, "o-", color=_BLUE, label="estimated error")
    ax.plot(
        runs[:-1],
        np.abs(mean[:-1] - mean[-1]),
        "D",
        color=_ORANGE,
        label="distance from the last mean",
    )
    ax.plot(runs, std[-1] / np.sqrt(runs), "--", color="black", label="Monte Carlo")
    ax.axhline(
        flatten(result.sampling_error)[1][place], ls=":", color=_GREY, label="sampling error"
    )
    ax.set(xscale="log", yscale="log" if std[-1] > 0 else "linear", xlabel="model runs")
    ax.set(ylabel=f"error in the mean of {_literal(names[place])}", ylim=ax.get_ylim())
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
    """
    if isinstance(rule, Result):
        values = rule.values if values is None else values
        rule = rule.rule
    mean, std = rule.mean(values), rule.std(values)
    if isinstance(mean, dict):
        if (
            output := next(iter(mean)) if output is None and len(mean) == 1 else output
        ) not in mean:
            raise InputError(f"Give output=, one of {listing(list(mean))}.")
        mean, std = mean[output], std[output]
    if np.ndim(mean) not in (1, 2):
        raise InputError(f"A field has one or two axes, but this one has shape {np.shape(mean)}.")
    name, across = _literal(output or "output"), "index" if x is None else "x"
    x = np.arange(mean.shape[-1]) if x is None else x
    if mean.ndim == 1:
        ax = _axes(ax)
        ax.fill_between(
            x, mean - 2 * std, mean + 2 * std, color=_BLUE, alpha=0.2, lw=0, label="± 2 std"
        )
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
