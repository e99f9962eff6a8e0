"""The options that the commands of a study share, and printing its result."""

import argparse
import re
from typing import Any

from .._core import InputError, warn
from .._study.result import Result, extras_of, failure_note
from .._study.study import METHODS
from . import common

KEYS = "mean", "std", "error", "sampling_error", "converged", "runs", "failed", "status", "message"
"""The fields of a result that `--json` prints as they are."""


def add_tolerance_options(parser: argparse.ArgumentParser, default: str) -> None:
    """`default` says what the relative tolerance is if none is given."""
    add = parser.add_argument
    add("--rtol", type=float, metavar="R", help=f"relative tolerance (default: {default})")
    add("--atol", type=float, default=0.0, metavar="A", help="absolute tolerance")


def add_bounds_option(parser: argparse.ArgumentParser) -> None:
    about = "what outputs cannot leave; such as 0: or -1:1"
    add = parser.add_argument
    add("--output-bounds", action="append", default=[], metavar="[NAME=]LOW:HIGH", help=about)


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def add_stochastic_option(parser: argparse.ArgumentParser) -> None:
    about = "the model is random, so a point may have many runs; the store remembers this"
    parser.add_argument("--stochastic", action="store_true", help=about)


def add_round_options(parser: argparse.ArgumentParser) -> None:
    """How the runs of any study are chosen."""
    add = parser.add_argument
    add("--batch", type=int, metavar="N", help="about this many new runs a round")
    about = "count the runs of this store, or of this table of inputs and outputs"
    add("--reuse", action="append", default=[], metavar="FILE", help=about)
    add("--retry", action="store_true", help="forget the failures in the store")
    add("--seed", type=int, default=0, help="the same seed gives the same rules")


def add_planning_options(parser: argparse.ArgumentParser) -> None:
    """Those, and the ones of a study without a design."""
    add_round_options(parser)
    add = parser.add_argument
    add("--method", choices=METHODS, help="how runs are chosen (default: adaptive, or the store's)")
    about = "choose further runs while others are still being made"
    add("--asynchronous", action="store_true", help=about)
    add_stochastic_option(parser)
    add("--relax", action="store_true", help="let runs lie between the samples")


def bounds_from(options: argparse.Namespace) -> dict[str | None, list[float | None]]:
    """The pairs after `--output-bounds`, by the name of their output."""
    bounds = {}
    for text in options.output_bounds:
        name, _, pair = text.rpartition("=")
        try:
            low, high = (float(end) if end.strip() else None for end in re.split("[:,]", pair))
        except ValueError as error:
            remedy = "Give two numbers such as 0:1.5, 0: or stress=0:400."
            raise InputError(f"--output-bounds {text}: {remedy}") from error
        if (name or None) in bounds:
            raise InputError(f"--output-bounds is given twice for {name or 'all outputs'}.")
        bounds[name or None] = [low, high]
    return bounds


def print_result(result: Result, as_json: bool) -> None:
    if not as_json:
        common.emit(f"{result}\n", None)
        return
    if result.failed:  # The table has this note in it.
        warn(failure_note(result))
    common.emit_json(json_fields(result))


def json_fields(result: Result) -> dict[str, Any]:
    fields = {name: getattr(result, name) for name in KEYS}
    fields["failures"] = [{"row": row, "reason": reason} for row, _, reason in result.failures]
    fields["history"] = [level._asdict() for level in result.history]
    if result.reused:
        fields["reused"] = result.reused
    if result.low_fidelity_runs:
        fields["low_fidelity_runs"] = result.low_fidelity_runs
    if result.scatter:
        fields["scatter"] = {key: each._asdict() for key, each in result.scatter._asdict().items()}
    if result.axes is not None:
        fields["axes"] = result.axes
    asked = extras_of(result).quantiles
    if asked:
        fields["quantiles"] = [{"q": level, **each._asdict()} for level, each in asked.items()]
    targets = extras_of(result).targets
    if targets:
        fields["targets"] = [
            {"target": str(target), **each.estimate()._asdict()} for target, each in targets.items()
        ]
    return fields
