"""The adaptive method: fit a surrogate, weigh the runs by it, and run where it may be wrong."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._acquisition.batch import Acquisition, distrust, uncertainties, untried, untuned_uncertainty
from .._acquisition.probes import Probes, explore
from .._analysis.noise import noise_note
from .._core import InputError, WeightedPoints, blas_threads, float64, listing, numbered
from .._runs.runs import ADAPTIVE, Plan, Runs
from .._samples import Source
from .._spaces import MAX_FUNCTIONS
from .._surrogate import (
    InputSpace,
    StackedPosterior,
    StackedSurrogate,
    TrainingSet,
    input_space,
)
from .._targets.calibration import WeightCalibration
from .._targets.mean import Mean
from .._targets.weighing import weigh
from .adaptive_fit import AdaptiveFit, encoded
from .goal import Goal
from .method import Fit, Method
from .rounds import RoundEnd, planned_tolerance, round_plan, round_size, rounds_of, runs_to_go
from .validation import check, holdout_error, unseen_runs

PROBED_FRACTION = 0.5  # The largest fraction of an ordinary round that goes to probes.
EXPLORED_FRACTION = 0.25  # The largest fraction of the rest that explores.


class AdaptiveMethod(Method):
    name = ADAPTIVE

    def __init__(self, source: Source, seed: int) -> None:
        self._source = source
        self._seed = seed
        self._target = Mean()

    @functools.cached_property
    def _space(self) -> InputSpace:
        return input_space(self._source)

    @functools.cached_property
    def _calibration(self) -> WeightCalibration:
        return WeightCalibration(self._source, self._space.candidates)

    @functools.cached_property
    def _probes(self) -> Probes:
        return Probes(self._source, self._space)

    def fit(self, runs: Runs, earlier: Sequence[Fit]) -> list[Fit]:
        successes, rounds = rounds_of(runs)
        count = len(successes.rows)
        if count > MAX_FUNCTIONS:
            raise InputError(
                f"There are {count:,} runs, and the adaptive method fits at most "
                f'{MAX_FUNCTIONS:,}. All are kept; go on with method="polynomial".'
            )
        if not rounds:
            return []
        known = {fit.key: fit for fit in earlier if isinstance(fit, AdaptiveFit)}
        fits: list[AdaptiveFit] = []
        warm_start: list[Any] = []
        posterior = None  # That of the last round so far. A fit that was restored has none.
        for index, end in enumerate(rounds):
            fit = known.get(end.key) or AdaptiveFit.restored(end, runs)
            if fit is None:
                if index and posterior is None:
                    posterior = self._posterior(rounds[index - 1], runs, warm_start, tunes=False)
                fit = self._fit(end, runs, warm_start, posterior)
            posterior = fit.posterior
            fits.append(dataclasses.replace(fit, posterior=None))
            warm_start += fit.tuned
        posterior = posterior or self._posterior(rounds[-1], runs, warm_start, tunes=False)
        return [*fits[:-1], self._latest(fits, posterior, runs)]

    def _posterior(
        self, end: RoundEnd, runs: Runs, warm_start: list[Any], tunes: bool
    ) -> StackedPosterior:
        points = end.successes.points
        surrogate = StackedSurrogate(self._space, end.tolerance, tunes)
        return surrogate.fit(TrainingSet.of(points, runs.values(points)), warm_start)

    def _fit(
        self, end: RoundEnd, runs: Runs, warm_start: list[Any], before: StackedPosterior | None
    ) -> AdaptiveFit:
        """Fit the runs up to the `end` of a round, weigh them, and test the fit from `before`."""
        rows = end.successes.rows
        posterior = self._posterior(end, runs, warm_start, tunes=True)
        with float64(), blas_threads(len(rows)):
            rule = weigh(posterior, rows, self._calibration)
            missed = holdout_error(before, posterior.runs)
            content = encoded(posterior, rule, missed, len(warm_start))
            # A fresh fit goes through its saved form too, so that a restored one cannot differ.
            fit = AdaptiveFit.decoded(content, end, runs)
        return dataclasses.replace(fit, posterior=posterior)

    def _latest(self, fits: list[AdaptiveFit], posterior: StackedPosterior, runs: Runs) -> Fit:
        """The last fit with its `posterior`, and with the doubts that its error does not show."""
        names = self._source.names or numbered(self._source.dimension)
        unspanned = np.compress(posterior.unspanned() > 0, names).tolist()
        if unspanned:
            cause = f"The runs do not span the samples of {listing(unspanned)}"
            note = f"{cause}, so every figure extrapolates."
        else:
            note = noise_note(posterior, [(fit.size, fit.residual) for fit in fits])
        trusted = not unspanned and not len(self._probes.due(runs).rows)
        return dataclasses.replace(
            fits[-1], posterior=posterior, check=check(fits), trusted=trusted, note=note
        )

    def plans_from_fit(self, runs: Runs, goal: Goal) -> bool:
        return not runs.unfinished(ADAPTIVE) and round_size(len(runs), goal) > 0

    def next_plan(self, runs: Runs, fits: Sequence[Fit], goal: Goal) -> Plan | None:
        budget_left = goal.max_runs - len(runs)
        tolerance = planned_tolerance(runs, goal)
        unfinished = runs.unfinished(ADAPTIVE)
        if unfinished and budget_left > 0:
            pending = runs.pending(unfinished)
            if len(pending.rows) <= budget_left:
                return unfinished
            return round_plan(runs, pending.take(slice(budget_left)), tolerance)
        if round_size(len(runs), goal) <= 0:
            return None
        with float64(), blas_threads(len(runs)):
            chosen = self._choose(runs, fits, goal)
        return round_plan(runs, chosen, tolerance) if len(chosen.rows) else None

    def _choose(self, runs: Runs, fits: Sequence[Fit], goal: Goal) -> WeightedPoints:
        """The samples of the next round: probes, and those that most reduce the mean's variance.

        A round that may be the last has all the probes, and no more runs than it needs. If only the
        check is lacking, none of its runs is left to the kernel's choice.
        """
        tolerance = planned_tolerance(runs, goal)
        latest = fits[-1] if fits and isinstance(fits[-1], AdaptiveFit) else None
        count = round_size(len(runs), goal)
        to_go = runs_to_go(fits, tolerance) if latest else np.inf
        only_check_left = latest is not None and to_go == 0 and not latest.confirmed(tolerance)
        if latest and (only_check_left or 0 < to_go < count):
            probes = self._probes.due(runs, latest.suspects)
            needed = max(math.ceil(to_go), len(probes.rows), unseen_runs(latest.size))
            count = round_size(len(runs), goal, needed)
        else:
            # The fraction holds over all rounds, however small they are.
            quota = int(PROBED_FRACTION * (len(runs) + count)) - int(PROBED_FRACTION * len(runs))
            probes = self._probes.due(runs, latest.suspects if latest else None, quota)
        probes = probes.take(slice(count))

        rng = np.random.default_rng([self._seed, len(runs)])
        taken = np.concatenate([runs.tried(), probes.points])
        free = untried(self._source, self._space, taken, at_least=2 * count)
        left = count - len(probes.rows)
        if latest and latest.posterior:
            # Under distrust the untuned kernel spreads the runs, and so takes over from exploring.
            fraction = EXPLORED_FRACTION * (1 - distrust(latest.residual, runs.tried()))
            wanted = left if only_check_left else int(fraction * left)
            explored = explore(latest.posterior, free, taken, wanted, rng)
            probes = probes.followed_by(explored)
            free = free.take(~np.isin(free.rows, explored.rows))
        if len(probes.rows) == count:
            return probes
        acquisition = self._acquisition(runs, latest, len(runs) + count, rng)
        made = len(runs.successes().rows)
        chosen = acquisition.choose(free, count - len(probes.rows), probes.points, made)
        return probes.followed_by(chosen)

    def _acquisition(
        self, runs: Runs, latest: AdaptiveFit | None, planned: int, rng: np.random.Generator
    ) -> Acquisition:
        if latest and latest.posterior:
            fitted = latest.posterior.runs
            untuned = untuned_uncertainty(self._space, fitted.points, latest.residual)
            unresolved = [untuned, *uncertainties(latest.posterior, latest.error)]
        else:
            successes, _ = rounds_of(runs)
            unresolved = [untuned_uncertainty(self._space, successes.points, residual=1.0)]
        return Acquisition(unresolved, self._target.importance, planned, rng)

    def exhausted(self, runs: Runs, goal: Goal) -> bool:
        return len(runs) < goal.max_runs  # With budget left, the sizes or samples have run out.
