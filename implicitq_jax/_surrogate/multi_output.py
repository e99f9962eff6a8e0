"""The surrogate of a study: a stack for each group of the entries in the outputs' skeleton."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core import (
    Tolerance,
    WeightedPoints,
    blas_threads,
    distinct,
    float64,
    nonzero_or_one,
    root_mean_square,
)
from .checkpoints import UNTUNED, Checkpoint, advance
from .discrepancy import Discrepancy
from .extrapolation import Limits, unspanned_weights
from .gp.families import best_kernel
from .gp.kernel import Kernel
from .gp.process import Prior
from .input_transform import InputSpace, InputTransform, standardising
from .local_scale import NEIGHBOURS, LocalScale
from .members import EQUAL_IN_FIT, Members
from .protocol import Covariance, Outputs, PerPoint, Points, Posterior, Regressor, TrainingSet
from .skeleton import Skeleton, skeleton_of
from .stacking import Stack, Stacking
from .trend import Covariate
from .voronoi import Metric, unrun_samples, voronoi_weights, with_own_samples

FEWEST_FITTED = 6  # Fewer runs are not fitted.


class OutputGroup(NamedTuple):
    """The `stack` that fits these `columns` of the skeleton's entries."""

    columns: np.ndarray
    stack: Stack


@dataclass(frozen=True)
class StackedPosterior(Posterior):
    """The fit of all the outputs of a study's runs."""

    space: InputSpace
    runs: TrainingSet  # With their Voronoi weights.
    checkpoints: list[Checkpoint]  # The hyperparameters so far.
    skeleton: Skeleton
    groups: list[OutputGroup]
    unrun: WeightedPoints  # These stand for the samples that have not been run.
    metric: Metric  # The distance of the groups' best kernels.
    seen: int  # The runs after so many have their residuals from kernels that were blind to them.
    noisy: bool = False  # Whether the model is random, so that no run tells a sample's output.
    reused: bool = False  # Whether some runs were made for other samples.
    covariate: Covariate | None = None  # A cheap model, if there is one.
    served: WeightedPoints | None = None  # As for `StackedSurrogate`.

    @functools.cached_property
    def entry_residuals(self) -> Outputs:
        """The leave-one-out residuals of the skeleton's entries."""
        return self._entries(len(self.runs.points), Stack.leave_one_out)

    def averaged_residuals(self) -> Outputs:
        """The part of those that only these runs average out, and no cheap ones."""
        return self._entries(len(self.runs.points), lambda stack: stack.residuals)

    def trend_error(self) -> np.ndarray:
        """The standard error of each entry's mean that is due to a cheap model's unrun samples."""
        return self._entries(1, Stack.trend_error)[0]

    def stack_of_worst(self, error: np.ndarray) -> tuple[Stack, int]:
        """The stack of the entry whose `error` is worst for its tolerance, and its place there."""
        entry = self.skeleton.over_tolerance(error).argmax()
        columns, stack = next(group for group in self.groups if entry in group.columns)
        return stack, columns.tolist().index(entry)

    def contested(self, priorities: np.ndarray) -> WeightedPoints:
        """The two samples at which a cheap model most raises and lowers the prediction.

        It may have a feature that the model lacks, which no residual shows until a run meets it.
        """
        if not any(stack.follows_trend.any() for _, stack in self.groups):
            return self.unrun.take(slice(0))
        departures = self._entries(len(self.unrun.rows), Stack.departure)
        scores = departures * self.entry_scaling().gain * priorities * self.unrun.weights[:, None]
        return self.unrun.take([scores.max(axis=1).argmax(), scores.min(axis=1).argmin()])

    def off_samples(self) -> "StackedPosterior":
        """This fit as a smooth function, for points at which no cheap model has been run."""
        if self.covariate is None:
            return self
        return self._with_stacks(Stack.off_samples)

    def _with_stacks(self, change: Callable[[Stack], Stack]) -> "StackedPosterior":
        groups = [OutputGroup(columns, change(stack)) for columns, stack in self.groups]
        return replace(self, groups=groups)

    def mean(self, points: Points, outputs: Any = slice(None)) -> Outputs:
        entries = self._entries(len(points), lambda stack: stack.mean(points))
        return self.skeleton.outputs(entries, outputs)

    def excess(self, points: Points) -> Outputs:
        """How much the limits have cut off the predictions, those of the members included."""
        entries = self._entries(len(points), lambda stack: stack.mean(points))
        of_members = self._entries(len(points), lambda stack: stack.excess(points))
        mixing = self.skeleton.mixing
        of_outputs = self.skeleton.limits.excess(self.skeleton.offset + entries @ mixing)
        return of_members @ np.abs(mixing) + of_outputs

    def unrun_excess(self, output: int) -> PerPoint:
        """How much the members' limits have cut off one output, at each of the `unrun` samples."""
        mixing = np.abs(self.skeleton.mixing[:, output])
        parts = [stack.unrun_excess @ mixing[columns] for columns, stack in self.groups]
        return sum(parts, np.zeros(len(self.unrun.rows)))

    def roughness(self, points: Points, neighbours: int = NEIGHBOURS) -> PerPoint:
        """The size of the residuals near each point, in a distance that no tuning has shaped."""
        plain = Metric.plain(self.space, self.runs.points)
        sizes = np.linalg.norm(self.standardised_residuals(), axis=1)
        return LocalScale(plain, plain(self.runs.points), sizes[:, None], neighbours)(points)[:, 0]

    def run_variances(self) -> PerPoint:
        """The variance of `condition` at each run, with its noise, if that run is left out."""
        if not self.groups:
            return np.ones(len(self.runs.points))
        return self.groups[0].stack.run_variances()

    def jackknife(self) -> Outputs:
        """How far each mean over the samples moves if each run is left out."""
        entries = self._entries(len(self.runs.points), lambda stack: stack.jackknife)
        return entries @ self.skeleton.mixing

    def _entries(self, count: int, of_stack: Callable[[Stack], Outputs]) -> Outputs:
        entries = np.zeros((count, len(self.skeleton.entries)))
        for columns, stack in self.groups:
            entries[:, columns] = of_stack(stack)
        return entries

    def within(self, bounds: Limits) -> "StackedPosterior":
        """This fit, for outputs that cannot leave the `bounds`."""
        skeleton = self.skeleton._replace(limits=self.skeleton.limits.within(bounds))
        return replace(self, skeleton=skeleton)

    def by_one_member(self) -> "StackedPosterior":
        """A fit whose mean is quick and rough: that of the weightiest member of each stack."""
        return self._with_stacks(Stack.by_one_member)

    def leave_one_out(self, outputs: int | slice = slice(None)) -> Outputs:
        explained = self.entry_residuals @ self.skeleton.mixing[:, outputs]
        return explained + self.skeleton.remainder[:, outputs]

    def optimism(self, residuals: Outputs) -> np.ndarray:
        """How many times larger `residuals` are at runs that tuning has not seen. At least 1."""
        weights = self.runs.weights
        unseen = weights * (np.arange(len(weights)) >= self.seen)
        of_unseen = root_mean_square(residuals, unseen / unseen.sum())
        return np.maximum(1, of_unseen / nonzero_or_one(root_mean_square(residuals, weights)))

    def condition(self, pending: Points, planned: int = 0) -> Covariance:
        """That of the first group. Outputs that have all been constant have no group."""
        prior = Prior(Kernel.untuned(self.space.plain), self.runs.points)
        return (self.groups[0].stack if self.groups else prior).condition(pending, planned)

    def warm_start(self) -> list[Any]:
        return [each.to_json(self.space) for each in self.checkpoints[1:]]

    def entry_values(self) -> Outputs:
        """The skeleton's entries at the runs."""
        return self.runs.values[:, self.skeleton.entries]

    def entry_scaling(self) -> InputTransform:
        """The transform that standardises those entries."""
        return standardising(self.entry_values(), self.runs.weights)

    def standardised_mixing(self) -> np.ndarray:
        """The matrix from the standardised entries to the outputs."""
        return self.skeleton.mixing / self.entry_scaling().gain[:, None]

    def standardised_residuals(self) -> Outputs:
        """The entries' leave-one-out residuals, in their standard deviations."""
        return self.entry_residuals * self.entry_scaling().gain

    def relative_residuals(self) -> np.ndarray:
        """The root mean square residual of each entry, in its standard deviations."""
        return root_mean_square(self.standardised_residuals(), self.runs.weights)

    def noise_fraction(self) -> float:
        """The largest `Stack.noise_fraction`."""
        return max((group.stack.noise_fraction for group in self.groups), default=0.0)

    def unspanned(self) -> np.ndarray:
        """For each input, the weight of the samples far beyond the runs. It is mostly 0."""
        samples = self.served or self.space.candidates
        return unspanned_weights(samples, self.runs.points, self.reused)


@dataclass(frozen=True)
class StackedSurrogate(Regressor):
    """The `tolerance` ranks the outputs. The runs get Voronoi weights in place of their own."""

    space: InputSpace
    tolerance: Tolerance
    tunes: bool = True  # If not, the kernels are those of the warm start, or else generic ones.
    aimed: tuple[int, ...] = ()  # These outputs, if any, matter far more than the others.
    # A random model's outputs are fitted as they are. Undoing a transformation would bias the mean.
    noisy: bool = False
    reused: bool = False
    covariate: Covariate | None = None
    # The fit is weighted for these points, if they are given, and not for all the candidates.
    served: WeightedPoints | None = None
    held_out: float = 0.2  # At least this fraction of the runs is judged by kernels blind to them.
    # A tuned kernel may put a surprising run far from all samples, and so take away its weight.
    plain_weight: float = 0.25  # This part of the Voronoi weights follows the plain distance.

    def fit(self, runs: TrainingSet, warm_start: Sequence[Any] = ()) -> StackedPosterior:
        count = len(runs.points)
        checkpoints = [UNTUNED, *(Checkpoint.from_json(each, self.space) for each in warm_start)]
        with float64(), blas_threads(count):
            skeleton = skeleton_of(runs.values, self.tolerance, self.aimed)
            if self.tunes:
                cheap = self.covariate(runs.points, slice(None)) if self.covariate else None
                entries = skeleton.entries
                checkpoints = advance(
                    checkpoints, self.space, runs, entries, self.aimed, not self.noisy, cheap
                )
            latest = checkpoints[-1]
            earlier = [each for each in checkpoints if each.size <= (1 - self.held_out) * count][-1]
            kernels = [best_kernel(families) for families in latest.groups.values()]
            plain = Metric.plain(self.space, runs.points)
            metric = Metric.of(kernels, runs.points) if kernels else plain
            served = self.space._replace(candidates=self.served or self.space.candidates)
            unrun = unrun_samples(served, runs.points)
            runs = runs._replace(weights=self._weights(runs.points, unrun, metric, plain))
            if self.noisy:
                unrun = unrun_samples(self.space, runs.points[:0])

            groups = []
            group_of = latest.nearest_groups(runs.values, skeleton.entries)
            for group in np.unique(group_of):
                columns = np.flatnonzero(group_of == group)
                outputs = skeleton.entries[columns]
                families = latest.families_for(runs.values, outputs[0])
                earlier_families = earlier.families_for(runs.values, outputs[0])
                equal = EQUAL_IN_FIT if self.served else 0.0
                members = Members(self.space, families, earlier_families, earlier.size, equal)
                discrepancy = Discrepancy.of(
                    self.covariate, members, earlier, latest, runs, outputs
                )
                stacking = Stacking(members, unrun, discrepancy)
                stack = stacking.fit(runs._replace(values=runs.values[:, outputs]))
                groups.append(OutputGroup(columns, stack))
        return StackedPosterior(
            self.space,
            runs,
            checkpoints,
            skeleton,
            groups,
            unrun,
            metric,
            earlier.size,
            self.noisy,
            self.reused,
            self.covariate,
            self.served,
        )

    def _weights(
        self, points: Points, unrun: WeightedPoints, metric: Metric, plain: Metric
    ) -> PerPoint:
        """The Voronoi weights. A random model's runs also stand for their own samples, in parts."""
        first, group = distinct(points)
        by_kernels = voronoi_weights(metric, points[first], unrun)
        by_plain = voronoi_weights(plain, points[first], unrun)
        weights = (1 - self.plain_weight) * by_kernels + self.plain_weight * by_plain
        if self.noisy:
            weights = with_own_samples(weights, points[first], self.space.candidates)
        return (weights / np.bincount(group))[group]
