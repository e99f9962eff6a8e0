"""Stacking (Wolpert, 1992): the mixture of processes and polynomials that predicts runs best.

Residuals say nothing of what a member does between the runs, or beyond them. So the weights also
minimise the jackknife's variance of the mean over the samples, and what is predicted beyond the
`Limits`. Such predictions are clipped, member by member.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core import WeightedPoints, nonzero_or_one, root_mean_square
from .._core.threads import in_parallel
from .discrepancy import Discrepancy
from .extrapolation import Limits
from .gp.process import GaussianProcessPosterior
from .local_scale import LocalScale
from .members import Fitted, Member, Members
from .protocol import Covariance, Outputs, PerPoint, Points, Posterior, Regressor, TrainingSet
from .trend import Trend
from .voronoi import Metric


class Comparison(NamedTuple):
    """The best members with and without a cheap model. The first two have an entry per output."""

    plain: np.ndarray  # The root mean square residual without it,
    with_trend: np.ndarray  # and that with it, at a sample where it has been run.
    departure: Outputs  # The stack less the best plain member, at the samples that are not run.


@dataclass(frozen=True)
class Stack(Posterior):
    """The fit of one group of outputs."""

    members: list[Member]
    weights: np.ndarray  # For each member, its stacking weight in each output.
    limits: Limits  # No member's prediction counts beyond these.
    unrun_excess: Outputs  # The `excess` at the samples that stand for those not yet run.
    residuals: Outputs  # They take any `trend` as known.
    jackknife: Outputs  # How far the mean over the samples moves if each run is left out.
    processes: list[GaussianProcessPosterior]  # From the best on, whatever their weights are.
    leader: Fitted  # The member whose covariance stands for that of the stack.
    local_scale: LocalScale  # Of the residuals over what the leader expects, with mean square 1.
    noise_fraction: float  # The fraction of the first output's residual variance that is noise.
    follows_trend: np.ndarray  # Whether each member predicts only what the `trend` leaves.
    trend: Trend | None = None
    comparison: Comparison | None = None

    def trends(self, points: Points, many: bool = False) -> np.ndarray:
        """What the trend adds to each member, along the first axis."""
        if not (self.trend and self.follows_trend.any()):
            return np.zeros((len(self.members), len(points), self.weights.shape[1]))
        return np.where(self.follows_trend[:, None, None], self.trend(points, many), 0)

    def _by_member(self, points: Points) -> np.ndarray:
        return self.trends(points) + [member(points) for member in self.members]

    def mean(self, points: Points) -> Outputs:
        return np.einsum("mo,mpo->po", self.weights, self.limits.clip(self._by_member(points)))

    def trend_weights(self) -> np.ndarray:
        """For each output, the weight of the members that follow the trend."""
        return self.follows_trend @ self.weights

    def trend_error(self) -> np.ndarray:
        """What the trend's own uncertainty adds to the standard error of each mean."""
        return self.trend_weights() * (self.trend.misses.standard_error if self.trend else 0)

    def leave_one_out(self) -> Outputs:
        if not (self.trend and self.follows_trend.any()):
            return self.residuals
        return self.residuals + self.trend_weights() * self.trend.residuals

    def departure(self) -> Outputs:
        assert self.comparison is not None
        return self.comparison.departure

    def off_samples(self) -> "Stack":
        return replace(self, trend=self.trend and self.trend.off_samples())

    def by_one_member(self) -> "Stack":
        """A stack of only the weightiest member."""
        best = self.weights.sum(axis=1).argmax()
        return replace(
            self,
            members=[self.members[best]],
            weights=np.ones_like(self.weights[:1]),
            follows_trend=self.follows_trend[[best]],
        )

    def condition(self, pending: Points, planned: int = 0) -> Covariance:
        return self.leader.condition(pending, planned)

    def error_scale(self, points: Points) -> PerPoint:
        """That of the leader, with half the variance moved to where the residuals are large."""
        return self.leader.error_scale(points) * np.hypot(1, self.local_scale(points)[:, 0])

    def run_variances(self) -> PerPoint:
        return self.leader.variances

    def excess(self, points: Points) -> Outputs:
        """How much of the members' predictions the limits have cut off."""
        return np.einsum("mo,mpo->po", self.weights, self.limits.excess(self._by_member(points)))


@dataclass(frozen=True)
class Stacking(Regressor):
    """Stacks the `members`. The samples `unrun` stand for all that have not been run."""

    members: Members
    unrun: WeightedPoints
    discrepancy: Discrepancy | None = None  # More members, if there is a cheap model.
    ridge: float = 0.5  # Residuals are uncertain, so members that do as well get like weights.
    least_weight: float = 0.03  # A member with less is not worth a pass over the samples.
    clear_lead: float = 3.0  # A polynomial leads if its errors are so many times the smaller.

    def fit(self, runs: TrainingSet, warm_start: Sequence[Any] = ()) -> Stack:
        plain = list(self.members.fit(runs).values())
        linked = self.discrepancy.fit(runs.weights) if self.discrepancy else []
        trend = self.discrepancy.trend if self.discrepancy else None
        fits, validation = zip(*plain, *linked, strict=True)
        follows_trend = np.arange(len(fits)) >= len(plain)
        at_unrun = in_parallel(lambda fit: fit.at_samples(self.unrun), fits, compiles=False)
        predictions, influences = map(np.array, zip(*at_unrun, strict=True))
        of_trend = np.zeros((len(fits), 1, runs.values.shape[1]))
        if trend:
            predictions[follows_trend] += trend(self.unrun.points)
            of_trend[follows_trend] = trend.misses.standard_error
        limits = Limits.of(runs.values)

        # These are in ranges of the outputs. Members are on the first axis, outputs on the last.
        unit = nonzero_or_one(np.ptp(runs.values, axis=0))
        residuals = _finite(np.array(validation) / unit)
        jackknife = _finite(residuals * influences)
        excess = _finite(limits.excess(predictions) / unit)
        # A mixture's loss is the norm of that mixture of these rows. Excesses cannot cancel.
        monte_carlo = residuals * np.sqrt(runs.weights / len(runs.weights))[:, None]
        own_excess = np.eye(len(fits))[..., None] * (self.unrun.weights @ excess)
        # The jackknife and Monte Carlo count one error twice, so the trend's counts twice too.
        of_trend = _finite(np.sqrt(2) * of_trend / unit)
        losses = np.moveaxis(np.hstack([jackknife, monte_carlo, own_excess, of_trend]), 2, 0)
        weights = np.column_stack([self._stacking_weights(each) for each in losses])

        def stacked(by_member: np.ndarray) -> Outputs:
            return np.einsum("mo,mpo->po", weights, by_member)

        used = np.flatnonzero(weights.any(axis=1))
        processes, leader = self._leaders(fits, np.linalg.norm(losses[0], axis=1))
        comparison = None
        if trend:
            sizes = np.sqrt(runs.weights @ residuals**2) * unit
            clipped = limits.clip(predictions)
            departure = stacked(clipped) - clipped[sizes[~follows_trend, 0].argmin()]
            of_plain, of_linked = np.split(sizes, [len(plain)])
            comparison = Comparison(of_plain.min(axis=0), of_linked.min(axis=0), departure)
        return Stack(
            members=[fits[index].function for index in used],
            weights=weights[used],
            limits=limits,
            unrun_excess=stacked(excess) * unit,
            residuals=stacked(residuals) * unit,
            jackknife=stacked(jackknife) * unit,
            processes=processes,
            leader=leader,
            local_scale=_local_scale(processes[0], leader, runs, stacked(residuals)),
            noise_fraction=np.array([fit.noise_fraction for fit in fits]) @ weights[:, 0],
            follows_trend=follows_trend[used],
            trend=trend,
            comparison=comparison,
        )

    def _leaders(
        self, fits: Sequence[Fitted], errors: np.ndarray
    ) -> tuple[list[GaussianProcessPosterior], Fitted]:
        """The processes by rank, and the member that leads: the first, or one far better."""
        kind = GaussianProcessPosterior
        processes = {index: fit for index, fit in enumerate(fits) if isinstance(fit, kind)}
        best, *_ = ranked = sorted(processes, key=lambda index: errors[index])
        far_better = self.clear_lead * errors.min() < errors[best]
        return [processes[each] for each in ranked], fits[
            int(errors.argmin()) if far_better else best
        ]

    def _stacking_weights(self, residuals: np.ndarray) -> np.ndarray:
        """Non-negative weights that sum to 1, for members with these rows of residuals.

        The last row of the system asks for a sum of 1. The loss is homogeneous, so scaling its
        solution to that sum gives the constrained optimum.
        """
        norms = np.linalg.norm(residuals, axis=1)
        if not norms.all():
            return np.eye(len(norms))[norms.argmin()]
        penalty = np.diag(np.sqrt(self.ridge) * norms)
        system = np.vstack([np.vstack([residuals.T, penalty]) / norms, norms.min() / norms])
        target = np.append(np.zeros(len(system) - 1), 1)
        weights = _nonnegative_least_squares(system, target) / norms
        weights[weights < self.least_weight * weights.sum()] = 0
        return weights / weights.sum()


def _nonnegative_least_squares(system: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Murty's pivoting, for a few columns that are far from dependent.

    Importing SciPy's solver would take a tenth of a first study's time.
    """
    gram = system.T @ system
    moments = target @ system
    free = np.ones(len(gram), bool)
    for _ in range(2 ** len(gram)):  # No set comes twice, unless rounding decides.
        solution = np.zeros(len(gram))
        solution[free] = np.linalg.solve(gram[np.ix_(free, free)], moments[free])
        wrong = np.where(free, solution < 0, gram @ solution < moments)
        if not wrong.any():
            break
        free[wrong.argmax()] ^= True
    return np.maximum(solution, 0)


def _local_scale(
    process: GaussianProcessPosterior, leader: Fitted, runs: TrainingSet, residuals: Outputs
) -> LocalScale:
    """Where, in the distance of the `process`, the `residuals` exceed what the `leader` expects."""
    expected = np.sqrt(leader.variances) * leader.error_scale(runs.points)
    ratios = _finite(np.linalg.norm(residuals, axis=1) / expected)[:, None]
    metric = Metric.of([process.function.kernel], runs.points)
    typical = nonzero_or_one(root_mean_square(ratios, runs.weights))
    return LocalScale(metric, metric(runs.points), ratios / typical)


def _finite(array: np.ndarray) -> np.ndarray:
    """Relative errors, with those of a fit that has broken down very large."""
    return np.nan_to_num(array, nan=1e9).clip(-1e9, 1e9)
