"""How far a rule's mean may be from the mean over all samples.

The paper takes the difference between consecutive rules, which is often too small by chance. What
a rule cannot integrate shows in the residuals r of a fit with half its functions, and
s = √(2 Σ w² r²) is their spread if their signs are random. The estimate is the larger of 3s and
that difference.
"""

import numpy as np
from scipy import linalg

from ..._kernels.arrays import nonzero_or_one, root_mean_square
from ..._kernels.frame import fit_frame, fit_recurrence
from ..device import Kernels, float64
from .ledger import Plan

SPREADS = 3


def spread(kernels: Kernels, plan: Plan, values: np.ndarray) -> np.ndarray:
    """3s for each column of `values`. The space of `kernels` contains that of `plan`."""
    weights, root = plan.weights, np.sqrt(plan.weights)[:, None]
    with float64():
        z = fit_frame(kernels.space, plan.points, weights)(plan.points)
        basis = kernels.values(fit_recurrence(kernels.space, z, weights), z)
    basis = basis[:, : max(1, min(plan.size, len(weights)) // 2)]
    basis = np.nan_to_num(
        basis / nonzero_or_one(root_mean_square(basis, weights)), posinf=0, neginf=0
    )
    span = linalg.orth(basis * root, rcond=1e-12)
    scaled = (values - values[weights.argmax()]) * root
    return SPREADS * np.sqrt(2) * root_mean_square(scaled - span @ (span.T @ scaled), weights)
