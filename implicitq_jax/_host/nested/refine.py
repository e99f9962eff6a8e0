"""The front door of nested refinement.

The device reduces the samples to a fixed rule, which carries their moments in any basis. All else
happens on the host, on that rule and a bounded draw from the samples.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._errors import InputError, one_of, whole_number
from ..._kernels.frame import needs_orthonormal
from ..._kernels.rule import Rule
from ..._kernels.space import Basis, Space
from ..._kernels.sums import tolerance
from ..build import checked
from ..device import Kernels, blas_threads, float64, kernels_for
from ..points import distinct, locate
from ..samples import Choice, as_table, check_finite, numbers
from ..sources import Source, as_source
from ..summary import summarise
from ..tables import as_samples
from . import fast, paper
from .coordinates import Coordinates
from .pool import Pool, first_rule, gather
from .survey import Draw, Exclusion, draw, find_rows
from .tilt import polish

DRAW = 30_000
"""Samples whose leverage is computed, unless the space needs more."""


def refine(
    start: Any,
    samples: Any,
    *,
    degree: int | None = None,
    size: int | None = None,
    basis: Basis | None = None,
    weights: Any = None,
    log_weights: Any = None,
    columns: Any = None,
    exclude: Any = (),
    method: str = "fast",
    seed: int = 0,
) -> Rule:
    """A rule that begins with the nodes of `start`, and adds as few samples as it can.

    Use it for a larger space, for more samples, or for samples that were drawn anew. It runs
    eagerly, in float64. The samples, their weights and the space are as for `build`.

    Args:
        start: A `Rule`, or any points that have been run, of shape (m, d). They all stay, first
            and in order. Only they may have weight 0; `unused` counts those that do.
        exclude: Rows that count in the moments but never become nodes. A point of `start` that
            is such a row stays, with weight 0.
        method: `"fast"`, or `"paper"` for the paper's much slower Algorithm 3.
        seed: The same seed gives the same rule.

    Raises:
        InputError: On bad input, and if no positive rule exists without the excluded rows.
    """
    one_of("method", method, ("fast", "paper"))
    seed = whole_number("seed", seed, 0)
    source = as_source(samples, Choice(weights, log_weights, columns)).for_many_passes("refine")
    space = source.space(degree, size, basis)
    old = start_points(start, source)
    claimed = np.asarray(start.indices) if isinstance(start, Rule) else np.full(len(old), -1)
    exclusion = Exclusion(_excluded_rows(exclude), old[:0])
    fixed = summarise(source, kernels_for(space))
    rows = find_rows(source, old, claimed)
    return checked(extend(old, rows, source, space, fixed, exclusion, method, seed))


def start_points(start: Any, source: Source) -> np.ndarray:
    """The points of a rule or an array, checked against the samples' columns."""
    names = start.names if isinstance(start, Rule) else None
    if not isinstance(start, Rule | list | tuple) and not hasattr(start, "dtype"):
        # A table with names may have more columns than the samples, in any order.
        table = as_samples(start, Choice(columns=source.names))
        start, names = table.values, table.names
    points = numbers("start points", start.nodes if isinstance(start, Rule) else start)
    if not points.size:
        return np.empty((0, source.dimension))
    if points.shape == (source.dimension,):
        points = points[None]
    points = as_table("start points", points)
    if points.shape[1] != source.dimension:
        raise InputError(
            f"The start points have {points.shape[1]} columns, but the samples have "
            f"{source.dimension}. Give both the same columns."
        )
    if names and source.names and names != source.names:
        raise InputError(
            f"The start points have the columns {list(names)}, but the samples have "
            f"{list(source.names)}. Select the same columns, in the same order."
        )
    check_finite("start points", points)
    return points


def _excluded_rows(exclude: Any) -> np.ndarray:
    rows = np.asarray(list(exclude) if isinstance(exclude, set | frozenset | Iterator) else exclude)
    if rows.dtype == bool:
        return np.flatnonzero(rows)
    if rows.size and (rows.dtype.kind not in "iu" or rows.min() < 0):
        raise InputError("exclude must hold row numbers, counted from 0, or be a boolean mask.")
    return rows.astype(np.int64).ravel()


def _all_samples(source: Source, fixed: Rule) -> Iterator[Draw]:
    for block in source.blocks():
        yield Draw(block.values, block.rows, np.exp(block.log_weights() - fixed._log_unit))


def _attempts(
    kernels: Kernels,
    old: np.ndarray,
    source: Source,
    fixed: Rule,
    exclusion: Exclusion,
    method: str,
    rng: np.random.Generator,
) -> Iterator[tuple[Coordinates, Pool, np.ndarray]]:
    """Nested rules, from the one with the fewest nodes to the one that is surest to be exact."""
    n = kernels.space.size
    drawn = draw(source, max(DRAW, 10 * n), rng)
    some = rng.permutation(len(drawn.rows))[: 3 * n + 1000]
    points = np.concatenate([fixed.nodes, drawn.points[some]])
    shares = np.concatenate([fixed.weights, drawn.weights[some] / drawn.weights[some].sum()]) / 2
    for plain in (False, True) if needs_orthonormal(kernels.space, np.float64) else (True,):
        coordinates = Coordinates(kernels, points, shares, plain)
        pool = gather(coordinates, old, fixed, drawn, exclusion, rng)
        if (weights := fast.on_old_nodes(pool)) is not None:
            yield coordinates, pool, weights
        pool, exact = first_rule(pool, source, coordinates, exclusion)
        if method == "fast":
            yield coordinates, pool, fast.choose(pool, exact, rng)
        else:
            excluding = len(exclusion.rows) or len(exclusion.points)
            stand_in = [Draw(pool.points, pool.rows, exact)]
            samples = stand_in if excluding else _all_samples(source, fixed)
            yield coordinates, *paper.choose(pool, samples, coordinates, rng)
    if exclusion.allows(fixed.nodes, fixed.indices).all():
        place = locate(fixed.nodes, pool.points)
        weights = np.bincount(place[place >= 0], fixed.weights[place >= 0], len(pool.rows))
        yield coordinates, pool, fast.with_old_nodes(pool, weights)
        yield coordinates, pool, weights


def extend(
    old: np.ndarray,
    old_rows: np.ndarray,
    source: Source,
    space: Space,
    fixed: Rule,
    exclusion: Exclusion,
    method: str = "fast",
    seed: int = 0,
) -> Rule:
    """`refine` on checked input. `fixed` is exact for `space`, or for one that contains it."""
    kernels = kernels_for(space)
    if exclusion.rows.max(initial=0) >= fixed._count:
        raise InputError(
            f"exclude names row {exclusion.rows.max()}, but the samples end at row "
            f"{fixed._count - 1}. Rows count from 0."
        )
    allowed = exclusion.allows(old, old_rows)
    usable = old[allowed][distinct(old[allowed])[0]]
    rng, tries = np.random.default_rng(seed), []
    with float64(), blas_threads(space.size):
        for coordinates, pool, found in _attempts(
            kernels, usable, source, fixed, exclusion, method, rng
        ):
            for weights in (polish(pool.basis, found, pool.moments), found):
                weights = weights / weights.sum()
                error = coordinates.error(pool.points, weights, fixed.nodes, fixed.weights)
                tries.append((np.nan_to_num(error, nan=np.inf), pool, weights))
                if error <= tolerance(np.float64) / 10:
                    break
            else:
                continue
            break
    error, pool, weights = min(tries, key=lambda attempt: attempt[0])

    # Copies of one old point share its weight.
    place = np.where(allowed, locate(old, pool.points[: pool.old]), -1)
    copies = np.bincount(place[place >= 0], minlength=len(weights))
    old_weights = np.where(place >= 0, weights[place] / np.maximum(copies[place], 1), 0)
    new = pool.old + np.flatnonzero(weights[pool.old :] > 0)
    new = new[np.argsort(pool.rows[new])]
    return dataclasses.replace(
        fixed,
        nodes=np.concatenate([old, pool.points[new]]),
        weights=np.concatenate([old_weights, weights[new]]),
        indices=np.concatenate([old_rows, pool.rows[new]]),
        residual=fixed.residual + error,
        _space=space,
    )
