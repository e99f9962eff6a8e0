"""The runs that a tight tolerance takes in few dimensions."""

import itertools

import numpy as np

import implicitq_jax as iq

from ..harness import table
from .models import correlated

RTOL = 1e-11

SMOOTH_MODELS = {
    "cos(Σx / 3)": lambda x: np.cos(x.sum(axis=-1) / 3),
    "1 / (20 + Σx)": lambda x: 1 / (20 + x.sum(axis=-1)),
    "Π cos(x / 2 + 0.3)": lambda x: np.cos(x / 2 + 0.3).prod(axis=-1),
    "exp(x₁x₂ / 20) + sin(xₙ / 2)": lambda x: (
        np.exp(x[..., 0] * x[..., 1] / 20) + np.sin(x[..., -1] / 2)
    ),
}


def tight_tolerance() -> str:
    """For each method its runs, whether it converged, and its true relative error."""
    rows = []
    for dimension, (name, model) in itertools.product((2, 3), SMOOTH_MODELS.items()):
        samples = correlated(dimension, np.random.default_rng(0))
        cells: list[str] = []
        for method in "adaptive", "polynomial":
            result = iq.propagate(model, samples, rtol=RTOL, method=method)
            runs = f"{result.runs}{'' if result.converged else ', not converged'}"
            cells += runs, f"{abs(result.mean / model(samples).mean() - 1):.0e}"
        rows.append([name, dimension, *cells])
    return table(["Model", "Inputs", "Adaptive: runs", "Error", "Polynomial: runs", "Error"], rows)
