"""The runs of the next adaptive round: probes, exploration, and a part for each target."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from .._acquisition.batch import (
    Acquisition,
    Focus,
    distrust,
    uncertainties,
    untried,
    untuned_uncertainty,
)
from .._acquisition.probes import Probes, explore
from .._core import WeightedPoints, locate
from .._runs.runs import Runs
from .._samples import Source
from .._surrogate import InputSpace
from .._targets.aim import MeanTolerance
from .adaptive_fit import AdaptiveFit
from .goal import Goal
from .method import Demand, Fit
from .rounds import planned_tolerance, round_size, rounds_of, runs_to_go
from .validation import unseen_runs

PROBED_FRACTION = 0.5  # The largest fraction of an ordinary round that goes to probes.
EXPLORED_FRACTION = 0.25  # The largest fraction of the rest that explores.
AIMED_GROWTH = 1 / 8  # Each fit moves a tail's edge, so rounds for a target add only this fraction,
FEWEST_AIMED = 4  # and at least so many runs.
SUSPECT_FRACTION = 0.25  # The largest fraction of such a round that goes to suspect samples.

MEANS = Focus([])  # Its uncertainties are those of the latest fit.


class Planner:
    """Chooses the round that follows these `runs` and their `fits`."""

    def __init__(
        self, space: InputSpace, probes: Probes, runs: Runs, fits: Sequence[Fit], goal: Goal
    ) -> None:
        self._space = space
        self._probes = probes
        self._runs = runs
        self._fits = fits
        self._goal = goal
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
        runs = self._runs
        latest = self._latest
        unchecked = latest is not None and not latest.confirmed(self._tolerance)
        only_check_left = demand is None and self._to_go == 0 and unchecked
        count, probes = self._size_and_probes(demand, only_check_left)

        rng = np.random.default_rng([seed, len(runs)])
        taken = np.concatenate([runs.tried(), probes.points])
        free = untried(source, self._space, taken, at_least=2 * count)
        left = count - len(probes.rows)
        chosen = probes
        if latest and latest.posterior:
            # Under distrust the untuned kernel spreads the runs, and so takes over from exploring.
            fraction = EXPLORED_FRACTION * (1 - distrust(latest.residual, runs.tried()))
            wanted = left if only_check_left else int(fraction * left)
            chosen = chosen.followed_by(explore(latest.posterior, free, taken, wanted, rng))

        foci = list(demand.foci()) if demand else []
        means_open = latest is None or (self._tolerance.parts and (self._to_go or unchecked))
        foci += [MEANS] if means_open or not foci else []
        # The foci take turns at coming first, so that none is starved in small rounds.
        foci = [foci[(place + len(self._fits)) % len(foci)] for place in range(len(foci))]
        for place, focus in enumerate(foci):
            share = math.ceil((count - len(chosen.rows)) / (len(foci) - place))
            chosen = chosen.followed_by(self._acquired(focus, free, share, chosen, count, rng))
        short = count - len(chosen.rows)  # A tail may run out of candidates.
        return chosen.followed_by(self._acquired(MEANS, free, short, chosen, count, rng))

    def _size_and_probes(
        self, demand: Demand | None, only_check_left: bool
    ) -> tuple[int, WeightedPoints]:
        made = len(self._runs)
        latest = self._latest
        suspects = latest.suspects if latest else None
        count = round_size(made, self._goal)
        if demand and self._to_go < count:
            aimed = max(FEWEST_AIMED, int(AIMED_GROWTH * made), math.ceil(self._to_go))
            count = round_size(made, self._goal, aimed)
            suspects = suspects and suspects.take(slice(int(SUSPECT_FRACTION * count)))
        if latest and demand and demand.settled and self._to_go <= count:
            probes = self._probes.due(self._runs, suspects)
            count = round_size(made, self._goal, max(count, len(probes.rows)))
        elif latest and not demand and (only_check_left or 0 < self._to_go < count):
            probes = self._probes.due(self._runs, suspects)
            needed = max(math.ceil(self._to_go), len(probes.rows), unseen_runs(latest.size))
            count = round_size(made, self._goal, needed)
        else:
            # The fraction holds over all rounds, however small they are.
            quota = int(PROBED_FRACTION * (made + count)) - int(PROBED_FRACTION * made)
            probes = self._probes.due(self._runs, suspects, quota)
        return count, probes.take(slice(count))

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
        candidates = free if focus.candidates is None else focus.candidates
        candidates = candidates.take(locate(candidates.points, chosen.points) < 0)
        planned = len(self._runs) + size
        acquisition = Acquisition(focus.uncertainties, focus.importance, planned, rng)
        made = len(self._runs.successes().rows)
        return acquisition.choose(candidates, count, chosen.points, made)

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
