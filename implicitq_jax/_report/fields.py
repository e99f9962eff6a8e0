"""The figure of an output that is a curve or a plane."""

import functools
from typing import Any

import numpy as np

from .._core import InputError, listing
from .._core.labels import Axis
from .._rule import Rule
from .._runs.entries import parts_of
from .._study.result import Result, extras_of
from .._targets.quantile import checked_levels
from .canvas import BLUE, axes_or_new, literal, subdivided

USUAL_BANDS = 0.025, 0.25, 0.75, 0.975


def _quantile_fields(result: Result, key: str, shape: tuple, levels: Any) -> dict[str, np.ndarray]:
    """The quantiles of a field at each of the `levels`, in rising order and keyed by a label."""
    levels = np.unique(checked_levels(levels))
    analysis = extras_of(result).analysis
    distributions = analysis.distributions(parts_of(analysis.layout)[key])
    by_entry = [each.quantile(levels).value for each in distributions]
    fields = np.transpose(by_entry).reshape(-1, *shape)
    return {f"{100 * level:g}%": each for level, each in zip(levels, fields, strict=True)}


def _axes_of(result: Result | None, key: str) -> tuple[Axis, ...]:
    if result is None:
        return ()
    extras = extras_of(result)
    return dict(zip(parts_of(extras.analysis.layout), extras.axes, strict=False)).get(key, ())


def _coordinates(given: Any, label: str, axis: Axis, size: int) -> tuple[Any, str]:
    """The caller's coordinates, or else the axis' own if they rise, or else the index."""
    own = axis.labels if axis.has_steps() else None
    if given is None and own is not None and own.dtype.kind != "m" and (own[1:] > own[:-1]).all():
        return own, literal(axis.name or label)
    return (np.arange(size), "index") if given is None else (given, label)


def _draw_curve(ax: Any, x: Any, mean: np.ndarray, std: np.ndarray, quantiles: dict) -> None:
    """Draw a band for each pair of quantiles, from the outside in. An unpaired one is a line."""
    labels = list(quantiles)
    band = functools.partial(ax.fill_between, x, color=BLUE, lw=0)
    if not labels:
        band(mean - 2 * std, mean + 2 * std, alpha=0.2, label="± 2 std")
    for depth in range(len(labels) // 2):
        low = labels[depth]
        high = labels[-1 - depth]
        alpha = min(1, 0.15 * (depth + 1))
        band(quantiles[low], quantiles[high], alpha=alpha, label=f"{low} to {high}")
    ax.plot(x, mean, color=BLUE, label="mean")
    if len(labels) % 2:
        middle = labels[len(labels) // 2]
        ax.plot(x, quantiles[middle], "--", color="black", lw=1, label=middle)
    ax.legend(fontsize="small")


def field(
    rule: Rule | Result,
    values: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    output: str | None = None,
    ax: Any = None,
    quantiles: Any = None,
) -> Any:
    """The mean and spread of a field: bands for a curve, and colour maps for a plane.

    Args:
        rule: A rule, or the result of a study, which has its own values.
        values: One field per node.
        x: The field's coordinates; for a plane, those of its columns. By default they are a
            result's own numeric `axes`.
        y: For a plane, the coordinates of its rows.
        output: The key of the field, if the values are a dict.
        ax: One axes for a curve, and one per map for a plane.
        quantiles: For a result's own values. Pairs of them make the bands of a curve, by default
            those of 50% and 95%. A plane gets a map of each in the place of its mean and std.
            A rule alone knows no quantiles, and its band is two standard deviations.

    Examples:
        >>> rule, times = iq.build(np.linspace(1, 2, 1001), degree=4), np.linspace(0, 3, 50)
        >>> iq.plot.field(rule, np.exp(-rule.nodes * times), x=times).figure.savefig("decay.png")
    """
    result = rule if isinstance(rule, Result) and values is None else None
    if result is None and quantiles is not None:
        raise InputError("Quantiles need a study's surrogate. Give its result, and no values.")
    rule = rule.rule if isinstance(rule, Result) else rule
    values = result.values if result else values
    mean = rule.mean(values)
    std = rule.std(values)
    key = "output"
    if isinstance(mean, dict):
        output = next(iter(mean)) if output is None and len(mean) == 1 else output
        if output not in mean:
            raise InputError(f"Give output=, one of {listing(list(mean))}.")
        mean = mean[output]
        std = std[output]
        key = output or key
    if np.ndim(mean) not in (1, 2):
        raise InputError(f"A field has one or two axes, but this one has shape {np.shape(mean)}.")
    if result and quantiles is None and mean.ndim == 1 and extras_of(result).analysis.fittable:
        quantiles = USUAL_BANDS
    fields = {}
    if result and quantiles is not None:
        fields = _quantile_fields(result, key, mean.shape, quantiles)

    name = literal(output or "output")
    axes = _axes_of(result, key) or (Axis(),) * mean.ndim
    x, x_label = _coordinates(x, "x", axes[-1], mean.shape[-1])
    if mean.ndim == 1:
        if np.shape(x) != mean.shape:
            cause = f"x has shape {np.shape(x)}, and the curve {mean.shape}."
            raise InputError(f"{cause} Give as many.")
        ax = axes_or_new(ax)
        _draw_curve(ax, x, mean, std, fields)
        ax.set(xlabel=x_label, ylabel=name)
        return ax
    maps = fields or {"mean": mean, "std": std}
    if np.shape(ax) != (len(maps),):
        whole = axes_or_new(ax, (4.5 * len(maps), 3.6))
        (ax,) = subdivided(whole, 1, len(maps))
    y, y_label = _coordinates(y, "y", axes[0], len(mean))
    for each, (label, part) in zip(ax, maps.items(), strict=True):
        mesh = each.pcolormesh(x, y, part, cmap="cividis")
        each.figure.colorbar(mesh, ax=each, label=f"{label} of {name}")
        each.set(xlabel=x_label, ylabel=y_label)
    return ax
