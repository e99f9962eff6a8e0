"""The adaptive method: fit a surrogate, weigh the runs by it, and run where it may be wrong.

A round makes no pass over a large set. One for means and spreads uses a compressed set, and one for
tails a screened working set. All the samples are passed over only to confirm, and for a result.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._acquisition.probes import Probes
from .._analysis.noise import noise_note
from .._analysis.screening import LARGE_SET, working_set
from .._core import InputError, WeightedPoints, blas_threads, float64, listing, numbered
from .._runs.runs import ADAPTIVE, Plan, Runs
from .._samples import Source
from .._spaces import MAX_FUNCTIONS
from .._surrogate import FEWEST_FITTED, Covariate, StackedPosterior, StackedSurrogate, TrainingSet
from .._targets.calibration import WeightCalibration
from .._targets.weighing import Weighed, weigh
from .adaptive_fit import AdaptiveFit, encoded
from .compressed import SampleSets, shifted
from .goal import Goal
from .method import Chooser, Demand, Fit, Method
from .mismatch import disagree
from .placement import ON_SAMPLES, BetweenSamples
from .planner import Planner
from .rounds import RoundEnd, closing_plan, round_plan, round_size, rounds_of
from .validation import check, checked_fit, holdout_error


def _warm_start(fits: Sequence[Fit]) -> list[Any]:
    """The hyperparameters that these fits have tuned."""
    return [each for fit in fits if isinstance(fit, AdaptiveFit) for each in fit.tuned]


def _for_tails(rounds: Sequence[RoundEnd], runs: Runs) -> bool:
    assert runs.layout is not None
    return any(each.aim.has_tails(runs.layout) for each in rounds)


class AdaptiveMethod(Method):
    name = ADAPTIVE
    aims = True

    def __init__(self, source: Source, seed: int) -> None:
        self._source = source
        self._seed = seed
        self._sets = SampleSets(source)
        self._screened: tuple[bytes, Source] | None = None  # By the key of the fit that screened.
        self._confirmed: tuple[bytes, Weighed] | None = None  # The last on all the samples.

    @functools.cached_property
    def _probes(self) -> Probes:
        return Probes(self._source, self._sets.space)

    @functools.cached_property
    def _between_samples(self) -> BetweenSamples:
        return BetweenSamples(self._sets.space)

    def _rounds(self, runs: Runs) -> list[RoundEnd]:
        """The rounds, with the keys under which their fits are kept."""
        return rounds_of(runs)[1]

    def _covariate(self, end: RoundEnd, runs: Runs) -> Covariate | None:
        """What the fit of a round knows of the outputs beside its runs."""
        return None

    def fit(self, runs: Runs, earlier: Sequence[Fit]) -> list[Fit]:
        rounds = self._rounds(runs)
        count = len(runs) - len(runs.failures().rows)
        if count > MAX_FUNCTIONS:
            raise InputError(
                f"There are {count:,} runs, and the adaptive method fits at most "
                f'{MAX_FUNCTIONS:,}. All are kept; go on with method="polynomial".'
            )
        if not rounds:
            return []
        known = {fit.key: fit for fit in earlier if isinstance(fit, AdaptiveFit)}
        fits: list[AdaptiveFit] = []
        posterior = None  # That of the last round so far. A fit that was restored has none.
        for index, end in enumerate(rounds):
            fit = known.get(end.key) or AdaptiveFit.restored(end, runs)
            if fit is None:
                if index and posterior is None:
                    posterior = self._posterior(rounds[index - 1], runs, fits)
                fit = self._fit(rounds[: index + 1], runs, fits, posterior)
            posterior = fit.posterior
            fits.append(dataclasses.replace(fit, posterior=None, working_set=None))
        posterior = posterior or self._posterior(rounds[-1], runs, fits)
        latest = self._latest(fits, posterior, runs)
        samples = self._working_set(rounds, runs, fits, posterior)
        samples = self._sets.compressed.source if latest.compressed else samples
        return [*fits[:-1], dataclasses.replace(latest, working_set=samples)]

    def _posterior(
        self, end: RoundEnd, runs: Runs, fits: Sequence[Fit], tunes: bool = False
    ) -> StackedPosterior:
        """That at the `end` of a round, with the hyperparameters that the `fits` have left."""
        assert runs.layout is not None
        points = end.successes.points
        surrogate = StackedSurrogate(
            self._sets.space,
            end.tolerance,
            tunes,
            end.aim.entries(runs.layout),
            noisy=runs.stochastic,
            reused=runs.reused() > 0,
            covariate=self._covariate(end, runs),
        )
        return surrogate.fit(TrainingSet.of(points, runs.values(points)), _warm_start(fits))

    def _working_set(
        self, rounds: list[RoundEnd], runs: Runs, fits: Sequence[Fit], posterior: StackedPosterior
    ) -> Source | None:
        """What stands for a large set in the last of the `rounds`, if that is only for tails.

        The samples are screened anew whenever the runs pass a power of two.
        """
        assert runs.layout is not None
        aim = rounds[-1].aim
        is_large = (self._source.extent or 0) >= LARGE_SET
        if runs.stochastic or not is_large or not aim.only_tails(runs.layout):
            return None
        stages = [(end.aim, len(end.successes.rows).bit_length()) for end in rounds]
        first = stages.index(stages[-1])
        key = rounds[first].key
        if self._screened is None or self._screened[0] != key:
            if first < len(rounds) - 1:
                posterior = self._posterior(rounds[first], runs, fits[: first + 1])
            with float64():
                self._screened = key, working_set(posterior, self._source, aim.tails(runs.layout))
        return self._screened[1]

    def _fit(
        self,
        rounds: list[RoundEnd],
        runs: Runs,
        fits: Sequence[Fit],
        before: StackedPosterior | None,
    ) -> AdaptiveFit:
        """Fit the runs of these `rounds`, weigh them, and test the fit from `before` the last."""
        end = rounds[-1]
        rows = end.successes.rows
        posterior = self._posterior(end, runs, fits, tunes=True)
        samples = self._working_set(rounds, runs, fits, posterior)
        for_tails = _for_tails(rounds, runs)
        calibration = self._sets.whole if for_tails else self._sets.compressed
        compressed = self._sets.differ and not for_tails
        with float64(), blas_threads(len(rows)):
            rule = weigh(posterior, rows, calibration, samples, for_tails)
            missed = holdout_error(before, posterior.runs)
            content = encoded(posterior, rule, missed, len(_warm_start(fits)), compressed)
            # A fresh fit goes through its saved form too, so that a restored one cannot differ.
            fit = AdaptiveFit.decoded(content, end, runs)
        return dataclasses.replace(fit, posterior=posterior)

    def on_all_samples(self, runs: Runs, fit: Fit) -> Fit:
        assert isinstance(fit, AdaptiveFit)
        confirmed = self._confirmed
        if confirmed is None or confirmed[0] != fit.key:
            self._confirmed = confirmed = fit.key, self._weighed(fit, runs, self._sets.whole)
        return fit.with_rule(confirmed[1])

    def _weighed(self, fit: Fit, runs: Runs, calibration: WeightCalibration) -> Weighed:
        assert fit.posterior is not None
        for_tails = _for_tails(rounds_of(runs)[1], runs)
        with float64(), blas_threads(fit.size):
            return weigh(fit.posterior, fit.nodes.rows, calibration, for_tails=for_tails)

    def history(self, runs: Runs, fits: Sequence[Fit], finest: Fit) -> list[Fit]:
        """The last fit tells how far the candidates' moments are from those of all the samples."""
        earlier = [fit for fit in fits[:-1] if isinstance(fit, AdaptiveFit)]
        if not any(fit.compressed for fit in earlier):
            return [*earlier, finest]
        last = fits[-1]
        assert isinstance(last, AdaptiveFit)
        if not last.compressed:
            last = last.with_rule(self._weighed(last, runs, self._sets.compressed))
        return [*(shifted(fit, last, finest) if fit.compressed else fit for fit in earlier), finest]

    def exact_weights(self, runs: Runs, points: np.ndarray) -> np.ndarray | None:
        return self._sets.exact_weights(points)

    def before_check(self, runs: Runs, fits: Sequence[Fit]) -> Fit | None:
        index = checked_fit(fits)
        if index is None:
            return None
        _, rounds = rounds_of(runs)
        posterior = self._posterior(rounds[index], runs, fits[: index + 1])
        return dataclasses.replace(fits[index], posterior=posterior)

    def reuse_disagrees(self, runs: Runs, fits: Sequence[Fit]) -> bool:
        successes = [run for run in runs.by_key.values() if run.values is not None]
        reused = [run for run in successes if run.reused]
        own = [run for run in successes if not run.reused]
        if len(reused) < FEWEST_FITTED or not own:
            return False
        first, *_ = rounds_of(runs)[1]
        points = runs.request(reused).points
        values = np.array([run.values for run in reused])
        # The first fit's kernels serve, unless it has seen other runs too.
        alone = np.array_equal(first.successes.points, points)
        surrogate = StackedSurrogate(self._sets.space, first.tolerance, noisy=runs.stochastic)
        with float64(), blas_threads(len(reused)):
            warm_start = _warm_start(fits[:1]) if alone else ()
            return disagree(surrogate.fit(TrainingSet.of(points, values), warm_start), own)

    def _latest(
        self, fits: list[AdaptiveFit], posterior: StackedPosterior, runs: Runs
    ) -> AdaptiveFit:
        """The last fit with its `posterior`, and with the doubts that its error does not show."""
        names = self._source.names or numbered(self._source.dimension)
        unspanned = np.compress(posterior.unspanned() > 0, names).tolist()
        if unspanned:
            cause = f"The runs do not span the samples of {listing(unspanned)}"
            note = f"{cause}, so every figure extrapolates."
        elif runs.stochastic:
            note = ""
        else:
            note = noise_note(posterior, [(fit.size, fit.residual) for fit in fits])
        trusted = not unspanned and not len(self._probes.due(runs).rows)
        return dataclasses.replace(
            fits[-1], posterior=posterior, check=check(fits), trusted=trusted, note=note
        )

    def plans_from_fit(self, runs: Runs, goal: Goal) -> bool:
        between_rounds = goal.asynchronous or not runs.unfinished(ADAPTIVE)
        return between_rounds and round_size(len(runs), goal) > 0

    def closing_plan(self, runs: Runs, goal: Goal) -> Plan | None:
        return closing_plan(runs, goal)

    def next_plan(
        self, runs: Runs, fits: Sequence[Fit], goal: Goal, demand: Demand | None
    ) -> Plan | None:
        budget_left = goal.max_runs - len(runs)
        unfinished = runs.unfinished(ADAPTIVE)
        if unfinished and budget_left > 0:
            pending = [run for run in unfinished.runs if run.key not in runs.by_key]
            if len(pending) <= budget_left:
                return unfinished
            return round_plan(runs, pending[:budget_left], goal)
        if round_size(len(runs), goal) <= 0:
            return None
        chosen = self.chooser(runs, fits, goal, demand)(runs.tried()[:0], None)
        return round_plan(runs, runs.new_runs(chosen), goal) if len(chosen.rows) else None

    def chooser(
        self, runs: Runs, fits: Sequence[Fit], goal: Goal, demand: Demand | None
    ) -> Chooser:
        planner = Planner(self._sets.space, self._probes, runs, fits, goal, runs.tried()[:0])
        if planner.compressed_set_is_settled():  # What is left to find lies in the other samples.
            fits = [*fits[:-1], self.on_all_samples(runs, fits[-1])]

        placement = self._between_samples if goal.relax else ON_SAMPLES

        def choose(pending: np.ndarray, count: int | None) -> WeightedPoints:
            sized = goal if count is None else goal._replace(batch=count)
            planner = Planner(self._sets.space, self._probes, runs, fits, sized, pending, placement)
            with float64(), blas_threads(len(runs)):
                return planner.choose(self._source, demand, self._seed)

        return choose

    def exhausted(self, runs: Runs, goal: Goal) -> bool:
        return len(runs) < goal.max_runs  # With budget left, the sizes or samples have run out.
