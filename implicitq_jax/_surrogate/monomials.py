"""A basis of polynomials in the order of a weighted degree, nearly orthonormal on the samples."""

import heapq
from typing import NamedTuple

import numpy as np

from .._core import AnyArray, WeightedPoints, namespace
from .._spaces import Frame, Space
from .._spaces.frame import fit_frame, orthonormal
from .._spaces.products import Recurrence
from .input_transform import InputTransform

MOST_DEGREE = 40  # The highest total degree.
MOST_FACTORS = 6  # The most inputs in one monomial.
LONGEST_BASIS = 2000  # Bounds the time.
FRAME_SAMPLES = 2000  # The basis is orthonormal on so many samples, which is near enough.


class Monomials(NamedTuple):
    """Products of polynomials that are orthonormal along each whitened axis.

    A row of `factors` names a product, by the entries degree · axes + axis.
    """

    transform: InputTransform
    frame: Frame
    recurrence: Recurrence
    factors: AnyArray

    @classmethod
    def of(
        cls, transform: InputTransform, costs: np.ndarray, count: int, samples: WeightedPoints
    ) -> "Monomials":
        """At most `count` monomials, where a power of each coordinate counts by its cost."""
        order = np.argsort(costs, kind="stable")[:count]
        samples = samples.take(slice(FRAME_SAMPLES))
        coordinates = transform(samples.points)
        weights = samples.weights / samples.weights.sum()
        # Whitening in the order of the costs keeps the span of the cheapest monomials.
        ordered = fit_frame(Space(len(order), len(order) + 1), coordinates[:, order], weights)
        kept = np.flatnonzero(ordered.matrix.any(axis=0)) if ordered.matrix.any() else [0]
        pick = np.eye(len(costs))[:, order]
        frame = Frame(pick @ ordered.shift, pick @ ordered.matrix[:, kept], ordered.offset[kept])
        factors = _cheapest(costs[order][kept], min(count, LONGEST_BASIS))
        degree = max(1, factors.max() // len(kept))
        recurrence = orthonormal(Space(1, degree + 1), frame(coordinates), weights)
        return cls(transform, frame, recurrence, factors)

    def __call__(self, points: AnyArray) -> AnyArray:
        """The functions along the first axis, and the points along the second."""
        z = self.frame(self.transform(points)).T
        xp = namespace(z)
        rows = [xp.zeros_like(z), xp.ones_like(z)]
        for degree in range(len(self.recurrence.gain)):
            rows.append(self.recurrence.at_degree(degree).step(z, *rows[-2:]))
        table = xp.concatenate(rows[1:])
        values = table[self.factors[:, 0]]
        for column in self.factors.T[1:]:
            values *= table[column]
        return values

    def take(self, which: slice | np.ndarray) -> "Monomials":
        return self._replace(factors=self.factors[which])

    def highest_powers(self) -> np.ndarray:
        """The highest power of any one axis in each monomial."""
        return self.factors.max(axis=1) // len(self.frame.offset)

    def means(self, samples: WeightedPoints) -> np.ndarray:
        starts = range(0, len(samples.rows), FRAME_SAMPLES)
        parts = (samples.take(slice(start, start + FRAME_SAMPLES)) for start in starts)
        return sum(self(part.points) @ part.weights for part in parts) / samples.weights.sum()


def _cheapest(costs: np.ndarray, count: int) -> np.ndarray:
    """The `factors` of the `count` monomials of least weighted degree. `costs` must rise."""
    inputs = len(costs)
    found = [[0] * min(inputs, MOST_FACTORS)]
    # A monomial is a rising tuple of axes. It leads on by repeating its last axis, or raising it.
    queue: list[tuple[float, tuple[int, ...]]] = [(costs[0], (0,))]
    while queue and len(found) < count:
        cost, axes = heapq.heappop(queue)
        last = axes[-1]
        if last + 1 < inputs:
            heapq.heappush(queue, (cost - costs[last] + costs[last + 1], (*axes[:-1], last + 1)))
        if len(axes) < MOST_DEGREE:
            heapq.heappush(queue, (cost + costs[last], (*axes, last)))
        factors = [axes.count(axis) * inputs + axis for axis in sorted(set(axes))]
        if len(factors) <= MOST_FACTORS:
            found.append(factors + [0] * (len(found[0]) - len(factors)))
    return np.array(found)
