"""The figure of an output's tail: the chance of passing each limit, with its error."""

from typing import Any

import numpy as np

from .._analysis.analysis import Analysis
from .._core import InputError
from .._study.result import Result, extras_of
from .._targets.aim import checked_target, statistics_in
from .._targets.cvar import CVaR
from .._targets.probability import Probability
from .._targets.protocol import Target
from .._targets.quantile import Quantile
from .._targets.statistic import Statistic
from .canvas import BLUE, ORANGE, axes_or_new, literal, one_entry

LIMITS = 60  # The curve has so many points.
BODY = 0.2  # It starts where this fraction of the samples lies beyond.


def tail_targets(result: Result) -> list[Statistic]:
    """The probabilities, quantiles and CVaRs that the study was aimed at."""
    extras = extras_of(result)
    found = [each for target in extras.targets for each in statistics_in(target)]
    tails = (each for each in found if each.marks(extras.analysis.layout))
    return list(dict.fromkeys(tails))


def _marked(target: Statistic, analysis: Analysis, entry: int) -> tuple[float, bool]:
    """The output's value at which the `target` begins, and whether its tail is the lower one."""
    entries, _ = target.selection(analysis.layout)
    if entry not in entries:
        raise InputError(f"The {target} is not of that output. Leave out output=.")
    if isinstance(target, Probability):
        limits = target.limits(analysis.layout)[:, entries.index(entry)]
        low, high = limits.reshape(2, -1)[:, 0]
        return (low, False) if np.isfinite(low) else (high, True)
    if isinstance(target, CVaR):
        level, lower = target.quantile_level(), target.lower
    elif isinstance(target, Quantile):
        level = max(np.ravel(target.q), key=lambda each: abs(each - 0.5))
        lower = level < 0.5
    else:
        raise InputError(f"The {target} has no tail. Give a Probability, a Quantile or a CVaR.")
    return Quantile(level, output=entry).estimate(analysis).value, lower


def tail(
    result: Result, target: Target | None = None, *, output: str | int | None = None, ax: Any = None
) -> Any:
    """The chance that an output passes each limit, with its error as a band.

    The runs are marked along the axis, and so is the target's own limit.

    Args:
        result: From `propagate` or `Study.result`.
        target: A `Probability`, a `Quantile` or a `CVaR`, which says which tail. The default is the
            first such target of the study, or else the 99% quantile.
        output: As for `convergence`. The default is the target's.
        ax: The axes to draw on.

    Examples:
        >>> risk = iq.Probability(above=7.0)
        >>> result = iq.propagate(np.exp, np.linspace(0, 2, 10_001), targets=[risk], rtol=0.02)
        >>> iq.plot.tail(result).figure.savefig("tail.png")
    """
    entry, name = one_entry(result, output)
    analysis = extras_of(result).analysis
    aimed = [
        each
        for each in tail_targets(result)
        if output is None or entry in each.selection(analysis.layout).entries
    ]
    chosen = checked_target(target or next(iter(aimed), Quantile(0.99)))
    if not isinstance(chosen, Statistic):
        raise InputError(f"The {chosen} is a sum. Give one of its terms.")
    if output is None:
        entry, name = one_entry(result, chosen.output)
    mark, lower = _marked(chosen, analysis, entry)

    entries, _ = chosen.selection(analysis.layout)
    marks = chosen.marks(analysis.layout)[entries.index(entry)]
    (distribution,) = analysis.tails(range(entry, entry + 1), [marks])
    ends = distribution.sketch.quantile(np.array([0, BODY] if lower else [1 - BODY, 1]))
    ends = np.append(ends, mark) if np.isfinite(mark) else ends
    margin = np.ptp(ends) / 20 or 1
    limits = np.linspace(ends.min() - margin, ends.max() + margin, LIMITS)
    open_end = np.full(LIMITS, np.inf)
    interval = (-open_end, limits) if lower else (limits, open_end)
    value, error, *_ = distribution.probability(*interval)

    ax = axes_or_new(ax)
    telling = value[value > error / 10]  # Smaller values would stretch the axis for nothing.
    least = min(0.5 / analysis.effective_size, telling.min(initial=1))
    ax.plot(limits, np.where(value > 0, value, np.nan), color=BLUE, label="estimate")
    band = np.clip([value - error, value + error], least, 1)
    ax.fill_between(limits, *band, color=BLUE, alpha=0.25, lw=0, label="error")
    ax.axvline(mark, color=ORANGE, label=literal(str(chosen)))
    runs = analysis.values[analysis.is_at_design(), entry]
    on_axis = {"transform": ax.get_xaxis_transform(), "color": "black", "label": "runs"}
    ax.plot(runs, np.full(len(runs), 0.03), "|", **on_axis)
    ax.set(xlabel=name, ylabel=f"probability of lying {'below' if lower else 'above'}")
    ax.set(yscale="log", xlim=limits[[0, -1]], ylim=(least, 1))
    ax.legend(fontsize="small", loc="upper left" if lower else "upper right")
    return ax
