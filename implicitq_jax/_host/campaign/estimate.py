"""How far a rule's mean may be from the mean over all samples.

What a rule cannot integrate shows in the residuals r of a fit with half its functions, and
s = √(2 Σ w² r²) is their spread if their signs are random. The rule has all its functions, though.
How much that helps shows in the decay q: s over the s of a fit with a quarter of them. The estimate
is s times a factor that falls with q, and at least q times the change since the last level, which
is the paper's estimate.
"""

import numpy as np
from scipy import linalg

from ..._kernels.arrays import nonzero_or_one, root_mean_square
from ..._kernels.frame import fit_frame, fit_recurrence
from ..device import Kernels, float64
from .ledger import Plan

FACTOR, LEAST, MOST = 12, 1.25, 7
"""The factor is FACTOR · q^1.5 within these limits. All were calibrated on the Genz functions."""


def from_residuals(
    kernels: Kernels, plan: Plan, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The error and the decay of each column of `values`. `kernels` may have a larger space."""
    weights, root = plan.weights, np.sqrt(plan.weights)[:, None]
    with float64():
        z = fit_frame(kernels.space, plan.points, weights)(plan.points)
        basis = kernels.values(fit_recurrence(kernels.space, z, weights), z)
    basis = basis[:, : max(1, min(plan.size, len(weights)) // 2)]
    basis = np.nan_to_num(
        basis / nonzero_or_one(root_mean_square(basis, weights)), posinf=0, neginf=0
    )
    scaled = (values - values[weights.argmax()]) * root

    def spread(functions: int) -> np.ndarray:
        span = linalg.orth(basis[:, : max(1, functions)] * root, rcond=1e-12)
        return np.sqrt(2) * root_mean_square(scaled - span @ (span.T @ scaled), weights)

    half, quarter = spread(basis.shape[1]), spread(basis.shape[1] // 2)
    decay = np.minimum(1, half / nonzero_or_one(quarter))
    return np.clip(FACTOR * decay**1.5, LEAST, MOST) * half, decay
