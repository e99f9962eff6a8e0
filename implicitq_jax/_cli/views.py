"""The options that say what to take from each run's results."""

import argparse
import math

import numpy as np

from .._core import InputError
from .._core.labels import Axis
from .._runs.programs.result_cells import result_value
from .._runs.views.view import View, check_grid_size
from . import common


def add_failed_value_option(parser: argparse.ArgumentParser) -> None:
    about = "a result equal to X marks a failed run"
    parser.add_argument("--failed-value", action="append", default=[], metavar="X", help=about)


def add_view_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--select", action="append", default=[], metavar="A,B", help="keep only these results")
    add("--last", action="store_true", help="keep only the last row of the results")
    add("--axis", metavar="NAME", help="the column with each run's own steps, such as the time")
    add("--grid", metavar="START:STOP:COUNT", help="interpolate each run onto these values of it")
    add_failed_value_option(parser)


def failed_values_from(options: argparse.Namespace) -> tuple[float, ...]:
    values = []
    for word in (word for text in options.failed_value for word in common.listed(text)):
        value = result_value(word)
        if value is None:
            raise InputError(f"--failed-value {word}: give a number, such as -999 or 1e30.")
        values.append(value)
    return tuple(filter(math.isfinite, values))


def _grid(text: str) -> np.ndarray:
    problem = InputError(f"--grid {text}: give two different numbers and a count, as in 0:10:101.")
    try:
        first, second, third = text.split(":")
        ends = float(first), float(second)
        count = int(third)
    except ValueError as error:
        raise problem from error
    if not np.isfinite(ends).all() or count < 1 or (count == 1) != (ends[0] == ends[1]):
        raise problem
    check_grid_size(count)
    return np.linspace(*ends, count)


def view_from(options: argparse.Namespace) -> View:
    grid = None if options.grid is None else _grid(options.grid)
    grids = () if grid is None and options.axis is None else (Axis(options.axis, grid),)
    if grids and options.last:
        raise InputError("--last keeps one row, so it cannot go with --axis or --grid.")
    select = tuple(name for text in options.select for name in common.listed(text))
    return View(select, options.last, failed_values_from(options), grids)
