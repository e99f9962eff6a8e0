"""The nested rules of one sample set, and how their sizes grow."""

import dataclasses
import functools
import itertools
import math

import numpy as np

from ..._kernels.exponents import MAX_FUNCTIONS, graded_size
from ..._kernels.rule import Rule, frozen
from ..._kernels.space import Space
from ..device import Kernels, kernels_for
from ..nested.refine import extend
from ..nested.survey import Exclusion, find_rows
from ..points import locate
from ..sources import Source
from ..summary import summarise
from .ledger import Plan

SIZE_CLASSES = (64, 256, 512, 1024)
"""A fixed rule carries the moments of smaller spaces too, so few are compiled and computed."""


def next_size(dimension: int, size: int) -> int:
    """About twice `size`. A size that completes a degree is worth a detour."""
    ideal = max(2 * size, 8)
    complete = (math.comb(dimension + degree, degree) for degree in itertools.count(1))
    near = [
        n for n in itertools.takewhile(lambda n: n <= 1.4 * ideal, complete) if n >= 0.75 * ideal
    ]
    return min(min(near, key=lambda n: abs(n - ideal), default=ideal), MAX_FUNCTIONS)


class Levels:
    """Makes the rules of a study."""

    def __init__(self, source: Source, seed: int) -> None:
        self.source, self.seed = source, seed
        self._fixed: Rule | None = None

    def kernels(self, size: int) -> Kernels:
        """Those of a space that contains the first `size` monomials."""
        size = next((limit for limit in SIZE_CLASSES if size <= limit), size)
        return kernels_for(Space(self.source.dimension, size))

    def fixed(self, size: int) -> Rule:
        """A fixed rule for `kernels(size)`."""
        kernels = self.kernels(size)
        if self._fixed is None or self._fixed._space != kernels.space:
            self._fixed = summarise(self.source, kernels)
        return self._fixed

    def plan(self, size: int, old: np.ndarray, old_rows: np.ndarray, failed: np.ndarray) -> Plan:
        """A rule on the points `old` and as few more as possible, none of them `failed`."""
        space = Space(self.source.dimension, graded_size(self.source.dimension, None, size))
        exclusion = Exclusion(np.empty(0, int), failed)
        rule = extend(
            old, old_rows, self.source, space, self.fixed(size), exclusion, "fast", self.seed
        )
        used = rule.weights > 0
        return Plan(size, rule.nodes[used], rule.indices[used], rule.weights[used], rule.residual)

    def rule(self, plan: Plan) -> Rule:
        """`plan` as a rule that knows its samples."""
        count, mass, log_unit, _ = self.totals
        rule = Rule(
            plan.points,
            plan.weights,
            plan.rows,
            plan.residual,
            plan.residual <= 1e-10,
            count,
            mass,
            log_unit,
            self.source.names,
        )
        return frozen(dataclasses.replace(rule, _space=Space(self.source.dimension, plan.size)))

    @functools.cached_property
    def totals(self) -> tuple[int, float, float, float]:
        """The rows, their mass and its log unit, and Kish's effective number of samples."""
        count, first, second = 0, -np.inf, -np.inf
        for block in self.source.blocks():
            count, block = block.end, block.positive()
            if len(block.rows):
                weights = block.given_weights()
                first = np.logaddexp(first, np.log(weights.sum()) + block.log_unit)
                second = np.logaddexp(second, np.log(weights @ weights) + 2 * block.log_unit)
        return count, 1.0, float(first), float(np.exp(2 * first - second))

    def rows_of(self, points: np.ndarray) -> np.ndarray:
        """The row that each point is, or -1."""
        return find_rows(self.source, points, np.full(len(points), -1))

    def exact_weights(self, points: np.ndarray) -> np.ndarray | None:
        """The samples' own weights on `points`, if those are all the distinct samples."""
        weights = np.zeros(len(points))
        for block in self.source.blocks():
            block = block.positive()
            if (locate(block.values[: 4 * len(points)], points) < 0).any():
                return None
            if ((place := locate(block.values, points)) < 0).any():
                return None
            shares = np.exp(block.log_weights() - self.totals[2])
            weights += np.bincount(place, shares, len(points))
        return weights / weights.sum()
