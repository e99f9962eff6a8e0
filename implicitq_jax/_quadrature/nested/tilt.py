"""Positive weights with given moments, as close as possible to prior weights.

The weights are prior · ψ(Q λ), and Newton's method finds the λ that minimises the convex dual.
Maximum entropy has ψ = exp. Here ψ(t) = t + √(1 + t²), which is the same near 0, but neither
overflows nor underflows at a point far from the samples.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

CONVERGED = 1e-12
"""The error in the orthonormal moments at which to stop: a hundredth of what a rule may have."""

FEASIBLE = 1e-9
"""An error that `polish` can still remove."""

MAX_STEPS = 80
"""Inside the feasible set about ten are needed; on its boundary each step halves the error."""


class Iterate(NamedTuple):
    """λ, and what follows from it: Q λ, the weights, the dual's value, and the moments' error."""

    dual: np.ndarray
    t: np.ndarray
    weights: np.ndarray
    objective: float
    error: np.ndarray


def tilt(
    values: np.ndarray,
    prior: np.ndarray,
    moments: np.ndarray,
    slack: np.ndarray | None = None,
    enough: float = CONVERGED,
) -> np.ndarray | None:
    """Positive weights with `weights @ values == moments`, or None if none were found.

    With a matrix `slack`, the moments may give way by `slack @ λ`.
    """

    def at(dual: np.ndarray) -> Iterate:
        t = values @ dual
        angle = np.arcsinh(t)
        weights = prior * np.exp(angle)
        given_way = np.zeros_like(dual) if slack is None else slack @ dual
        objective = (t @ weights + prior @ angle + dual @ given_way) / 2 - dual @ moments
        return Iterate(dual, t, weights, objective, weights @ values + given_way - moments)

    now = at(np.zeros(len(moments)))
    for _ in range(MAX_STEPS):
        size = np.linalg.norm(now.error)
        # If Q λ is negative at every point but λ · moments is positive, no positive weights exist.
        if size <= enough or (slack is None and now.t.max() < 0 < now.dual @ moments):
            break
        scaled = values * np.sqrt(now.weights / np.hypot(1, now.t))[:, None]
        hessian = scaled.T @ scaled + (0 if slack is None else slack)
        hessian[np.diag_indices_from(hessian)] += 1e-14 * np.trace(hessian)
        try:
            step = linalg.cho_solve(linalg.cho_factor(hessian, overwrite_a=True), -now.error)
        except (linalg.LinAlgError, ValueError):
            break
        for length in 0.5 ** np.arange(40):
            trial = at(now.dual + length * step)
            falls = trial.objective < now.objective + 1e-4 * length * (now.error @ step)
            # Near the end the dual falls by less than its rounding, so the error decides.
            if (falls and size > FEASIBLE) or np.linalg.norm(trial.error) < size / 2:
                break
        else:
            break
        now = trial
    return now.weights if np.linalg.norm(now.error) <= FEASIBLE else None


def polish(values: np.ndarray, weights: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """`weights` with their small moment error removed, by the least relative change."""
    used = np.flatnonzero(weights > 0)
    root = np.sqrt(weights[used] / np.linalg.norm(values[used], axis=1))
    error = moments - weights[used] @ values[used]
    change = linalg.lstsq(values[used].T * root, error, cond=1e-13, lapack_driver="gelsy")[0]
    polished = weights.copy()
    polished[used] = np.maximum(weights[used] + root * change, 0)
    return polished
