"""The runs of the next round of a search: a first spread, runs at the rivals, or a verification."""

import itertools
from collections.abc import Iterator

import numpy as np

from .._acquisition.batch import Acquisition, Uncertainty, mean_importance
from .._acquisition.probes import distinct_untried
from .._core import WeightedPoints, ceil_div
from .._runs.runs import Runs
from .._study.goal import Goal
from .._study.rounds import round_size
from .._study.validation import unseen_runs
from .._surrogate import FEWEST_FITTED, Posterior
from .._targets.protocol import Target
from .decision import Decision
from .joint import PAIRED_DESIGNS, JointSpace, paired
from .landscape import Landscape
from .verification import Verification, limits_are_settled

GROWTH = 1 / 14  # Each fit moves the rivals, so a round at them adds only this fraction,
FEWEST_AT_RIVALS = 2  # and at least so many runs.
FEWEST_AT_LIMITS = 3  # A verification has at least so many runs besides its probes.
JITTER = 0.05  # Every other run lies about so many ranges from its rival, to show the slopes.
HEADROOM = 0.7  # A regret is rough, so a verification waits for this fraction of the tolerance.
REDUCIBLE = 4  # A verification may bring an error of so many tolerances down to one.
FEWEST_LAST = 4  # So many runs of a budget are kept for the design that is returned,
LAST_FRACTION = 1 / 16  # or this fraction of them.


def _at_designs(
    designs: np.ndarray, space: JointSpace, runs: Runs, rng: np.random.Generator
) -> WeightedPoints:
    """A run at each of the `designs`. Half of the samples are probes, and the others are drawn."""
    probes = space.cover.lacking(space.samples_in(runs.tried())).take(slice(len(designs) // 2))
    candidates = space.of_samples.candidates
    keys = rng.exponential(size=len(candidates.rows)) / candidates.weights
    drawn = candidates.take(np.resize(np.argsort(keys), len(designs) - len(probes.rows)))
    return distinct_untried(paired(designs, probes.followed_by(drawn)), runs.tried())


def first_runs(
    space: JointSpace, runs: Runs, goal: Goal, rng: np.random.Generator
) -> WeightedPoints:
    """A Latin hypercube of the designs that a first round lacks. It takes up to half the budget."""
    size = max(FEWEST_FITTED, min(max(space.first_size(), goal.workers()), goal.max_runs // 2))
    count = np.clip(size - len(runs.successes().rows), 0, goal.max_runs - len(runs))
    return _at_designs(space.designs.latin_hypercube(count, rng), space, runs, rng)


class Planner:
    """Chooses the runs that follow a `decision`, and the `verification` of its latest design."""

    def __init__(
        self, decision: Decision, verification: Verification, goal: Goal, rng: np.random.Generator
    ) -> None:
        self._decision = decision
        self._verification = verification
        self._goal = goal
        self._rng = rng
        self._runs = decision.fit.runs
        self._space = decision.fit.setting.space

    def choose(self) -> WeightedPoints:
        """The last few runs of a budget go to the incumbent, whether or not it is settled."""
        made = len(self._runs)
        spare = self._goal.max_runs - made - max(FEWEST_LAST, int(LAST_FRACTION * made))
        if spare > 0 and len((exploring := self._exploring(spare)).rows):
            return exploring
        if spare <= 0 or self._is_settled():
            design = self._design_to_verify(last=spare <= 0)
            if design is not None and len((chosen := self._verifying(design)).rows):
                return chosen
        wanted = round_size(made, self._goal, max(FEWEST_AT_RIVALS, int(GROWTH * made)))
        return self._at_rivals(min(wanted, max(1, spare)))

    def _exploring(self, most: int) -> WeightedPoints:
        """Runs in any part of the bounds that has had none, as densely as in a first round."""
        space = self._space
        designs = space.unexplored(self._runs)
        count = min(most, ceil_div(len(designs) * space.first_size(), PAIRED_DESIGNS))
        return _at_designs(self._rng.permutation(designs)[:count], space, self._runs, self._rng)

    def _size(self, probes: WeightedPoints) -> int:
        """That of a verification with these `probes`."""
        needed = max(unseen_runs(len(self._runs)), len(probes.rows) + FEWEST_AT_LIMITS)
        return round_size(len(self._runs), self._goal._replace(batch=None), needed)

    def _is_near_best(self, design: np.ndarray, tolerances: float = 1.0) -> bool:
        allowed = tolerances * self._decision.anchor.allowed_regret()
        return self._decision.regrets(design).max() <= allowed

    def _is_settled(self) -> bool:
        """Whether a verification may well be the last round.

        One fit may be sure by chance, so a design that the fit before has chosen must be good too.
        """
        anchor = self._decision.anchor
        precise = anchor.objective().error <= REDUCIBLE * anchor.allowed_regret()
        earlier = self._space.designs_in(self._runs.plans[-1].nodes.points)[:FEWEST_AT_RIVALS]
        allowed = filter(self._space.designs.allows, earlier)
        is_sure = precise and self._is_near_best(self._decision.incumbent, HEADROOM)
        return is_sure and any(map(self._is_near_best, allowed))

    def _design_to_verify(self, last: bool) -> np.ndarray | None:
        """The latest design if it will do, since it has runs already; or else the incumbent."""
        begun = self._verification
        if begun.successes() > 1 and self._will_do(begun.design):
            return begun.design
        design = self._decision.corrected().design
        return design if last or self._will_do(design) else None

    def _will_do(self, design: np.ndarray) -> bool:
        decision = self._decision
        is_near_best = self._is_near_best(design)
        return is_near_best and limits_are_settled(decision.fit.assess(design), decision)

    def _verifying(self, design: np.ndarray) -> WeightedPoints:
        """Probes, the samples at which the fit is least credible or has failed, and aimed runs."""
        space = self._space
        fit = self._decision.fit
        probes = Verification(fit, design, 0).probes()
        count = self._size(probes)
        aimed = min(FEWEST_AT_LIMITS, count // 2)
        chosen = distinct_untried(paired(design, probes), self._runs.tried()).take(
            slice(count - aimed)
        )
        rows, failed = self._runs.failures()
        doubts = WeightedPoints(space.samples_in(failed), np.zeros(len(rows)), rows)
        doubts = paired(design, doubts.take(np.flatnonzero(rows >= 0)[-2:]))
        chosen = chosen.followed_by(doubts).followed_by(fit.assess(design).suspects)
        chosen = distinct_untried(chosen, self._runs.tried()).take(slice(count - aimed))
        landscape = self._decision.landscape
        for figure in itertools.islice(self._figures(landscape, design), count - len(chosen.rows)):
            chosen = chosen.followed_by(self._run_for(landscape, design, figure, chosen))
        return chosen

    def _at_rivals(self, count: int) -> WeightedPoints:
        """A run at each rival in turn, from the one that gains most."""
        decision = self._decision
        order = np.argsort(-decision.regrets(decision.incumbent), kind="stable")
        chosen = self._space.of_pairs.candidates.take(slice(0))
        for turn, index in enumerate(np.resize(order, count), len(self._runs)):
            (design, _), landscape = decision.rivals[index]
            figure = next(itertools.islice(self._figures(landscape, design), turn // 2, None))
            if turn % 2:
                design = self._space.designs.near(design, JITTER, self._rng)
            chosen = chosen.followed_by(self._run_for(landscape, design, figure, chosen))
        if len(chosen.rows):
            return chosen
        designs = self._space.designs.latin_hypercube(count, self._rng)
        return _at_designs(designs, self._space, self._runs, self._rng)

    def _figures(self, landscape: Landscape, design: np.ndarray) -> Iterator[int]:
        """The figures that matter at a design, over and over: the objective, and limits nearby."""
        bounded = landscape.bounded
        first = int(isinstance(landscape.problem.objective, Target))
        slack = -landscape(design).values[1 : 1 + len(bounded.limits)]
        reach = bounded.margins(self._decision.anchor.bounded().error)
        near = np.flatnonzero(slack <= 3 * reach + 1e-3 * np.abs(slack).max(initial=0))
        return itertools.cycle([*range(first), *(first + near)] or [int(slack.argmin())])

    def _run_for(
        self, landscape: Landscape, design: np.ndarray, figure: int, chosen: WeightedPoints
    ) -> WeightedPoints:
        """The node at which a run would tell most about one `figure` at this `design`."""
        surface = landscape.surface
        influences = np.abs(landscape(design).by_outputs[figure]) * surface.scales
        entry = surface.entries[influences.sum(axis=0).argmax()]
        weights = influences.sum(axis=1) / (influences.sum() or 1) + 1e-3 * surface.rule.weights
        nodes = paired(design, surface.rule._replace(weights=weights)).take(weights > 0)
        nodes = distinct_untried(nodes, np.concatenate([self._runs.tried(), chosen.points]))
        uncertainty = Uncertainty(self._posterior_of(entry))
        acquisition = Acquisition([uncertainty], mean_importance, len(self._runs), self._rng)
        return acquisition.choose(nodes, 1, chosen.points, len(self._runs))

    def _posterior_of(self, entry: int) -> Posterior:
        """The stack that has most say in an entry of the output."""
        posterior = self._decision.posterior
        if not posterior.groups:
            return posterior
        column = np.abs(posterior.standardised_mixing()[:, entry]).argmax()
        return next(stack for columns, stack in posterior.groups if column in columns)
