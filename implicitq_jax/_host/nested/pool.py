"""The points among which refinement chooses, and a first exact rule on them."""

from typing import NamedTuple

import numpy as np
import scipy

from ..._errors import InputError
from ..._kernels.rule import Rule
from ..points import distinct, locate
from ..sources import Source
from .coordinates import CHUNK, Coordinates
from .survey import Draw, Exclusion
from .tilt import tilt

POOL_PER_FUNCTION = 6
RESERVE = 3000
"""Points without weight that may enter at the end."""

LEVERAGE_SHARE = 0.15
"""Draws by leverage per draw by weight. They cover the tails, but more of them cost accuracy."""

EXACT_SHARE = 0.1
"""The fixed rule's part in the prior. Its nodes make the moments feasible."""

SEARCHES = 30
"""Passes over the samples in search of points that can stand in for excluded ones."""


class NoRuleError(InputError):
    """No positive rule exists without the excluded rows."""


class Pool(NamedTuple):
    """Distinct points, the `old` ones first, with their rows, basis values and prior weights."""

    points: np.ndarray
    rows: np.ndarray
    basis: np.ndarray
    prior: np.ndarray
    old: int
    moments: np.ndarray

    def take(self, chosen: np.ndarray) -> "Pool":
        points, rows, basis, prior = (array[chosen] for array in self[:4])
        return Pool(points, rows, basis, prior, int(chosen[: self.old].sum()), self.moments)


def _inclusion(importance: np.ndarray, count: int) -> np.ndarray:
    """Probabilities in proportion to `importance`, capped at 1, that sum to about `count`."""
    chances = np.zeros(len(importance))
    for _ in range(20):
        free = chances < 1
        if not (total := importance[free].sum()):
            break
        chances[free] = np.minimum(1, importance[free] * (count - (~free).sum()) / total)
    return chances


def gather(
    coordinates: Coordinates,
    old: np.ndarray,
    fixed: Rule,
    drawn: Draw,
    exclusion: Exclusion,
    rng: np.random.Generator,
) -> Pool:
    """The old nodes, the fixed rule's, and samples drawn by weight and by leverage."""
    leverage = coordinates.leverage(drawn.points)
    shares = drawn.weights * (leverage > 0)
    importance = shares + LEVERAGE_SHARE * shares * leverage / max(shares @ leverage, 1e-300)
    chances = _inclusion(importance, POOL_PER_FUNCTION * coordinates.rank + 32)
    luck = rng.random(len(chances))
    chosen = luck < chances
    prior = np.where(chosen, shares / np.maximum(chances, 1e-300), 0)
    chosen |= luck < _inclusion(importance, chosen.sum() + RESERVE)

    points = np.concatenate([old, fixed.nodes, drawn.points[chosen]])
    rows = np.concatenate([np.full(len(old), -1), fixed.indices, drawn.rows[chosen]])
    first, copy_of = distinct(points)
    basis = coordinates(points[first])
    moments = fixed.weights @ basis[copy_of[len(old) :][: len(fixed)]]

    # Equal points become one, under the row of a copy that is not excluded.
    allowed = exclusion.allows(points, rows)
    allowed[: len(old)] = True
    prior = np.concatenate([EXACT_SHARE * fixed.weights, (1 - EXACT_SHARE) * prior[chosen]])
    prior = np.bincount(copy_of[len(old) :], prior, len(first))
    prior[: len(old)] += 0.5 / np.maximum((basis[: len(old)] ** 2).sum(axis=1), len(old))
    speaker = np.full(len(first), -1)
    speaker[copy_of[allowed][::-1]] = np.flatnonzero(allowed)[::-1]
    pool = Pool(points[speaker], rows[speaker], basis, prior, len(old), moments)
    return pool.take((speaker >= 0) & basis.any(axis=1))


def tilted(pool: Pool, among: np.ndarray) -> np.ndarray | None:
    """Exact weights that are positive on the points `among`, and zero elsewhere."""
    found = tilt(pool.basis[among], pool.prior[among], pool.moments) if among.any() else None
    if found is None:
        return None
    weights = np.zeros(len(among))
    weights[among] = found
    return weights


def _promising(
    source: Source, coordinates: Coordinates, exclusion: Exclusion, pool: Pool, lack: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The samples outside the pool that point most along `lack`, and their rows."""
    points, rows, gains = pool.points[:0], pool.rows[:0], np.empty(0)
    for block in source.blocks():
        usable = exclusion.allows(block.values, block.rows) & (block.log_weights() > -np.inf)
        usable = np.flatnonzero(usable & (locate(block.values, pool.points) < 0))
        for start in range(0, len(usable), 4 * CHUNK):
            part = usable[start : start + 4 * CHUNK]
            basis = coordinates(block.values[part])
            points = np.concatenate([points, block.values[part]])
            rows = np.concatenate([rows, block.rows[part]])
            gains = np.concatenate([gains, basis @ lack / np.linalg.norm(basis, axis=1)])
            best = distinct(points)[0]
            best = best[np.argsort(-gains[best])[: 2 * coordinates.rank]]
            best = best[gains[best] > 1e-9]
            points, rows, gains = points[best], rows[best], gains[best]
    return points, rows


def first_rule(
    pool: Pool, source: Source, coordinates: Coordinates, exclusion: Exclusion
) -> tuple[Pool, np.ndarray]:
    """Exact weights on the pool, which grows if it must.

    Non-negative least squares leaves a residual that no point of the pool reduces. If no other
    sample reduces it either, that proves that no positive rule exists.
    """
    if (weights := tilted(pool, pool.prior > 0)) is not None:
        return pool, weights
    for _ in range(SEARCHES):
        lengths = np.linalg.norm(pool.basis, axis=1)
        sparse = np.zeros(len(lengths))
        if len(lengths):
            unit = pool.basis.T / lengths
            sparse = scipy.optimize.nnls(unit, pool.moments, maxiter=30 * len(lengths))[0] / lengths
        lack = pool.moments - sparse @ pool.basis
        if np.linalg.norm(lack) < 1e-11:
            pool = pool._replace(prior=pool.prior + sparse)
            weights = tilted(pool, pool.prior > 0)
            return pool, sparse if weights is None else weights
        points, rows = _promising(source, coordinates, exclusion, pool, lack / np.linalg.norm(lack))
        if not len(rows):
            break
        pool = pool._replace(
            points=np.concatenate([pool.points, points]),
            rows=np.concatenate([pool.rows, rows]),
            basis=np.concatenate([pool.basis, coordinates(points)]),
            prior=np.concatenate([pool.prior, np.zeros(len(rows))]),
        )
    raise NoRuleError(
        f"No positive rule {'was found' if len(rows) else 'exists'} for "
        f"{coordinates.kernels.space} without the excluded rows: the other samples cannot "
        "reproduce the moments. Exclude fewer rows, use a smaller space, or drop those rows from "
        "the samples."
    )
