"""What all figures have in common: their axes, their colours and their labels."""

from typing import Any

import numpy as np

from .._core import InputError, optional
from .._runs.entries import entries_named, entry_names
from .._runs.outputs import flatten
from .._study.result import Result

BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
GREY = "#999999"
LONGEST_LABEL = 40  # A longer name would leave the axes no room.


def axes_or_new(ax: Any, size: tuple[float, float] = (6, 4)) -> Any:
    if ax is not None:
        return ax
    pyplot = optional("matplotlib.pyplot", "plot", "iq.plot")
    return pyplot.figure(figsize=size, layout="constrained").subplots()


def subdivided(ax: Any, rows: int, columns: int, **options: str) -> np.ndarray:
    """Replace `ax` by a grid of axes. The `options` are those of Matplotlib's `subplots`."""
    grid = ax.get_subplotspec().subgridspec(rows, columns).subplots(squeeze=False, **options)
    ax.remove()
    return grid


def literal(name: str) -> str:
    """`name` as a label that Matplotlib does not read as mathematics."""
    name = name if len(name) <= LONGEST_LABEL else f"{name[: LONGEST_LABEL - 1]}…"
    return name.replace("$", r"\$")


def one_entry(result: Result, output: str | int | None) -> tuple[int, str]:
    """The index and label of the entry that `output` names, or of several the least accurate."""
    if not isinstance(result, Result):
        raise InputError(f"This figure needs the result of a study, not a {type(result).__name__}.")
    layout, errors = flatten(result.error)
    chosen = entries_named(layout, output)
    index = chosen[np.argmax(errors[chosen])]
    return index, literal(entry_names(layout)[index])
