"""The part of some outputs that a cheap model explains, at any point.

Where the cheap model has been run, the trend is the link of its outputs. Elsewhere it is the link
of their predictions, plus the mean of what those miss at a random draw of the samples. That is
survey sampling's difference estimator, so the trend's mean has the error of Monte Carlo on the
misses.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._core import root_mean_square
from .gp.families import Families, best_kernel, tune_families
from .gp.kernel import Kernel
from .input_transform import InputSpace
from .link import FittedLink, Link, fit_link
from .protocol import Outputs, PerPoint, Points, TrainingSet

SURPRISING = 0.003  # The weight of the samples in a tail of the misses.

Columns = np.ndarray | slice


class Covariate(Protocol):
    """A cheap model's outputs: from its runs where it has any, and from their fit elsewhere."""

    unrun_weight: float  # That of the samples on which it has not been run.

    def __call__(self, points: Points, columns: Columns, many: bool = False) -> Outputs:
        """Its outputs `columns`. With `many`, enough points will follow to repay compiling."""

    def has_run(self, points: Points) -> np.ndarray:
        """Whether it has succeeded at each point."""

    def predicted(self, points: Points, columns: Columns, many: bool = False) -> Outputs:
        """The same outputs from the fit alone."""

    def validation(self, columns: Columns) -> tuple[TrainingSet, Outputs]:
        """Runs that stand for the samples not run, and their predictions by fits blind to them."""

    @property
    def posterior(self) -> Any:
        """The fit, as a `StackedPosterior`."""


class Misses(NamedTuple):
    """What the fit of the cheap model misses of a trend, at the samples that are not run."""

    mean: np.ndarray
    std: np.ndarray
    standard_error: np.ndarray  # Of the trend's mean over all the samples.


@dataclass(frozen=True)
class Trend:
    """The `link` of a `covariate`, for a fit of the runs at `points`."""

    covariate: Covariate
    link: Link
    points: Points
    on_samples: bool = True  # If not, it is a smooth function that uses no cheap run directly.

    def _validation(self) -> tuple[PerPoint, Outputs]:
        """The weights of the covariate's validation runs, and what its fit misses of the trend."""
        runs, predictions = self.covariate.validation(self.link.columns)
        return runs.weights, self.link(runs.values) - self.link(predictions)

    @functools.cached_property
    def misses(self) -> Misses:
        unrun_weight = self.covariate.unrun_weight
        if not unrun_weight:  # The cheap model then needs no fit.
            return Misses(*np.zeros((3, len(self.link.columns))))
        weights, misses = self._validation()
        mean = weights @ misses
        std = root_mean_square(misses - mean, weights)
        return Misses(mean, std, root_mean_square(misses - mean, unrun_weight * weights**2))

    def surprises(self) -> np.ndarray:
        """A run of the validation in each tail of the misses of each output, in two rows.

        There the cheap model has a narrow feature, if it has any.
        """
        weights, misses = self._validation()
        order = np.argsort(misses, axis=0, kind="stable")
        below = np.cumsum(weights[order], axis=0)
        ranks = [(below < level).sum(axis=0) for level in (SURPRISING, 1 - SURPRISING)]
        return np.take_along_axis(order, np.minimum(ranks, len(order) - 1), axis=0)

    def __call__(self, points: Points, many: bool = False) -> Outputs:
        columns = self.link.columns
        if not self.on_samples:
            return self.link_off_samples()(self.covariate.predicted(points, columns, many))
        values = self.link(self.covariate(points, columns, many))
        if self.covariate.unrun_weight:
            values += np.outer(~self.covariate.has_run(points), self.misses.mean)
        return values

    def link_off_samples(self) -> Link:
        """The link for predictions of the cheap model, which makes up for their mean miss."""
        return self.link._replace(constant=self.misses.mean)

    def off_samples(self) -> "Trend":
        return replace(self, on_samples=False)

    @functools.cached_property
    def residuals(self) -> Outputs:
        """What it would miss at the runs, if those were as well known as a typical point is."""
        unrun_weight = self.covariate.unrun_weight if self.on_samples else 1.0
        known = self.link(self.covariate(self.points, self.link.columns))
        if not unrun_weight:
            return np.zeros_like(known)
        predicted = self.covariate.predicted(self.points, self.link.columns)
        return np.sqrt(unrun_weight) * (known - self.link_off_samples()(predicted))


def linked(
    space: InputSpace, families: Families, runs: TrainingSet, outputs: np.ndarray, cheap: Outputs
) -> FittedLink:
    """The link of the `outputs` under the best of these kernels of the discrepancy."""
    kernel = best_kernel(families) if families else Kernel.untuned(space.logged)
    return fit_link(kernel, runs, outputs, cheap)


def tune_discrepancy(
    space: InputSpace, before: Families, runs: TrainingSet, outputs: np.ndarray, cheap: Outputs
) -> Families:
    """Kernels for what the link leaves, which is itself fitted under those from `before`."""
    discrepancy = linked(space, before, runs, outputs, cheap).discrepancy
    varying = discrepancy[:, np.ptp(discrepancy, axis=0) > 0]
    return tune_families(space, runs.points, varying, before, box_cox=False) if varying.size else {}
