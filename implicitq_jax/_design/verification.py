"""Whether runs at a design have verified it, and the verdict on it.

A design is verified by the latest runs if they are all at it, and meet the rare values of each
input. Its errors are then at least what those runs have changed. It has converged if it meets the
limits with those errors, the objective's error meets the tolerance, and so does its regret.
"""

import dataclasses
import functools

import numpy as np

from .._core import WeightedPoints
from .._runs.failures import clustered
from .._runs.region import region
from .._samples import exact_weights
from .._study.caveats import floor_notes
from .._study.method import Verdict
from .._study.progress import Progress
from .._study.result import Status
from .._study.validation import FEWEST_UNSEEN
from .._surrogate import FEWEST_FITTED
from .._targets.protocol import Target
from .decision import Decision
from .fit import Assessment, JointFit

AT_FLOOR = 1.5  # An error of at most so many times its floor is as small as runs can make it.
NEAR_ZERO = 1e-3  # Of the objective's range over the designs.
UNVERIFIED = Verdict(Status.UNFINISHED, "Runs at the design have not verified it.")
INFEASIBLE_NOTE = "No design that meets the limits was found. This is the nearest."
EDGE_NOTE = (
    "The model fails at designs nearby, and the search has kept clear of them. A design nearer to "
    "them may be better by more than the tolerance."
)
SEARCH_NOTE = "A better design, or a rare failure, could still hide where no run has been."


@dataclasses.dataclass(frozen=True, eq=False)
class Verification:
    """That of a `design`, by the runs of a `fit`. Its last round has `added` successes."""

    fit: JointFit
    design: np.ndarray
    added: int

    def _samples_at_design(self, points: np.ndarray) -> np.ndarray:
        space = self.fit.setting.space
        return space.samples_in(points[space.is_at(self.design, points)])

    def tried(self) -> np.ndarray:
        """The samples that have been run at the design, with or without success."""
        return self._samples_at_design(self.fit.runs.tried())

    def successes(self) -> int:
        return len(self._samples_at_design(self.fit.successes.points))

    def probes(self) -> WeightedPoints:
        """The samples that it still needs: for its own rare inputs, and then for those of all."""
        space = self.fit.setting.space
        own = space.single_cover.lacking(self.tried())
        everywhere = np.concatenate([space.samples_in(self.fit.runs.tried()), own.points])
        return own.followed_by(space.cover.lacking(everywhere))

    @functools.cached_property
    def exhaustive(self) -> bool:
        """Whether every sample has been run at the design."""
        samples = self.fit.setting.space.samples
        tried = self.tried()
        return len(tried) > 0 and exact_weights(samples, tried) is not None

    @functools.cached_property
    def _seen(self) -> int:
        """How many runs come before those that check the fit."""
        points = self.fit.successes.points
        elsewhere = np.flatnonzero(~self.fit.setting.space.is_at(self.design, points))
        since = max(FEWEST_FITTED, elsewhere.max(initial=0) + 1)
        return max(since, len(points) - max(FEWEST_UNSEEN, self.added))

    @functools.cached_property
    def done(self) -> bool:
        checked = len(self.fit.successes.rows) - self._seen >= FEWEST_UNSEEN
        return self.exhaustive or (checked and not len(self.probes().rows))

    @functools.cached_property
    def assessment(self) -> Assessment:
        found = self.fit.assess(self.design)
        if self.exhaustive or self._seen >= len(self.fit.successes.rows):
            return found
        return found.widened(self.fit.first(self._seen).assess(self.design))


def _progress(at: Assessment) -> list[Progress]:
    """That of the objective, and of any constraint's target that has a tolerance of its own."""
    problem = at.problem
    found = []
    for target, evaluation in at.evaluations.items():
        tolerance = target.tolerance(problem.tolerance)
        if target == problem.objective or tolerance is not problem.tolerance:
            allowed = np.maximum(tolerance.allowed(evaluation.figures.value), evaluation.rounding)
            found.append(Progress(target, evaluation, allowed))
    return found


def _limit_notes(at: Assessment, decision: Decision) -> list[str]:
    """What to say of the limits that the design breaks, or may break."""
    bounded = decision.fit.bounded
    figures = at.bounded()
    notes: dict[tuple[Target, float], str] = {}
    for place in np.flatnonzero(~(bounded.excess(figures, errors=1) <= 0)):
        verb = "breaks" if bounded.excess(figures, errors=-1)[place] > 0 else "may break"
        target = bounded.targets[place]
        limit = bounded.limits[place]
        found = f"{figures.value[place]:.4g} ± {figures.error[place]:.2g}"
        note = f"The design {verb} the limit of {limit:.10g}: the {target} is {found}."
        notes.setdefault((target, limit), note)
    return list(notes.values())


def limits_are_settled(at: Assessment, decision: Decision) -> bool:
    """Whether a design meets the limits, or more runs would not find one that is known to."""
    figures = at.bounded()
    bounded = decision.fit.bounded
    doubtful = ~(bounded.excess(figures, errors=1) <= 0)
    if not doubtful.any():
        return True
    broken = (bounded.excess(figures, errors=-1) > 0).any()
    at_floor = (figures.error <= AT_FLOOR * figures.floor)[doubtful].all()
    return decision.none_feasible() and bool(broken or at_floor)


def _shortfalls(at: Assessment, decision: Decision) -> list[str]:
    """What to say of the regret and the errors, where they exceed the tolerance."""
    notes = []
    regret = decision.regrets(at.design).max()
    if not regret <= at.allowed_regret():
        notes.append(f"Another design may be better by {regret:.2g}, more than the tolerance.")
    if short := " or ".join(str(each.target) for each in _progress(at) if not each.settled()):
        notes.append(f"The tolerance is not met for the {short}.")
    near_zero = abs(at.objective().value) <= NEAR_ZERO * decision.objective_range()
    if notes and near_zero and not at.problem.objective_tolerance().atol:
        notes.append("The objective is near 0, where a relative tolerance fails. Give atol.")
    return notes


def verdict(verification: Verification, decision: Decision) -> Verdict:
    at = verification.assessment
    progress = _progress(at)
    limits = _limit_notes(at, decision)
    space = verification.fit.setting.space
    floors = [note for each in progress for note in floor_notes(each, space.samples.extent)]
    shortfalls = _shortfalls(at, decision)
    runs = verification.fit.runs

    def with_notes(status: Status, *first: str) -> Verdict:
        return Verdict(status, " ".join([*first, *limits, *floors]))

    if not verification.successes():
        return with_notes(Status.UNFINISHED, "No run at the design has succeeded.", *shortfalls)
    if not verification.done:
        return with_notes(*UNVERIFIED, *shortfalls)
    if len(space.unexplored(runs)):
        return with_notes(Status.UNFINISHED, "A part of the bounds has had no run.", *shortfalls)
    if len(at.analysis.failed) and clustered(runs):
        cause = f"The model fails at this design, and in a whole region, {region(runs)}."
        return with_notes(Status.FAILING_REGION, cause)
    if not limits_are_settled(at, decision):
        return with_notes(Status.UNFINISHED, *shortfalls)
    if (decision.fit.bounded.excess(at.bounded(), errors=-1) > 0).any():
        return with_notes(Status.INFEASIBLE, INFEASIBLE_NOTE)
    if shortfalls:
        return with_notes(Status.UNFINISHED, *shortfalls)
    if limits or not all(each.met() for each in progress):
        return with_notes(Status.UNRESOLVED)
    near_failures = decision.landscape.may_fail(at.design)
    return with_notes(Status.CONVERGED, EDGE_NOTE if near_failures else SEARCH_NOTE)
