"""Reliability problems. Each has a limit state that is negative where it fails.

The list and its held-out half were fixed before the targets were tuned. A limit state takes all the
samples at once, so that their own count of failures is known.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, stats

import implicitq_jax as iq


class Problem(NamedTuple):
    name: str
    held_out: bool
    limit_state: Callable[[np.ndarray], np.ndarray]
    inputs: list[Any]
    size: int
    correlation: np.ndarray | None = None

    def data(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The samples, and the limit state at each."""
        samples = iq.draw(self.inputs, self.size, self.correlation, seed)
        parts = np.array_split(samples, 1 + self.size // 100_000)
        return samples, np.concatenate([self.limit_state(part) for part in parts])


def log_normal(mean: float, variation: float) -> Any:
    """The log-normal distribution with this mean and coefficient of variation."""
    variance = np.log1p(variation**2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def gumbel(mean: float, variation: float) -> Any:
    scale = mean * variation * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def chain(count: int, length: float) -> np.ndarray:
    """Correlations that fall by 1/e every `length` inputs."""
    places = np.arange(count)
    return np.exp(-np.abs(places[:, None] - places) / length)


def branches(x: np.ndarray) -> np.ndarray:
    """The four limit states of the series system of Waarts (2000), with k = 7."""
    along = (x[:, 0] + x[:, 1]) / np.sqrt(2)
    across = x[:, 0] - x[:, 1]
    curved = 3 + 0.1 * across**2
    straight = 7 / np.sqrt(2)
    return np.column_stack([curved - along, curved + along, straight + across, straight - across])


def four_branch(x: np.ndarray) -> np.ndarray:
    return branches(x).min(axis=1)


def undamped_oscillator(x: np.ndarray) -> np.ndarray:
    import uqtestfuns

    return uqtestfuns.UndampedOscillator()(x)


def damped_oscillator(x: np.ndarray) -> np.ndarray:
    import uqtestfuns

    return uqtestfuns.RSDampedOscillator()(x)


def truss(x: np.ndarray) -> np.ndarray:
    """The 23 bars of Lee and Kwak (2006) may sag by 12 cm. The factors are from virtual work."""
    chord_modulus, web_modulus, chord_area, web_area = x[:, :4].T
    loads = x[:, 4:]
    of_chords = loads @ [36, 100, 140, 140, 100, 36] / (chord_modulus * chord_area)
    of_webs = np.sqrt(2) * loads @ [2, 6, 10, 10, 6, 2] / (web_modulus * web_area)
    return 0.12 - of_chords - of_webs


def sum_of_loads(x: np.ndarray) -> np.ndarray:
    """Rackwitz (2001): a sum of log-normal loads, against its mean plus three deviations."""
    count = x.shape[1]
    return count + 0.6 * np.sqrt(count) - x.sum(axis=1)


def two_modes(x: np.ndarray) -> np.ndarray:
    """A mild failure mode, and a steep one of other inputs that shows in only 7% of the samples."""
    mild = 3 - x[:, :16] @ 0.7 ** np.arange(16) * np.sqrt(1 - 0.7**2)
    steep = 2 * (3.2 - (x[:, 16] + x[:, 17] - x[:, 18]) / np.sqrt(3)) - 0.1 * x[:, 19] ** 2
    return np.minimum(mild, steep)


def steel_column(x: np.ndarray) -> np.ndarray:
    """The column of Kuschel and Rackwitz (1997) with an uncertain length: strength less stress."""
    strength, dead, live, snow, breadth, thickness, height, bow, modulus, length = x.T
    load = dead + live + snow
    buckling = np.pi**2 * modulus * breadth * thickness * height**2 / (2 * length**2)
    bending = bow * buckling / (height * (buckling - load))
    return strength - load * (0.5 + bending) / (breadth * thickness)


def frame(x: np.ndarray) -> np.ndarray:
    """The sway of ten storeys under wind, amplified by their weight, against a limit."""
    stiffnesses = x[:, :10] * np.linspace(1.4, 0.6, 10)
    shears = np.cumsum(x[:, 10:20], axis=1)[:, ::-1]
    softening = 0.01 * x[:, 20:] * np.arange(10, 0, -1)
    return 110 - (shears / (stiffnesses - softening)).sum(axis=1)


def soil(x: np.ndarray) -> np.ndarray:
    """The settlement of 99 layers of soil under a footing, whose stress fades with depth."""
    stresses = 1 / (1 + np.arange(99) / 20) ** 2
    return 29 - x[:, 99] * (stresses / x[:, :99]).sum(axis=1)


_UNDAMPED = (1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (1, 0.2), (1, 0.2)
_DAMPED = (1.5, 0.1), (0.01, 0.1), (1, 0.2), (0.01, 0.2), (0.05, 0.4), (0.02, 0.5), (100, 0.1)
_TRUSS = [log_normal(mean, 0.1) for mean in (2.1e11, 2.1e11, 2e-3, 1e-3)] + [gumbel(5e4, 0.15)] * 6
_COLUMN = [
    log_normal(385, 0.0875),
    stats.norm(5e5, 5e4),
    *[gumbel(6e5, 0.15)] * 2,
    *(log_normal(*each) for each in ((300, 0.01), (20, 0.1), (300, 0.017))),
    stats.norm(30, 10),
    log_normal(2.1e5, 0.05),
    stats.norm(7500, 75),
]
_FRAME = [log_normal(1, 0.15)] * 10 + [gumbel(1, 0.25)] * 10 + [stats.norm(1, 0.1)]
_SOIL = [log_normal(1, 0.25)] * 99 + [gumbel(1, 0.1)]

PUBLISHED = [
    Problem("Four-branch", False, four_branch, [stats.norm()] * 2, 1_000_000),
    Problem(
        "Undamped oscillator",
        False,
        undamped_oscillator,
        [stats.norm(*each) for each in _UNDAMPED],
        100_000,
    ),
    Problem(
        "Damped oscillator",
        False,
        damped_oscillator,
        [log_normal(*each) for each in (*_DAMPED, (15, 0.1))],
        200_000,
    ),
]
LARGER = [
    Problem("Truss", False, truss, _TRUSS, 300_000),
    Problem("Two modes", False, two_modes, [stats.norm()] * 20, 200_000),
    Problem("Sum of loads", False, sum_of_loads, [log_normal(1, 0.2)] * 40, 200_000),
    Problem("Steel column", True, steel_column, _COLUMN, 10_000_000),
    Problem(
        "Frame",
        True,
        frame,
        _FRAME,
        200_000,
        linalg.block_diag(chain(10, 3), chain(10, 5), np.eye(1)),
    ),
    Problem("Soil", True, soil, _SOIL, 100_000, linalg.block_diag(chain(99, 20), np.eye(1))),
]
