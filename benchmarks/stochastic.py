"""The errors of a study with `stochastic=True`, beside Monte Carlo's, and how often they hold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

import implicitq_jax as iq

from .adaptive.models import correlated
from .functions import title
from .harness import machine, table
from .headlines import publish
from .kept import Record, options_of, records

RUNS = 256
SAMPLES = 4000
DRAWS = 500  # The true figures are those of so many runs at every sample.
LEVEL = 0.967  # The probability is that beyond this quantile.
FIGURES = "Mean", "Std", "Own scatter", "Probability", "Quantile", "CVaR"

Rng = np.random.Generator


class RandomModel(NamedTuple):
    dimension: int
    outputs: Callable[[np.ndarray, Rng], np.ndarray]
    held_out: bool = False
    inputs: Callable[[np.ndarray], np.ndarray] = np.asarray


def _normal(x: np.ndarray, rng: Rng) -> np.ndarray:
    return rng.normal(size=len(x))


def _smooth(x: np.ndarray) -> np.ndarray:
    return np.sin(x[:, 0]) + 0.5 * x[:, 1] + 0.2 * x[:, 2] ** 2


def _queue(x: np.ndarray, rng: Rng) -> np.ndarray:
    """The mean wait of 40 customers at one server, by Lindley's recursion."""
    wait = total = np.zeros(len(x))
    for _ in range(40):
        service = rng.exponential(0.7 * np.exp(0.25 * x[:, 0]))
        wait = np.maximum(wait + service - rng.exponential(np.exp(0.2 * x[:, 1])), 0)
        total = total + wait
    return total / 40


def _outbreak(x: np.ndarray, rng: Rng) -> np.ndarray:
    """The size of a Reed-Frost epidemic among 500, which either dies out or takes off."""
    susceptible = np.full(len(x), 500)
    infected = np.full(len(x), 2)
    for _ in range(30):
        infected = rng.binomial(susceptible, -np.expm1(-np.exp(0.5 + x[:, 0] / 4) * infected / 500))
        susceptible -= infected
    return 500.0 - susceptible


def _wide(x: np.ndarray, rng: Rng) -> np.ndarray:
    return np.tanh(x @ np.linspace(0.4, 0, 20)) + 0.2 * _normal(x, rng)


MODELS = {
    "Four values": RandomModel(
        1,
        lambda x, rng: x[:, 0] ** 2 + x[:, 0] * _normal(x, rng),
        inputs=lambda scores: np.ceil(4 * special.ndtr(scores)),
    ),
    "Little scatter": RandomModel(3, lambda x, rng: _smooth(x) + 0.03 * _normal(x, rng)),
    "Uneven scatter": RandomModel(
        3, lambda x, rng: _smooth(x) + 0.3 * np.exp(0.7 * x[:, 1]) * _normal(x, rng)
    ),
    "Log-normal": RandomModel(3, lambda x, rng: np.exp(0.5 * (_smooth(x) + _normal(x, rng)))),
    "Counts": RandomModel(3, lambda x, rng: 1.0 * rng.poisson(np.exp(1 + 0.5 * _smooth(x)))),
    "Only scatter": RandomModel(3, _normal),
    "Queue": RandomModel(2, _queue, held_out=True),
    "Outbreak": RandomModel(2, _outbreak, held_out=True),
    "Rare jumps": RandomModel(
        3,
        lambda x, rng: _smooth(x) + 0.1 * _normal(x, rng) + 4 * (rng.random(len(x)) < 0.02),
        held_out=True,
    ),
    "Ripples": RandomModel(
        3,
        lambda x, rng: _smooth(x) + 0.4 * np.sin(40 * x.sum(axis=1)) + 0.1 * _normal(x, rng),
        held_out=True,
    ),
    "20 inputs": RandomModel(20, _wide, held_out=True),
}


def _figures(outputs: np.ndarray, limit: float) -> list[float]:
    """The `FIGURES` of outputs with a row for each draw. One row shows no own scatter."""
    own = np.sqrt(outputs.var(axis=0, ddof=1).mean()) if len(outputs) > 1 else np.nan
    worst = np.sort(outputs, axis=None)[int(0.9 * outputs.size) :]
    tail = np.mean(outputs > limit), np.quantile(outputs, 0.95), worst.mean()
    return [outputs.mean(), outputs.std(), own, *map(float, tail)]


def random_study(name: str, seed: int) -> Record:
    model = MODELS[name]
    rng = np.random.default_rng(seed)
    samples = model.inputs(correlated(model.dimension, rng, SAMPLES))
    outputs = np.array([model.outputs(samples, rng) for _ in range(DRAWS)])
    limit = np.quantile(outputs, LEVEL)
    truth = np.array(_figures(outputs, limit))
    by_chance = [_figures(rng.choice(outputs.ravel(), (1, RUNS)), limit) for _ in range(200)]

    def run(point: np.ndarray) -> float:
        return model.outputs(point[None], rng)[0]

    result = iq.propagate(run, samples, rtol=0, max_runs=RUNS, seed=seed, stochastic=True)
    assert result.scatter is not None
    targets = iq.Mean(), iq.Std(), iq.Probability(above=limit), iq.Quantile(0.95), iq.CVaR(0.9)
    estimates = list(map(result.estimate, targets))
    estimates.insert(2, result.scatter.model)
    values, errors = np.transpose(estimates)
    return {
        "missed": np.abs(values - truth).tolist(),
        "stated": errors.tolist(),
        "by chance": np.sqrt(np.mean((by_chance - truth) ** 2, axis=0)).tolist(),
    }


def main() -> None:
    options = options_of(__doc__, seeds=20)
    print(machine())
    found = records(random_study, MODELS, options.seeds, options.keep)
    missed, stated, by_chance = (
        np.array([[each[key] for each in own] for own in found])
        for key in ("missed", "stated", "by chance")
    )
    gains = np.sqrt((by_chance**2).mean(axis=1) / (missed**2).mean(axis=1))
    covered = missed <= stated
    mean, probability = FIGURES.index("Mean"), FIGURES.index("Probability")
    rows = [
        [
            title(name, model.held_out),
            *(f"{gains[k, figure]:.1f}" for figure in (mean, probability)),
            f"{np.median(stated[k, :, probability]):.3f}",
            *(f"{each:.0%}" for each in covered[k].mean(axis=0)),
        ]
        for k, (name, model) in enumerate(MODELS.items())
    ]
    held_out = np.array([model.held_out for model in MODELS.values()])
    for label, which in {"Held out": held_out, "All": np.ones_like(held_out)}.items():
        gain = np.exp(np.log(gains[which][:, [mean, probability]]).mean(axis=0))
        error = f"{np.median(stated[which, :, probability]):.3f}"
        coverage = (f"{each:.0%}" for each in covered[which].mean(axis=(0, 1)))
        rows.append([label, *(f"{each:.1f}" for each in gain), error, *coverage])
    header = ["Model", "Gain in the mean", "Gain in the probability", "Its stated error", *FIGURES]
    publish("stochastic", table(header, rows))


if __name__ == "__main__":
    main()
