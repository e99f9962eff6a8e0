"""Tilting: positive weights with given moments, as close as possible to prior weights.

The weights are prior · ψ(Q λ), and Newton's method finds the λ that minimises the convex dual.
Maximum entropy has ψ = exp. Here ψ(t) = t + √(1 + t²), which is the same near 0, but neither
overflows nor underflows at a point far from the samples.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .orthonormal import weighted_gram

CONVERGED = 1e-12  # Stop at this error in the orthonormal moments: 1% of a rule's tolerance.
FEASIBLE = 1e-9  # An error that `polish` can still remove.
MAX_STEPS = 80  # Newton takes about ten in the feasible set. On its boundary each halves the error.
COSTLY_HESSIAN = 400  # With so many moments or more, the first steps use approximate Hessians.
APPROXIMATE_HESSIANS = 8  # At most so many approximate Hessians are computed before the exact ones.


class Iterate(NamedTuple):
    """λ, and what follows from it: Q λ, the weights, the dual's value, and the moments' error."""

    dual: np.ndarray
    t: np.ndarray
    weights: np.ndarray
    objective: float
    error: np.ndarray

    @property
    def error_norm(self) -> float:
        return float(np.linalg.norm(self.error))


def tilt(
    values: np.ndarray,
    prior: np.ndarray,
    moments: np.ndarray,
    slack: np.ndarray | None = None,
    enough: float = CONVERGED,
    most_steps: int = MAX_STEPS,
    costly_hessian: int = COSTLY_HESSIAN,
) -> np.ndarray | None:
    """Positive weights with `weights @ values == moments`, or None if none were found.

    With a matrix `slack`, the moments may be missed by `slack @ λ`.
    """

    def at(dual: np.ndarray) -> Iterate:
        t = values @ dual
        angle = np.arcsinh(t)
        weights = prior * np.exp(angle)
        relaxation = np.zeros_like(dual) if slack is None else slack @ dual
        objective = (t @ weights + prior @ angle + dual @ relaxation) / 2 - dual @ moments
        return Iterate(dual, t, weights, objective, weights @ values + relaxation - moments)

    def factorise_hessian(now: Iterate, dtype: type) -> tuple[np.ndarray, bool]:
        hessian = weighted_gram(values, np.sqrt(now.weights / np.hypot(1, now.t)), dtype)
        if slack is not None:
            hessian += slack
        hessian[np.diag_indices_from(hessian)] += 1e-14 * np.trace(hessian)
        return linalg.cho_factor(hessian.T, overwrite_a=True)

    def line_search(now: Iterate, step: np.ndarray) -> Iterate | None:
        for length in 0.5 ** np.arange(40):
            trial = at(now.dual + length * step)
            falls = trial.objective < now.objective + 1e-4 * length * (now.error @ step)
            # Near the end the dual falls by less than its rounding, so the error decides.
            if (falls and now.error_norm > FEASIBLE) or trial.error_norm < now.error_norm / 2:
                return trial
        return None

    def newton(now: Iterate, approximate: bool) -> Iterate:
        """Take Newton steps. `approximate` ones reuse a float32 Hessian while it works well."""
        factor = None
        hessians = 0
        while now.error_norm > enough:
            # No positive weights exist if Q λ is negative at every point, but λ · moments is not.
            if slack is None and now.t.max() < 0 < now.dual @ moments:
                break
            if factor is None and hessians == (APPROXIMATE_HESSIANS if approximate else most_steps):
                break
            try:
                if factor is None:
                    factor = factorise_hessian(now, np.float32 if approximate else np.float64)
                    hessians += 1
                trial = line_search(now, linalg.cho_solve(factor, -now.error, check_finite=False))
            except (linalg.LinAlgError, ValueError):
                break
            if trial is None:
                break
            # An approximate Hessian is kept as long as each step cuts the error to 35%.
            if not (approximate and trial.error_norm < 0.35 * now.error_norm):
                factor = None
            now = trial
        return now

    now = at(np.zeros(len(moments)))
    if len(moments) >= costly_hessian:
        now = newton(now, approximate=True)
    now = newton(now, approximate=False)
    return now.weights if now.error_norm <= FEASIBLE else None


def polish(values: np.ndarray, weights: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """`weights` with their small moment error removed, by the least relative change."""
    used = np.flatnonzero(weights > 0)
    root = np.sqrt(weights[used] / np.linalg.norm(values[used], axis=1))
    error = moments - weights[used] @ values[used]
    change, *_ = linalg.lstsq(values[used].T * root, error, cond=1e-13, lapack_driver="gelsy")
    polished = weights.copy()
    polished[used] = np.maximum(weights[used] + root * change, 0)
    return polished
