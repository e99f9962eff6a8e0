"""Positive weights with given moments, as close as possible to prior weights.

The weights are prior · ψ(Q λ), and Newton's method finds the λ that minimises the convex dual.
Maximum entropy has ψ = exp. Here ψ(t) = t + √(1 + t²), which is the same near 0, but neither
overflows nor underflows at a point far from the samples.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .products import weighted_gram

CONVERGED = 1e-12
"""The error in the orthonormal moments at which to stop: a hundredth of what a rule may have."""

FEASIBLE = 1e-9
"""An error that `polish` can still remove."""

MAX_STEPS = 80
"""Inside the feasible set about ten are needed; on its boundary each step halves the error."""

COSTLY_HESSIAN, ROUGH_HESSIANS = 400, 8
"""With so many moments, the first steps are rough ones, which use at most so many Hessians."""

STILL_SERVES = 0.35
"""A rough Hessian is kept as long as each step shrinks the error to this share."""


class Iterate(NamedTuple):
    """λ, and what follows from it: Q λ, the weights, the dual's value, and the moments' error."""

    dual: np.ndarray
    t: np.ndarray
    weights: np.ndarray
    objective: float
    error: np.ndarray

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.error))

    def shows_infeasible(self, moments: np.ndarray) -> bool:
        """No positive weights exist if Q λ is negative at every point, but λ · moments is not."""
        return bool(self.t.max() < 0 < self.dual @ moments)


def tilt(
    values: np.ndarray,
    prior: np.ndarray,
    moments: np.ndarray,
    slack: np.ndarray | None = None,
    enough: float = CONVERGED,
    most_steps: int = MAX_STEPS,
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

    def factorised(now: Iterate, dtype: type) -> tuple[np.ndarray, bool]:
        hessian = weighted_gram(values, np.sqrt(now.weights / np.hypot(1, now.t)), dtype)
        if slack is not None:
            hessian += slack
        hessian[np.diag_indices_from(hessian)] += 1e-14 * np.trace(hessian)
        return linalg.cho_factor(hessian.T, overwrite_a=True)

    def advanced(now: Iterate, step: np.ndarray) -> Iterate | None:
        for length in 0.5 ** np.arange(40):
            trial = at(now.dual + length * step)
            falls = trial.objective < now.objective + 1e-4 * length * (now.error @ step)
            # Near the end the dual falls by less than its rounding, so the error decides.
            if (falls and now.size > FEASIBLE) or trial.size < now.size / 2:
                return trial
        return None

    def descended(now: Iterate, rough: bool) -> Iterate:
        """Newton's steps. `rough` ones have a Hessian in float32, and keep it while it serves."""
        factor, hessians = None, 0
        while now.size > enough and not (slack is None and now.shows_infeasible(moments)):
            if factor is None and hessians == (ROUGH_HESSIANS if rough else most_steps):
                break
            try:
                if factor is None:
                    factor = factorised(now, np.float32 if rough else np.float64)
                    hessians += 1
                trial = advanced(now, linalg.cho_solve(factor, -now.error, check_finite=False))
            except (linalg.LinAlgError, ValueError):
                break
            if trial is None:
                break
            if not (rough and trial.size < STILL_SERVES * now.size):
                factor = None
            now = trial
        return now

    now = at(np.zeros(len(moments)))
    if len(moments) >= COSTLY_HESSIAN:
        now = descended(now, rough=True)
    now = descended(now, rough=False)
    return now.weights if now.size <= FEASIBLE else None


def polish(values: np.ndarray, weights: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """`weights` with their small moment error removed, by the least relative change."""
    used = np.flatnonzero(weights > 0)
    root = np.sqrt(weights[used] / np.linalg.norm(values[used], axis=1))
    error = moments - weights[used] @ values[used]
    change = linalg.lstsq(values[used].T * root, error, cond=1e-13, lapack_driver="gelsy")[0]
    polished = weights.copy()
    polished[used] = np.maximum(weights[used] + root * change, 0)
    return polished
