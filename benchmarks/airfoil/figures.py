"""The paper's figures of the airfoil."""

from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm, LogNorm
from matplotlib.figure import Figure

from ..figures import BLUE, ORANGE, panels
from .grid import Section
from .study import FIELD_X, FIELD_Y, STATIONS, changes


def surface_and_lift(result: Any) -> Figure:
    """The surface pressure with its spread, and how the lift's moments settle."""
    figure, (left, middle, right) = panels(1, 3, 3.8, 3.5)
    sides = zip(("upper", "lower"), (BLUE, ORANGE), ("-", "--"), strict=True)
    for side, (label, colour, line) in enumerate(sides):
        mean, std = result.mean["surface"][side], result.std["surface"][side]
        left.plot(STATIONS, mean, line, color=colour, label=f"{label} side, ± std")
        left.fill_between(STATIONS, mean - std, mean + std, color=colour, alpha=0.2, lw=0)
        middle.plot(STATIONS, std, line, color=colour, label=f"{label} side")
    left.set(xlabel="x / chord", ylabel="mean of $C_p$", yinverted=True)
    middle.set(xlabel="x / chord", ylabel="standard deviation of $C_p$")
    for statistic, colour, line in (("mean", BLUE, "o-"), ("std", ORANGE, "D-")):
        runs, change = changes(result, statistic, "lift")
        right.loglog(runs, change, line, color=colour, label=f"{statistic} of lift")
    right.loglog(runs, result.std["lift"] / np.sqrt(runs), "k--", label="Monte Carlo")
    right.set(xlabel="nodes", ylabel="change from the level before")
    for ax in (left, middle, right):
        ax.legend(fontsize="small")
    return figure


def field_moments(result: Any) -> Figure:
    """Four moments of the pressure field. What lies inside any of the sections is covered."""
    rule, values = result.rule, result.values["field"]
    figure, axes = panels(2, 2, 5.4, 3.1)
    maps = {
        "mean": (rule.mean, "RdBu_r", CenteredNorm(0, 1.2)),
        "standard deviation": (rule.std, "cividis", LogNorm(3e-3, 1)),
        "skewness": (rule.skewness, "RdBu_r", CenteredNorm(0, 1.5)),
        "kurtosis (3 if normal)": (rule.kurtosis, "PuOr_r", CenteredNorm(3, 1.5)),
    }
    outlines = [Section(*node[2:]).outline(60) for node in rule.nodes]
    for ax, (title, (statistic, colours, norm)) in zip(axes, maps.items(), strict=True):
        mesh = ax.pcolormesh(
            FIELD_X, FIELD_Y, statistic(values), cmap=colours, norm=norm, shading="gouraud"
        )
        for outline in outlines:
            ax.fill(outline.real, outline.imag, color="0.55", lw=0)
        figure.colorbar(mesh, ax=ax, extend="both", shrink=0.85)
        ax.set(title=f"$C_p$: {title}", xlabel="x / chord", ylabel="y / chord", aspect="equal")
    return figure
