"""A caller's choice of what to take from each run. The runs themselves are kept as they came."""

import enum
import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._core import InputError
from ..._core.labels import Axis, as_numbers, label_array

MAX_GRID_POINTS = 10**6  # A study holds the outputs of all its runs in memory.
GRID_OPTION = "grid= (--axis NAME --grid START:STOP:COUNT)"


class Fault(enum.Enum):
    """Why a run with an output cannot be used."""

    VALUES = enum.auto()  # It has failed: it has NaN, a failure code, or the wrong shape.
    LENGTH = enum.auto()  # It has other entries. A few such runs have failed, but not many.
    OPTION = enum.auto()  # It lacks what the view names, which may be a typo.
    STEPS = enum.auto()  # It has its own time steps, and needs a grid.


class Misfit(Exception):  # noqa: N818
    """A run cannot be used for this `reason`. The `remedy` is for a study with many such runs."""

    def __init__(self, fault: Fault, reason: str, remedy: str = "") -> None:
        super().__init__(reason)
        self.fault = fault
        self.reason = reason
        self.remedy = remedy


class View(NamedTuple):
    """The options `--select`, `--last`, `--failed-value`, and `grid=` or `--axis` and `--grid`."""

    select: tuple[str, ...] = ()
    last: bool = False
    failed_values: tuple[float, ...] = ()
    grids: tuple[Axis, ...] = ()  # One without labels takes those of the first run.

    def text(self) -> str:
        """The view as a store keeps it."""
        return json.dumps(self._asdict() | {"grids": [grid.encoded() for grid in self.grids]})

    @classmethod
    def parsed(cls, text: str) -> "View":
        fields = json.loads(text)
        grids = tuple(map(Axis.decoded, fields["grids"]))
        return cls(tuple(fields["select"]), fields["last"], tuple(fields["failed_values"]), grids)

    def updated(self, given: "View") -> "View":
        """This view, with the options that are `given` in the place of its own."""
        rows = given if given.last or given.grids else self
        select = given.select or self.select
        return View(select, rows.last, given.failed_values or self.failed_values, rows.grids)


def check_grid_size(points: int) -> None:
    if points > MAX_GRID_POINTS:
        raise InputError(f"The grid has {points:,} points, and the limit is {MAX_GRID_POINTS:,}.")


def _grid_axis(name: str | None, values: Any) -> Axis:
    problem = "grid must be a sequence of finite numbers or times, or a dict of those by axis"
    sized = hasattr(values, "__len__") and getattr(values, "ndim", 1) == 1
    if not sized or isinstance(values, str):
        raise InputError(f"{problem}, not {values!r:.60}.")
    check_grid_size(len(values))
    try:
        axis = Axis(name, label_array(values))
    except ValueError:
        axis = Axis(name)
    labels = axis.labels if axis.is_numeric() else None
    if labels is None or labels.ndim != 1 or not (len(labels) and np.isfinite(labels).all()):
        raise InputError(f"{problem}, not {values!r:.60}.")
    if isinstance(values, tuple) and len(values) == 3 and isinstance(values[2], int):
        cause = f"grid={values} may mean three values, or a start, a stop and a count."
        raise InputError(f"{cause} Give a list, or np.linspace{values}.")
    if len(np.unique(as_numbers(labels))) < len(labels):
        raise InputError("The grid has a value twice. Give each once.")
    return axis


def checked_grids(grid: Any) -> tuple[Axis, ...]:
    """A caller's `grid=`."""
    if grid is None:
        return ()
    if not isinstance(grid, Mapping):
        return (_grid_axis(None, grid),)
    grids = tuple(_grid_axis(str(name), values) for name, values in grid.items())
    check_grid_size(math.prod(map(len, grid.values())))
    return grids
