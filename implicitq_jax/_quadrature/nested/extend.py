"""Extending old nodes to an exact rule.

The device has reduced the samples to a fixed rule, which carries their moments in any basis. All
else happens on the host, on that rule and a bounded draw from the samples.
"""

from collections.abc import Iterator

import numpy as np

from ..._core.points import distinct, locate
from ..._core.threads import blas_threads, float64
from ..._core.tolerances import moment_tolerance
from ..._core.weighted import WeightedPoints
from ..._samples.source import Source
from ..._samples.survey import draw
from ..._spaces.frame import needs_orthonormal
from ..._spaces.space import Space
from ..compiled import kernels_for
from . import fast, paper
from .coordinates import Coordinates
from .pool import Exclusion, Pool, first_rule, gather
from .tilt import polish

DRAW = 30_000
"""Samples whose leverage is computed, unless the space needs more. It bounds the cost in K."""

SURELY_EXACT = moment_tolerance() / 10
"""An error against the fixed rule that leaves room for that rule's own."""


def _all_samples(source: Source, log_unit: float) -> Iterator[WeightedPoints]:
    for block in source.blocks():
        yield WeightedPoints(block.points, np.exp(block.log_weights() - log_unit), block.rows)


def extend(
    old: np.ndarray,
    old_rows: np.ndarray,
    source: Source,
    space: Space,
    fixed: WeightedPoints,
    exclusion: Exclusion,
    method: str = "fast",
    seed: int = 0,
) -> WeightedPoints:
    """`refine` on checked input. `fixed` is exact for `space`, or for one that contains it."""
    kernels, rng = kernels_for(space), np.random.default_rng(seed)
    allowed = exclusion.allows(old, old_rows)
    usable = old[allowed][distinct(old[allowed])[0]]

    def attempts() -> Iterator[tuple[Coordinates, Pool, np.ndarray]]:
        """Nested rules, from the one with the fewest nodes to the surest to be exact."""
        drawn = draw(source, max(DRAW, 10 * space.size), rng)
        some = drawn.take(rng.permutation(len(drawn.rows))[: 3 * space.size + 1000])
        points = np.concatenate([fixed.points, some.points])
        shares = np.concatenate([fixed.weights, some.weights / some.weights.sum()]) / 2
        for plain in (False, True) if needs_orthonormal(space, np.float64) else (True,):
            coordinates = Coordinates(kernels, points, shares, plain)
            pool = gather(coordinates, usable, fixed, drawn, exclusion, rng)
            weights = fast.on_old_nodes(pool)
            if weights is not None:
                yield coordinates, pool, weights
            pool, exact = first_rule(pool, source, coordinates, exclusion)
            if method == "fast":
                yield coordinates, pool, fast.fewest_new(pool, exact, rng)
                continue
            samples = _all_samples(source, fixed.log_unit)
            if len(exclusion.rows) or len(exclusion.points):  # The pool's rule avoids those.
                samples = iter([WeightedPoints(pool.points, exact, pool.rows)])
            yield coordinates, *paper.one_by_one(pool, samples, coordinates, rng)
        if exclusion.allows(fixed.points, fixed.rows).all():
            place = locate(fixed.points, pool.points)
            weights = np.bincount(place[place >= 0], fixed.weights[place >= 0], len(pool.rows))
            yield coordinates, pool, fast.with_old_nodes(pool, weights)
            yield coordinates, pool, weights

    with float64(), blas_threads(space.size):
        error, pool, weights = _first_exact(attempts(), fixed)

    # Copies of one old point share its weight.
    place = np.where(allowed, locate(old, pool.points[: pool.old]), -1)
    copies = np.bincount(place[place >= 0], minlength=len(weights))
    old_weights = np.where(place >= 0, weights[place] / np.maximum(copies[place], 1), 0)
    new = pool.old + np.flatnonzero(weights[pool.old :] > 0)
    new = new[np.argsort(pool.rows[new])]
    return fixed._replace(
        points=np.concatenate([old, pool.points[new]]),
        weights=np.concatenate([old_weights, weights[new]]),
        rows=np.concatenate([old_rows, pool.rows[new]]),
        residual=fixed.residual + error,
    )


def _first_exact(
    attempts: Iterator[tuple[Coordinates, Pool, np.ndarray]], fixed: WeightedPoints
) -> tuple[float, Pool, np.ndarray]:
    """The error, pool and weights of the first attempt that is exact, or else of the best."""
    inexact = []
    for coordinates, pool, found in attempts:
        for weights in polish(pool.values, found, pool.moments), found:
            weights = weights / weights.sum()
            error = coordinates.error(pool.points, weights, fixed)
            if error <= SURELY_EXACT:
                return error, pool, weights
            inexact.append((np.nan_to_num(error, nan=np.inf), pool, weights))
    return min(inexact, key=lambda attempt: attempt[0])
