"""The pool of candidates among which refinement chooses, and a first exact rule on them."""

from typing import NamedTuple

import numpy as np
import scipy

from ..._core import AnyArray, InputError, WeightedPoints, distinct, locate
from ..._samples import Source
from .orthonormal import CHUNK_ROWS, OrthonormalBasis
from .tilt import CONVERGED, FEASIBLE, tilt

POOL_PER_FUNCTION = 6  # So many samples per function make a tilt feasible. Each costs a pivot.
RESERVE = 3000  # So many more points get no weight. They cost no pivot, and may later save a node.
LEVERAGE_DRAWS = 0.15  # Draws by leverage per draw by weight. They cover tails; more cost accuracy.
FIXED_WEIGHT = 0.1  # The fixed rule's fraction of the prior. Its nodes make the moments feasible.
SEARCHES = 30  # The most passes over the samples in search of stand-ins for excluded points.


class NoRuleError(InputError):
    """No positive rule exists without the excluded rows."""


class MomentTarget(NamedTuple):
    """The samples, a `fixed` rule with their moments, and the samples that must not be nodes."""

    source: Source
    fixed: WeightedPoints
    excluded_rows: AnyArray = ()
    excluded_points: AnyArray = ()

    def allows(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return ~np.isin(rows, self.excluded_rows) & (locate(points, self.excluded_points) < 0)


class Pool(NamedTuple):
    """Distinct candidates, the `old` nodes first, with rows, basis values and prior weights."""

    points: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    prior: np.ndarray
    old: int
    moments: np.ndarray
    basis: OrthonormalBasis

    def take(self, chosen: np.ndarray) -> "Pool":
        arrays = self.points[chosen], self.rows[chosen], self.values[chosen], self.prior[chosen]
        return Pool(*arrays, int(chosen[: self.old].sum()), self.moments, self.basis)

    def plus(self, points: AnyArray, rows: AnyArray, values: AnyArray) -> "Pool":
        """The pool with more points at its end, which have no prior weight."""
        return self._replace(
            points=np.concatenate([self.points, points]),
            rows=np.concatenate([self.rows, rows]),
            values=np.concatenate([self.values, values]),
            prior=np.concatenate([self.prior, np.zeros(len(rows))]),
        )

    def tilted(self, among: np.ndarray) -> np.ndarray | None:
        """Exact weights that are positive on the points `among`, and zero elsewhere."""
        found = tilt(self.values[among], self.prior[among], self.moments) if among.any() else None
        return None if found is None else np.bincount(np.flatnonzero(among), found, len(among))

    def on_old_nodes(self) -> np.ndarray | None:
        """Exact weights that need no new node, if there are any."""
        old = self.values[: self.old] / np.linalg.norm(self.values[: self.old], axis=1)[:, None]
        if self.old < len(self.moments):
            span, _ = np.linalg.qr(old.T)
            if np.linalg.norm(self.moments - span @ (self.moments @ span)) > FEASIBLE:
                return None
        return self.tilted(np.arange(len(self.prior)) < self.old)

    def with_old_nodes(self, weights: np.ndarray) -> np.ndarray:
        """Move some of `weights` to the old nodes that have none, if that is possible."""
        if weights[: self.old].all():
            return weights
        among = (weights > 0) | (np.arange(len(weights)) < self.old)
        spread = self._replace(prior=self.prior + weights).tilted(among)
        return weights if spread is None else spread


def inclusion_probabilities(importance: np.ndarray, count: int) -> np.ndarray:
    """Probabilities in proportion to `importance`, capped at 1, that sum to about `count`."""
    probabilities = np.zeros(len(importance))
    for _ in range(20):  # Each round hands on what the cap cut off; the sum need not be exact.
        free = probabilities < 1
        total = importance[free].sum()
        if not total:
            break
        uncapped = importance[free] * (count - (~free).sum()) / total
        probabilities[free] = np.minimum(1, uncapped)
        if uncapped.max() < 1:
            break
    return probabilities


def draw_pool(
    basis: OrthonormalBasis,
    old: np.ndarray,
    target: MomentTarget,
    drawn: WeightedPoints,
    rng: np.random.Generator,
) -> Pool:
    """The old nodes, the fixed rule's, and samples drawn by weight and by leverage."""
    fixed = target.fixed
    leverage = basis.leverage(drawn.points)
    weights = drawn.weights * (leverage > 0)
    importance = weights + LEVERAGE_DRAWS * weights * leverage / max(weights @ leverage, 1e-300)
    probabilities = inclusion_probabilities(importance, POOL_PER_FUNCTION * basis.rank + 32)
    uniform = rng.random(len(probabilities))
    chosen = uniform < probabilities
    prior = np.where(chosen, weights / np.maximum(probabilities, 1e-300), 0)
    chosen |= uniform < inclusion_probabilities(importance, chosen.sum() + RESERVE)

    points = np.concatenate([old, fixed.points, drawn.points[chosen]])
    rows = np.concatenate([np.full(len(old), -1), fixed.rows, drawn.rows[chosen]])
    first, copy_of = distinct(points)
    values = basis(points[first])
    moments = fixed.weights @ values[copy_of[len(old) :][: len(fixed.rows)]]

    # Equal points become one, under the row of a copy that is not excluded.
    allowed = target.allows(points, rows)
    allowed[: len(old)] = True
    prior = np.concatenate([FIXED_WEIGHT * fixed.weights, (1 - FIXED_WEIGHT) * prior[chosen]])
    prior = np.bincount(copy_of[len(old) :], prior, len(first))
    # An old node starts with half of its usual weight, 1 / leverage.
    prior[: len(old)] += 0.5 / np.maximum((values[: len(old)] ** 2).sum(axis=1), len(old))
    kept_copy = np.full(len(first), -1)
    kept_copy[copy_of[allowed][::-1]] = np.flatnonzero(allowed)[::-1]
    pool = Pool(points[kept_copy], rows[kept_copy], values, prior, len(old), moments, basis)
    usable = (kept_copy >= 0) & values.any(axis=1)
    return pool if usable.all() else pool.take(usable)


def _promising(pool: Pool, target: MomentTarget, residual: np.ndarray) -> WeightedPoints:
    """The samples outside the pool that best reduce the `residual`, with their gains as weights."""
    found = WeightedPoints(pool.points[:0], np.empty(0), pool.rows[:0])
    for block in target.source.blocks():
        usable = target.allows(block.points, block.rows) & (block.log_weights() > -np.inf)
        usable = np.flatnonzero(usable & (locate(block.points, pool.points) < 0))
        for start in range(0, len(usable), 4 * CHUNK_ROWS):
            part = usable[start : start + 4 * CHUNK_ROWS]
            values = pool.basis(block.points[part])
            gains = values @ residual / np.linalg.norm(values, axis=1)
            found = found.followed_by(WeightedPoints(block.points[part], gains, block.rows[part]))
            best, _ = distinct(found.points)
            best = best[np.argsort(-found.weights[best])[: 2 * len(pool.moments)]]
            found = found.take(best[found.weights[best] > FEASIBLE])
    return found


def first_rule(pool: Pool, target: MomentTarget) -> tuple[Pool, np.ndarray]:
    """Find exact weights on the pool, and add samples to the pool if that is needed.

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
        residual = pool.moments - sparse @ pool.values
        if np.linalg.norm(residual) < 10 * CONVERGED:
            pool = pool._replace(prior=pool.prior + sparse)
            weights = pool.tilted(pool.prior > 0)
            return pool, sparse if weights is None else weights
        more = _promising(pool, target, residual / np.linalg.norm(residual))
        if not len(more.rows):
            break
        pool = pool.plus(more.points, more.rows, pool.basis(more.points))
    raise NoRuleError(
        f"No positive rule {'was found' if len(more.rows) else 'exists'} for {pool.basis.space} "
        "without the excluded rows: the other samples cannot reproduce the moments. "
        "Exclude fewer rows, use a smaller space, or drop those rows from the samples."
    )
