"""Models that can be run anywhere, as functions of correlated standard normal inputs."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .adaptive.models import with_marginals


class Function(NamedTuple):
    """`inputs` turns the normal scores into samples, and `outputs` takes a batch of those."""

    dimension: int
    outputs: Callable[[np.ndarray], np.ndarray]
    inputs: Callable[[np.ndarray], np.ndarray] = np.asarray
    held_out: bool = False

    def at(self, point: np.ndarray) -> float:
        return float(self.outputs(point[None])[0])


def _engineering(name: str, held_out: bool = False) -> Function:
    """A function of UQTestFuns, with its own marginals."""
    import uqtestfuns

    function = getattr(uqtestfuns, name)()
    inputs = functools.partial(with_marginals, function)
    return Function(function.input_dimension, function, inputs, held_out)


def _waves(x: np.ndarray) -> np.ndarray:
    return np.exp(0.3 * x[:, 0] + 0.2 * x[:, 1]) + 0.3 * np.sin(x[:, 2]) + 0.1 * x[:, 3] ** 2


def _beam(stiffness: np.ndarray) -> np.ndarray:
    return np.arctan((np.linspace(1, 0, 30) ** 2 / stiffness).sum(axis=1) / 10)


def _hinge(x: np.ndarray) -> np.ndarray:
    return np.maximum(x[:, 0] + 0.5 * x[:, 1] - 1, 0) + 0.5 * np.tanh(x[:, 2])


def _late_loss(x: np.ndarray) -> np.ndarray:
    """A loss that begins near the edge of the first samples, so that a shift brings it in."""
    return np.cos(0.5 * x[:, 0]) + 0.3 * x[:, 1] + 20 * np.maximum(x[:, 2] - 3, 0)


@functools.cache
def functions() -> dict[str, Function]:
    return {
        "Waves": Function(4, _waves),
        "Beam": Function(30, _beam, lambda scores: np.exp(0.25 * scores)),
        "Hinge": Function(3, _hinge),
        "Borehole": _engineering("Borehole"),
        "Piston": _engineering("Piston"),
        "Ishigami": _engineering("Ishigami"),
        "WingWeight": _engineering("WingWeight", held_out=True),
        "OTLCircuit": _engineering("OTLCircuit"),
        "Flood": _engineering("Flood", held_out=True),
        "Friedman10D": _engineering("Friedman10D", held_out=True),
        "Piston20D": _engineering("Piston20D", held_out=True),
        "Late loss": Function(3, _late_loss),
    }


def title(name: str, held_out: bool) -> str:
    return f"{name} (held out)" if held_out else name
