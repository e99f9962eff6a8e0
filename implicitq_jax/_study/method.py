"""What a study needs of a method: to fit the runs, and to plan the next ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from .._acquisition.batch import Focus
from .._analysis.analysis import Analysis
from .._core import WeightedPoints
from .._rule import statistics
from .._runs.runs import Plan, Request, Runs, empty_request
from .._samples import Source, exact_weights
from .._spaces import Space
from .._surrogate import StackedPosterior
from .._targets.aim import MeanTolerance
from .._targets.statistic import ROUNDING
from .goal import Goal
from .result import Status

STD_TOLERANCE = 0.15  # The relative error that a converged study's `std` may have.


class Errors(NamedTuple):
    """Errors of the outputs' means and of their standard deviations."""

    mean: np.ndarray | float
    std: np.ndarray | float

    def over(self, allowed: "Errors") -> float:
        """The largest ratio of one of these to the one `allowed`."""
        with np.errstate(all="ignore"):
            ratios = map(np.divide, self, allowed)
            return float(max(np.nan_to_num(each, posinf=np.inf).max() for each in ratios))


class Verdict(NamedTuple):
    """The `status` that the estimates have earned, and a `note` that says why."""

    status: Status
    note: str

    def message(self, runs: Runs) -> str:
        outcome = "Converged" if self.status is Status.CONVERGED else "Not converged"
        reused = f", {runs.reused()} of them reused" if runs.reused() else ""
        cheap = f", and {len(runs.cheap.by_key)} of low fidelity" if runs.cheap.by_key else ""
        return f"{outcome} after {len(runs)} runs{reused}{cheap}. {self.note}".strip()


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """What a method makes of the runs up to some round: a rule, and its flat statistics."""

    size: int  # The number of runs, or of a polynomial rule's functions.
    nodes: WeightedPoints
    space: Space | None  # The inputs' functions for which the rule is exact, if they have a name.
    mean: np.ndarray
    std: np.ndarray
    error: np.ndarray
    rounding: np.ndarray  # An error of this size meets every tolerance.
    error_of_std: np.ndarray | float = 0.0
    check: Errors = Errors(0.0, 0.0)  # What unseen runs have shown, if the method makes a check.
    trusted: bool = True  # False if the method wants more runs before it stands by the error.
    note: str = ""  # What the result's message should add.
    posterior: StackedPosterior | None = None  # Only the latest fit keeps one, to save memory.
    working_set: Source | None = None  # What the fit was weighed on, if not on all the samples.
    # A fit over many designs brings these two. They are of the design that it has chosen.
    analysis: Analysis | None = None
    verdict: Verdict | None = None

    @classmethod
    def of(cls, nodes: WeightedPoints, values: np.ndarray, **fields: Any) -> Self:
        """The fit whose rule is `nodes`, at which the model has these `values`."""
        mean = statistics.mean(nodes.weights, values)
        std = statistics.std(nodes.weights, values)
        rounding = ROUNDING * np.abs(values).max(axis=0)
        return cls(nodes=nodes, mean=mean, std=std, rounding=rounding, **fields)

    def allowed(self, tolerance: MeanTolerance) -> Errors:
        """The errors that a converged study may have.

        An output that hardly varies beside others, as at a field's edge, needs no precise `std`.
        """
        of_mean = np.maximum(tolerance.allowed(self.mean), self.rounding)
        negligible = np.minimum(of_mean, STD_TOLERANCE * self.std.max())
        of_std = np.maximum(self.std_allowed(), negligible)
        return Errors(of_mean, np.where(np.isinf(of_mean), np.inf, of_std))

    def std_allowed(self) -> np.ndarray:
        return np.maximum(STD_TOLERANCE * self.std, self.rounding)

    def shortfall(self, tolerance: MeanTolerance) -> float:
        """The largest ratio of an error to the one that is allowed."""
        return Errors(self.error, self.error_of_std).over(self.allowed(tolerance))

    def confirmed(self, tolerance: MeanTolerance) -> bool:
        """Whether runs that the fit had not seen have borne it out to that accuracy."""
        return self.trusted and self.check.over(self.allowed(tolerance)) <= 1

    def saved(self) -> dict[bytes, bytes]:
        """What `Runs.fits` should keep, so that another process need not fit these runs again."""
        return {}


class Demand(NamedTuple):
    """What the targets other than the means ask of the next round."""

    foci: Callable[[], list[Focus]]
    settled: bool  # Whether their errors are small enough, so that only a check is lacking.


Chooser = Callable[[np.ndarray, int | None], WeightedPoints]
"""Gives samples to run beside those at some pending points: so many, or as many as it sees fit."""


class Method(Protocol):
    """A method changes nothing, and gives the same answers for the same runs."""

    name: str
    aims: bool = False  # Whether its runs follow the targets, and check them.
    reasons: Mapping[Status, str] = {}  # Its own words for why a study has ended.

    def fit(self, runs: Runs, earlier: Sequence[Fit]) -> list[Fit]:
        """A fit for each round, or none while the runs make no rule. `earlier` ones save work."""

    def plans_from_fit(self, runs: Runs, goal: Goal) -> bool:
        """Whether `next_plan` will look at the fits of these runs."""

    def next_plan(
        self, runs: Runs, fits: Sequence[Fit], goal: Goal, demand: Demand | None
    ) -> Plan | None:
        """The unfinished plan or the next one, if there is one within the budget.

        Raises:
            NoRuleError: If no positive rule exists without the failed samples.
        """

    def chooser(
        self, runs: Runs, fits: Sequence[Fit], goal: Goal, demand: Demand | None
    ) -> Chooser:
        """What chooses runs from these `fits` while others are pending, if the method can."""
        raise TypeError(f"The {self.name} method plans whole rules only.")

    def closing_plan(self, runs: Runs, goal: Goal) -> Plan | None:
        """A plan that lists runs that were made without one, if the method wants one now."""
        return None

    def cheap_runs_due(self, runs: Runs, goal: Goal) -> Request:
        """Where a cheap model should be run before the study goes on."""
        return empty_request(runs.source)

    def exhausted(self, runs: Runs, goal: Goal) -> bool:
        """When there is no next plan: whether a larger budget would give none either."""

    def on_all_samples(self, runs: Runs, fit: Fit) -> Fit:
        """The latest `fit` without its working set."""
        return fit

    def history(self, runs: Runs, fits: Sequence[Fit], finest: Fit) -> list[Fit]:
        """The fits before the last, which is `finest` on all the samples, and then that one."""
        return [*fits[:-1], finest]

    def exact_weights(self, runs: Runs, points: np.ndarray) -> np.ndarray | None:
        """The samples' own weights on `points`, if those are all the distinct samples."""
        return exact_weights(runs.source, points)

    def before_check(self, runs: Runs, fits: Sequence[Fit]) -> Fit | None:
        """The fit, with its posterior, that the latest runs have checked, if there is one."""
        return None

    def reuse_disagrees(self, runs: Runs, fits: Sequence[Fit]) -> bool:
        """Whether the reused runs and the others seem not to be of one model."""
        return False

    def salvage(self, runs: Runs) -> Plan | None:
        """A plan that needs no more runs, and uses some that would otherwise go unused."""
        return None
