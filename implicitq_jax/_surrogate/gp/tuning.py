"""Tuning hyperparameters: Levenberg-Marquardt steps on the likelihood, under weak priors."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core import AnyArray
from ..._core.arrays import split_by_shapes
from ..protocol import Outputs, Points
from .kernel import TERMS, Kernel
from .likelihood import Likelihood, Linearisation, PreparedRuns

LOG_PRIOR_STD = 3.0  # Of log length scales and amplitudes around their mean: a factor of 20.
WARPING_PRIOR_STD = 0.2
LARGEST_WARP = 3.0  # The largest exponent that a warped input may reach on the samples.
TERM_DECAY = -0.5 * np.arange(TERMS)  # The prior's log amplitudes of the additive terms.


class PriorAndBounds(NamedTuple):
    """For each hyperparameter: its usual step, bounds that keep it finite, and a normal prior."""

    scale: AnyArray
    low: AnyArray
    high: AnyArray
    mean: AnyArray = 0
    precision: AnyArray = 0


class Tuned(NamedTuple):
    """A kernel, and its `cost` on the runs that it was tuned on."""

    kernel: Kernel
    cost: float = np.inf


def _priors(kernel: Kernel) -> dict[str, PriorAndBounds]:
    """The prior and the bounds of each field of the kernel that is tuned."""
    weak = LOG_PRIOR_STD**-2
    priors = {
        "log_inverse_lengths": PriorAndBounds(1, -16, 3, kernel.log_inverse_lengths.mean(), weak),
        "log_nugget": PriorAndBounds(3, -60, 5),
    }
    if kernel.warping is not None:
        most = LARGEST_WARP / kernel.transform.max_abs
        priors["warping"] = PriorAndBounds(WARPING_PRIOR_STD, -most, most, 0, WARPING_PRIOR_STD**-2)
        if kernel.box_cox_power is not None:
            priors["box_cox_power"] = PriorAndBounds(0.5, -1, 2)
    if kernel.subspace is not None:
        std = np.repeat(kernel.subspace_prior, kernel.subspace.shape[1])
        priors["subspace"] = PriorAndBounds(std / 2, -30, 30, 0, std**-2)
    if kernel.log_input_amplitudes is not None:
        input_mean = kernel.log_input_amplitudes.mean()
        term_means = TERM_DECAY + np.mean(kernel.log_term_amplitudes - TERM_DECAY)
        priors["log_input_amplitudes"] = PriorAndBounds(1, -20, 5, input_mean, weak)
        priors["log_term_amplitudes"] = PriorAndBounds(1, -20, 5, term_means, weak)
    return priors


def _side_by_side(priors: Iterable[PriorAndBounds], sizes: list[int]) -> PriorAndBounds:
    """The `priors` of fields of these `sizes`, with an entry for each hyperparameter."""
    table = np.empty((len(PriorAndBounds._fields), sum(sizes)))
    start = 0
    for prior, size in zip(priors, sizes, strict=True):
        for row, entry in enumerate(prior):
            table[row, start : start + size] = entry
        start += size
    return PriorAndBounds(*table)


class Iterate:
    """A kernel's hyperparameters as one `vector`, and their `cost` with the priors."""

    def __init__(self, kernel: Kernel, runs: PreparedRuns) -> None:
        self.kernel = kernel
        self._runs = runs
        priors = _priors(kernel)
        self._fields = {field: getattr(kernel, field) for field in priors}
        self.vector = np.concatenate([array.ravel() for array in self._fields.values()])
        self.prior = _side_by_side(priors.values(), [each.size for each in self._fields.values()])
        self._likelihood = Likelihood(kernel, runs)
        self._offset = self.vector - self.prior.mean
        self.cost = self._likelihood.cost + self.prior.precision @ self._offset**2 / 2

    def moved(self, step: np.ndarray) -> "Iterate":
        """The iterate after a `step` in the scaled hyperparameters."""
        vector = np.clip(self.vector + self.prior.scale * step, self.prior.low, self.prior.high)
        arrays = split_by_shapes(vector, (array.shape for array in self._fields.values()))
        kernel = self.kernel._replace(**dict(zip(self._fields, arrays, strict=True)))
        return Iterate(kernel, self._runs)

    def linearise(self) -> Linearisation:
        """The derivatives by the scaled hyperparameters. The root leaves out the priors."""
        scale = self.prior.scale
        gradient, root = self._likelihood.linearise(list(self._fields))
        gradient = scale * (gradient + self.prior.precision * self._offset)
        return Linearisation(gradient, root * scale)

    def prior_curvature(self) -> np.ndarray:
        """The curvature of the priors in the scaled hyperparameters."""
        return self.prior.precision * self.prior.scale**2


def _damped_solve(root: np.ndarray, diagonal: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(rootᵀ root + diagonal)⁻¹ columns, through the smaller of the root's two sides."""
    # The second term keeps the sum positive definite in spite of rounding.
    scale = 1 / np.sqrt(diagonal + 1e-11 * np.square(root).sum(axis=0))
    root = root * scale
    columns = columns * scale[:, None]
    wide = root.shape[1] > len(root)
    square = root @ root.T if wide else root.T @ root
    square.flat[:: len(square) + 1] += 1
    _, solved, failed = linalg.lapack.dposv(square, root @ columns if wide else columns)
    if failed:
        raise linalg.LinAlgError("The curvature is not positive definite.")
    return scale[:, None] * (columns - root.T @ solved if wide else solved)


class Descent(NamedTuple):
    """Where a descent ended, and the damping to go on with."""

    iterate: Iterate
    damping: float


@dataclass(frozen=True)
class LevenbergMarquardt:
    """The optimiser. It takes few steps, since the next checkpoint goes on from where they end."""

    restart_steps: int = 12  # From each start.
    final_steps: int = 15  # From the best of those.
    dampings: int = 6  # Ever stronger ones that are tried for one step.
    least_damping: float = 0.02  # Bounds the step where the runs say nothing of a hyperparameter.
    least_progress: float = 0.1  # A smaller gain in log likelihood ends the descent.
    trust_radius: float = 3.0  # The largest change of a scaled hyperparameter in one step.

    def tune(self, starts: list[Kernel], points: Points, values: Outputs) -> Tuned:
        """The best kernel that the `starts` lead to. No column of `values` may be constant."""
        iterates = [Iterate(kernel, PreparedRuns.of(kernel, points, values)) for kernel in starts]
        finite = [each for each in iterates if np.isfinite(each.cost)]
        if not finite:
            return Tuned(starts[0])
        restarts = [self._descend(each, 1.0, self.restart_steps) for each in finite]
        leader = min(restarts, key=lambda descent: descent.iterate.cost)
        best, _ = self._descend(leader.iterate, leader.damping, self.final_steps)
        return Tuned(best.kernel, best.cost)

    def _descend(self, iterate: Iterate, damping: float, steps: int) -> Descent:
        for _ in range(steps):
            local = iterate.linearise()
            before = Descent(iterate, damping)
            for attempt in range(self.dampings):
                better = self._step(iterate, local, damping)
                if better is not None:
                    iterate = better
                    damping = damping if attempt else max(damping / 3, self.least_damping)
                    break
                damping = max(8 * damping, 0.5)
            # While the damping still falls, a small gain may be its doing.
            stalled = before.iterate.cost - iterate.cost < self.least_progress
            if stalled and damping >= before.damping:
                break
        return Descent(iterate, min(damping, 1))

    def _step(self, iterate: Iterate, local: Linearisation, damping: float) -> Iterate | None:
        """A better iterate, if a step with this `damping` finds one."""
        can_fall = iterate.vector > iterate.prior.low
        can_rise = iterate.vector < iterate.prior.high
        free = np.where(local.gradient > 0, can_fall, can_rise)
        if not free.any():
            return None
        diagonal = iterate.prior_curvature() + damping
        step = np.zeros(len(free))
        try:
            uphill = _damped_solve(local.root[:, free], diagonal[free], local.gradient[free, None])
            step[free] = -uphill[:, 0]
            moved = iterate.moved(step / max(1, np.abs(step).max() / self.trust_radius))
        except linalg.LinAlgError:
            return None
        return moved if moved.cost < iterate.cost else None
