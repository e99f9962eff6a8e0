"""The runs of the next adaptive round: probes, exploration, and a part for each target."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from .._acquisition.allocation import allocate, for_means
from .._acquisition.batch import (
    Acquisition,
    Focus,
    distrust,
    uncertainties,
    untried,
    untuned_uncertainty,
)
from .._acquisition.probes import Probes, explore
from .._core import WeightedPoints, distinct, locate
from .._runs.runs import Runs
from .._samples import Source
from .._surrogate import InputSpace, Points
from .._targets.aim import MeanTolerance
from .adaptive_fit import AdaptiveFit
from .goal import Goal
from .method import Demand, Fit
from .placement import ON_SAMPLES, Placement
from .rounds import planned_tolerance, round_size, rounds_of, runs_to_go
from .validation import unseen_runs

PROBED_FRACTION = 0.5  # The largest fraction of an ordinary round that goes to probes.
EXPLORED_FRACTION = 0.25  # The largest fraction of the rest that explores.
AIMED_GROWTH = 1 / 8  # Each fit moves a tail's edge, so rounds for a target add only this fraction,
FEWEST_AIMED = 4  # and at least so many runs.
SUSPECT_FRACTION = 0.25  # The largest fraction of such a round that goes to suspect samples.
OWN_GROWTH = 0.4  # A round after reuse adds this fraction of the new runs, as others do of all.
RUNS_PER_SUSPECT = 8  # Asynchronous fits are many, so their suspects get one of so many runs.
RUNS_PER_REPEAT = 8  # One of so many runs of a random model is a repeat, to measure its scatter.

MEANS = Focus([])  # Its uncertainties are those of the latest fit.


class Planner:
    """Chooses the runs that follow these `runs`, their `fits`, and those at `pending` points."""

    def __init__(
        self,
        space: InputSpace,
        probes: Probes,
        runs: Runs,
        fits: Sequence[Fit],
        goal: Goal,
        pending: Points,
        placement: Placement = ON_SAMPLES,
    ) -> None:
        self._space = space
        self._probes = probes
        self._runs = runs
        self._fits = fits
        self._goal = goal
        self._pending = pending
        self._placement = placement
        self._tried = np.concatenate([runs.tried(), pending])
        self._latest = fits[-1] if fits and isinstance(fits[-1], AdaptiveFit) else None

    @functools.cached_property
    def _tolerance(self) -> MeanTolerance:
        assert self._runs.layout is not None
        default = planned_tolerance(self._runs, self._goal)
        return self._goal.aim.mean_tolerance(self._runs.layout, default)

    @functools.cached_property
    def _to_go(self) -> float:
        """How many more runs the means need."""
        return runs_to_go(self._fits, self._tolerance) if self._latest else np.inf

    def compressed_set_is_settled(self) -> bool:
        """Whether the study would stop, if the candidates were all the samples."""
        latest = self._latest
        settled = latest and latest.compressed and latest.confirmed(self._tolerance)
        return bool(settled) and self._to_go == 0

    def choose(self, source: Source, demand: Demand | None, seed: int) -> WeightedPoints:
        """The samples of the round. `demand` is that of the targets other than the means.

        A round that may be the last has all the probes, and no more runs than it needs. If only the
        means' check is lacking, none of its runs is left to the kernel's choice.
        """
        latest = self._latest
        unchecked = latest is not None and not latest.confirmed(self._tolerance)
        only_check_left = demand is None and self._to_go == 0 and unchecked
        count, probes = self._size_and_probes(demand, only_check_left)

        rng = np.random.default_rng([seed, len(self._tried)])
        repeats = self._repeats_due(count - len(probes.rows))
        count -= repeats
        taken = np.concatenate([self._tried, probes.points])
        free = untried(source, self._space, taken, at_least=2 * count)
        left = count - len(probes.rows)
        chosen = probes
        if latest and latest.posterior:
            # Under distrust the untuned kernel spreads the runs, and so takes over from exploring.
            fraction = EXPLORED_FRACTION * (1 - distrust(latest.residual, self._tried))
            wanted = left if only_check_left else int(fraction * left)
            chosen = chosen.followed_by(explore(latest.posterior, free, taken, wanted, rng))

        movable = np.zeros(count, bool)  # The picks that serve the means.
        movable[len(probes.rows) : len(chosen.rows)] = not only_check_left
        foci = list(demand.foci()) if demand else []
        means_open = latest is None or (self._tolerance.parts and (self._to_go or unchecked))
        foci += [MEANS] if means_open or not foci else []
        # The foci take turns at coming first, so that none is starved in small rounds.
        foci = [foci[(place + len(self._fits)) % len(foci)] for place in range(len(foci))]
        for place, focus in enumerate(foci):
            share = math.ceil((count - len(chosen.rows)) / (len(foci) - place))
            drawn = self._for_scatter(focus, share, rng)
            chosen = chosen.followed_by(drawn)
            share -= len(drawn.rows)
            picks = self._acquired(focus, free, share, chosen, count, rng)
            movable[len(chosen.rows) :][: len(picks.rows)] = focus.candidates is None
            chosen = chosen.followed_by(picks)
        short = count - len(chosen.rows)  # A tail may run out of candidates.
        chosen = chosen.followed_by(self._acquired(MEANS, free, short, chosen, count, rng))
        chosen = self._placed(chosen, movable[: len(chosen.rows)])
        if not self._runs.stochastic:
            return chosen
        short = count - len(chosen.rows)  # There may be fewer distinct samples than runs.
        chosen = chosen.followed_by(self._drawn(self._space.candidates, short, rng))
        others = np.arange(len(probes.rows), len(chosen.rows))
        return chosen.followed_by(chosen.take(rng.permutation(others)[:repeats]))

    def _placed(self, chosen: WeightedPoints, movable: np.ndarray) -> WeightedPoints:
        """The `chosen` runs in their order, with the `movable` ones where they are to be made."""
        staying = chosen.take(~movable)
        others = np.concatenate([self._tried, staying.points])
        placed = self._placement(chosen.take(movable), others, self._runs, self._latest)
        order = np.argsort(movable, kind="stable")
        return staying.followed_by(placed).take(np.argsort(order))

    def _repeats_due(self, count: int) -> int:
        """How many of `count` runs should repeat others among them."""
        if not self._runs.stochastic:
            return 0
        made = len(self._tried) - len(distinct(self._tried)[0])
        return int(np.clip((len(self._tried) + count) // RUNS_PER_REPEAT - made, 0, count // 4))

    def _for_scatter(self, focus: Focus, count: int, rng: np.random.Generator) -> WeightedPoints:
        """The part of `count` runs for a `focus` that averages a random model's scatter."""
        posterior = self._latest.posterior if self._latest else None
        if not (self._runs.stochastic and posterior):
            return self._space.candidates.take(slice(0))
        if focus.candidates is not None:
            return self._drawn(focus.candidates, count, rng)
        return self._drawn(for_means(posterior), round(posterior.noise_fraction() * count), rng)

    def _drawn(
        self, candidates: WeightedPoints, count: int, rng: np.random.Generator
    ) -> WeightedPoints:
        usable = locate(candidates.points, self._runs.given_up()) < 0
        return allocate(candidates.take(usable), count, rng)

    def _size_and_probes(
        self, demand: Demand | None, only_check_left: bool
    ) -> tuple[int, WeightedPoints]:
        made = len(self._tried)
        latest = self._latest
        suspects = latest.suspects if latest else None
        count = round_size(made, self._goal)
        if self._goal.asynchronous:
            suspects = suspects and suspects.take(slice(math.ceil(count / RUNS_PER_SUSPECT)))
        if demand and self._to_go < count:
            aimed = max(FEWEST_AIMED, int(AIMED_GROWTH * made), math.ceil(self._to_go))
            count = round_size(made, self._goal, aimed)
            suspects = suspects and suspects.take(slice(int(SUSPECT_FRACTION * count)))
        needed = self._size_if_last(count, demand, only_check_left)
        if needed is None:
            # The fraction holds over all rounds, however small they are.
            unprobed = self._placement.unprobed(latest)
            before = max(0, made - unprobed)
            after = max(0, made + count - unprobed)
            quota = int(PROBED_FRACTION * after) - int(PROBED_FRACTION * before)
            probes = self._probes.due(self._runs, suspects, quota, self._pending)
        else:
            probes = self._probes.due(self._runs, suspects, pending=self._pending)
            count = round_size(made, self._goal, max(needed, len(probes.rows)))
        return count, probes.take(slice(count))

    def _size_if_last(self, usual: int, demand: Demand | None, only_check_left: bool) -> int | None:
        """The runs that the round needs if it may be the last, in place of the `usual` number."""
        if self._latest is None:
            return None
        for_check = unseen_runs(self._latest.size)
        # After reuse a few runs may do, so the rounds grow with the study's own runs alone.
        reused = self._runs.reused()
        after_reuse = max(for_check, int(OWN_GROWTH * (len(self._tried) - reused)))
        if reused and after_reuse < usual and not self._goal.asynchronous:
            return after_reuse
        if demand:
            return usual if demand.settled and self._to_go <= usual else None
        if only_check_left or 0 < self._to_go < usual:
            return max(math.ceil(self._to_go), for_check)
        return None

    def _acquired(
        self,
        focus: Focus,
        free: WeightedPoints,
        count: int,
        chosen: WeightedPoints,
        size: int,
        rng: np.random.Generator,
    ) -> WeightedPoints:
        """`count` runs for a `focus`, after those `chosen`."""
        if not count:
            return free.take(slice(0))
        if focus.candidates is None:
            focus = self._with_untuned(focus)
        pending = np.concatenate([self._pending, chosen.points])
        candidates = free if focus.candidates is None else focus.candidates
        candidates = candidates.take(locate(candidates.points, pending) < 0)
        planned = len(self._tried) + size
        acquisition = Acquisition(focus.uncertainties, focus.importance, planned, rng)
        made = len(self._runs.successes().rows)
        return acquisition.choose(candidates, count, pending, made)

    def _with_untuned(self, focus: Focus) -> Focus:
        """A focus on all the samples also balances the inputs that tuning may have ignored."""
        latest = self._latest
        if not (latest and latest.posterior):
            successes, _ = rounds_of(self._runs)
            return Focus([untuned_uncertainty(self._space, successes.points, residual=1.0)])
        posterior = latest.posterior
        untuned = untuned_uncertainty(self._space, posterior.runs.points, latest.residual)
        error = latest.error
        if self._goal.aim.targets and self._tolerance.parts:
            error = error * posterior.skeleton.allowed / latest.allowed(self._tolerance).mean
        tuned = focus.uncertainties or uncertainties(posterior, error)
        return focus._replace(uncertainties=[untuned, *tuned])
