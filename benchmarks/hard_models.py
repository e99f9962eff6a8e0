"""What `low_fidelity=` and `relax=True` gain on the solvers, and whether their errors hold."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import implicitq_jax as iq

from .adaptive.models import USUAL, Model, engineering
from .adaptive.solvers import RUNNABLE, Solver
from .functions import title
from .harness import machine, table
from .headlines import publish
from .kept import Record, by_seed, options_of, records

BUDGETS = 32, 64, 128
COST = 0.01
MILDER = 4  # The milder cheap model is so many times nearer to the costly one.
TOLERANCE = 0.05  # In standard deviations.
LEVEL = 0.95  # Of the quantile that stands for the bands.
ROUNDING = 1e-12  # Smaller errors count as this one.
DESIGNS = 10  # Of mirrored pairs, for each seed.

Batch = Callable[[np.ndarray], np.ndarray]


class Case:
    """A `model` of a batch of points, in standard deviations of its outputs over the `samples`."""

    def __init__(self, samples: np.ndarray, model: Batch, seed: int) -> None:
        self.samples = samples
        self.seed = seed
        self._model = model
        values = model(samples).reshape(len(samples), -1)
        self._std = values.std(axis=0)
        self.values = values / self._std

    def scaled(self, model: Batch) -> Batch:
        return lambda points: model(points).reshape(len(points), -1) / self._std

    def model(self, points: np.ndarray) -> np.ndarray:
        return self.scaled(self._model)(points)

    def missed(self, mean: np.ndarray) -> list[float]:
        return np.abs(mean - self.values.mean(axis=0)).tolist()

    def study(self, budget: int, atol: float = 0.0, **options: Any) -> Record:
        start = time.process_time()
        options |= {"rtol": 0, "atol": atol, "max_runs": budget, "seed": self.seed}
        result = iq.propagate(self.model, self.samples, vectorized=True, **options)
        seconds = time.process_time() - start
        quantile = result.quantile(LEVEL)
        levels = {
            str(level.runs): {"missed": self.missed(level.mean), "stated": level.error.tolist()}
            for level in result.history
        }
        # A study that is exact to rounding stops early, and its later levels are its last.
        for size in BUDGETS:
            levels[str(size)] = levels[str(max(n for n in map(int, levels) if n <= size))]
        missed = np.abs(quantile.value - np.quantile(self.values, LEVEL, axis=0))
        return levels | {
            "missed": self.missed(result.mean),
            "stated": result.error.tolist(),
            "quantile": {"missed": missed.tolist(), "stated": quantile.error.tolist()},
            "converged": result.converged,
            "runs": result.runs,
            "cheap runs": result.low_fidelity_runs,
            "seconds": seconds,
        }


def mirrored_pairs(samples: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Random points and their mirror images, with the samples' covariance as far as they span.

    Positive inputs are mirrored in their logarithms, or they would not stay positive.
    """
    positive = samples.min() > 0
    table = np.log(samples) if positive else samples
    root = np.linalg.cholesky(np.cov(table.T, ddof=0))
    drawn = table[rng.choice(len(table), count // 2, replace=False)] - table.mean(axis=0)
    left, _, right = np.linalg.svd(np.linalg.solve(root, drawn.T).T, full_matrices=False)
    half = left @ right * np.sqrt(len(drawn) * len(root) / len(right)) @ root.T
    points = table.mean(axis=0) + np.vstack([half, -half])
    return np.exp(points) if positive else points


def multifidelity_monte_carlo(costly: np.ndarray, cheap: np.ndarray, budget: int) -> list[float]:
    """Its standard errors at the best allocation, if it is given the true correlations."""
    pairs = zip(costly.T, cheap.T, strict=True)
    explained = np.array([np.corrcoef(*pair)[0, 1] ** 2 for pair in pairs])
    runs = np.arange(1, budget)[:, None]
    cheap_runs = np.clip((budget - runs) / COST, runs, len(costly))
    variances = (1 - explained) / runs + explained / cheap_runs - 1 / len(costly)
    return np.sqrt(variances[variances.sum(axis=1).argmin()]).tolist()


def with_relaxed_runs(solver: Solver, seed: int) -> Record:
    samples, fine, _ = solver.problem(seed)
    case = Case(samples, fine, seed)
    rng = np.random.default_rng(seed)
    mirrored = {}
    for budget in BUDGETS:
        designs = (mirrored_pairs(samples, budget, rng) for _ in range(DESIGNS))
        missed = [case.missed(case.model(points).mean(axis=0)) for points in designs]
        mirrored[str(budget)] = {"missed": np.ravel(missed).tolist()}
    return {
        "default": case.study(BUDGETS[-1]),
        "relaxed": case.study(BUDGETS[-1], relax=True),
        "mirrored": mirrored,
        "to tolerance": case.study(BUDGETS[-1], TOLERANCE, relax=True),
    }


def with_cheap_model(solver: Solver, seed: int) -> Record:
    samples, fine, coarse = solver.problem(seed)
    case = Case(samples, fine, seed)
    cheap = case.scaled(coarse)
    low, high = np.quantile(samples[:, 0], [0.6, 0.63])

    def milder(points: np.ndarray) -> np.ndarray:
        return cheap(points) / MILDER + case.model(points) * (1 - 1 / MILDER)

    def useless(points: np.ndarray) -> np.ndarray:
        return np.sin(1e4 * points[:, 0])

    def misleading(points: np.ndarray) -> np.ndarray:
        return cheap(points) + 3 * ((points[:, :1] > low) & (points[:, :1] < high))

    free = {"low_fidelity_cost": 0}
    paid: dict[str, Any] = {"low_fidelity_cost": COST}
    return {
        "default": case.study(32),
        "free": case.study(32, low_fidelity=cheap, **free),
        "free and relaxed": case.study(32, low_fidelity=cheap, relax=True, **free),
        "free and milder": case.study(32, low_fidelity=milder, **free),
        "paid": case.study(64, low_fidelity=cheap, **paid),
        "useless": case.study(64, low_fidelity=useless, **paid),
        "to tolerance": case.study(BUDGETS[-1], TOLERANCE, low_fidelity=misleading, **paid),
        "Monte Carlo": {"missed": multifidelity_monte_carlo(case.values, cheap(samples), 64)},
    }


def smooth_model(model: Model, folder: Path | None, seed: int) -> Record:
    import uqtestfuns

    samples, _ = model.data(seed, folder)
    function = model.make
    if not model.posterior:
        size = {"input_dimension": samples.shape[1]} if model.name == "MorrisM" else {}
        function = getattr(uqtestfuns, model.name)(**size)
    case = Case(samples, function, seed)
    return {"default": case.study(BUDGETS[-1]), "relaxed": case.study(BUDGETS[-1], relax=True)}


Found = Sequence[Sequence[Record]]  # For each model, the record of each seed.


def _at(found: Found, *path: str | int) -> list[list[Any]]:
    picked: list[list[Any]] = list(map(list, found))
    for key in path:
        picked = [[each[str(key)] for each in own] for own in picked]
    return picked


def _errors(found: Found, *path: str | int) -> np.ndarray:
    """The root mean square error of each model."""
    errors = [np.sqrt(np.mean(np.square(own))) for own in _at(found, *path, "missed")]
    return np.maximum(errors, ROUNDING)


def _rows(models: Sequence[Any], columns: dict[str, np.ndarray]) -> str:
    """A table of ratios, with their geometric means."""
    ratios = np.transpose(list(columns.values()))
    held_out = np.array([model.held_out for model in models])
    rows = {title(m.name, m.held_out): row for m, row in zip(models, ratios, strict=True)}
    for label, which in {"Held out": held_out, "All": np.ones_like(held_out)}.items():
        rows[label] = np.exp(np.log(ratios[which]).mean(axis=0))
    cells = [[label, *(f"{ratio:.2f}" for ratio in row)] for label, row in rows.items()]
    return table(["Model", *columns], cells)


def _gains(found: Found, over: str = "default") -> dict[str, np.ndarray]:
    return {
        f"{budget} runs": _errors(found, over, budget) / _errors(found, "relaxed", budget)
        for budget in BUDGETS
    }


def _relaxed_table(found: Found) -> str:
    mirrored = {f"Over pairs, {name}": gain for name, gain in _gains(found, "mirrored").items()}
    default, relaxed = (np.sum(_at(found, key, "seconds"), 1) for key in ("default", "relaxed"))
    return _rows(RUNNABLE, _gains(found) | mirrored | {"Time": relaxed / default})


def _cheap_table(found: Found, without: Found) -> str:
    at_32, at_64 = _errors(found, "default"), _errors(without, "default", 64)
    quantiles = _errors(found, "default", "quantile") / _errors(found, "free", "quantile")
    columns = {
        "Free": at_32 / _errors(found, "free"),
        "Its quantile": quantiles,
        "Free, relaxed": at_32 / _errors(found, "free and relaxed"),
        "Free, milder": at_32 / _errors(found, "free and milder"),
        "At 1/100": at_64 / _errors(found, "paid"),
        "Over Monte Carlo": _errors(found, "Monte Carlo") / _errors(found, "paid"),
        "Useless": at_64 / _errors(found, "useless"),
    }
    return _rows(RUNNABLE, columns)


def _trust_row(label: str, studies: list[list[Record]]) -> list[str]:
    def covered(part: Sequence[Sequence[Record]]) -> str:
        each = [np.mean(np.less_equal(one["missed"], one["stated"])) for own in part for one in own]
        return f"{np.mean(each):.0%}"

    held_out = [own for own, solver in zip(studies, RUNNABLE, strict=True) if solver.held_out]
    flat = [each for own in studies for each in own]
    converged = [each for each in flat if each.get("converged")]
    wrong = sum(max(each["missed"]) > TOLERANCE for each in converged)
    counts = [f"{len(converged)} of {len(flat)}", str(wrong)] if converged else ["", ""]
    return [label, covered(studies), covered(held_out), *counts]


def _trust_table(relaxed: Found, cheap: Found) -> str:
    studies = {f"Default, {n} runs": _at(relaxed, "default", n) for n in BUDGETS}
    studies |= {f"Relaxed, {n} runs": _at(relaxed, "relaxed", n) for n in BUDGETS}
    studies |= {
        "Relaxed, to a tolerance": _at(relaxed, "to tolerance"),
        "Free": _at(cheap, "free"),
        "Its quantile": _at(cheap, "free", "quantile"),
        "Free, relaxed": _at(cheap, "free and relaxed"),
        "At 1/100": _at(cheap, "paid"),
        "Useless": _at(cheap, "useless"),
        "Misleading, to a tolerance": _at(cheap, "to tolerance"),
    }
    header = ["Study", "Covered", "Covered, held out", "Converged", "Of those, wrong"]
    spent = COST * np.max(_at(cheap, "useless", "cheap runs")) / 64
    rows = [_trust_row(*each) for each in studies.items()]
    return f"{table(header, rows)}\nThe useless model took at most {spent:.0%} of the budget.\n"


def _is_runnable(model: Model) -> bool:
    return bool(model.posterior) or getattr(model.make, "func", None) is engineering


def main() -> None:
    options = options_of(__doc__, seeds=6, posteriors=True)
    print(machine())
    relaxed = records(with_relaxed_runs, RUNNABLE, options.seeds, options.keep)
    publish("relaxed solvers", _relaxed_table(relaxed))
    cheap = records(with_cheap_model, RUNNABLE, options.seeds, options.keep)
    publish("cheap solvers", _cheap_table(cheap, relaxed))
    publish("hard models' errors", _trust_table(relaxed, cheap))
    models = [m for m in USUAL if _is_runnable(m) and (options.posteriors or not m.posterior)]
    cases = [(model, options.posteriors) for model in models]
    smooth = by_seed(smooth_model, cases, options.seeds, options.keep)
    publish("relaxed smooth models", _rows(models, _gains(smooth)))


if __name__ == "__main__":
    main()
