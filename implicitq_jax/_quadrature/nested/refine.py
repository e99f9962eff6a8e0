"""`refine`, the public function of nested refinement, and the checks of its input."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._core import InputError, input_names, one_of, quietly, whole_number
from ..._core.schema import recoded
from ..._core.structured import as_coordinates
from ..._rule import Rule
from ..._samples import Choice, Recognition, Source, as_source, find_rows
from ..._samples.checks import as_rows, check_finite, numbers
from ..._samples.readings import source_of_rule
from ..._samples.tables import as_samples
from ..._spaces import Basis, Space
from ..build import checked_rule, fixed_nodes
from .extend import extend
from .pool import MomentTarget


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
    burn_in: float | None = None,
    exclude: Any = (),
    method: str = "fast",
    seed: int = 0,
) -> Rule:
    """A rule that begins with the nodes of `start`, and adds as few samples as it can.

    Use it for a larger space, for more samples, or for samples that were drawn anew. It runs
    eagerly, in float64. The samples, their weights and the space are as for `build`.

    Args:
        start: A `Rule`, or any points that have been run, of shape (m, d). They all stay, first
            and in order. Only they may have weight 0; `unused` counts those that do. A table's
            column `_row` says which of several equal samples each point is.
        exclude: Rows that count in the moments but never become nodes. A point of `start` that
            is such a row stays, with weight 0.
        method: `"fast"`, or `"paper"` for the paper's much slower Algorithm 3.
        seed: The same seed gives the same rule.

    Raises:
        InputError: On bad input, and if no positive rule exists without the excluded rows.

    Examples:
        >>> samples = np.random.default_rng(0).normal(size=(10_000, 3))
        >>> rule = iq.build(samples, degree=2)
        >>> finer = iq.refine(rule, samples, degree=4)
        >>> len(finer), np.array_equal(finer.nodes[:10], rule.nodes)
        (35, True)
    """
    one_of("method", method, ("fast", "paper"))
    source = as_source(samples, weights, log_weights, columns, burn_in)
    earlier = input_names(start.names) if isinstance(start, Rule) else []
    source = source_of_rule(source, earlier).for_many_passes("refine")
    space = source.space(degree, size, basis)
    old = start_points(start, source)
    rows = find_rows(source, old, _claimed_rows(start, len(old)))
    return refine_located(old, rows, source, space, exclude, method, seed)


def refine_located(
    old: np.ndarray, rows: Any, source: Source, space: Space, exclude: Any, method: str, seed: int
) -> Rule:
    """Do `refine` from the checked points `old`, whose `rows` have been looked up."""
    seed = whole_number("seed", seed, 0)
    excluded = _excluded_rows(exclude)
    fixed = fixed_nodes(source, space)
    if excluded.max(initial=0) >= fixed.extent:
        end = f"the samples end at row {fixed.extent - 1}"
        raise InputError(f"exclude names row {excluded.max()}, but {end}. Rows count from 0.")
    nodes = extend(old, rows, space, MomentTarget(source, fixed, excluded), method, seed)
    return checked_rule(nodes, space, source.names)


def _claimed_rows(start: Any, count: int) -> np.ndarray:
    """The rows that a rule or a table gives for its points, or -1."""
    if isinstance(start, Rule):
        return np.asarray(start.indices)
    with contextlib.suppress(InputError), quietly():
        return as_samples(start, Choice(columns="_row")).values[:, 0]
    return np.full(count, -1)


def start_points(start: Any, source: Source) -> np.ndarray:
    """The points of a rule or an array, checked against the samples' columns."""
    names = start.names if isinstance(start, Rule) else None
    start = start if isinstance(start, Rule) else as_coordinates(source.names, start)
    if not isinstance(start, Rule | list | tuple) and not hasattr(start, "dtype"):
        # A table with names may have more columns than the samples, in any order.
        columns = source.names and input_names(source.names)
        table = as_samples(start, Choice(columns, recognition=Recognition.NONE))
        start = table.values
        names = table.names
    points = numbers("start points", start.nodes if isinstance(start, Rule) else start)
    if names and input_names(names) == input_names(source.names):
        points = recoded(points, names, source.names)
        names = source.names
    if not points.size:
        return np.empty((0, source.dimension))
    if points.shape == (source.dimension,):
        points = points[None]
    points = as_rows("start points", points)
    if points.shape[1] != source.dimension:
        counts = f"{points.shape[1]} columns, but the samples have {source.dimension}"
        raise InputError(f"The start points have {counts}. Give both the same columns.")
    if names and source.names and names != source.names:
        both = f"the columns {list(names)}, but the samples have {list(source.names)}"
        remedy = "Select the same columns, in the same order."
        raise InputError(f"The start points have {both}. {remedy}")
    check_finite("start points", points)
    return points


def _excluded_rows(exclude: Any) -> np.ndarray:
    rows = np.asarray(list(exclude) if isinstance(exclude, set | frozenset | Iterator) else exclude)
    if rows.dtype == bool:
        return np.flatnonzero(rows)
    if rows.size and (rows.dtype.kind not in "iu" or rows.min() < 0):
        raise InputError("exclude must hold row numbers, counted from 0, or be a boolean mask.")
    return rows.astype(np.int64).ravel()
