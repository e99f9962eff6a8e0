"""The places where a model may do something rare, and a few runs that between them meet all.

A fit cannot tell what happens where no run has been. Rare outputs mostly come from rare inputs, so
a study runs a sample in each *cell*:

- both tails of each input, of their sum, and of their first principal component;
- each corner in which two inputs are extreme together;
- each value of a discrete input, and each combination of a few categories.

One sample can lie in many cells, so they are met by a greedy set cover. With many inputs the cells
are made larger, so that the cover still takes a few dozen runs.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core import WeightedPoints, locate
from .._surrogate import InputSpace, Points
from .._surrogate.input_transform import standardising
from .._surrogate.protocol import PerPoint

TAIL_WEIGHT = 0.002  # The weight of the samples in a tail,
CORNER_WEIGHT = 0.005  # and in a corner.
WEIGHT_PER_CELL = 7e-5  # Among many cells of a kind, each has this weight times their number.
LARGEST_CELL = 0.05  # The other runs meet a larger cell by themselves.
FAR_OUT = 10  # A sample counts for more in a tail once its squared standard score exceeds this.
MOST_VALUES = 32  # An input is discrete if it has no more values, and each is a cell.


class Cells(NamedTuple):
    """Sets of points in which two coordinates reach their limits, and the `runs` that each needs.

    The coordinates are the columns of `Cover.coordinates`, and a cell has a row of two `columns`.
    """

    columns: np.ndarray
    limits: np.ndarray
    runs: np.ndarray
    priority: np.ndarray

    @classmethod
    def of(cls, columns: ArrayLike, limits: ArrayLike, runs: int, weight: float) -> "Cells":
        """Cells of one kind. The smaller their `weight`, the less likely a chance run is in one."""
        pairs = np.reshape(np.asarray(columns, int), (-1, 2))
        ones = np.ones(len(pairs))
        return cls(pairs, np.reshape(np.asarray(limits), (-1, 2)), runs * ones, ones / weight)

    def contain(self, coordinates: np.ndarray) -> np.ndarray:
        """Whether each cell, along the first axis, contains each point."""
        by_column = np.ascontiguousarray(coordinates.T)
        inside = np.empty((len(self.runs), len(coordinates)), bool)
        for cell, (columns, limits) in enumerate(zip(self.columns, self.limits, strict=True)):
            inside[cell] = (by_column[columns] >= limits[:, None]).all(axis=0)
        return inside


def _weight_above(column: PerPoint, weights: PerPoint) -> PerPoint:
    """For each sample, the weight of those with a strictly larger value."""
    _, ranks = np.unique(-column, return_inverse=True)
    of_value = np.bincount(ranks, weights)
    return (np.cumsum(of_value) - of_value)[ranks]


def _tails(coordinates: np.ndarray, columns: np.ndarray, weights: PerPoint) -> Cells:
    """The upper tail of each column. A heavy one shrinks to the samples that matter most."""
    weight = max(TAIL_WEIGHT, WEIGHT_PER_CELL * len(columns))
    columns = columns if weight <= LARGEST_CELL else columns[:0]
    scores = standardising(coordinates, weights)(coordinates)
    limits = []
    for column in columns:
        masses = weights * np.maximum(1, scores[:, column] ** 2 / FAR_OUT)
        values = coordinates[:, column]
        limits.append(values[_weight_above(values, masses) < weight].min())
    return Cells.of(np.repeat(columns, 2), np.repeat(limits, 2), 1, weight)


def _corners(coordinates: np.ndarray, signed: np.ndarray, weights: PerPoint) -> Cells:
    """For each two of the `signed` columns that are of different inputs, the highest in both."""
    weight = max(CORNER_WEIGHT, WEIGHT_PER_CELL * len(signed) * (len(signed) - 2) / 2)
    columns = []
    limits = []
    if weight <= LARGEST_CELL:
        above = {column: _weight_above(coordinates[:, column], weights) for column in signed}
        for first, second in itertools.combinations(signed, 2):
            if first // 2 != second // 2:
                depths = np.maximum(above[first], above[second])
                inside = _weight_above(-depths, weights) < weight
                columns.append([first, second])
                limits.append(coordinates[inside][:, [first, second]].min(axis=0))
    return Cells.of(columns, limits, 1, weight)


def _values(coordinates: np.ndarray, signed: np.ndarray) -> Cells:
    """Each value of a discrete column. One run could miss its effect, so it gets 2 to 4."""
    columns = []
    limits = []
    for column, negative in signed.reshape(-1, 2):
        values = np.unique(coordinates[:, column])
        if 1 < len(values) <= MOST_VALUES:
            columns += [[column, negative]] * len(values)
            limits += [[value, -value] for value in values]
    runs = int(np.clip(MOST_VALUES // max(1, len(columns)), 2, 4))
    return Cells.of(columns, limits, runs, TAIL_WEIGHT)


class Cover:
    """The cells of some samples, whose categories have the columns `indicators`."""

    def __init__(self, space: InputSpace, indicators: list[int]) -> None:
        self._space = space
        self._indicators = indicators
        self._candidates = candidates = space.candidates
        scaled = space.plain(candidates.points) * np.sqrt(candidates.weights)[:, None]
        _, axes = np.linalg.eigh(scaled.T @ scaled)
        self._directions = np.column_stack([np.ones(len(axes)), axes[:, -1]])
        coordinates = self.coordinates(candidates.points)
        inputs, directions, code = np.split(np.arange(coordinates.shape[1]), [-6, -2])
        kinds = [
            _tails(coordinates, np.append(inputs, directions), candidates.weights),
            _corners(coordinates, inputs, candidates.weights),
            _values(coordinates, np.append(inputs, code)),
        ]
        self._cells = Cells(*map(np.concatenate, zip(*kinds, strict=True)))
        self._members = self._cells.contain(coordinates)

    def coordinates(self, points: Points) -> np.ndarray:
        """The inputs, two directions and a code of the categories, each with its negative."""
        along = self._space.plain(points) @ self._directions
        keys = np.random.default_rng(0).integers(2**32, size=len(self._indicators))
        columns = np.column_stack([points, along, points[:, self._indicators] @ keys])
        return np.stack([columns, -columns], axis=2).reshape(len(points), 2 * columns.shape[1])

    def lacking(self, tried: Points) -> WeightedPoints:
        """Candidates that complete the cover, with those that meet the most cells first."""
        cells = self._cells
        free = self._members & (locate(self._candidates.points, tried) < 0)
        needed = cells.runs - cells.contain(self.coordinates(tried)).sum(axis=1)
        needed = np.minimum(needed, free.sum(axis=1))
        scores = np.zeros(free.shape[1])
        for cell in np.flatnonzero(needed > 0):
            scores += cells.priority[cell] * free[cell]
        chosen = []
        while (needed > 0).any():
            chosen.append(scores.argmax())
            met = np.flatnonzero(free[:, chosen[-1]])
            needed[met] -= 1
            done = met[needed[met] == 0]
            scores -= cells.priority[done] @ free[done]
            scores[chosen[-1]] = -np.inf
        return self._candidates.take(np.array(chosen, int))
