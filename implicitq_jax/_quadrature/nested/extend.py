"""Extending old nodes to an exact rule.

The device has reduced the samples to a fixed rule, which carries their moments in any basis. All
else happens on the host, on that rule and a bounded draw from the samples.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._core import WeightedPoints, blas_threads, distinct, float64, locate, moment_tolerance
from ..._samples import draw
from ..._spaces import Space, needs_orthonormal
from ..compiled import kernels_for
from . import fast, paper
from .coordinates import Coordinates
from .pool import Pool, Target, first_rule, gather
from .tilt import polish

DRAW = 30_000
"""Samples whose leverage is computed, unless the space needs more. It bounds the cost in K."""

SURELY_EXACT = moment_tolerance() / 10
"""An error against the fixed rule that leaves room for that rule's own."""

Attempts = Iterator[tuple[Pool, np.ndarray]]


def _samples_to_add(target: Target, pool: Pool, exact: np.ndarray) -> Iterator[WeightedPoints]:
    """For the paper's method: all the samples, or if some are excluded, the pool's exact rule."""
    if len(target.excluded_rows) or len(target.excluded_points):
        yield WeightedPoints(pool.points, exact, pool.rows)
        return
    for block in target.source.blocks():
        weights = np.exp(block.log_weights() - target.fixed.log_unit)
        yield WeightedPoints(block.points, weights, block.rows)


def _attempts(old: np.ndarray, space: Space, target: Target, method: str, seed: int) -> Attempts:
    """Nested rules, from the one with the fewest nodes to the surest to be exact."""
    fixed, kernels, rng = target.fixed, kernels_for(space), np.random.default_rng(seed)
    drawn = draw(target.source, max(DRAW, 10 * space.size), rng)
    some = drawn.take(rng.permutation(len(drawn.rows))[: 3 * space.size + 1000])
    points = np.concatenate([fixed.points, some.points])
    shares = np.concatenate([fixed.weights, some.weights / some.weights.sum()]) / 2
    for plain in (False, True) if needs_orthonormal(space, np.float64) else (True,):
        pool = gather(Coordinates(kernels, points, shares, plain), old, target, drawn, rng)
        weights = fast.on_old_nodes(pool)
        if weights is not None:
            yield pool, weights
        pool, exact = first_rule(pool, target)
        if method == "fast":
            yield pool, fast.fewest_new(pool, exact, rng)
        else:
            yield paper.one_by_one(pool, _samples_to_add(target, pool, exact), rng)
    if target.allows(fixed.points, fixed.rows).all():
        place = locate(fixed.points, pool.points)
        weights = np.bincount(place[place >= 0], fixed.weights[place >= 0], len(pool.rows))
        yield pool, fast.with_old_nodes(pool, weights)
        yield pool, weights


def _first_exact(attempts: Attempts, fixed: WeightedPoints) -> tuple[float, Pool, np.ndarray]:
    """The error, pool and weights of the first attempt that is exact, or else of the best."""
    inexact = []
    for pool, found in attempts:
        for weights in polish(pool.values, found, pool.moments), found:
            weights = weights / weights.sum()
            error = pool.coordinates.error(pool.points, weights, fixed)
            if error <= SURELY_EXACT:
                return error, pool, weights
            inexact.append((np.nan_to_num(error, nan=np.inf), pool, weights))
    return min(inexact, key=lambda attempt: attempt[0])


def extend(
    old: np.ndarray, rows: Any, space: Space, target: Target, method: str = "fast", seed: int = 0
) -> WeightedPoints:
    """`refine` on checked input. The fixed rule is exact for `space`, or for a larger one."""
    fixed, allowed = target.fixed, target.allows(old, rows)
    usable = old[allowed][distinct(old[allowed])[0]]
    with float64(), blas_threads(space.size):
        error, pool, weights = _first_exact(_attempts(usable, space, target, method, seed), fixed)

    # Copies of one old point share its weight.
    place = np.where(allowed, locate(old, pool.points[: pool.old]), -1)
    copies = np.bincount(place[place >= 0], minlength=len(weights))
    old_weights = np.where(place >= 0, weights[place] / np.maximum(copies[place], 1), 0)
    new = pool.old + np.flatnonzero(weights[pool.old :] > 0)
    new = new[np.argsort(pool.rows[new])]
    return fixed._replace(
        points=np.concatenate([old, pool.points[new]]),
        weights=np.concatenate([old_weights, weights[new]]),
        rows=np.concatenate([rows, pool.rows[new]]),
        residual=fixed.residual + error,
    )
