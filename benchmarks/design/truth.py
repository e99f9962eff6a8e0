"""The judge of a design, and a plain search: NumPy's statistics of a model, and SciPy's SLSQP."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from .problems import MEAN, ROBUST, SHORTFALL, Design, Outputs, Problem

STARTS = 16  # For a problem with several optima.
FEW_STARTS = 3

STATISTICS: dict[Any, Callable[[np.ndarray], float]] = {
    MEAN: np.mean,
    ROBUST: lambda cost: cost.mean() + 2 * cost.std(),
    SHORTFALL: lambda cost: _tail_mean(cost, 0.05),
}


def _tail_mean(values: np.ndarray, weight: float) -> float:
    counted = np.clip(weight * len(values) - np.arange(len(values)), 0, 1)
    return float(np.average(np.sort(values)[::-1], weights=counted))


class Figures(NamedTuple):
    objective: float
    risks: list[float]  # Of each entry that is bounded.
    limits: list[float]


def figures(problem: Problem, design: Design, outputs: Outputs) -> Figures:
    objective = problem.objective
    value = objective(design) if callable(objective) else STATISTICS[objective](outputs["cost"])
    risks = []
    limits = []
    for name, limit in problem.risks.items():
        own = np.ravel(np.mean(outputs[name] > 1, axis=0)).tolist()
        risks += own
        limits += [limit] * len(own)
    return Figures(float(value), risks, limits)


def true_figures(problem: Problem, design: Design) -> Figures:
    return figures(problem, design, problem.model(design, problem.samples))


def _slack(problem: Problem, outputs: Outputs) -> np.ndarray:
    """A probability has no slope, so the search bounds the quantile that it stands for."""
    levels = {name: 1 - risk for name, risk in problem.risks.items()}
    quantiles = [np.ravel(np.quantile(outputs[name], q, axis=0)) for name, q in levels.items()]
    return 1 - np.concatenate([[], *quantiles])


def slsqp(problem: Problem, outputs_at: Callable[[Design], Outputs]) -> Design:
    """The best design from several starts, for each combination of the discrete variables."""
    intervals = {name: each for name, each in problem.bounds.items() if isinstance(each, tuple)}
    discrete = {name: each for name, each in problem.bounds.items() if name not in intervals}
    low, high = np.array(list(intervals.values()), float).T
    starts = STARTS if "optima" in problem.kind else FEW_STARTS
    origins = [np.full(len(low), 0.5), *stats.qmc.Halton(len(low), seed=0).random(starts - 1)]
    found = []
    for values, origin in itertools.product(itertools.product(*discrete.values()), origins):
        fixed = dict(zip(discrete, values, strict=True))

        def design_at(fractions: np.ndarray, fixed: Design = fixed) -> Design:
            moved = dict(zip(intervals, (low + fractions * (high - low)).tolist(), strict=True))
            return {name: (fixed | moved)[name] for name in problem.bounds}

        found.append(_descent(problem, outputs_at, design_at, origin))
    return min(found, key=lambda each: each[0])[1]


def _descent(
    problem: Problem,
    outputs_at: Callable[[Design], Outputs],
    design_at: Callable[[np.ndarray], Design],
    origin: np.ndarray,
) -> tuple[tuple[float, float], Design]:
    """The violation and the objective where SLSQP ends, and the design there."""
    known: dict[bytes, np.ndarray] = {}

    def heights(fractions: np.ndarray) -> np.ndarray:
        if fractions.tobytes() not in known:
            design = design_at(fractions)
            outputs = outputs_at(design)
            value = figures(problem, design, outputs).objective
            known[fractions.tobytes()] = np.append(value, _slack(problem, outputs))
        return known[fractions.tobytes()]

    unit = abs(heights(origin)[0])
    end = optimize.minimize(
        lambda x: heights(x)[0] / unit,
        origin,
        method="SLSQP",
        bounds=[(0, 1)] * len(origin),
        constraints=[{"type": "ineq", "fun": lambda x: heights(x)[1:]}] if problem.risks else [],
        options={"eps": 1e-4, "ftol": 1e-6, "maxiter": 60},
    ).x
    value, *slack = heights(end)
    return (max(1e-4, -min(slack, default=0)), value), design_at(end)


def best_objective(problem: Problem) -> dict[str, Any]:
    design = slsqp(problem, lambda design: problem.model(design, problem.samples))
    return {"design": design, "objective": true_figures(problem, design).objective}
