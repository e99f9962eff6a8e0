"""Choosing a batch of runs by how far each would reduce the predictive variance of the mean.

A few proposals are drawn in proportion to their weight times their variance, as in the randomly
pivoted Cholesky of Epperly and Moreno (2023). The one that would most reduce the variance of the
mean is taken, as in Bayesian quadrature, and the variances are updated.

Such picks favour samples at some distance from the centre. That biases whatever the fit does not
explain, and most of all in many dimensions. So while the fit is poor, picks go through radial
strata in turn. These have equal weight times importance, as in Neyman's allocation: with nothing
learnt, the picks are a stratified random subset.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core import WeightedPoints, in_parts, locate
from .._quadrature.nested.pool import inclusion_probabilities
from .._samples import Source
from .._surrogate import InputSpace, Points, Posterior, StackedPosterior
from .._surrogate.candidates import draw_candidates
from .._surrogate.gp.kernel import Kernel
from .._surrogate.gp.process import Prior
from .._surrogate.protocol import PerPoint

ANY_STRATUM = -1


class Uncertainty(NamedTuple):
    """The `posterior` of one group of outputs, and its `priority` among the groups."""

    posterior: Posterior
    priority: float = 1.0


def prior_uncertainty(space: InputSpace, points: Points) -> list[Uncertainty]:
    """The uncertainty after runs at `points` that are too few for a fit."""
    return [Uncertainty(Prior(Kernel.untuned(space.plain), points))]


def uncertainties(posterior: StackedPosterior, error: np.ndarray) -> list[Uncertainty]:
    """That of each group. Its priority is the largest ratio of an `error` to its tolerance."""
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


class Shortlist(NamedTuple):
    """Some candidates, by their `indices`, with the predictive covariances among them."""

    indices: np.ndarray
    covariances: np.ndarray
    noise: PerPoint
    weights: PerPoint
    strata: np.ndarray


@dataclass(frozen=True)
class Acquisition:
    """Chooses the runs of one round."""

    space: InputSpace
    uncertainties: list[Uncertainty]
    importance: Callable[[Posterior, Points], PerPoint]  # Of the uncertainty at each point.
    residual: float  # The size of the fit's residuals, in standard deviations.
    planned: int  # How many runs there will be after the round.
    rng: np.random.Generator
    proposals: int = 16  # For each pick. With many more, the picks trust the kernel too far.
    shortlisted: int = 1200  # Candidates whose covariances are formed,
    picks_per_list: int = 400  # and the most picks from one such list.
    strata: int = 16
    stratum_step: int = 7  # From one pick's stratum to the next. It spreads any few picks well.
    poor_residual: float = 0.4  # From this on all picks are stratified, and below it a fraction.

    def choose(
        self, free: WeightedPoints, count: int, pending: Points, made: int
    ) -> WeightedPoints:
        """Up to `count` of the `free` candidates, to follow `made` runs and `pending` ones."""
        if count >= len(free.rows):
            return free
        before = made + len(pending)
        in_turn = self.stratum_step * (before + np.arange(count)) % self.strata
        stratified = self.rng.random(count) < self.residual / self.poor_residual
        strata = np.where(stratified, in_turn, ANY_STRATUM)
        picked = np.empty(0, int)
        if count and not before:
            picked = self.rng.choice(len(free.rows), 1, p=free.weights / free.weights.sum())
        while len(picked) < count:
            left = np.delete(np.arange(len(free.rows)), picked)
            known = np.concatenate([pending, free.points[picked]])
            shortlist = self._shortlist(free.take(left), known)
            more = self._picks(shortlist, strata[len(picked) :][: self.picks_per_list])
            picked = np.append(picked, left[more])
        return free.take(picked)

    def _radial_strata(self, points: Points, masses: PerPoint) -> np.ndarray:
        order = np.argsort(np.square(self.space.plain(points)).sum(axis=1))
        weights = masses[order] / masses.sum()
        return (self.strata * (np.cumsum(weights) - weights / 2)).astype(int)[np.argsort(order)]

    def _shortlist(self, free: WeightedPoints, pending: Points) -> Shortlist:
        """Some of the `free` candidates, drawn half by weight and half by variance."""
        weights = free.weights / free.weights.sum()
        terms = []
        total_variance = np.zeros(len(weights))
        total_squares = np.zeros(len(weights))
        for posterior, priority in self.uncertainties:
            covariance = posterior.condition(pending, self.planned)
            squares = in_parts(functools.partial(self.importance, posterior), free.points) ** 2
            variances = squares * (in_parts(covariance.diagonal, free.points) + covariance.noise)
            scale = priority**2 / (weights @ variances)
            terms.append((covariance, np.sqrt(scale * squares)))
            total_variance += scale * variances
            total_squares += priority**2 * squares / (weights @ squares)
        mixture = weights * (1 + total_variance / (weights @ total_variance))
        chances = inclusion_probabilities(mixture, self.shortlisted)
        listed = np.argsort(self.rng.random(len(chances)) / chances)[: self.shortlisted]

        points = free.points[listed]
        covariances = np.zeros((len(listed), len(listed)))
        noise = np.zeros(len(listed))
        for covariance, gains in terms:
            covariances += covariance(points, points) * np.outer(gains[listed], gains[listed])
            noise += covariance.noise * gains[listed] ** 2
        reweighted = weights[listed] / np.maximum(chances[listed], weights[listed])
        strata = self._radial_strata(free.points, weights * np.sqrt(total_squares))[listed]
        return Shortlist(listed, covariances, noise, reweighted / reweighted.sum(), strata)

    def _picks(self, shortlist: Shortlist, wanted: np.ndarray) -> np.ndarray:
        """A pick from each of the `wanted` strata. Each is conditioned on those before it."""
        indices, covariances, noise, weights, strata = shortlist
        variances = np.diag(covariances).copy()
        with_mean = covariances @ weights
        cholesky = np.zeros((len(wanted), len(weights)))
        left = weights.copy()
        picked = []
        for done, stratum in enumerate(wanted):
            totals = np.maximum(variances, 0) + noise
            allowed = left * (strata == stratum) if left[strata == stratum].any() else left
            chances = allowed * totals + 1e-300 * (allowed > 0)
            proposals = self.rng.choice(len(weights), self.proposals, p=chances / chances.sum())
            pick = proposals[np.argmax(with_mean[proposals] ** 2 / totals[proposals])]
            column = covariances[pick] - cholesky[:done, pick] @ cholesky[:done]
            # Once the variances are down to rounding, a column may claim more than is left of them.
            most = np.sqrt(np.maximum(variances, 0))
            column = np.clip(column / np.sqrt(totals[pick]), -most, most)
            cholesky[done] = column
            variances -= column**2
            with_mean -= column * (column @ weights)
            left[pick] = 0
            picked.append(pick)
        return indices[picked]
