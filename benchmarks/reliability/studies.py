"""One study of a problem, by us or by AK-MCS. Each gives a record of plain numbers."""

import time

import numpy as np

import implicitq_jax as iq

from ..adaptive.models import Model
from ..kept import Record
from .ak_mcs import ak_mcs
from .problems import Problem, branches, four_branch

RTOL = 0.02
MAX_RUNS = 400
SOLVER_RUNS = 96
SOLVER_TAIL = 0.005


def peer(problem: Problem, seed: int) -> Record:
    samples, values = problem.data(seed)
    rows, value, stopped = ak_mcs(samples, values, seed, MAX_RUNS)
    return {"runs": len(rows), "converged": stopped, "value": value, "truth": np.mean(values < 0)}


def _errors(result: iq.Result, values: np.ndarray, limit: float, lower: bool) -> Record:
    """For each kind of target in that tail, how far it is off, and its stated error."""
    beyond = values < limit if lower else values > limit
    level = beyond.mean() if lower else 1 - beyond.mean()
    event = iq.Probability(below=limit) if lower else iq.Probability(above=limit)
    truths = {
        "Probability": (event, beyond.mean()),
        "Quantile": (iq.Quantile(level), np.quantile(values, level)),
        "CVaR": (iq.CVaR(level, lower), values[beyond].mean()),
        "Mean": (iq.Mean(), values.mean()),
        "Std": (iq.Std(), values.std()),
    }
    found = {}
    for kind, (target, truth) in truths.items():
        value, error = result.estimate(target)
        found[kind] = [float(value - truth), float(error)]
    return found


def ours(problem: Problem, seed: int) -> Record:
    samples, values = problem.data(seed)
    risk = iq.Probability(below=0)

    def model(point: np.ndarray) -> float:
        return problem.limit_state(point[None]).item()

    start = time.perf_counter()
    result = iq.propagate(model, samples, targets=[risk], rtol=RTOL, max_runs=MAX_RUNS, seed=seed)
    record = {
        "runs": result.runs,
        "converged": result.converged,
        "value": float(result.estimate(risk).value),
        "truth": np.mean(values < 0),
        "seconds": time.perf_counter() - start,
        "errors": _errors(result, values, 0, lower=True),
    }
    if problem.limit_state is four_branch:
        # A branch is found if the surrogate has most of its failures on the failing side.
        failing = samples[values < 0]
        branch = branches(failing).argmin(axis=1)
        hits = np.bincount(branch, result.predict(failing) < 0) / np.bincount(branch)
        record["branches"] = int((hits > 0.5).sum())
    return record


def _solver_study(model: Model, seed: int, kind: str) -> Record:
    """The top 0.5% of a solver's first output, from a fixed number of runs."""
    samples, outputs = model.data(seed, None)
    values = outputs.reshape(len(samples), -1)[:, 0]
    limit = float(np.quantile(values, 1 - SOLVER_TAIL))
    by_point = dict(zip(map(np.ndarray.tobytes, samples), values, strict=True))
    target = {
        "Probability": iq.Probability(above=limit),
        "Quantile": iq.Quantile(1 - SOLVER_TAIL),
        "CVaR": iq.CVaR(1 - SOLVER_TAIL),
        "Mean": iq.Mean(),
    }[kind]
    result = iq.propagate(
        lambda point: by_point[point.tobytes()],
        samples,
        targets=target,
        rtol=0,
        max_runs=SOLVER_RUNS,
        seed=seed,
    )
    return {"errors": _errors(result, values, limit, lower=False), "std": values.std()}


def for_probability(model: Model, seed: int) -> Record:
    return _solver_study(model, seed, "Probability")


def for_quantile(model: Model, seed: int) -> Record:
    return _solver_study(model, seed, "Quantile")


def for_cvar(model: Model, seed: int) -> Record:
    return _solver_study(model, seed, "CVaR")


def for_mean(model: Model, seed: int) -> Record:
    return _solver_study(model, seed, "Mean")
