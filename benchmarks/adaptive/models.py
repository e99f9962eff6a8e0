"""The models, each with its dependent inputs. The list was fixed before the method was tuned.

A model here takes all the samples at once, so that the true mean is known.
"""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..problems import GENZ, genz, uniform
from ..runs import forecast

COUNT = 10_000
"""Samples per model, which is as many as each posterior has."""

Rng = np.random.Generator
Data = tuple[np.ndarray, np.ndarray]
"""The samples, and the model's outputs at each."""


def correlated(dimension: int, rng: Rng, count: int = COUNT) -> np.ndarray:
    """Standard normal inputs that share two factors. Correlations reach about ±0.5."""
    loadings = np.random.default_rng(dimension).uniform(-0.6, 0.6, (2, dimension))
    own = np.sqrt(1 - (loadings**2).sum(axis=0))
    return rng.normal(size=(count, 2)) @ loadings + own * rng.normal(size=(count, dimension))


def along_a_line(dimension: int, length: float, rng: Rng) -> np.ndarray:
    """Standard normal inputs whose correlation falls by 1/e every `length` inputs."""
    places = np.arange(dimension)
    root = np.linalg.cholesky(np.exp(-np.abs(places[:, None] - places) / length))
    return rng.normal(size=(COUNT, dimension)) @ root.T


def with_marginals(function: Any, scores: np.ndarray) -> np.ndarray:
    """The inputs of a function of UQTestFuns that have these normal `scores`."""
    marginals = zip(function.prob_input.marginals, special.ndtr(scores).T, strict=True)
    return np.column_stack([marginal.icdf(level) for marginal, level in marginals])


def engineering(name: str, rng: Rng) -> Data:
    """A function of UQTestFuns, with its own marginals joined by a Gaussian copula."""
    import uqtestfuns

    function = getattr(uqtestfuns, name)(**({"input_dimension": 30} if name == "MorrisM" else {}))
    samples = with_marginals(function, correlated(function.input_dimension, rng))
    return samples, function(samples)


def integrate(slope: Callable[..., np.ndarray], y: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The states at `times`, by ten Runge-Kutta steps between each two."""
    states = []
    for start, end in zip(np.append(0, times[:-1]), times, strict=True):
        step = (end - start) / 10
        for time in start + step * np.arange(10):
            k1 = slope(time, y)
            k2 = slope(time + step / 2, y + step / 2 * k1)
            k3 = slope(time + step / 2, y + step / 2 * k2)
            y = y + step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(time + step, y + step * k3))
        states.append(y)
    return np.array(states)


def diffusion(rng: Rng) -> Data:
    """The head in the middle of an aquifer with even recharge, from 40 log conductivities."""
    logs = 0.6 * along_a_line(40, 10, rng)
    places, resistance = (np.arange(40) + 0.5) / 40, np.exp(-logs)
    divide = resistance @ places / resistance.sum(axis=1)
    return logs, (resistance * (divide[:, None] - places))[:, :20].sum(axis=1) / 40


def credit(rng: Rng) -> Data:
    """The expected loss of three books of loans, from 100 risk factors."""
    factors = correlated(100, rng)
    exposures = np.random.default_rng(1).normal(size=(100, 3)) / np.arange(1, 101)[:, None]
    return factors, special.expit(0.6 * factors @ exposures - 1) @ [5.0, 3.0, 2.0]


def collar(rng: Rng) -> Data:
    """The payoff of a capped call on a basket of 12 prices, which has two kinks."""
    prices = 100 * np.exp(0.25 * along_a_line(12, 3, rng))
    return prices, np.clip(prices @ np.arange(1, 13) / 78 - 95, 0, 35)


def beam(rng: Rng) -> Data:
    """A cantilever's deflection at six places, from 58 stiffnesses and two loads."""
    inputs = np.exp(0.2 * np.column_stack([along_a_line(58, 15, rng), correlated(2, rng)]))
    arms = 1 - (np.arange(58) + 0.5) / 58
    curvature = (inputs[:, 58:59] * arms + inputs[:, 59:] * arms**2) / inputs[:, :58]
    return inputs, curvature.cumsum(axis=1).cumsum(axis=1)[:, 7::10] / 58**2


def epidemic(rng: Rng) -> Data:
    """The infected share in weeks 2 to 12, from three rates of each of eight age groups."""
    rates = np.exp(0.15 * correlated(24, rng)) * np.repeat([1.0, 2.0, 1.0], 8)
    susceptible, infectious, recovery = rates.T.reshape(3, 8, -1)
    contacts = np.exp(-np.abs(np.subtract.outer(np.arange(8), np.arange(8))) / 2)
    contacts /= contacts.sum(axis=1, keepdims=True)

    def slope(_: float, y: np.ndarray) -> np.ndarray:
        cases = y[0] * susceptible * (contacts @ (infectious * y[1]))
        return np.array([-cases, cases - recovery * y[1]])

    start = np.ones((2, 8, COUNT)) * [[[0.999]], [[0.001]]]
    return rates, integrate(slope, start, np.arange(2.0, 13, 2))[:, 1].mean(axis=1).T


def schedule(rng: Rng) -> Data:
    """The length of a project of five stages, each as long as the longest of its four tasks."""
    durations = np.exp(0.25 * correlated(20, rng)) * np.tile([10, 8, 6, 3], 5)
    return durations, durations.reshape(-1, 5, 4).max(axis=2).sum(axis=1)


def prey(draws: np.ndarray) -> np.ndarray:
    """Lotka-Volterra: the prey in the years 21 to 30."""
    return np.column_stack([forecast(draws, years, steps=200) for years in range(21, 31)])


def glacier(draws: np.ndarray) -> np.ndarray:
    """Kilpisjärvi: a glacier's volume after 20, 40 and 60 years of the fitted warming."""
    alpha, beta, sigma = draws.T

    def slope(time: float, volume: np.ndarray) -> np.ndarray:
        warmth = alpha + beta * (4013 + time) - 9.5
        melt = sigma * np.logaddexp(0, warmth / sigma)
        return 0.02 * volume ** (2 / 3) * (1 - melt * volume)

    return integrate(slope, np.ones(len(draws)), np.array([20.0, 40.0, 60.0])).T


def regimes(draws: np.ndarray) -> np.ndarray:
    """The hidden Markov model: a stock that grows at the expected level, after 5 and 20 steps."""
    _, leave, come_back, _, low, high = draws.T

    def slope(_: float, y: np.ndarray) -> np.ndarray:
        level = low * y[0] + high * (1 - y[0])
        return np.array([come_back * (1 - y[0]) - leave * y[0], 0.03 * level * y[1] * (1 - y[1])])

    start = np.ones((2, len(draws))) * [[1.0], [0.05]]
    return integrate(slope, start, np.array([5.0, 20.0]))[:, 1].T


def adoption(draws: np.ndarray) -> np.ndarray:
    """Eight schools: the mean effect after five years in which better programmes spread."""
    effects = draws[:, :8].T

    def slope(_: float, shares: np.ndarray) -> np.ndarray:
        return 0.02 * shares * (effects - (shares * effects).sum(axis=0))

    return (integrate(slope, np.full(effects.shape, 1 / 8), np.array([5.0]))[0] * effects).sum(0)


def genz_family(family: str, rng: Rng) -> Data:
    """A random member of a Genz family on the unit cube. One that is almost all zero is skipped."""
    samples = uniform(COUNT, rng)
    while True:
        values = genz(family, rng)(samples)
        if np.count_nonzero(values) > COUNT / 20:
            return samples, values


def noisy(name: str, share: float, rng: Rng) -> Data:
    """An engineering model, plus noise of this `share` of its standard deviation."""
    samples, values = engineering(name, rng)
    return samples, values + share * values.std() * rng.normal(size=values.shape)


def switched(name: str, rng: Rng) -> Data:
    """An engineering model that jumps by one standard deviation where it passes its 70% point."""
    samples, values = engineering(name, rng)
    return samples, values + values.std() * (values > np.quantile(values, 0.7))


def pure_noise(rng: Rng) -> Data:
    """Outputs that have nothing to do with the 8 inputs."""
    return correlated(8, rng), rng.normal(size=COUNT)


def all_matter(rng: Rng) -> Data:
    """A sum of waves and squares in which each of 300 inputs counts alike."""
    x = rng.normal(size=(COUNT, 300)) + 0.1 * rng.normal(size=(COUNT, 1))
    return x, (np.sin(x + np.arange(300)) + 0.3 * x**2).sum(axis=1)


class Model(NamedTuple):
    """`make` takes a generator, or the draws of the file `posterior` if one is named.

    The method's constants were chosen on the models that are not `held_out`.
    """

    name: str
    held_out: bool
    make: Callable
    posterior: str | None = None
    tolerance: float = 0.01  # Relative to the mean, or to the largest mean of a field.
    field: bool = False  # The outputs of a field keep a common unit.

    def data(self, seed: int, folder: Path | None) -> Data:
        """The samples and a row of outputs for each. `folder` has the posteriors."""
        if self.posterior and folder:
            samples = np.loadtxt(folder / f"{self.posterior}.csv", delimiter=",", skiprows=1)
            values = self.make(samples)
        else:
            samples, values = self.make(
                np.random.default_rng([seed, zlib.crc32(self.name.encode())])
            )
        return samples, values.reshape(len(samples), -1)


def _engineering(held_out: bool, *names: str) -> list[Model]:
    return [Model(name, held_out, functools.partial(engineering, name)) for name in names]


USUAL = [
    *_engineering(False, "Borehole", "Piston", "RobotArm", "DampedOscillator", "Ishigami"),
    *_engineering(False, "Welch20D", "MorrisM"),
    Model("Prey", False, prey, "lotka_volterra"),
    Model("Adoption", False, adoption, "eight_schools"),
    Model("Aquifer", False, diffusion),
    Model("Credit", False, credit),
    Model("Collar", False, collar),
    *_engineering(True, "WingWeight", "OTLCircuit", "Sulfur", "Flood", "UndampedOscillator"),
    *_engineering(True, "Friedman10D", "Piston20D"),
    Model("Glacier", True, glacier, "kilpisjarvi"),
    Model("Regimes", True, regimes, "hmm"),
    Model("Beam", True, beam),
    Model("Epidemic", True, epidemic),
    Model("Schedule", True, schedule),
]
"""Models of the kind that users run."""

FAMILIES = [Model(f"Genz {name}", False, functools.partial(genz_family, name)) for name in GENZ]

ROUGH = [
    Model("Borehole, 10% noise", False, functools.partial(noisy, "Borehole", 0.1)),
    Model("Piston with a jump", False, functools.partial(switched, "Piston")),
    Model("WingWeight, 2% noise", True, functools.partial(noisy, "WingWeight", 0.02)),
    Model("Flood, 50% noise", True, functools.partial(noisy, "Flood", 0.5)),
    Model("OTLCircuit with a jump", True, functools.partial(switched, "OTLCircuit")),
    Model("Friedman10D with a jump", True, functools.partial(switched, "Friedman10D")),
]

HOPELESS = [Model("Pure noise", False, pure_noise), Model("300 inputs", False, all_matter)]
"""Nothing can be learnt of these in 100 runs, so a random subset is the mark."""
