"""The members of a stack: a process for each kernel family, untuned ones, and a few polynomials.

A kernel that was tuned on a run predicts it too well, even when the run is left out of the fit. So
the latest runs are judged under the kernels of a checkpoint that had not seen them.

With about as many inputs as runs, tuning fits chance, and an untuned kernel predicts better.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._core.svd import svd
from .gp.families import Families
from .gp.kernel import Kernel
from .gp.process import GaussianProcess, GaussianProcessPosterior, KernelExpansion
from .gp.tuning import Tuned
from .input_transform import InputSpace
from .polynomial import Polynomial, PolynomialExpansion, PolynomialPosterior
from .protocol import Outputs, TrainingSet

# A fit for only some of the samples spreads this fraction of its weight evenly over the runs, so
# that no member goes astray elsewhere.
EQUAL_IN_FIT = 0.5

Member = KernelExpansion | PolynomialExpansion
Fitted = GaussianProcessPosterior | PolynomialPosterior


class Validated(NamedTuple):
    """A member's `fit`, and the `residuals` by which it is judged."""

    fit: Fitted
    residuals: Outputs


@dataclass(frozen=True)
class Members:
    """The members for the kernels `families`. Those in `earlier` were tuned on `seen` runs."""

    space: InputSpace
    families: Families
    earlier: Families
    seen: int
    equal_fraction: float = 0.0  # This much of the weight in a fit is spread evenly over the runs.
    others: Mapping[str, Polynomial] = field(default_factory=dict)  # More members, by their names.

    def fit(self, runs: TrainingSet) -> dict[str, Validated]:
        """Each member by its name."""
        equal = self.equal_fraction
        runs = runs._replace(weights=(1 - equal) * runs.weights + equal / len(runs.weights))
        regressors = self._untuned_processes() | self._polynomials() | dict(self.others)
        fits = {name: each.fit(runs) for name, each in regressors.items()}
        untuned = {name: Validated(fit, fit.leave_one_out()) for name, fit in fits.items()}
        return self._tuned_processes(runs) | untuned

    def _untuned_processes(self) -> dict[str, GaussianProcess]:
        found = {"untuned process": GaussianProcess(Kernel.untuned(self.space.plain))}
        if self.space.logged is not self.space.plain:
            found["untuned logged process"] = GaussianProcess(Kernel.untuned(self.space.logged))
        return found

    def _earlier_or_untuned(self) -> Families:
        """The earlier kernels. Before there are any, all inputs count alike."""
        return self.earlier or {"plain": Tuned(Kernel.untuned(self.space.plain))}

    def _tuned_processes(self, runs: TrainingSet) -> dict[str, Validated]:
        earlier = self._earlier_or_untuned()

        @functools.cache
        def unseen_residuals(family: str) -> Outputs:
            """The leave-one-out residuals of the runs on which the earlier kernel was not tuned."""
            return GaussianProcess(earlier[family].kernel).fit(runs).leave_one_out()[self.seen :]

        found = {}
        for family, tuned in self.families.items():
            process = GaussianProcess(tuned.kernel).fit(runs)
            # A family that is new since then is judged as the plain one.
            unseen = unseen_residuals(family if family in earlier else "plain")
            residuals = np.vstack([process.leave_one_out()[: self.seen], unseen])
            found[f"{family} process"] = Validated(process, residuals)
        return found

    def _polynomials(self) -> dict[str, Polynomial]:
        """Polynomials whose degrees favour the inputs or the directions that matter.

        They follow the earlier kernels, so that the latest runs can judge their degrees too.
        """
        space = self.space
        found = {}
        for family, (kernel, _) in self._earlier_or_untuned().items():
            if family in ("plain", "logged"):
                costs = _degree_costs(kernel.log_inverse_lengths)
                polynomial = Polynomial(
                    kernel.transform, costs, kernel.box_cox_power, space.candidates
                )
                found[f"{family} polynomial"] = polynomial
            elif family == "subspace":
                found["subspace polynomial"] = _along_principal_axes(kernel, space)
        return found


def _degree_costs(log_inverse_lengths: np.ndarray) -> np.ndarray:
    """What a power of each axis adds to the degree. It is more for an axis that matters less."""
    return 1 + (log_inverse_lengths.max() - log_inverse_lengths) / 2


def _along_principal_axes(kernel: Kernel, space: InputSpace) -> Polynomial:
    """A polynomial in the principal axes of the distance of a kernel with an active subspace."""
    transform = kernel.transform
    metric = np.hstack([np.diag(np.exp(kernel.log_inverse_lengths)), kernel.subspace])
    metric = metric if kernel.whitener is None else kernel.whitener @ metric
    axes, sizes, _ = svd(np.linalg.pinv(transform.whitener, hermitian=True) @ metric)
    rotation = transform.whitener @ axes
    projection = rotation if transform.projection is None else transform.projection @ rotation
    costs = _degree_costs(np.log(sizes + 1e-16 * sizes[0] + 1e-300))
    rotated = transform._replace(projection=projection)
    return Polynomial(rotated, costs, kernel.box_cox_power, space.candidates)
