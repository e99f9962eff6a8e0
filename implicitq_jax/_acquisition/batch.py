"""Choosing a batch of runs by how far each would reduce the predictive variance of the mean.

Proposals are drawn in proportion to their weight times their variance, as in the randomly
pivoted Cholesky of Epperly and Moreno (2023). The one that would most reduce the variance of the
mean is taken, as in Bayesian quadrature, and the variances are updated.

A kernel that is tuned on few runs ignores inputs that do matter, and its picks leave those
unbalanced. So the variance under an untuned kernel counts too, as far as tuning is distrusted.
"""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core import WeightedPoints, in_parts, locate
from .._core.threads import in_parallel
from .._quadrature.nested.pool import inclusion_probabilities
from .._samples import Source
from .._surrogate import InputSpace, Points, Posterior, StackedPosterior
from .._surrogate.candidates import draw_candidates
from .._surrogate.gp.kernel import Kernel
from .._surrogate.gp.process import Prior
from .._surrogate.protocol import Covariance, PerPoint

# These were chosen on the models of benchmarks/adaptive that are not held out.
POOR_RESIDUAL = 0.3  # In standard deviations. Distrust falls with smaller residuals.
RUNS_PER_INPUT = 4  # Distrust falls with more runs than this for each input.
UNTUNED_PRIORITY = 3.0  # That of the untuned kernel under full distrust. An output's is at most 1.


class Uncertainty(NamedTuple):
    """The `posterior` of one group of outputs, and its `priority` among the groups."""

    posterior: Posterior
    priority: float = 1.0


Importance = Callable[[Posterior, Points], PerPoint]
"""How much the uncertainty of a posterior matters at each point."""


def mean_importance(posterior: Posterior, points: Points) -> PerPoint:
    return posterior.error_scale(points)


class Focus(NamedTuple):
    """What some runs are chosen for. It may have `candidates` of its own, in place of the usual."""

    uncertainties: list[Uncertainty]
    importance: Importance = mean_importance
    candidates: WeightedPoints | None = None


def distrust(residual: float, points: Points) -> float:
    """From 0 to 1, how far tuning may have fitted chance, with runs at `points`.

    It takes both a large `residual`, in standard deviations, and few runs for each input.
    """
    runs, inputs = points.shape
    return min(1, residual / POOR_RESIDUAL) * min(1, RUNS_PER_INPUT * inputs / max(runs, 1))


def untuned_uncertainty(space: InputSpace, points: Points, residual: float) -> Uncertainty:
    """The uncertainty after runs at `points`, if all inputs matter alike.

    Positive inputs count by their logarithms, so that a long tail does not draw all the runs.
    """
    prior = Prior(Kernel.untuned(space.logged), points)
    return Uncertainty(prior, UNTUNED_PRIORITY * distrust(residual, points))


def uncertainties(posterior: StackedPosterior, error: np.ndarray) -> list[Uncertainty]:
    """The uncertainty of each group of outputs, ranked by its largest `error` over tolerance."""
    if not posterior.groups:
        return [Uncertainty(posterior)]
    ratios = posterior.skeleton.over_tolerance(error)
    largest = np.clip([ratios[group.columns].max() for group in posterior.groups], 1e-100, 1e100)
    stacks = [group.stack for group in posterior.groups]
    return list(map(Uncertainty, stacks, largest / largest.max()))


def untried(source: Source, space: InputSpace, taken: Points, at_least: int) -> WeightedPoints:
    """The candidates that are not `taken`. If few are left, a new draw finds the rare samples."""
    free = space.candidates.take(locate(space.candidates.points, taken) < 0)
    return free if len(free.rows) >= at_least else draw_candidates(source, taken)


class Term(NamedTuple):
    """One uncertainty's `covariance`, its `gains` at the candidates, and its `variances` there."""

    covariance: Covariance
    gains: PerPoint
    variances: PerPoint


class Shortlist(NamedTuple):
    """Some candidates, by their `indices`, with the predictive covariances among them."""

    indices: np.ndarray
    covariances: np.ndarray
    noise: PerPoint
    weights: PerPoint


@dataclass(frozen=True)
class Acquisition:
    """Chooses the runs of one round."""

    uncertainties: list[Uncertainty]
    importance: Importance
    planned: int  # How many runs there will be after the round.
    rng: np.random.Generator
    proposals: int = 128  # For each pick. More make it greedier, and fewer more random.
    shortlisted: int = 1200  # The candidates whose covariances are formed at a time.
    picks_per_list: int = 400  # The most picks from one shortlist.

    def choose(
        self, free: WeightedPoints, count: int, pending: Points, made: int
    ) -> WeightedPoints:
        """Up to `count` of the `free` candidates, to follow `made` runs and `pending` ones."""
        if count >= len(free.rows):
            return free
        picked = np.empty(0, int)
        if count and made + len(pending) == 0:  # A process needs one run to have a variance.
            picked = self.rng.choice(len(free.rows), 1, p=free.weights / free.weights.sum())
        while len(picked) < count:
            left = np.delete(np.arange(len(free.rows)), picked)
            known = np.concatenate([pending, free.points[picked]])
            shortlist = self._shortlist(free.take(left), known)
            more = self._picks(shortlist, min(count - len(picked), self.picks_per_list))
            picked = np.append(picked, left[more])
        return free.take(picked)

    def _shortlist(self, free: WeightedPoints, pending: Points) -> Shortlist:
        """Some of the `free` candidates, drawn half by weight and half by variance."""
        weights = free.weights / free.weights.sum()

        def term(uncertainty: Uncertainty) -> Term:
            posterior, priority = uncertainty
            covariance = posterior.condition(pending, self.planned)
            squares = in_parts(functools.partial(self.importance, posterior), free.points) ** 2
            variances = squares * (in_parts(covariance.diagonal, free.points) + covariance.noise)
            scale = priority**2 / (weights @ variances)
            return Term(covariance, np.sqrt(scale * squares), scale * variances)

        terms = list(in_parallel(term, self.uncertainties, compiles=False))
        total_variance = np.sum([each.variances for each in terms], axis=0)
        mixture = weights * (1 + total_variance / (weights @ total_variance))
        chances = inclusion_probabilities(mixture, self.shortlisted)
        listed = np.argsort(self.rng.random(len(chances)) / chances)[: self.shortlisted]

        points = free.points[listed]

        def among_listed(term: Term) -> np.ndarray:
            matrix = term.covariance(points, points)
            matrix *= term.gains[listed]
            matrix *= term.gains[listed, None]
            return matrix

        matrices = in_parallel(among_listed, terms, compiles=False)
        covariances = functools.reduce(operator.iadd, matrices)
        noise = np.sum([each.covariance.noise * each.gains[listed] ** 2 for each in terms], axis=0)
        # A listed candidate also stands for those left out, by its inverse chance. That is capped.
        reweighted = weights[listed] / np.maximum(chances[listed], weights[listed])
        return Shortlist(listed, covariances, noise, reweighted / reweighted.sum())

    def _picks(self, shortlist: Shortlist, count: int) -> np.ndarray:
        """`count` picks. Each is conditioned on those before it."""
        indices, covariances, noise, weights = shortlist
        variances = np.diag(covariances).copy()
        kernel_means = covariances @ weights
        cholesky = np.zeros((count, len(weights)))
        unpicked = weights.copy()
        picked = []
        for done in range(count):
            totals = np.maximum(variances, 0) + noise
            chances = unpicked * totals + 1e-300 * (unpicked > 0)
            proposals = self.rng.choice(len(weights), self.proposals, p=chances / chances.sum())
            pick = proposals[np.argmax(kernel_means[proposals] ** 2 / totals[proposals])]
            column = covariances[pick] - cholesky[:done, pick] @ cholesky[:done]
            # Once the variances are down to rounding, a column may claim more than is left of them.
            most = np.sqrt(np.maximum(variances, 0))
            column = np.clip(column / np.sqrt(totals[pick]), -most, most)
            cholesky[done] = column
            variances -= column**2
            kernel_means -= column * (column @ weights)
            unpicked[pick] = 0
            picked.append(pick)
        return indices[picked]
