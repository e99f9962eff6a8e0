"""Matplotlib figures. Each function draws on `ax`, or on a new figure, and returns the axes.

They need the extra `plot`. Colours are Okabe and Ito's, which the colour-blind can tell apart, and
each kind of point also has a marker of its own.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ._core import InputError, input_names, inputs_of
from ._core.schema import codes
from ._core.structured import as_coordinates
from ._report.accuracy import convergence, validation
from ._report.canvas import BLUE, ORANGE, axes_or_new, literal, subdivided
from ._report.fields import field
from ._report.spread import distribution, sensitivity
from ._report.tail import tail
from ._rule import Rule
from ._samples import Source, as_source, draw, select_columns
from ._study.result import Result

__all__ = ["convergence", "distribution", "field", "rule", "sensitivity", "tail", "validation"]

_SHOWN_SAMPLES = 4000  # More samples only darken the cloud.
_SHOWN_COLUMNS = 5  # More columns make the panels too small.


def _corner_axes(ax: Any, count: int) -> np.ndarray:
    """A square of axes: the given one, or a new one in the place of a single axes."""
    if np.shape(ax) == (count, count):
        return np.asarray(ax)
    if np.ndim(ax):
        raise InputError(f"ax must be one axes, or an array of {count} by {count}.")
    ax = axes_or_new(ax, (2 + 1.7 * count, 1.7 + 1.7 * count))
    return subdivided(ax, count, count, sharex="col", sharey="row")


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
        if failed is None:
            failed = [as_coordinates(rule.rule.names, each.point) for each in rule.failures]
        old = rule.history[-2].runs if old is None and len(rule.history) > 1 else old
        rule = rule.rule
    nodes = codes(rule.names, np.asarray(rule.nodes))
    weights = np.asarray(rule.weights)
    dimension = rule.nodes.shape[1]
    inputs = inputs_of(rule.names, dimension)
    names = input_names(rule.names, dimension)
    shown = list(range(min(len(names), _SHOWN_COLUMNS)))
    if columns is not None:
        shown = select_columns(names, {}, columns, "The rule")
    cloud = None
    if samples is not None:
        unnamed = isinstance(samples, Source | np.ndarray | jax.Array | list)
        source = as_source(samples, None, None, None if unnamed or not rule.names else names)
        if source.dimension != dimension:
            raise InputError(f"The samples have {source.dimension} columns, the rule {dimension}.")
        cloud = draw(source, _SHOWN_SAMPLES, np.random.default_rng(0))
        cloud = cloud._replace(points=codes(rule.names, cloud.points))
    is_old = np.arange(len(nodes)) < (len(old) if isinstance(old, Rule) else old or 0)
    failed = [] if failed is None else as_coordinates(rule.names, failed)
    failed = codes(rule.names, np.reshape(failed, (-1, dimension)))
    areas = weights * min(2400, 300 / weights.max()) / max(1, len(shown) - 1)
    kinds = [(is_old, "old", BLUE, "o"), (~is_old, "new", ORANGE, "D")]
    kinds = kinds if is_old.any() else [(~is_old, "nodes", BLUE, "o")]

    def panel(ax: Any, across: int, up: int | None) -> None:
        if cloud is not None and up is not None:
            x, y = cloud.points[:, [across, up]].T
            ax.scatter(x, y, 3, "0.8", lw=0, label="samples", rasterized=True)
        elif cloud is not None:
            counts, edges = np.histogram(cloud.points[:, across], 40, weights=cloud.weights)
            heights = counts * weights.max() / counts.max()
            ax.stairs(heights, edges, fill=True, color="0.88", label="samples (scaled)")
        for chosen, label, colour, marker in kinds:
            height = weights[chosen] if up is None else nodes[chosen, up]
            style = {"marker": marker, "label": label, "edgecolors": "black", "lw": 0.3}
            ax.scatter(nodes[chosen, across], height, areas[chosen], colour, **style)
        if len(failed):
            height = 0 * failed[:, 0] if up is None else failed[:, up]
            ax.scatter(failed[:, across], height, 30, "black", marker="x", label="failed")
        ax.set_xlabel(literal(names[across]))
        ax.set_ylabel("weight" if up is None else literal(names[up]))
        for axis, place in (ax.xaxis, across), (ax.yaxis, up):
            labels = () if place is None else inputs[place].labels
            if labels:
                axis.set_ticks(range(len(labels)), list(map(literal, labels)))

    if len(shown) <= 2:
        ax = axes_or_new(ax, (5.5, 4.5))
        panel(ax, shown[0], shown[1] if len(shown) == 2 else None)
        _legend(ax, ax)
        return ax
    grid = _corner_axes(ax, len(shown) - 1)
    for (row, column), each in np.ndenumerate(grid):
        if column > row:
            each.set_axis_off()
        else:
            panel(each, shown[column], shown[row + 1])
            each.label_outer()
    _legend(grid[0, -1], grid[0, 0])
    return grid


def _legend(ax: Any, source: Any) -> None:
    for handle in ax.legend(*source.get_legend_handles_labels(), fontsize="small").legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([30])
