"""Figures that show how an output varies, and with which inputs."""

from typing import Any

import numpy as np

from .._analysis.sensitivity import Sensitivity
from .._runs.outputs import flatten
from .._study.result import Result, extras_of
from .._targets.quantile import Quantile, checked_levels
from .canvas import BLUE, GREEN, ORANGE, axes_or_new, literal, one_entry

USUAL_QUANTILES = 0.025, 0.5, 0.975
BINS = 50
TAIL = 0.002  # A histogram leaves out this much probability in either tail.
SHOWN_INPUTS = 15  # More bars would be too thin.


def distribution(
    result: Result, *, output: str | int | None = None, quantiles: Any = None, ax: Any = None
) -> Any:
    """An output's histogram over all the samples, with its mean, and quantiles with their errors.

    Args:
        result: From `propagate` or `Study.result`.
        output: As for `convergence`.
        quantiles: Those to mark. The default is the study's own, or else 2.5%, 50% and 97.5%.
        ax: The axes to draw on.

    Examples:
        >>> result = iq.propagate(np.exp, np.linspace(0, 1, 1001))
        >>> iq.plot.distribution(result).figure.savefig("distribution.png")
    """
    place, name = one_entry(result, output)
    analysis = extras_of(result).analysis
    asked = extras_of(result).quantiles
    levels = checked_levels(list(asked or USUAL_QUANTILES) if quantiles is None else quantiles)
    predicted = next(analysis.distributions(range(place, place + 1)))
    values, errors = Quantile(levels.ravel(), output=place).estimate(analysis)
    ends = predicted.quantile(np.array([TAIL, 1 - TAIL])).value
    margin = np.ptp(ends) / BINS or abs(ends[0]) / 10 or 1
    edges = np.linspace(ends[0] - margin, ends[1] + margin, BINS + 1)
    cdf = predicted.cdf(edges, "right").value
    density = np.diff(np.maximum.accumulate(cdf)) / np.diff(edges)

    ax = axes_or_new(ax)
    ax.stairs(density, edges, fill=True, color=BLUE, alpha=0.35)
    ax.axvline(flatten(result.mean).values[place], color="black", ls="--", lw=1, label="mean")
    ax.set(xlabel=name, ylabel="density", xlim=ax.get_xlim())
    for level, value, error in zip(levels.ravel(), values, errors, strict=True):
        ax.axvline(value, color=ORANGE, label=f"{100 * level:g}%: {value:.4g} ± {error:.2g}")
        ax.axvspan(value - error, value + error, color=ORANGE, alpha=0.25, lw=0)
    ax.legend(fontsize="small")
    return ax


def sensitivity(
    result: Result | Sensitivity,
    *,
    output: str | int | None = None,
    groups: Any = None,
    ax: Any = None,
) -> Any:
    """The Sobol' indices and Shapley effects of the 15 inputs that matter most, with errors.

    Args:
        result: A result, or what its `sensitivity` returned.
        output: As for `Result.sensitivity`.
        groups: As for `Result.sensitivity`.
        ax: The axes to draw on.

    Examples:
        >>> samples = np.random.default_rng(0).normal(size=(10_000, 2))
        >>> result = iq.propagate(lambda x: x[0] + 2 * x[1], samples, atol=0.01)
        >>> iq.plot.sensitivity(result).figure.savefig("sensitivity.png")
    """
    indices = result.sensitivity(output, groups) if isinstance(result, Result) else result
    order = np.argsort(-indices.shapley, kind="stable")[:SHOWN_INPUTS]
    ax = axes_or_new(ax, (6, 1.8 + 0.35 * len(order)))
    rows = np.arange(len(order))
    kinds = [
        (indices.first, "first-order", BLUE, ""),
        (indices.shapley, "Shapley", ORANGE, "//"),
        (indices.total, "total", GREEN, ".."),
    ]
    for step, (values, label, colour, hatch) in enumerate(kinds, -1):
        style = {"color": colour, "hatch": hatch, "edgecolor": "white", "error_kw": {"lw": 0.7}}
        positions = rows + 0.28 * step
        ax.barh(positions, values[order], 0.28, xerr=indices.error[order], label=label, **style)
    ax.set_yticks(rows, [literal(indices.names[place]) for place in order])
    count = len(indices.names)
    shown = "" if len(order) == count else f" ({len(order)} of {count} inputs)"
    ax.set(xlabel=f"share of the variance{shown}", ylim=(len(order) - 0.4, -0.6))
    ax.set_xlim(0, min(1, ax.get_xlim()[1]))
    ax.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax
