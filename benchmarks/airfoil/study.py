"""The solver as a model, and its statistics by `iq.propagate`."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import LinearNDInterpolator

import implicitq_jax as iq

from ..harness import table
from . import inputs
from .grid import Section
from .solver import solve

STATIONS = (1 - np.cos(np.linspace(0, np.pi, 62)[1:-1])) / 2
"""Where along the chord the surface pressure is given."""

FIELD_X, FIELD_Y = np.linspace(-0.4, 1.4, 121), np.linspace(-0.5, 0.6, 75)

LIFT_ERRORS = 1e-3, 3e-4, 1e-4, 3e-5, 1e-5

CRITERION = 1e-2
"""The paper stops once consecutive means of the pressure coefficient differ by less."""


@dataclasses.dataclass(frozen=True)
class Model:
    """Lift, and the pressure coefficient on both sides and around the section, at fixed points."""

    around: int

    def __call__(self, x: dict[str, float]) -> dict[str, Any]:
        section = Section(x["thickness"], x["camber"], x["position"])
        flow = solve(section, x["alpha"], x["mach"], self.around)
        nose = flow.wall.real.argmin()
        sides = slice(nose, None, -1), slice(nose, None)
        surface = [np.interp(STATIONS, flow.wall.real[side], flow.wall_cp[side]) for side in sides]
        points, cp = np.append(flow.cells, flow.wall), np.append(flow.cp, flow.wall_cp)
        field = LinearNDInterpolator((points.real, points.imag), cp)(*np.meshgrid(FIELD_X, FIELD_Y))
        return {"lift": flow.lift, "surface": surface, "field": field}


def run(around: int, nodes: int, count: int, store: Path | None = None) -> Any:
    """Double the rule up to `nodes` functions, on `count` samples."""
    sizes = [2**k for k in range(1, nodes.bit_length())]
    model, samples = Model(around), inputs.draw(count)
    with ThreadPoolExecutor(2) as executor:
        options: dict[str, Any] = {"max_runs": 2 * nodes, "store": store, "executor": executor}
        return iq.propagate(model, samples, as_dict=True, rtol=0, sizes=sizes, **options)


def on_lift(around: int, runs: int, count: int, store: Path | None = None) -> Any:
    """The adaptive method on the lift alone."""
    model, samples = Model(around), inputs.draw(count)
    with ThreadPoolExecutor(2) as executor:
        options: dict[str, Any] = {"max_runs": runs, "store": store, "executor": executor}
        return iq.propagate(lambda x: model(x)["lift"], samples, as_dict=True, rtol=0, **options)


def runs_for_lift(polynomial: Any, adaptive: Any, count: int) -> str:
    """The runs from which each method stays within some errors of a fit to the runs of both."""
    both = iq.Study(inputs.draw(count))
    both.add(adaptive.rule, adaptive.values)
    both.add(polynomial.rule, polynomial.values["lift"])
    reference = both.result()
    levels = [
        [(level.runs, level.mean["lift"], level.error["lift"]) for level in polynomial.history],
        [(level.runs, level.mean, level.error) for level in adaptive.history],
    ]
    rows = []
    for target in LIFT_ERRORS:
        cells = []
        for runs, means, errors in map(np.transpose, levels):
            for distances in np.abs(means - reference.mean), errors:
                first = np.flatnonzero(distances > target).max(initial=-1) + 1
                cells.append(f"{runs[first]:.0f}" if first < len(runs) else f"> {runs[-1]:.0f}")
        rows.append([f"{target:.0e}", *cells])
    header = ["Error in lift", "Polynomial: true", "Estimated", "Adaptive: true", "Estimated"]
    known = f"{reference.mean:.7f} ± {reference.error:.0e}, from {reference.runs:,} runs"
    return f"{table(header, rows)}\nThe reference is {known}.\n"


def changes(result: Any, statistic: str, output: str) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of each level but the first, and the largest change from the level before."""
    values = np.array([np.ravel(getattr(level, statistic)[output]) for level in result.history])
    runs = np.array([level.runs for level in result.history])
    return runs[1:], np.abs(np.diff(values, axis=0)).max(axis=1)


def findings(result: Any) -> dict[str, str]:
    """What the paper reports, from `result`."""
    runs, change = changes(result, "mean", "surface")
    met = [f"{n} ({c:.1e})" for n, c in zip(runs, change, strict=True) if c < CRITERION]
    spread = result.std["surface"]
    side, station = np.unravel_index(spread.argmax(), spread.shape)
    found = {
        "Runs, and failed ones": f"{result.runs}, {result.failed}",
        "Nodes at which the criterion is met (change)": ", ".join(met) or "not yet",
        "Lift: mean ± estimated error": f"{result.mean['lift']:.6f} ± {result.error['lift']:.0e}",
        "Lift: standard deviation": f"{result.std['lift']:.5f}",
        "Largest spread of the surface pressure": (
            f"{spread.max():.2f}, on the {('upper', 'lower')[side]} side "
            f"at x = {STATIONS[station]:.3f}"
        ),
    }
    for statistic in ("mean", "std"):
        runs, change = changes(result, statistic, "lift")
        rate = -np.polyfit(np.log(runs), np.log(change), 1)[0]
        found[f"Fitted rate of the {statistic} of lift"] = f"{rate:.1f}"
    return found
