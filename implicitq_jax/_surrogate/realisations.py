"""Realisations of a model that its runs allow, for Thompson sampling and for errors.

Each of the best processes of a stack is drawn at some pivots, and interpolated through those and
the runs. What that adds to the process is an error. Its size comes from the stack's leave-one-out
residuals, in units of what the process expects of them. A realisation is such an error, plus one
member of the stack that is drawn by the stacking weights.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._core import root_mean_square
from .gp.kernel import gram
from .gp.process import Cholesky, GaussianProcessPosterior, KernelExpansion
from .multi_output import StackedPosterior
from .protocol import Outputs, Points
from .sliced import Term, entry_weights
from .stacking import Stack

Process = GaussianProcessPosterior

KERNELS = 3  # One kernel alone may be sure of what it has only fitted by chance.


def _amplitudes(posterior: StackedPosterior, stack: Stack, process: Process) -> np.ndarray:
    """That of each latent output of a stack. Runs that tuning has not seen may raise it."""
    expected = np.sqrt(process.variances)[:, None] * process.function.box_cox.slopes(process.values)
    scores = np.nan_to_num(stack.leave_one_out() / expected)
    # Among close runs a process expects next to nothing, and a slight misfit gives a huge score.
    # So a run counts by its variance. One that stands for no sample at this design counts too.
    weights = (posterior.runs.weights + 1 / len(scores)) * process.variances
    weights /= weights.sum()
    unseen = weights * (np.arange(len(weights)) >= posterior.seen)
    of_unseen = root_mean_square(scores, unseen / unseen.sum())
    return np.maximum(root_mean_square(scores, weights), of_unseen)


def _latent_errors(
    process: Process, amplitudes: np.ndarray, points: Points, count: int, rng: np.random.Generator
) -> Float[np.ndarray, "count points outputs"]:
    eigenvalues, axes = np.linalg.eigh(process.covariance(points, points))
    # The most negative eigenvalue shows how large the rounding is, and so much is taken off each.
    root = axes * np.sqrt(np.maximum(eigenvalues + min(0, eigenvalues[0]), 0))
    return root @ rng.normal(size=(count, len(points), len(amplitudes))) * amplitudes


def entry_errors(
    posterior: StackedPosterior, points: Points, count: int
) -> Float[np.ndarray, "realisations points entries"]:
    """For each kernel, `count` realisations of the error in the skeleton's entries, with noise."""
    rng = np.random.default_rng(0)
    errors = np.zeros((KERNELS, count, len(points), len(posterior.skeleton.entries)))
    for columns, stack in posterior.groups:
        for own, process in zip(errors, itertools.cycle(stack.processes)):
            amplitudes = _amplitudes(posterior, stack, process)
            latent = _latent_errors(process, amplitudes, points, count, rng)
            noise = np.sqrt(process.condition(points[:0]).noise) * amplitudes
            latent += noise * rng.normal(size=latent.shape)
            own[..., columns] = latent * process.function.box_cox.slopes(process.mean(points))
    return np.concatenate(errors)


def _perturbed(process: Process, pivots: Points, at_pivots: Outputs) -> list[KernelExpansion]:
    """The process plus and minus a latent error that has these values `at_pivots`."""
    mean = process.function
    nodes = mean.kernel.features(np.concatenate([process.points, pivots]))
    matrix = gram(nodes, nodes)
    latent = np.vstack([np.zeros_like(process.values), at_pivots])
    coefficients = Cholesky.of(matrix, np.exp(mean.kernel.log_nugget[0])).solve(latent)
    error = KernelExpansion.of(mean.kernel, mean.box_cox, nodes, matrix, latent, coefficients)
    return [_sum(mean, error, sign) for sign in (1, -1)]


def _sum(mean: KernelExpansion, error: KernelExpansion, sign: int) -> KernelExpansion:
    """The `error` has the positions of the `mean` first."""
    coefficients = sign * error.coefficients
    coefficients[: len(mean.coefficients)] += mean.coefficients
    return error._replace(
        coefficients=coefficients,
        term_coefficients=mean.term_coefficients + sign * error.term_coefficients,
        constant=mean.constant + sign * error.constant,
    )


def realised_terms(
    posterior: StackedPosterior,
    outputs: Sequence[int],
    pivots: Points,
    gains: np.ndarray,
    rng: np.random.Generator,
) -> list[list[Term]]:
    """The terms of some `outputs` in each realisation.

    Each kernel makes two opposite errors, which are multiplied by the `gains` at the `pivots`.
    """
    found: list[list[Term]] = [[] for _ in range(2 * KERNELS)]
    for columns, stack in posterior.groups:
        counted = list(entry_weights(posterior, columns, outputs))
        if not counted:
            continue
        processes = list(itertools.islice(itertools.cycle(stack.processes), KERNELS))
        pairs = []
        for process in processes:
            amplitudes = _amplitudes(posterior, stack, process)
            (error,) = _latent_errors(process, amplitudes, pivots, 1, rng) * gains[:, None]
            pairs += [(process.function, each) for each in _perturbed(process, pivots, error)]
        levels = (rng.permutation(len(found)) + rng.random()) / len(found)
        for place, weights in counted:
            drawn = np.searchsorted(np.cumsum(stack.weights[:-1, place]), levels)
            for terms, index, (mean, perturbed) in zip(found, drawn, pairs, strict=True):
                terms.append(Term.of(perturbed, place, stack.limits, weights))
                if stack.members[index] is not mean:
                    terms.append(Term.of(mean, place, stack.limits, -weights))
                    terms.append(Term.of(stack.members[index], place, stack.limits, weights))
    return found
