"""The points among which refinement chooses, and a first exact rule on them."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from ..._core import InputError, WeightedPoints, distinct, locate
from ..._samples import Source
from .coordinates import CHUNK_ROWS, Coordinates
from .tilt import CONVERGED, FEASIBLE, tilt

POOL_PER_FUNCTION = 6
"""Samples drawn per function: enough for a feasible tilt, and each costs a pivot to remove."""

RESERVE = 3000
"""Points without weight. They cost no pivot, and may enter at the end to save a node."""

LEVERAGE_SHARE = 0.15
"""Draws by leverage per draw by weight. They cover the tails, but more of them cost accuracy."""

EXACT_SHARE = 0.1
"""The fixed rule's part in the prior. Its nodes make the moments feasible."""

SEARCHES = 30
"""Passes over the samples in search of points that can stand in for excluded ones."""


class NoRuleError(InputError):
    """No positive rule exists without the excluded rows."""


class Target(NamedTuple):
    """The samples, a `fixed` rule with their moments, and those that must not become nodes."""

    source: Source
    fixed: WeightedPoints
    excluded_rows: Any = ()
    excluded_points: Any = ()

    def allows(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return ~np.isin(rows, self.excluded_rows) & (locate(points, self.excluded_points) < 0)


class Pool(NamedTuple):
    """Distinct points, the `old` ones first, with their rows, basis values and prior weights."""

    points: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    prior: np.ndarray
    old: int
    moments: np.ndarray
    coordinates: Coordinates

    def take(self, chosen: np.ndarray) -> "Pool":
        arrays = self.points[chosen], self.rows[chosen], self.values[chosen], self.prior[chosen]
        return Pool(*arrays, int(chosen[: self.old].sum()), self.moments, self.coordinates)

    def plus(self, points: Any, rows: Any, values: Any, prior: Any) -> "Pool":
        """The pool with more points at its end."""
        return self._replace(
            points=np.concatenate([self.points, points]),
            rows=np.concatenate([self.rows, rows]),
            values=np.concatenate([self.values, values]),
            prior=np.concatenate([self.prior, prior]),
        )

    def tilted(self, among: np.ndarray) -> np.ndarray | None:
        """Exact weights that are positive on the points `among`, and zero elsewhere."""
        found = tilt(self.values[among], self.prior[among], self.moments) if among.any() else None
        return None if found is None else np.bincount(np.flatnonzero(among), found, len(among))


def inclusion(importance: np.ndarray, count: int) -> np.ndarray:
    """Probabilities in proportion to `importance`, capped at 1, that sum to about `count`."""
    chances = np.zeros(len(importance))
    for _ in range(20):  # Each round hands on what the cap cut off; the sum need not be exact.
        free = chances < 1
        total = importance[free].sum()
        if not total:
            break
        chances[free] = np.minimum(1, importance[free] * (count - (~free).sum()) / total)
    return chances


def gather(
    coordinates: Coordinates,
    old: np.ndarray,
    target: Target,
    drawn: WeightedPoints,
    rng: np.random.Generator,
) -> Pool:
    """The old nodes, the fixed rule's, and samples drawn by weight and by leverage."""
    fixed = target.fixed
    leverage = coordinates.leverage(drawn.points)
    shares = drawn.weights * (leverage > 0)
    importance = shares + LEVERAGE_SHARE * shares * leverage / max(shares @ leverage, 1e-300)
    chances = inclusion(importance, POOL_PER_FUNCTION * coordinates.rank + 32)
    luck = rng.random(len(chances))
    chosen = luck < chances
    prior = np.where(chosen, shares / np.maximum(chances, 1e-300), 0)
    chosen |= luck < inclusion(importance, chosen.sum() + RESERVE)

    points = np.concatenate([old, fixed.points, drawn.points[chosen]])
    rows = np.concatenate([np.full(len(old), -1), fixed.rows, drawn.rows[chosen]])
    first, copy_of = distinct(points)
    values = coordinates(points[first])
    moments = fixed.weights @ values[copy_of[len(old) :][: len(fixed.rows)]]

    # Equal points become one, under the row of a copy that is not excluded.
    allowed = target.allows(points, rows)
    allowed[: len(old)] = True
    prior = np.concatenate([EXACT_SHARE * fixed.weights, (1 - EXACT_SHARE) * prior[chosen]])
    prior = np.bincount(copy_of[len(old) :], prior, len(first))
    # An old node starts with half of its usual weight, 1 / leverage.
    prior[: len(old)] += 0.5 / np.maximum((values[: len(old)] ** 2).sum(axis=1), len(old))
    kept_copy = np.full(len(first), -1)
    kept_copy[copy_of[allowed][::-1]] = np.flatnonzero(allowed)[::-1]
    pool = Pool(points[kept_copy], rows[kept_copy], values, prior, len(old), moments, coordinates)
    usable = (kept_copy >= 0) & values.any(axis=1)
    return pool if usable.all() else pool.take(usable)


def _promising(pool: Pool, target: Target, lack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples outside the pool that point most along `lack`, and their rows."""
    points, rows, gains = pool.points[:0], pool.rows[:0], np.empty(0)
    for block in target.source.blocks():
        usable = target.allows(block.points, block.rows) & (block.log_weights() > -np.inf)
        usable = np.flatnonzero(usable & (locate(block.points, pool.points) < 0))
        for start in range(0, len(usable), 4 * CHUNK_ROWS):
            part = usable[start : start + 4 * CHUNK_ROWS]
            values = pool.coordinates(block.points[part])
            points = np.concatenate([points, block.points[part]])
            rows = np.concatenate([rows, block.rows[part]])
            gains = np.concatenate([gains, values @ lack / np.linalg.norm(values, axis=1)])
            best = distinct(points)[0]
            best = best[np.argsort(-gains[best])[: 2 * len(pool.moments)]]
            best = best[gains[best] > FEASIBLE]
            points, rows, gains = points[best], rows[best], gains[best]
    return points, rows


def first_rule(pool: Pool, target: Target) -> tuple[Pool, np.ndarray]:
    """Exact weights on the pool, which grows if it must.

    Non-negative least squares leaves a residual that no point of the pool reduces. If no other
    sample reduces it either, that proves that no positive rule exists.
    """
    weights = pool.tilted(pool.prior > 0)
    if weights is not None:
        return pool, weights
    for _ in range(SEARCHES):
        lengths = np.linalg.norm(pool.values, axis=1)
        sparse = np.zeros(len(lengths))
        if len(lengths):
            unit = pool.values.T / lengths
            sparse = scipy.optimize.nnls(unit, pool.moments, maxiter=30 * len(lengths))[0] / lengths
        lack = pool.moments - sparse @ pool.values
        if np.linalg.norm(lack) < 10 * CONVERGED:
            pool = pool._replace(prior=pool.prior + sparse)
            weights = pool.tilted(pool.prior > 0)
            return pool, sparse if weights is None else weights
        points, rows = _promising(pool, target, lack / np.linalg.norm(lack))
        if not len(rows):
            break
        pool = pool.plus(points, rows, pool.coordinates(points), np.zeros(len(rows)))
    raise NoRuleError(
        f"No positive rule {'was found' if len(rows) else 'exists'} for "
        f"{pool.coordinates.basis.space} without the excluded rows: the other samples cannot "
        "reproduce the moments. Exclude fewer rows, use a smaller space, or drop those rows from "
        "the samples."
    )
