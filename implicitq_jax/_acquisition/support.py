"""Where a run may lie between the samples.

Runs move in whitened normal scores. An input's score is the normal quantile of its rank, and a
moved score goes back to the nearest value that the input has in a sample. So skew, bounds and gaps
are kept. An input that is a linear function of others follows them.

That leaves curved dependence and modes. No run moves along an input or a principal axis whose third
or fourth moments are far from normal. A move is also shortened until it ends as near to a sample as
the samples are to each other.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import linalg

from .._core import in_parts
from .._surrogate import InputSpace, Points
from .._surrogate.extrapolation import bulk_of
from .._surrogate.gp.kernel import squared_distances
from .._surrogate.input_transform import InputTransform, standardising
from .._surrogate.protocol import PerPoint
from .cover import MOST_VALUES

TIED_VARIANCE = 1e-4  # An input follows others if they leave less of its variance.
ABNORMAL_MOMENT = 0.2  # A standardised moment is far from the normal one if it is off by this.
FEW_INPUTS = 4  # With no more inputs, the distance to the samples guards against mild shapes.
ABNORMAL_AMONG_FEW = 0.35  # Their moments may then be off by this.
STANDARD_ERRORS = 6  # A moment that is off by fewer of these is put down to chance.
NEAR_LEVEL = 0.95  # A point is near if this fraction of the samples have a neighbour as near.
SUM_ROUNDING = 1e-12  # Relative to its terms. A sum that is constant must still be in its range.
SPACED_SAMPLES = 500  # So many samples show that spacing.
STEPS = 0.7 ** np.arange(8)  # The fractions of a move that are tried.


class Margin(NamedTuple):
    """The distinct `values` of one input, in order, and their normal `scores`."""

    values: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, column: PerPoint, weights: PerPoint) -> "Margin":
        values, ranks = np.unique(column, return_inverse=True)
        masses = np.bincount(ranks, weights)
        levels = (np.cumsum(masses) - masses / 2) / masses.sum()
        return cls(values, scipy.special.ndtri(levels.clip(1e-12, 1 - 1e-12)))

    def score(self, column: PerPoint) -> PerPoint:
        return np.interp(column, self.values, self.scores)

    def nearest_value(self, scores: PerPoint) -> PerPoint:
        return self.values[np.searchsorted((self.scores[1:] + self.scores[:-1]) / 2, scores)]


def _discrete(points: Points) -> np.ndarray:
    """Whether each input has only whole numbers, or only a few values."""
    few = [len(np.unique(column)) <= MOST_VALUES for column in points.T]
    return (points == points.round()).all(axis=0) | few


def _ties(points: Points, weights: PerPoint, discrete: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inputs that are linear in the others, and the matrix from a move of those to theirs."""
    scaling = standardising(points, weights)
    scaled = scaling(points) * np.sqrt(weights)[:, None]
    basis = linalg.orth(scaled[:, discrete], np.sqrt(TIED_VARIANCE)) if discrete.any() else None
    left = scaled if basis is None else scaled - basis @ (basis.T @ scaled)
    triangle, order = linalg.qr(left, mode="r", pivoting=True)
    leading = order[: np.count_nonzero(np.diag(triangle) ** 2 > TIED_VARIANCE)]
    tied = ~discrete & ~np.isin(np.arange(len(discrete)), leading)
    slopes = np.linalg.lstsq(scaled[:, ~tied], scaled[:, tied])[0]
    return tied, scaling.gain[~tied, None] * slopes / scaling.gain[tied]


def _not_normal(axes: Points, weights: PerPoint, allowed: float) -> np.ndarray:
    """Whether each of these uncorrelated `axes` has a joint moment that normal ones would lack."""
    axes = standardising(axes, weights)(axes)
    squares = (axes**2 - 1) / np.sqrt(2)
    weighted = squares * weights[:, None]
    third = np.abs(weighted.T @ axes)
    fourth = np.abs(weighted.T @ squares - np.eye(axes.shape[1]))
    departures = np.maximum(np.maximum(third, third.T), fourth)
    np.fill_diagonal(departures, np.diag(departures) / 2)  # Those with itself scatter more.
    chance = STANDARD_ERRORS * np.sqrt(weights @ weights)
    return departures.max(axis=1, initial=0) > max(allowed, chance)


def _principal_axes(scores: Points, weights: PerPoint) -> tuple[np.ndarray, np.ndarray]:
    """The variances and the directions of those along which the `scores` vary."""
    variances, axes = np.linalg.eigh(scores.T * weights @ scores)
    kept = variances > TIED_VARIANCE**2
    return variances[kept], axes[:, kept]


def _without(directions: np.ndarray) -> np.ndarray:
    """The projector that removes the span of these rows."""
    basis = linalg.orth(directions.T, 1e-9) if len(directions) else directions.T
    spans_all = basis.shape[1] == len(basis)
    return (np.eye(len(basis)) - basis @ basis.T) * (not spans_all)


class Hull:
    """The points within the range of each input and of their sum, and near to a sample."""

    def __init__(self, samples: Points, transform: InputTransform) -> None:
        self._transform = transform
        bounded = self._with_sum(samples)
        rounding = np.zeros(bounded.shape[1])
        rounding[-1] = SUM_ROUNDING * np.abs(samples).sum(axis=1).max()
        self._low = bounded.min(axis=0) - rounding
        self._high = bounded.max(axis=0) + rounding
        self._positions = self._whitened(samples)
        squares = squared_distances(self._positions[:SPACED_SAMPLES], self._positions)
        np.fill_diagonal(squares, np.inf)
        self._near = np.quantile(squares.min(axis=1), NEAR_LEVEL, method="lower")

    def _with_sum(self, points: Points) -> Points:
        return np.column_stack([points, points.sum(axis=1)])

    def _whitened(self, points: Points) -> Points:
        return self._transform(points) @ self._transform.whitener

    def _squared_gaps(self, points: Points) -> PerPoint:
        return squared_distances(self._whitened(points), self._positions).min(axis=1)

    def holds(self, points: Points) -> np.ndarray:
        bounded = self._with_sum(points)
        in_range = ((bounded >= self._low) & (bounded <= self._high)).all(axis=1)
        return in_range & (in_parts(self._squared_gaps, points) <= self._near)


class Support:
    """The region that the candidates of a `space` fill, in coordinates of unit covariance.

    Attributes:
        variances: Those of the scores along the coordinates, which are their principal axes.
        to_scores: The matrix from the coordinates to the standardised scores.
        projector: It keeps the part of a move in the coordinates that is allowed.
    """

    def __init__(self, space: InputSpace) -> None:
        heavy = bulk_of(space.candidates)
        points = heavy.points
        weights = heavy.weights / heavy.weights.sum()
        self._hull = Hull(points, space.plain)

        discrete = _discrete(points)
        self._tied, self._tie_slopes = _ties(points, weights, discrete)
        self._margins = [Margin.of(column, weights) for column in points.T[~self._tied]]
        unscaled = self._scores(points)
        self._scaling = standardising(unscaled, weights)
        scores = self._scaling(unscaled)
        self.variances, axes = _principal_axes(scores, weights)
        self._whitener = axes / np.sqrt(self.variances)
        self.to_scores = (axes * np.sqrt(self.variances)).T

        coordinates = scores @ self._whitener
        continuous = ~discrete[~self._tied]
        allowed = ABNORMAL_MOMENT if continuous.sum() > FEW_INPUTS else ABNORMAL_AMONG_FEW
        self._held = ~continuous
        self._held[continuous] = _not_normal(coordinates @ axes[continuous].T, weights, allowed)
        held_axes = np.eye(len(self.variances))[_not_normal(coordinates, weights, allowed)]
        self.projector = _without(np.vstack([self.to_scores.T[self._held], held_axes]))

    def _scores(self, points: Points) -> Points:
        columns = zip(self._margins, points.T[~self._tied], strict=True)
        return np.column_stack([margin.score(column) for margin, column in columns])

    def coordinates(self, points: Points) -> Points:
        return self._scaling(self._scores(points)) @ self._whitener

    def _shifted(self, starts: Points, moves: Points) -> Points:
        scores = self._scores(starts) + moves @ self.to_scores / self._scaling.gain
        columns = zip(self._margins, scores.T, strict=True)
        values = np.column_stack([margin.nearest_value(column) for margin, column in columns])
        before = starts[:, ~self._tied]
        ends = starts.copy()
        ends[:, ~self._tied] = np.where(self._held, before, values)
        ends[:, self._tied] += (ends[:, ~self._tied] - before) @ self._tie_slopes
        return ends

    def moved(self, starts: Points, moves: Points) -> Points:
        """The `starts` after as much of their `moves` in the coordinates as is allowed."""
        ends = starts.copy()
        waiting = np.arange(len(starts))
        for step in STEPS:
            trial = self._shifted(starts[waiting], step * moves[waiting])
            holds = self._hull.holds(trial)
            ends[waiting[holds]] = trial[holds]
            waiting = waiting[~holds]
            if not len(waiting):
                break
        return ends
