"""Where a run may lie between the samples.

Runs move in whitened normal scores. An input's score is the normal quantile of its rank, and a
moved score goes back to the nearest value that the input has in a sample. So skew, bounds and gaps
are kept. An input that is a linear function of others follows them.

That leaves curved dependence and modes. A move is shortened until it ends as near to a sample as
the samples are to each other. With many inputs that test is blind, so there is no move along an
axis whose third or fourth moments show that its dependence is not normal.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import linalg

from .._core import WeightedPoints, in_parts
from .._surrogate import InputSpace, Points
from .._surrogate.extrapolation import LIGHTEST
from .._surrogate.gp.kernel import squared_distances
from .._surrogate.input_transform import standardising
from .._surrogate.protocol import PerPoint
from .cover import MOST_VALUES

TIED_VARIANCE = 1e-4  # An input follows others if they leave less of its variance.
FEW_INPUTS = 4  # With no more, the distance to the samples shows every shape.
ABNORMAL_MOMENT = 0.15  # A standardised moment departs from the normal one if it is off by this,
STANDARD_ERRORS = 6  # and by so many of its standard errors.
NEAR_LEVEL = 0.95  # A point is near if this fraction of the samples have a neighbour as near.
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


def _ties(samples: WeightedPoints, discrete: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inputs that are linear in the others, and the matrix from a move of those to theirs."""
    scaling = standardising(samples.points, samples.weights)
    scaled = scaling(samples.points) * np.sqrt(samples.weights)[:, None]
    basis = linalg.orth(scaled[:, discrete], np.sqrt(TIED_VARIANCE)) if discrete.any() else None
    left = scaled if basis is None else scaled - basis @ (basis.T @ scaled)
    triangle, order = linalg.qr(left, mode="r", pivoting=True)
    leading = order[: np.count_nonzero(np.diag(triangle) ** 2 > TIED_VARIANCE)]
    tied = ~discrete & ~np.isin(np.arange(len(discrete)), leading)
    slopes = np.linalg.lstsq(scaled[:, ~tied], scaled[:, tied])[0]
    return tied, scaling.gain[~tied, None] * slopes / scaling.gain[tied]


def _abnormal(axes: Points, weights: PerPoint) -> np.ndarray:
    """Whether each of these uncorrelated `axes` has a moment with any that normal ones lack."""
    axes = standardising(axes, weights)(axes)
    squares = (axes**2 - 1) / np.sqrt(2)
    weighted = squares * weights[:, None]
    third = np.abs(weighted.T @ axes)
    fourth = np.abs(weighted.T @ squares - np.eye(axes.shape[1]))
    departures = np.maximum(np.maximum(third, third.T), fourth)
    np.fill_diagonal(departures, np.diag(departures) / 2)  # Those with itself scatter more.
    chance = STANDARD_ERRORS * np.sqrt(weights @ weights)
    return departures.max(axis=1, initial=0) > max(ABNORMAL_MOMENT, chance)


def _without(directions: np.ndarray) -> np.ndarray:
    """The projector that removes the span of these rows."""
    basis = linalg.orth(directions.T, 1e-9) if len(directions) else directions.T
    return np.eye(len(basis)) - basis @ basis.T


class Support:
    """The region that the candidates of a `space` fill, in coordinates of unit covariance.

    Attributes:
        variances: Those of the scores along the coordinates, which are their principal axes.
        to_scores: The matrix from the coordinates to the standardised scores.
        freedom: The projector onto the coordinates' directions in which a run may move.
    """

    def __init__(self, space: InputSpace) -> None:
        weights = space.candidates.weights
        samples = space.candidates.take(weights > LIGHTEST * weights.mean())
        samples = samples._replace(weights=samples.weights / samples.weights.sum())
        points, weights, *_ = samples
        self._space = space
        self._range = points.min(axis=0), points.max(axis=0)
        self._positions = self._whitened(points)
        squares = squared_distances(self._positions[:SPACED_SAMPLES], self._positions)
        np.fill_diagonal(squares, np.inf)
        self._near = np.quantile(squares.min(axis=1), NEAR_LEVEL, method="lower")

        discrete = _discrete(points)
        self._tied, self._tie_slopes = _ties(samples, discrete)
        self._margins = [Margin.of(column, weights) for column in points.T[~self._tied]]
        self._scaling = standardising(self._scores(points), weights)
        scores = self._scaling(self._scores(points))
        variances, axes = np.linalg.eigh(scores.T * weights @ scores)
        kept = variances > TIED_VARIANCE**2
        self.variances = variances[kept]
        self._whitener = axes[:, kept] / np.sqrt(self.variances)
        self.to_scores = (axes[:, kept] * np.sqrt(self.variances)).T

        self._held = discrete[~self._tied]
        held_axes = np.zeros(len(self.variances), bool)
        if np.count_nonzero(~self._held) > FEW_INPUTS:
            coordinates = scores @ self._whitener
            by_input = coordinates @ axes[:, kept].T
            self._held[~self._held] = _abnormal(by_input[:, ~self._held], weights)
            held_axes = _abnormal(coordinates, weights)
        along_axes = np.eye(len(held_axes))[held_axes]
        self.freedom = _without(np.vstack([self.to_scores.T[self._held], along_axes]))

    def _whitened(self, points: Points) -> Points:
        return self._space.plain(points) @ self._space.plain.whitener

    def _scores(self, points: Points) -> Points:
        columns = zip(self._margins, points.T[~self._tied], strict=True)
        return np.column_stack([margin.score(column) for margin, column in columns])

    def coordinates(self, points: Points) -> Points:
        return self._scaling(self._scores(points)) @ self._whitener

    def _distances(self, points: Points) -> np.ndarray:
        """The squared distance from each point to each sample."""
        return squared_distances(self._whitened(points), self._positions)

    def _shifted(self, starts: Points, moves: Points) -> Points:
        scores = self._scores(starts) + moves @ self.to_scores / self._scaling.gain
        columns = zip(self._margins, scores.T, strict=True)
        values = np.column_stack([margin.nearest_value(column) for margin, column in columns])
        before = starts[:, ~self._tied]
        ends = starts.copy()
        ends[:, ~self._tied] = np.where(self._held, before, values)
        ends[:, self._tied] += (ends[:, ~self._tied] - before) @ self._tie_slopes
        return ends

    def _holds(self, points: Points) -> np.ndarray:
        low, high = self._range
        is_near = in_parts(lambda part: self._distances(part).min(axis=1), points) <= self._near
        return is_near & ((points >= low) & (points <= high)).all(axis=1)

    def moved(self, starts: Points, moves: Points) -> Points:
        """The `starts` after as much of their `moves` in the coordinates as is allowed."""
        ends = starts.copy()
        waiting = np.arange(len(starts))
        for step in STEPS:
            trial = self._shifted(starts[waiting], step * moves[waiting])
            holds = self._holds(trial)
            ends[waiting[holds]] = trial[holds]
            waiting = waiting[~holds]
        return ends
