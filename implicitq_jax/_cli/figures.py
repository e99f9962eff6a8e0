"""The option `--plot FILE`, which several subcommands have."""

import argparse
import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .._core import InputError, optional, replacing
from .common import check_unused


def add_plot_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", metavar="FILE", help="also draw a figure: .png, .pdf or .svg")
    # These abbreviations mean --plot, although --plain begins with them too.
    parser.add_argument("--p", "--pl", dest="plot", help=argparse.SUPPRESS)


def check_plot(options: argparse.Namespace, others: Iterable[str | None] = ()) -> None:
    """Refuse, before any work, a figure that could not be written or would replace `others`."""
    if options.plot is None:
        return
    if Path(options.plot).suffix[1:].lower() not in ("png", "pdf", "svg"):
        raise InputError(f"--plot {options.plot}: end the name with .png, .pdf or .svg.")
    check_unused("--plot", options.plot, others)
    optional("matplotlib.figure", "plot", "--plot")


@contextlib.contextmanager
def saved_axes(path: str, count: int = 1) -> Iterator[Any]:
    """`count` axes side by side, saved to `path` at the end. No window or display is involved."""
    figures = optional("matplotlib.figure", "plot", "--plot")
    figure = figures.Figure(figsize=(7 * count, 6.5), layout="constrained")
    yield figure.subplots(1, count)
    with replacing(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=130)
