"""`iq.build` beside PyRecombine and baryx, from a NumPy array to the result."""

import argparse
import functools
import math
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from .harness import isolated, machine, peak_gb, publish, table, timed
from .yardstick import moment_error, monomials

CASES = [(10**6, 3), (10**5, 5), (10**6, 6), (10**4, 7)]
Reduction = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _ours(method: str, degree: int) -> Reduction:
    import implicitq_jax as iq

    def reduce(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rule = iq.build(samples, degree=degree, method=method)
        return rule.indices, rule.weights

    return reduce


def _pyrecombine(degree: int) -> Reduction:
    import pyrecombine

    return lambda samples: pyrecombine.recombine(samples, degree=degree)


def _baryx(degree: int) -> Reduction:
    """baryx takes basis values, so it gets the monomials on [-1, 1], compiled together with it."""
    import baryx
    import jax

    jax.config.update("jax_enable_x64", True)
    exponents = monomials(5, degree)[1:]

    @jax.jit
    def reduce(samples: Any) -> tuple[Any, Any]:
        powers = jax.numpy.stack([(2 * samples - 1) ** k for k in range(degree + 1)], axis=2)
        values: Any = math.prod(powers[:, j, exponents[:, j]] for j in range(5))
        solution: Any = baryx.recombine(values)
        return solution.indices, solution.weights

    return lambda samples: jax.device_get(reduce(samples))


TOOLS: dict[str, Callable[[int], Reduction]] = {
    "implicitq": functools.partial(_ours, "tree"),
    "implicitq, sequential": functools.partial(_ours, "sequential"),
    "PyRecombine": _pyrecombine,
    "baryx": _baryx,
}


def measure(tool: str, count: int, degree: int) -> dict[str, float]:
    samples = np.random.default_rng(0).random((count, 5))
    reduce = TOOLS[tool](degree)
    first, later, (rows, weights) = timed(lambda: reduce(samples), repeats=7)
    figures = {"time": later, "compile": max(0, first - later), "peak": peak_gb()}
    if tool == "implicitq":
        figures["other"] = timed(lambda: reduce(samples[: count * 7 // 10]), repeats=0).first
    error = moment_error(samples[rows], weights / weights.sum(), samples, degree)
    return figures | {"error": error}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--timeout", type=float, default=180, help="seconds per tool and case")
    timeout = parser.parse_args().timeout
    print(machine("pyrecombine", "baryx"))
    plan: list[tuple[tuple[int, int], tuple[str, ...]]]
    plan = [(case, ("implicitq", "PyRecombine", "baryx")) for case in CASES]
    plan.append(((10**4, 5), ("implicitq, sequential", "PyRecombine")))
    rows, speedups, others = [], [], []
    for (count, degree), tools in plan:
        found = {tool: isolated(measure, tool, count, degree, timeout=timeout) for tool in tools}
        ours = found[tools[0]]
        if tools[0] == "implicitq":
            speedups.append(found["PyRecombine"]["time"] / ours["time"])
            others.append(f"{ours['other']:.2f}")
        for tool, got in found.items():
            row = [f"{count:,}", math.comb(5 + degree, 5), tool]
            if got is None:
                rows.append([*row, f"no result in {timeout:.0f}", "", "", "", ""])
                continue
            row += [f"{got['time']:.2f}", f"{got['time'] / ours['time']:.1f}"]
            row.append("" if tool == "PyRecombine" else f"{got['compile']:.1f}")
            rows.append([*row, f"{got['peak']:.2f}", f"{got['error']:.0e}"])
    header = ["K", "n", "Tool", "Time (s)", "Ratio", "Compile (s)", "Peak (GB)", "Moment error"]
    notes = (
        f"The geometric mean of PyRecombine's first four ratios is "
        f"{statistics.geometric_mean(speedups):.1f}. A first call on another K, 70% as large, then "
        f"took {', '.join(others)} s: it compiles nothing.\n"
    )
    publish("speed", f"{table(header, rows)}\n{notes}")


if __name__ == "__main__":
    main()
