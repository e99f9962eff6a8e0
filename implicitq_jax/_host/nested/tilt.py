"""Positive weights with given moments, as close as possible to prior weights.

The weights are prior · ψ(Q λ), and Newton's method finds the λ that minimises the convex dual.
Maximum entropy has ψ = exp. Here ψ(t) = t + √(1 + t²), which is the same near 0, but neither
overflows nor underflows at a point far from the samples.
"""

import numpy as np
from scipy import linalg

CONVERGED = 1e-12
"""The error in the orthonormal moments at which to stop."""

FEASIBLE = 1e-9
"""An error that `polish` can still remove."""

MAX_STEPS = 80
"""Inside the feasible set about ten are needed; on its boundary each step halves the error."""


def tilt(basis: np.ndarray, prior: np.ndarray, moments: np.ndarray) -> np.ndarray | None:
    """Positive weights with `weights @ basis == moments`, or None if none were found."""

    def at(dual: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        t = basis @ dual
        angle = np.arcsinh(t)
        weights = prior * np.exp(angle)
        value = (t @ weights + prior @ angle) / 2 - dual @ moments
        return t, weights, value, weights @ basis - moments

    dual = np.zeros(len(moments))
    t, weights, value, error = at(dual)
    for _ in range(MAX_STEPS):
        size = np.linalg.norm(error)
        # A direction in which every point falls and the moments do not proves infeasibility.
        if size <= CONVERGED or t.max() < 0 < dual @ moments:
            break
        scaled = basis * np.sqrt(weights / np.hypot(1, t))[:, None]
        hessian = scaled.T @ scaled
        hessian[np.diag_indices_from(hessian)] += 1e-14 * np.trace(hessian)
        try:
            step = linalg.cho_solve(linalg.cho_factor(hessian, overwrite_a=True), -error)
        except (linalg.LinAlgError, ValueError):
            break
        for length in 0.5 ** np.arange(40):
            trial = at(dual + length * step)
            falls = trial[2] < value + 1e-4 * length * (error @ step)
            # Near the end the dual's fall drowns in rounding, and only the error tells.
            if (falls and size > FEASIBLE) or np.linalg.norm(trial[3]) < size / 2:
                break
        else:
            break
        dual = dual + length * step
        t, weights, value, error = trial
    return weights if np.linalg.norm(error) <= FEASIBLE else None


def polish(basis: np.ndarray, weights: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """`weights` with their small moment error removed, by the least relative change."""
    used = np.flatnonzero(weights > 0)
    root = np.sqrt(weights[used] / np.linalg.norm(basis[used], axis=1))
    error = moments - weights[used] @ basis[used]
    change = linalg.lstsq(basis[used].T * root, error, cond=1e-13, lapack_driver="gelsy")[0]
    polished = weights.copy()
    polished[used] = np.maximum(weights[used] + root * change, 0)
    return polished
