"""How far the targets other than the mean are from their tolerances."""

from typing import NamedTuple

import numpy as np

from .._acquisition.batch import Focus
from .._analysis.analysis import Analysis
from .._analysis.figures import Figures
from .._core import Tolerance
from .._targets.aim import Aim
from .._targets.protocol import ONE_NUMBER, Evaluation, Target
from .._targets.quantile import Quantile
from .._targets.scatter import scatter_focus


class Progress(NamedTuple):
    """A `target`'s `evaluation`, and the error that each of its figures is `allowed`."""

    target: Target
    evaluation: Evaluation
    allowed: np.ndarray

    @classmethod
    def of(cls, target: Target, analysis: Analysis, default: Tolerance) -> "Progress":
        evaluation = evaluated(target, analysis)
        allowed = target.tolerance(default).allowed(evaluation.figures.value)
        return cls(target, evaluation, np.maximum(allowed, evaluation.rounding))

    def met(self) -> bool:
        return bool((self.evaluation.figures.error <= self.allowed).all())

    def attainable(self) -> np.ndarray:
        """The errors to strive for. A floor that exceeds the tolerance is added to it."""
        floor = self.evaluation.figures.floor
        return np.where(floor > self.allowed, floor + self.allowed, self.allowed)

    def urgency(self) -> np.ndarray:
        """Each error over the `attainable` one."""
        error = self.evaluation.figures.error
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(error / self.attainable(), nan=np.inf)
        return np.where(error == 0, 0, ratios).clip(max=1e100)

    def settled(self) -> bool:
        """Whether the tolerance is met, or more runs would bring it no nearer."""
        return bool((self.urgency() <= 1).all())

    def unsettled_name(self) -> str:
        """The target in words. Of quantiles, only the levels that are not settled are named."""
        if not isinstance(self.target, Quantile) or not np.isfinite(self.allowed).all():
            return str(self.target)
        levels = np.ravel(self.target.q)
        short = levels[(self.urgency() > 1).reshape(len(levels), -1).any(axis=1)]
        output = "" if self.target.output is None else f" of {self.target.output_name()}"
        return f"quantile {' or '.join(f'{level:g}' for level in short)}{output}"

    def agrees_with(self, earlier: Analysis) -> bool:
        """Whether the figures have stayed put since an `earlier` fit."""
        before = self.target.evaluate(earlier).figures.value
        return bool((np.abs(self.evaluation.figures.value - before) <= self.attainable()).all())


def evaluated(target: Target, analysis: Analysis) -> Evaluation:
    """The evaluation of a `target`. With too few runs for a fit, it is unknown."""
    if analysis.fittable or analysis.complete:
        return target.evaluate(analysis)
    unknown = Figures(value=np.nan, error=np.inf)
    return Evaluation(ONE_NUMBER, Figures.stacked([unknown]))


def _scatter_foci(progress: list[Progress], analysis: Analysis) -> list[Focus]:
    """Those of a random model: one for each output whose tail is aimed at, or else the means."""
    tails = Aim(tuple(each.target for each in progress)).tails(analysis.layout)
    return [scatter_focus(analysis, output, marks) for output, marks in tails.items()]


def foci_of(progress: list[Progress], analysis: Analysis) -> list[Focus]:
    """What the next runs should serve: the targets that are not settled, or else all of them."""
    open_ones = [each for each in progress if not each.settled()] or progress
    if analysis.stochastic:
        return _scatter_foci(open_ones, analysis)
    return [focus for each in open_ones for focus in each.target.foci(analysis, each.urgency())]
