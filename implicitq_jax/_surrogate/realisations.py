"""Realisations of a fit's error as functions, for Thompson sampling.

The best process of a stack is drawn at some pivots, and interpolated through those and the runs.
What that adds to the process is added to the stack. Its size comes from the stack's leave-one-out
residuals, in units of what the process expects of them.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from .._core import root_mean_square
from .gp.kernel import gram
from .gp.process import Cholesky, GaussianProcessPosterior, KernelExpansion
from .multi_output import StackedPosterior
from .protocol import Points
from .sliced import Term, entry_weights
from .stacking import Stack

EQUAL_IN_AMPLITUDE = 0.2  # This fraction of the weights of the residuals is spread evenly.


def _amplitudes(posterior: StackedPosterior, stack: Stack) -> np.ndarray:
    """That of each latent output of a stack. Runs that tuning has not seen may raise it."""
    process = stack.process
    expected = np.sqrt(process.variances)[:, None] * process.function.box_cox.slopes(process.values)
    scores = np.nan_to_num(stack.leave_one_out() / expected)
    weights = posterior.runs.weights
    weights = (1 - EQUAL_IN_AMPLITUDE) * weights + EQUAL_IN_AMPLITUDE / len(weights)
    unseen = weights * (np.arange(len(weights)) >= posterior.seen)
    of_unseen = root_mean_square(scores, unseen / unseen.sum())
    return np.maximum(root_mean_square(scores, weights), of_unseen)


def _latent_errors(
    posterior: StackedPosterior, stack: Stack, points: Points, count: int, rng: np.random.Generator
) -> Float[np.ndarray, "count points outputs"]:
    eigenvalues, axes = np.linalg.eigh(stack.process.covariance(points, points))
    # The negative eigenvalues show how large the rounding is.
    root = axes * np.sqrt(np.maximum(eigenvalues + min(0, eigenvalues[0]), 0))
    amplitudes = _amplitudes(posterior, stack)
    return root @ rng.normal(size=(count, len(points), len(amplitudes))) * amplitudes


def entry_errors(
    posterior: StackedPosterior, points: Points, count: int
) -> Float[np.ndarray, "count points entries"]:
    """`count` realisations of the error in the skeleton's entries, with what is taken for noise."""
    rng = np.random.default_rng(0)
    errors = np.zeros((count, len(points), len(posterior.skeleton.entries)))
    for columns, stack in posterior.groups:
        latent = _latent_errors(posterior, stack, points, count, rng)
        noise = np.sqrt(stack.process.condition(points[:0]).noise) * _amplitudes(posterior, stack)
        latent += noise * rng.normal(size=latent.shape)
        errors[..., columns] = latent * stack.process.function.box_cox.slopes(stack.process.mean(points))
    return errors


def _perturbed(
    process: GaussianProcessPosterior, pivots: Points, errors: np.ndarray
) -> Iterator[KernelExpansion]:
    """The process plus and minus each of the latent `errors` at the `pivots`."""
    mean = process.function
    nodes = mean.kernel.features(np.concatenate([process.points, pivots]))
    matrix = gram(nodes, nodes)
    cholesky = Cholesky.of(matrix, np.exp(mean.kernel.log_nugget[0]))
    for at_pivots in errors:
        latent = np.vstack([np.zeros_like(process.values), at_pivots])
        coefficients = cholesky.solve(latent)
        error = KernelExpansion.of(mean.kernel, mean.box_cox, nodes, matrix, latent, coefficients)
        yield from (_sum(mean, error, sign) for sign in (1, -1))


def _sum(mean: KernelExpansion, error: KernelExpansion, sign: int) -> KernelExpansion:
    """The `error` has the positions of the `mean` first."""
    coefficients = sign * error.coefficients
    coefficients[: len(mean.coefficients)] += mean.coefficients
    return error._replace(
        coefficients=coefficients,
        term_coefficients=mean.term_coefficients + sign * error.term_coefficients,
        constant=mean.constant + sign * error.constant,
    )


def error_terms(
    posterior: StackedPosterior,
    outputs: Sequence[int],
    pivots: Points,
    pairs: int,
    rng: np.random.Generator,
) -> list[list[Term]]:
    """The terms of the error in some `outputs`, in so many `pairs` of opposite realisations."""
    found: list[list[Term]] = [[] for _ in range(2 * pairs)]
    for columns, stack in posterior.groups:
        counted = list(entry_weights(posterior, columns, outputs))
        if not counted:
            continue
        errors = _latent_errors(posterior, stack, pivots, pairs, rng)
        perturbed = list(_perturbed(stack.process, pivots, errors))
        for place, weights in counted:
            without_mean = Term.of(stack.process.function, place, stack.limits, -weights)
            for terms, member in zip(found, perturbed, strict=True):
                terms += [Term.of(member, place, stack.limits, weights), without_mean]
    return found
