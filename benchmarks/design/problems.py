"""Design problems. A model takes a design and a batch of points, and gives a dict of outputs.

The short column and the cantilever are from Dakota's manual. No constant of the method was chosen
on the problems in `HELD_OUT`.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

import implicitq_jax as iq

Design = dict[str, Any]
Outputs = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True)
class Problem:
    """Its `objective` is a function of the design, or a target. `risks` bound P(output > 1)."""

    name: str
    kind: str
    model: Callable[[Design, np.ndarray], Outputs]
    inputs: Sequence[Any]
    bounds: dict[str, Any]
    objective: Any
    risks: dict[str, float] = dataclasses.field(default_factory=dict)
    size: int = 2**12
    correlation: Any = None

    @functools.cached_property
    def samples(self) -> np.ndarray:
        return np.asarray(iq.draw(list(self.inputs), self.size, self.correlation))

    def constraints(self) -> list[iq.Constraint]:
        return [iq.Probability(above=1, output=name) <= risk for name, risk in self.risks.items()]

    def run(self, design: Design, point: np.ndarray) -> Outputs:
        return {name: each[0] for name, each in self.model(design, point[None]).items()}


def lognormal(mean: float, variation: float) -> Any:
    spread = np.sqrt(np.log1p(variation**2))
    return stats.lognorm(spread, scale=mean * np.exp(-(spread**2) / 2))


def area(design: Design) -> float:
    return float(np.prod(list(design.values())))


def numbered(letter: str, count: int, bounds: Any) -> dict[str, Any]:
    return {f"{letter}{k}": bounds for k in range(count)}


def vector(design: Design, letter: str) -> np.ndarray:
    return np.array([value for name, value in design.items() if name[0] == letter], float)


def short_column(design: Design, x: np.ndarray) -> Outputs:
    b, h = design["b"], design["h"]
    force, moment, strength = x.T
    return {"load": 4 * moment / (b * h**2 * strength) + (force / (b * h * strength)) ** 2}


def cantilever(design: Design, x: np.ndarray) -> Outputs:
    w, t = design["w"], design["t"]
    strength, modulus, across, down = x.T
    stress = 600 * (down / t + across / w) / (w * t)
    deflection = 4e6 * np.hypot(down / t**2, across / w**2) / (modulus * w * t)
    return {"stress": stress / strength, "deflection": deflection / 2.2535}


def reactor(design: Design, x: np.ndarray) -> Outputs:
    """The loss in a batch of A → B → C, of which B is wanted, with the cost of its time."""
    rate_a, rate_b, energy, offset = x.T
    warmth = 1 / 350 - 1 / (design["temperature"] + offset)
    first = rate_a * np.exp(5000 * warmth)
    second = rate_b * np.exp(energy * warmth)
    time = design["time"]
    made = first / (first - second) * (np.exp(-second * time) - np.exp(-first * time))
    return {"cost": 1 - made + 0.03 * time}


def dike(design: Design, x: np.ndarray) -> Outputs:
    """A dike and a widened river, and the damage of a flood that comes near the crest."""
    flow, friction, bed, slope = x.T
    level = bed + (flow / (design["width"] * friction * np.sqrt(slope))) ** 0.6
    damage = 4 * np.logaddexp(0, 2 * (level - design["crest"]))
    return {"cost": 0.12 * design["crest"] ** 2 + design["width"] / 150 + damage}


def branin(design: Design, x: np.ndarray) -> Outputs:
    """Branin's function, tilted so that its three valleys differ, with errors in the design."""
    a, b = design["a"] + x[:, 0], design["b"] + x[:, 1]
    valley = b - 5.1 * (a / (2 * np.pi)) ** 2 + 5 * a / np.pi - 6
    return {"cost": valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 15 + (a + 5) / 3}


def stepped_beam(design: Design, x: np.ndarray) -> Outputs:
    """A cantilever of five segments of 100 cm, with a load at its tip."""
    widths, heights = vector(design, "w"), vector(design, "h")
    load, modulus, strength = x.T
    arms = np.arange(5, 0, -1)
    compliance = 4e6 * np.sum((arms**3 - (arms - 1) ** 3) / (widths * heights**3))
    at_root = 3000 * load / (widths[0] * heights[0] ** 2)
    return {"stress": at_root / strength, "deflection": load * compliance / modulus / 2.7}


def beam_volume(design: Design) -> float:
    return float(100 * vector(design, "w") @ vector(design, "h"))


def absorber(design: Design, x: np.ndarray) -> Outputs:
    """The root mean square motion of a mass with a tuned damper, under white noise."""
    frequency, damping, mass = x.T
    tuning = design["tuning"] / frequency
    ratio = 0.05 / mass
    own = design["damping"]
    # This is the variance of Crandall and Mark, with the structure's own damping added to it.
    detuning = 1 - (2 + ratio) * tuning**2 + (1 + ratio) ** 2 * tuning**4
    undamped = (detuning + 4 * (1 + ratio) * (own * tuning) ** 2) / (4 * ratio * own * tuning)
    return {"cost": np.sqrt(1 / (1 / undamped + 4 * damping))}


def power_plants(design: Design, x: np.ndarray) -> Outputs:
    """The cost of three kinds of plant, and of buying the power that they do not give."""
    demand, wind, sun, fuel, price = x.T
    supply = design["wind"] * wind + design["solar"] * sun + design["gas"]
    shortfall = 10 * np.logaddexp(0, (demand - supply) / 10)
    building = 0.28 * design["wind"] + 0.15 * design["solar"] + (0.4 + fuel) * design["gas"]
    return {"cost": building + price * shortfall}


def camel(design: Design, x: np.ndarray) -> Outputs:
    """The six-hump camel, tilted, with errors in the design and in its coupling."""
    a, b = design["a"] + x[:, 0], design["b"] + x[:, 1]
    humps = (4 - 2.1 * a**2 + a**4 / 3) * a**2 + x[:, 2] * a * b + 4 * (b**2 - 1) * b**2
    return {"cost": 3 + humps + 0.15 * b}


JOINTS = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
BARS = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
SPANS = JOINTS[BARS[:, 1]] - JOINTS[BARS[:, 0]]
LENGTHS = np.linalg.norm(SPANS, axis=1)


def truss(design: Design, x: np.ndarray) -> Outputs:
    """The sag at the tip of the ten-bar truss, under loads at its two lower joints."""
    by_joint = np.zeros((10, 6, 2))
    by_joint[np.arange(10), BARS[:, 1]] = SPANS / LENGTHS[:, None]
    by_joint[np.arange(10), BARS[:, 0]] = -SPANS / LENGTHS[:, None]
    strains = by_joint[:, :4].reshape(10, 8)
    flexibility = np.linalg.inv(strains.T * (vector(design, "a") / LENGTHS) @ strains)
    outer, inner, modulus = x.T
    return {"sag": (flexibility[3, 3] * outer + flexibility[3, 7] * inner) / modulus / 4}


def truss_weight(design: Design) -> float:
    return float(0.1 * LENGTHS @ vector(design, "a"))


def shaft(design: Design, x: np.ndarray) -> Outputs:
    """The twist of a shaft of twenty segments, under a torque at its end and one along it."""
    end, along, modulus = x.T
    torques = end[:, None] + along[:, None] * np.linspace(1, 0, 20)
    return {"twist": torques @ vector(design, "d") ** -4 / modulus}


def shaft_mass(design: Design) -> float:
    return float(np.sum(vector(design, "d") ** 2))


MATERIALS = {"steel": (7.8, 210, 350), "aluminium": (2.7, 70, 140), "titanium": (4.5, 115, 300)}
PRICES = {"steel": 1.0, "aluminium": 2.2, "titanium": 2.4}


def panel(design: Design, x: np.ndarray) -> Outputs:
    """A plate between ribs under pressure. The ribs are a whole number, and the metal a choice."""
    pressure, quality, tolerance = x.T
    _, modulus, strength = MATERIALS[design["material"]]
    slenderness = 2000 / (design["ribs"] + 1) / (design["thickness"] * tolerance)
    stress = 0.5 * pressure * slenderness**2 / (strength * quality)
    return {"stress": stress, "sag": 3e-3 * pressure * slenderness**3 / modulus}


def panel_cost(design: Design) -> float:
    density, _, _ = MATERIALS[design["material"]]
    return density * PRICES[design["material"]] * (design["thickness"] + 0.8 * design["ribs"])


normal = stats.norm
ROBUST = iq.Mean(output="cost") + 2 * iq.Std(output="cost")
SHORTFALL = iq.CVaR(0.95, output="cost")
MEAN = iq.Mean(output="cost")

DAKOTA = [
    Problem(
        "Short column",
        "Dakota's",
        short_column,
        [normal(500, 100), normal(2000, 400), lognormal(5, 0.1)],
        {"b": (5, 15), "h": (15, 25)},
        area,
        {"load": 0.00621},
        size=2**17,
        correlation=[[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]],
    ),
    Problem(
        "Cantilever",
        "Dakota's",
        cantilever,
        [normal(4e4, 2000), normal(2.9e7, 1.45e6), normal(500, 100), normal(1000, 100)],
        {"w": (1, 4), "t": (1, 4)},
        area,
        {"stress": 0.00135, "deflection": 0.00135},
        size=2**17,
    ),
]
TUNED_ON = [
    Problem(
        "Reactor",
        "mean + 2 std",
        reactor,
        [lognormal(1, 0.15), lognormal(0.1, 0.2), normal(8000, 400), normal(0, 3)],
        {"temperature": (320, 390), "time": (0.5, 8)},
        ROBUST,
    ),
    Problem(
        "Dike",
        "CVaR",
        dike,
        [lognormal(1200, 0.4), lognormal(30, 0.15), normal(0, 0.3), lognormal(1e-3, 0.1)],
        {"crest": (2, 8), "width": (150, 600)},
        SHORTFALL,
    ),
    Problem(
        "Branin", "3 optima", branin, [normal(0, 0.4)] * 2, {"a": (-5, 10), "b": (0, 15)}, MEAN
    ),
    Problem(
        "Stepped beam",
        "10 variables",
        stepped_beam,
        [normal(5e4, 5e3), lognormal(2e7, 0.05), lognormal(1.8e4, 0.08)],
        numbered("w", 5, (2, 5)) | numbered("h", 5, (30, 65)),
        beam_volume,
        {"stress": 0.02, "deflection": 0.02},
    ),
]
HELD_OUT = [
    Problem(
        "Absorber",
        "mean + 2 std",
        absorber,
        [lognormal(1, 0.08), lognormal(0.02, 0.3), lognormal(1, 0.1)],
        {"tuning": (0.6, 1.4), "damping": (0.03, 0.4)},
        ROBUST,
    ),
    Problem(
        "Power plants",
        "CVaR",
        power_plants,
        [normal(100, 12), stats.beta(12, 18), stats.beta(12, 40), lognormal(0.5, 0.2)]
        + [lognormal(3, 0.2)],
        {"wind": (0, 300), "solar": (0, 300), "gas": (0, 120)},
        SHORTFALL,
    ),
    Problem(
        "Camel",
        "6 optima",
        camel,
        [normal(0, 0.08), normal(0, 0.08), normal(1, 0.2)],
        {"a": (-2, 2), "b": (-1.2, 1.2)},
        MEAN,
    ),
    Problem(
        "Ten-bar truss",
        "10 variables",
        truss,
        [lognormal(100, 0.15), lognormal(100, 0.15), lognormal(1e4, 0.05)],
        numbered("a", 10, (2, 25)),
        truss_weight,
        {"sag": 0.02},
    ),
]
BEYOND = [
    Problem(
        "Shaft",
        "20 variables",
        shaft,
        [lognormal(1, 0.15), lognormal(2, 0.2), lognormal(4, 0.05)],
        numbered("d", 20, (1.3, 2.6)),
        shaft_mass,
        {"twist": 0.02},
    ),
    Problem(
        "Panel",
        "integer, choice",
        panel,
        [lognormal(0.2, 0.2), lognormal(1, 0.08), normal(1, 0.02)],
        {"thickness": (2, 20), "ribs": range(1, 13), "material": list(MATERIALS)},
        panel_cost,
        {"stress": 0.02, "sag": 0.05},
    ),
]
