"""A caller's `output_bounds=`: what the model's outputs cannot leave."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError
from .._runs.entries import entries_named, entry_names
from .._runs.outputs import Layout
from .._runs.runs import Runs
from .._surrogate import Limits
from .._targets.protocol import real_numbers

OVERSHOOT = 1e-9  # A run may pass a bound by this fraction of the output's size, as rounding.


class Bound(NamedTuple):
    """The bounds of one `output`, or with None of all. Each is a number or an array."""

    output: str | int | None
    low: np.ndarray
    high: np.ndarray


def _bound(output: str | int | None, pair: Any) -> Bound:
    name = "output_bounds" if output is None else f"output_bounds[{output!r}]"
    pair = pair.tolist() if isinstance(pair, np.ndarray) else pair
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        remedy = "Give (low, high), with None for an open end, or a dict of such pairs by output."
        raise InputError(f"{name} is {pair!r:.80}. {remedy}")
    low = real_numbers(name, -np.inf if pair[0] is None else pair[0])
    high = real_numbers(name, np.inf if pair[1] is None else pair[1])
    if (low.shape == high.shape or not low.ndim or not high.ndim) and (low > high).any():
        raise InputError(f"In {name}, the lower bound exceeds the upper one. Give (low, high).")
    return Bound(output, low, high)


def checked_bounds(given: Any) -> tuple[Bound, ...]:
    """The bounds, as far as they can be checked before the first run."""
    if given is None:
        return ()
    pairs = given.items() if isinstance(given, Mapping) else [(None, given)]
    return tuple(_bound(output, pair) for output, pair in pairs)


def _by_entry(bound: np.ndarray, output: str | int | None, layout: Layout) -> np.ndarray:
    """A bound for each entry of that output."""
    shapes = [shape for key, shape in layout if output in (None, key or "output")] or [()]
    try:
        return np.concatenate([np.broadcast_to(bound, shape).ravel() for shape in shapes])
    except ValueError as error:
        cause = f"output_bounds has shape {bound.shape}, and the output has {shapes[0]}."
        raise InputError(f"{cause} Give one number, or a bound for each entry.") from error


def limits_of(bounds: tuple[Bound, ...], runs: Runs) -> Limits:
    """The bounds of each entry of the output. A run outside them is refused."""
    assert runs.layout is not None
    rows, points = runs.successes()
    values = runs.values(points)
    low = np.full(values.shape[1], -np.inf)
    high = np.full(values.shape[1], np.inf)
    for bound in bounds:
        entries = entries_named(runs.layout, bound.output)
        low[entries] = np.maximum(low[entries], _by_entry(bound.low, bound.output, runs.layout))
        high[entries] = np.minimum(high[entries], _by_entry(bound.high, bound.output, runs.layout))
    slack = OVERSHOOT * np.abs(values).max(axis=0)
    outside = np.argwhere((values < low - slack) | (values > high + slack))
    if len(outside):
        run, entry = outside[0]
        raise InputError(
            f"At row {rows[run]}, {entry_names(runs.layout)[entry]} is {values[run, entry]:.8g}, "
            f"outside its bounds of {low[entry]:g} to {high[entry]:g}. "
            "Widen output_bounds, or mend the model."
        )
    return Limits(low, high)
