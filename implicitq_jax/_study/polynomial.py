"""The method of total degree: each space is the first n monomials, and n about doubles.

What a rule cannot integrate shows in the residuals r of a fit with half its functions, and
s = √(2 Σ w² r²) is their spread if their signs are random. The rule has all its functions, though.
How much that helps shows in the decay q: s over the s of a fit with a quarter of them. The error
is s times a factor that falls with q, and at least q times the change since the last level, which
is the paper's estimate.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._core import float64, nonzero_or_one, root_mean_square, whole_number
from .._quadrature.compiled import kernels_for
from .._quadrature.nested.ladder import COARSER, Ladder, doubled_size
from .._rule import mean
from .._samples import Source
from .._spaces import fit_basis
from .ledger import Ledger, Plan, Request
from .method import Assessment

FACTOR, LEAST_FACTOR, MOST_FACTOR = 12, 1.25, 7
"""The factor is FACTOR · q^1.5 within these limits. All were calibrated on the Genz functions."""


class PolynomialMethod:
    """A `Method`. It keeps each plan's fit, since the outputs of a complete plan never change."""

    def __init__(self, source: Source, seed: int) -> None:
        self._ladder = Ladder(source, whole_number("seed", seed, 0))
        self._fits: dict[Plan, tuple[np.ndarray, np.ndarray]] = {}

    def next_size(self, ledger: Ledger) -> int:
        size, runs = ledger.reached(), len(ledger.successes().rows)
        # Runs that were handed in need a space large enough to make use of them.
        return doubled_size(ledger.source.dimension, runs if runs > 1.5 * size else size)

    def plan(self, ledger: Ledger, size: int, old: Request) -> Plan:
        return Plan(size, self._ladder.nodes(size, old.points, old.rows, ledger.failures().points))

    def assess(self, ledger: Ledger, plan: Plan, coarser: Sequence[Assessment]) -> Assessment:
        nodes, values = plan.nodes, ledger.values(plan.nodes.points)
        if plan not in self._fits:
            self._fits[plan] = self._error_and_decay(plan, values)
        error, decay = self._fits[plan]
        checks = [each.nodes for each in coarser if len(each.nodes.rows) <= COARSER * len(values)]
        if checks:
            earlier = mean(checks[-1].weights, ledger.values(checks[-1].points))
            error = np.maximum(error, decay * np.abs(mean(nodes.weights, values) - earlier))
        if len(values) == 1:  # One run leaves no residual.
            error = np.full_like(error, np.inf)
        return Assessment(nodes, self._ladder.space(plan.size), error)

    def _error_and_decay(self, plan: Plan, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        space, weights = self._ladder.containing(plan.size), plan.nodes.weights
        with float64():
            fit = fit_basis(space, plan.nodes.points, weights)
            design = kernels_for(space).values(fit.basis.unframed(), fit.z)
        design = design[:, : max(1, min(plan.size, len(weights)) // 2)]
        design = design / nonzero_or_one(root_mean_square(design, weights))
        root = np.sqrt(weights)[:, None]
        design = np.nan_to_num(design, posinf=0, neginf=0) * root
        scaled = (values - values[weights.argmax()]) * root

        def spread(functions: int) -> np.ndarray:
            span = linalg.orth(design[:, : max(1, functions)], rcond=1e-12)
            return np.sqrt(2) * root_mean_square(scaled - span @ (span.T @ scaled), weights)

        half, quarter = spread(design.shape[1]), spread(design.shape[1] // 2)
        decay = np.minimum(1, half / nonzero_or_one(quarter))
        return np.clip(FACTOR * decay**1.5, LEAST_FACTOR, MOST_FACTOR) * half, decay
