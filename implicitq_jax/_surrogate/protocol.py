"""What every surrogate offers: a Gaussian process, a polynomial and their stack alike.

A surrogate fits *latent* values, which are the outputs after a Box-Cox transformation. Means and
residuals are in the outputs' own units. Covariances are those of the first output's latent values,
up to a constant factor.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "points inputs"]
Outputs = Float[np.ndarray, "points outputs"]
PerPoint = Float[np.ndarray, " points"]


class TrainingSet(NamedTuple):
    """Successful runs. `weights` sum to 1, and say how much of the samples each run stands for."""

    points: Points
    values: Outputs
    weights: PerPoint

    @classmethod
    def of(cls, points: Points, values: Outputs) -> "TrainingSet":
        """These runs, with equal weights."""
        return cls(points, values, np.full(len(points), 1 / len(points)))

    def first(self, count: int) -> "TrainingSet":
        """So many of the runs, with equal weights."""
        return self.of(self.points[:count], self.values[:count])


class AtSamples(NamedTuple):
    """A fit's `predictions` at some samples, and the derivative of their mean by each output."""

    predictions: Outputs
    influence: Outputs  # It has a row for each run. For a linear fit, these are its quadrature.


class Covariance(Protocol):
    """A predictive covariance. It leaves out the variance `noise` that a single run adds."""

    noise: float

    def __call__(self, first: Points, second: Points) -> Float[np.ndarray, "first second"]: ...

    def diagonal(self, points: Points) -> PerPoint: ...


class Posterior(Protocol):
    """A surrogate that has been fitted to runs."""

    def mean(self, points: Points) -> Outputs:
        """The prediction at each point."""

    def leave_one_out(self) -> Outputs:
        """The residual of each run under the fit to all the others."""

    def condition(self, pending: Points, planned: int = 0) -> Covariance:
        """The covariance once the `pending` points have run too. Their outputs are not needed.

        A surrogate that grows with its runs looks ahead to a total of `planned`.
        """

    def covariance(self, first: Points, second: Points) -> Float[np.ndarray, "first second"]:
        """The covariance of each of the `first` points with each of the `second`."""
        return self.condition(first[:0])(first, second)

    def error_scale(self, points: Points) -> PerPoint:
        """The output's error for a unit of latent standard deviation, up to a constant factor."""
        return np.ones(len(points))

    def warm_start(self) -> list[Any]:
        """The tuned hyperparameters, as JSON values. A fit of more runs only appends to them."""
        return []


class Regressor(Protocol):
    """A surrogate before its fit."""

    def fit(self, runs: TrainingSet, warm_start: Sequence[Any] = ()) -> Posterior:
        """Fit the `runs`. Any tuning goes on from `warm_start`, which an earlier fit has left."""
