"""The places where a model may do something rare, and a few runs that between them meet all.

A fit cannot tell what happens where no run has been. Rare outputs mostly come from rare inputs, so
a study runs a sample in each *cell*:

- both tails of each input, of their sum, and of their largest and smallest principal components;
- each corner in which two inputs are extreme together;
- each value of an input that has few, and each combination of a few categories.

One sample can lie in many cells, so they are met by a greedy set cover. With many inputs the cells
are made larger, so that the cover still takes a few dozen runs. Corners are then left to chance
from 20 inputs on, and tails from about 350.

The samples that meet the most cells are the outermost of all. Runs at only those would bias a fit
that explains little, so the cover prefers a sample that is ordinary in all other respects.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core import WeightedPoints, locate, rank_tolerance
from .._surrogate import InputSpace, Points
from .._surrogate.extrapolation import LIGHTEST
from .._surrogate.input_transform import standardising
from .._surrogate.protocol import PerPoint

TAIL_WEIGHT = 0.002  # The weight of the samples in a tail,
CORNER_WEIGHT = 0.005  # and in a corner.
WEIGHT_PER_CELL = 7e-5  # Among many cells of a kind, each has this weight times their number.
LARGEST_CELL = 0.05  # The other runs meet a larger cell by themselves.
FAR_OUT = 10  # A sample counts for more in a tail once its squared standard score exceeds this.
MOST_VALUES = 64  # An input with at most so many values is discrete, and each value is a cell.
RUNS_FOR_VALUES = 32  # The values of all discrete inputs share about so many runs.
MINOR_VARIANCE = 1 / 3  # Along a principal axis with less variance, correlated inputs drift apart.
MOST_MINOR_AXES = 3
CENTRAL_POWER = 0.2  # A sample's score is times this power of the weight further from the centre.


class Cell(NamedTuple):
    """The points in which some `columns` of the coordinates all reach their `limits`."""

    columns: list[int]
    limits: np.ndarray
    weight: float  # Its priority is 1 / weight, as a chance run is unlikely to meet a light cell.
    runs: int = 1

    def contains(self, coordinates: np.ndarray) -> np.ndarray:
        return np.all(coordinates[:, self.columns] >= self.limits, axis=1)


Axis = tuple[int, int]  # The column of a coordinate, and that of its negative.


def _weight_above(column: PerPoint, weights: PerPoint) -> PerPoint:
    """For each sample, the weight of those with a strictly larger value."""
    _, ranks = np.unique(-column, return_inverse=True)
    of_value = np.bincount(ranks, weights)
    return (np.cumsum(of_value) - of_value)[ranks]


def _tails(coordinates: np.ndarray, axes: list[Axis], weights: PerPoint) -> Iterator[Cell]:
    """Both tails of each axis. A heavy or an oversampled tail shrinks to its outer samples."""
    weight = max(TAIL_WEIGHT, WEIGHT_PER_CELL * 2 * len(axes))
    if weight > LARGEST_CELL:
        return
    mean = weights.mean()
    masses = np.where(weights > LIGHTEST * mean, np.maximum(weights, mean), weights)
    scores = standardising(coordinates, weights)(coordinates)
    for column in itertools.chain(*axes):
        values = coordinates[:, column]
        by_variance = weights * scores[:, column] ** 2 / FAR_OUT
        inside = _weight_above(values, np.maximum(masses, by_variance)) < weight
        yield Cell([column], values[inside].min(keepdims=True), weight)


def _corners(coordinates: np.ndarray, axes: list[Axis], weights: PerPoint) -> Iterator[Cell]:
    """For each two axes and each of their directions, the samples that rank highest in both."""
    weight = max(CORNER_WEIGHT, WEIGHT_PER_CELL * 4 * math.comb(len(axes), 2))
    if weight > LARGEST_CELL:
        return
    above = {
        column: _weight_above(coordinates[:, column], weights) for column in itertools.chain(*axes)
    }
    for pair in itertools.combinations(axes, 2):
        for first, second in itertools.product(*pair):
            depths = np.maximum(above[first], above[second])
            inside = _weight_above(-depths, weights) < weight
            yield Cell([first, second], coordinates[inside][:, [first, second]].min(axis=0), weight)


def _values(coordinates: np.ndarray, axes: list[Axis]) -> Iterator[Cell]:
    """Each value of a discrete axis. One run could miss its effect, so a few values get more."""
    found = {axis: np.unique(coordinates[:, axis[0]]) for axis in axes}
    discrete = {axis: values for axis, values in found.items() if 1 < len(values) <= MOST_VALUES}
    total = sum(map(len, discrete.values()))
    for axis, values in discrete.items():
        fewest = 1 if len(values) > RUNS_FOR_VALUES else 2
        runs = int(np.clip(RUNS_FOR_VALUES // total, fewest, 4))
        for value in values:
            yield Cell(list(axis), np.array([value, -value]), TAIL_WEIGHT, runs)


def _directions(space: InputSpace) -> np.ndarray:
    """The sum of the standardised inputs, their first principal axis, and the last few."""
    samples = space.candidates
    scaled = space.plain(samples.points) * np.sqrt(samples.weights)[:, None]
    variances, axes = np.linalg.eigh(scaled.T @ scaled)
    minor = (variances < MINOR_VARIANCE) & (variances > rank_tolerance() * variances[-1])
    return np.column_stack([np.ones(len(axes)), axes[:, -1], axes[:, minor][:, :MOST_MINOR_AXES]])


def _centrality(space: InputSpace) -> PerPoint:
    """A factor that is the same for the inner half of the candidates, and falls further out."""
    samples = space.candidates
    squared_radii = np.square(space.plain(samples.points)).sum(axis=1)
    further_out = _weight_above(squared_radii, samples.weights) + samples.weights.mean()
    return np.minimum(further_out, 0.5) ** CENTRAL_POWER


class Cover:
    """The cells of some samples, whose categories have the columns `indicators`.

    Without `joint`, there are only the cells of single inputs.
    """

    def __init__(self, space: InputSpace, indicators: list[int], joint: bool = True) -> None:
        self._space = space
        self._indicators = indicators
        self._directions = _directions(space)
        self._centrality = _centrality(space)
        samples = space.candidates
        coordinates = self._coordinates(samples.points)
        count = coordinates.shape[1] // 2
        *continuous, combination = [(column, count + column) for column in range(count)]
        inputs = continuous[: samples.points.shape[1]]
        self._cells = [
            *_tails(coordinates, continuous if joint else inputs, samples.weights),
            *_corners(coordinates, inputs if joint else [], samples.weights),
            *_values(coordinates, [*inputs, combination] if joint else inputs),
        ]
        self._members = self._contained(coordinates)

    def _coordinates(self, points: Points) -> np.ndarray:
        """The inputs, the directions and a code of the categories; then all these negated."""
        along = self._space.plain(points) @ self._directions
        # A sum of random keys gives each combination of categories a code of its own.
        keys = np.random.default_rng(0).integers(2**32, size=len(self._indicators))
        columns = np.column_stack([points, along, points[:, self._indicators] @ keys])
        return np.asfortranarray(np.hstack([columns, -columns]))

    def _contained(self, coordinates: np.ndarray) -> np.ndarray:
        """Whether each cell, along the first axis, contains each point."""
        inside = np.array([cell.contains(coordinates) for cell in self._cells], bool)
        return inside.reshape(len(self._cells), len(coordinates))

    def lacking(self, tried: Points) -> WeightedPoints:
        """Candidates that complete the cover, in the order of the greedy choice."""
        candidates = self._space.candidates
        free = self._members & (locate(candidates.points, tried) < 0)
        made = self._contained(self._coordinates(tried)).sum(axis=1)
        needed = np.minimum([cell.runs for cell in self._cells] - made, free.sum(axis=1))
        priorities = 1 / np.array([cell.weight for cell in self._cells])
        scores = np.zeros(len(candidates.rows))
        for cell in np.flatnonzero(needed > 0):
            scores += priorities[cell] * free[cell]
        chosen = []
        while (needed > 0).any():
            chosen.append((scores * self._centrality).argmax())
            met = np.flatnonzero(free[:, chosen[-1]])
            needed[met] -= 1
            complete = met[needed[met] == 0]
            scores -= priorities[complete] @ free[complete]
            scores[chosen[-1]] = -np.inf
        return candidates.take(np.array(chosen, int))
