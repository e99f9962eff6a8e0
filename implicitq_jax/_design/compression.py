"""The compressed rule on which designs are compared: a few hundred of the samples.

The samples are sorted by their predictions at one design, and drawn systematically, so the rule has
nearly the right distribution there. Each decade of a tail gets about as many nodes.
The weights are then raked to the moments of the inputs, which keeps means right at other designs.
"""

from collections.abc import Mapping

import numpy as np

from .._analysis.screening import Marks, Screened, screened_outputs, weight_before
from .._core import WeightedPoints, pad_rows
from .._quadrature.nested.pool import inclusion_probabilities
from .._samples import Source
from .._samples.designs import at_design
from .._surrogate import InputSpace, StackedPosterior
from .._targets.calibration import Moments, raked

NODES = 256  # For means and standard deviations. Tails get twice as many.
POOL_DEPTH = 1000  # That of the screen, from whose samples the nodes are drawn.
# A sample is favoured by a power of one over the weight beyond it. At 1, all decades count alike.
TAIL_POWER = 0.85
BODY_POWER = 0.3
NODES_PER_MOMENT = 6
SLACK = 1e-6  # Of the standardised moments, so that dependent ones can be matched.
LEAST_CHANGE = 0.2  # Raked weights are refused if one falls below this fraction of what it was.


class Compression:
    """Makes rules for the samples of a `source`, whose candidates are in `space`."""

    def __init__(self, source: Source, space: InputSpace) -> None:
        self._source = source
        self._transform = space.plain
        count = len(space.plain.max_abs)
        most = NODES // NODES_PER_MOMENT
        pairs = (
            np.triu_indices(count) if count * (count + 3) // 2 <= most else np.diag_indices(count)
        )
        self._first = slice(most)
        self._pairs = tuple(each[: max(0, most - count)] for each in pairs)
        self._moments = source.mean_of(self._monomials)

    def _monomials(self, points: np.ndarray) -> np.ndarray:
        coordinates = self._transform(points)
        first, second = self._pairs
        return np.hstack(
            [coordinates[:, self._first], coordinates[:, first] * coordinates[:, second]]
        )

    def rule(
        self, posterior: StackedPosterior, design: np.ndarray, marks: Mapping[int, Marks]
    ) -> WeightedPoints:
        """That for the outputs with these `marks`. It is padded with nodes of no weight."""
        has_tails = any(each != Marks() for each in marks.values())
        count = 2 * NODES if has_tails else NODES
        pool = screened_outputs(posterior, at_design(design, self._source), marks, POOL_DEPTH)
        rule = _systematic_draw(pool, count, has_tails)
        rule = rule._replace(points=rule.points[:, len(design) :])
        moments = Moments(self._monomials(rule.points), self._moments, np.zeros(len(self._moments)))
        weights = raked(moments.loosened(SLACK), rule.weights)
        if weights is not None and (weights > LEAST_CHANGE * rule.weights).all():
            rule = rule._replace(weights=weights)
        padded = rule.take(pad_rows(np.arange(len(rule.rows)), count, "edge"))
        return padded._replace(weights=pad_rows(rule.weights, count))


def _systematic_draw(pool: Screened, count: int, has_tails: bool) -> WeightedPoints:
    """At most `count` samples of the `pool`, with the weights of Horvitz and Thompson."""
    below = np.array([weight_before(each, pool.weights) for each in pool.predictions.T])
    above = np.maximum(pool.weights.sum() - below - pool.weights, 0)
    depths = np.minimum(below, above) + pool.weights / 2 + 1e-300
    deepest = depths.argmin(axis=0)
    importance = pool.weights * depths.min(axis=0) ** -(TAIL_POWER if has_tails else BODY_POWER)
    chances = inclusion_probabilities(importance, count - 1)
    order = np.lexsort([below[deepest, np.arange(len(deepest))], deepest])
    passed = np.floor(np.cumsum(chances[order]) + 0.5)
    drawn = order[np.diff(passed, prepend=0) > 0][:count]
    weights = pool.weights[drawn] / chances[drawn]
    return WeightedPoints(pool.points[drawn], weights / weights.sum(), pool.rows[drawn])
