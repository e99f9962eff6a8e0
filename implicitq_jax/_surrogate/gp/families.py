"""The kernel families that are tried on every model.

Three have only length scales: of the inputs as they are, of their logarithms, and of the whitened
inputs. The others start from the best of those, and add an additive part, or an active subspace, or
a subspace and input warping. Each family is also tuned from where it stood before.
"""

import numpy as np

from ..box_cox import loggable
from ..input_transform import InputSpace
from ..protocol import Outputs, Points, TrainingSet
from .kernel import Kernel, inverse_multiquadric, multiquadric_derivative, squared_distances
from .process import GaussianProcess
from .tuning import TERM_DECAY, LevenbergMarquardt, Tuned

Families = dict[str, Tuned]

CORRELATED = 4.0  # Whitening is tried if it stretches some direction by this much.
MOST_DIRECTIONS = 6  # Of an active subspace.
RUNS_PER_ENTRY = 2  # A subspace has more than one direction only with so many runs for each entry.
SUBSPACE_PRIOR = 2.0  # An entry is expected to be up to so many inverse length scales of its axis.
LEAST_START_NUGGET = np.log(1e-6)  # A new kernel cannot move away from a smaller nugget.


def _active_subspace(kernel: Kernel, runs: TrainingSet, count: int) -> np.ndarray:
    """The `count` leading eigenvectors of the fit's gradient outer product (Constantine, 2015)."""
    function = GaussianProcess(kernel).fit(runs).function
    positions = function.positions
    slopes = multiquadric_derivative(inverse_multiquadric(squared_distances(positions, positions)))
    whitener = kernel.transform.whitener if kernel.whitener is None else np.eye(kernel.dimension)
    outer_product = np.zeros_like(whitener)
    for coefficients in function.coefficients.T:
        weighted = slopes * coefficients
        by_position = weighted.sum(axis=1)[:, None] * positions - weighted @ positions
        gradients = kernel.pull_back(by_position) @ np.linalg.pinv(whitener, hermitian=True)
        outer_product += gradients.T @ gradients / (np.square(gradients).sum() or 1)
    eigenvalues, directions = np.linalg.eigh(outer_product)
    lengths = np.sqrt(np.maximum(eigenvalues[-count:] / (eigenvalues[-1] or 1), 1e-16))
    return whitener @ directions[:, -count:] * lengths * np.sqrt(positions.var(axis=0).sum())


def _with_subspace(kernel: Kernel, runs: TrainingSet, count: int) -> Kernel:
    squares = np.exp(2 * kernel.log_inverse_lengths)
    return kernel._replace(
        log_inverse_lengths=kernel.log_inverse_lengths - 1,
        subspace=_active_subspace(kernel, runs, count),
        subspace_prior=SUBSPACE_PRIOR * np.sqrt(squares + squares.mean() / 10),
    )


def _with_additive_part(kernel: Kernel) -> list[Kernel]:
    """The kernel with a small additive part, and a large additive part with little beside it."""
    # An input that the distance ignores may still have a term of its own.
    amplitudes = np.maximum(kernel.log_inverse_lengths, kernel.log_inverse_lengths.max() - 2)
    small = kernel._replace(log_input_amplitudes=amplitudes, log_term_amplitudes=TERM_DECAY - 1)
    untuned = Kernel.untuned(kernel.transform)
    large = untuned._replace(
        box_cox_power=kernel.box_cox_power,
        log_input_amplitudes=untuned.log_inverse_lengths,
        log_term_amplitudes=TERM_DECAY / 4,
    )
    return [small, large]


def _with_warping(kernel: Kernel, box_cox: bool) -> Kernel:
    power = np.ones(1) if box_cox and kernel.box_cox_power is None else kernel.box_cox_power
    return kernel._replace(warping=np.zeros(kernel.dimension), box_cox_power=power)


def best_kernel(families: Families) -> Kernel:
    """The kernel with the highest likelihood."""
    return min(families.values(), key=lambda tuned: tuned.cost).kernel


def tune_families(
    space: InputSpace, points: Points, values: Outputs, before: Families, box_cox: bool = True
) -> Families:
    """A tuned kernel of each family that suits these runs. `box_cox` allows that transformation."""
    runs = TrainingSet.of(points, values)
    families: Families = {}

    def tune(family: str, *fresh: Kernel) -> None:
        starts = [
            kernel._replace(log_nugget=np.maximum(kernel.log_nugget, LEAST_START_NUGGET))
            for kernel in fresh
        ]
        starts += [before[family].kernel] if family in before else []
        families[family] = LevenbergMarquardt().tune(starts, points, values)

    tune("plain", Kernel.untuned(space.plain))
    if space.logged is not space.plain or (box_cox and loggable(values).any()):
        power = np.zeros(1) if box_cox else None
        tune("logged", Kernel.untuned(space.logged)._replace(box_cox_power=power))
    axis_aligned = best_kernel(families)
    transform = axis_aligned.transform
    if np.linalg.norm(transform.whitener, 2) > CORRELATED:
        whitened = Kernel.untuned(transform)._replace(whitener=transform.whitener)
        tune("whitened", whitened._replace(box_cox_power=axis_aligned.box_cox_power))
    best = best_kernel(families)

    affordable = len(points) // (RUNS_PER_ENTRY * best.dimension)
    directions = int(np.clip(affordable, 1, min(best.dimension, MOST_DIRECTIONS)))
    tune("additive", *_with_additive_part(axis_aligned))
    tune("subspace", _with_subspace(best, runs, directions))
    tune("warped", _with_warping(_with_subspace(best, runs, (directions + 1) // 2), box_cox))
    return families
