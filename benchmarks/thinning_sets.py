"""The sample sets of the thinning benchmark. Those that are `held_out` played no part in tuning."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .problems import rosenbrock, uniform

COUNT = 4**6
"""Samples per set. Compress++ would drop all those beyond a power of four."""

Law = Callable[[int, np.random.Generator, int], np.ndarray]


def normal(count: int, rng: np.random.Generator, dimension: int) -> np.ndarray:
    return rng.normal(size=(count, dimension))


def mixture(count: int, rng: np.random.Generator, dimension: int) -> np.ndarray:
    """Eight normal clusters of unequal weight and width."""
    cluster = rng.choice(8, count, p=rng.dirichlet(np.full(8, 2.0)))
    widths = rng.uniform(0.3, 1.0, (8, 1))
    return normal(8, rng, dimension)[cluster] + widths[cluster] * normal(count, rng, dimension)


def student(count: int, rng: np.random.Generator, dimension: int) -> np.ndarray:
    """Student's law with five degrees of freedom."""
    return normal(count, rng, dimension) / np.sqrt(rng.chisquare(5, (count, 1)) / 5)


def field(count: int, rng: np.random.Generator, dimension: int) -> np.ndarray:
    """A log-normal field on a line, whose correlation length is a tenth of that line."""
    places = np.linspace(0, 1, dimension)
    covariance = np.exp(-10 * np.abs(places[:, None] - places))
    return np.exp(0.5 * normal(count, rng, dimension) @ np.linalg.cholesky(covariance).T)


def metropolis(count: int, rng: np.random.Generator, dimension: int) -> np.ndarray:
    """A random walk on the normal law, in which three of four draws repeat the one before."""
    draws = normal(count, rng, dimension)
    for step in range(1, count):
        here = draws[step - 1]
        there = here + 2.4 / np.sqrt(dimension) * draws[step]
        accepted = 2 * rng.exponential() > there @ there - here @ here
        draws[step] = there if accepted else here
    return draws


def regression(count: int, rng: np.random.Generator, dimension: int) -> np.ndarray:
    """The posterior of a linear regression on correlated features, with an unknown noise."""
    features = field(2 * dimension, rng, dimension)
    root = np.linalg.cholesky(np.linalg.inv(features.T @ features + np.eye(dimension)))
    noise = np.sqrt(dimension / rng.chisquare(dimension, (count, 1)))
    return noise * normal(count, rng, dimension) @ root.T


class SampleSet(NamedTuple):
    """`law` makes the samples, or names a file of posteriordb's draws."""

    name: str
    dimension: int
    law: Law | str
    held_out: bool

    def samples(self, seed: int, folder: Path | None, count: int = COUNT) -> np.ndarray:
        """Standardised samples. Of a posterior they are random draws, in their order."""
        rng = np.random.default_rng(seed)
        if isinstance(self.law, str):
            assert folder is not None
            draws = np.loadtxt(folder / f"{self.law}.csv", delimiter=",", skiprows=1)
            samples = draws[np.sort(rng.permutation(len(draws))[:count])]
        else:
            samples = self.law(count, rng, self.dimension)
        return (samples - samples.mean(axis=0)) / samples.std(axis=0)


SETS = [
    SampleSet("Rosenbrock", 7, rosenbrock, held_out=True),
    SampleSet("Lotka-Volterra", 8, "lotka_volterra", held_out=False),
    SampleSet("Eight schools", 10, "eight_schools", held_out=True),
    SampleSet("Metropolis", 15, metropolis, held_out=False),
    SampleSet("Mixture", 26, mixture, held_out=False),
    SampleSet("Uniform", 40, uniform, held_out=True),
    SampleSet("Student", 60, student, held_out=False),
    SampleSet("Log-normal field", 120, field, held_out=True),
    SampleSet("Normal", 241, normal, held_out=False),
    SampleSet("Regression", 250, regression, held_out=True),
]

NARROW = [
    SampleSet("Kilpisjärvi", 3, "kilpisjarvi", held_out=True),
    SampleSet("Hidden Markov", 6, "hmm", held_out=True),
]
"""Posteriors of under 7 dimensions, which would flatter the geometric mean, and stay out of it."""
