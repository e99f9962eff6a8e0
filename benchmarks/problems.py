"""The paper's test problems: the Genz functions, and the Rosenbrock distribution."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import erf

DIMENSION = 5
Formula = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

GENZ: dict[str, Formula] = {
    "oscillatory": lambda x, a, b: np.cos(2 * np.pi * b[0] + x @ a),
    "product peak": lambda x, a, b: np.prod(1 / (a**-2 + (x - b) ** 2), axis=-1),
    "corner peak": lambda x, a, b: (1 + x @ a) ** -(len(a) + 1.0),
    "Gaussian": lambda x, a, b: np.exp(-((x - b) ** 2) @ a**2),
    "continuous": lambda x, a, b: np.exp(-np.abs(x - b) @ a),
    "discontinuous": lambda x, a, b: np.exp(x @ a) * (x[..., 0] <= b[0]) * (x[..., 1] <= b[1]),
}
SMOOTH = list(GENZ)[:4]


class Genz(NamedTuple):
    """One member of a family, as a function of one point or of many."""

    family: str
    a: np.ndarray
    b: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return GENZ[self.family](x, self.a, self.b)

    def integral(self) -> float:
        """The exact integral over the unit cube."""
        a, b = self.a, self.b
        if self.family == "oscillatory":
            return np.cos(2 * np.pi * b[0] + a.sum() / 2) * np.prod(2 * np.sin(a / 2) / a)
        if self.family == "corner peak":
            corners = np.array(list(itertools.product((0, 1), repeat=len(a))))
            terms = (-1.0) ** corners.sum(axis=1) / (1 + corners @ a.astype(np.longdouble))
            return float(terms.sum() / math.factorial(len(a)) / a.prod())
        factors = {
            "product peak": a * (np.arctan(a * b) + np.arctan(a * (1 - b))),
            "Gaussian": np.sqrt(np.pi) / (2 * a) * (erf(a * b) + erf(a * (1 - b))),
            "continuous": -(np.expm1(-a * b) + np.expm1(-a * (1 - b))) / a,
            "discontinuous": np.expm1(a * np.where(np.arange(len(a)) < 2, b, 1)) / a,
        }
        return float(factors[self.family].prod())


def genz(family: str, rng: np.random.Generator) -> Genz:
    """A member with the paper's random parameters: ‖a‖ = 2.5, and b in the unit cube."""
    a, b = rng.random((2, DIMENSION))
    return Genz(family, 2.5 * a / np.linalg.norm(a), b)


def families(law: str, among: list[str] | None = None) -> list[str]:
    """The families whose integral exists: the corner peak's diverges on unbounded samples."""
    return [name for name in among or GENZ if law == "uniform" or name != "corner peak"]


def uniform(count: int, rng: np.random.Generator, dimension: int = DIMENSION) -> np.ndarray:
    """Samples from the unit cube."""
    return rng.random((count, dimension))


def rosenbrock(count: int, rng: np.random.Generator, dimension: int = DIMENSION) -> np.ndarray:
    """Independent samples of exp(−Σ 10 (x_{i+1} − x_i²)² + (1 − x_i)²) times a standard normal.

    By rejection: the proposal takes x₁ and each x_{i+1} | x_i from their Gaussian factors. What
    is left of the density, a factor per coordinate of at most 1, is the chance of acceptance.
    """
    batches, total = [], 0
    while total < count:
        size = 4 * count + 1000
        columns, log_chance = [rng.normal(2 / 3, 3**-0.5, size)], np.zeros(size)
        for axis in range(1, dimension):
            x = rng.normal(columns[-1].clip(-9, 9) ** 2, 20**-0.5)
            log_chance -= x**2 / 2 if axis == dimension - 1 else 1.5 * (x - 2 / 3) ** 2
            columns.append(x)
        batches.append(np.column_stack(columns)[-rng.exponential(size=size) < log_chance])
        total += len(batches[-1])
    return np.concatenate(batches)[:count]


LAWS = {"uniform": uniform, "Rosenbrock": rosenbrock}
