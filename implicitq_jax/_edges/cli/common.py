"""Options and output that several subcommands share."""

import argparse
import json
import math
import os
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._archive import replacing
from ..._errors import InputError
from ..._kernels.rule import Rule
from ..readers import read_samples


def say(message: str) -> None:
    """Print to standard error, which keeps standard output for data."""
    print(message, file=sys.stderr, flush=True)


def add_sample_options(parser: argparse.ArgumentParser) -> None:
    """The sample files, and how to read them."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="samples, one per row")
    parser.add_argument("--columns", metavar="A,B", help="use only these columns")
    parser.add_argument("--weights", metavar="COL", help="the column of sample weights")


def add_rule_options(parser: argparse.ArgumentParser) -> None:
    """The space of a rule, and where to write the rule."""
    space = parser.add_mutually_exclusive_group(required=True)
    space.add_argument("--degree", type=int, metavar="P", help="all polynomials up to degree P")
    space.add_argument("--size", type=int, metavar="N", help="the first N monomials")
    parser.add_argument("-o", "--output", metavar="OUT", help="write here, not to standard output")


def samples_from(options: argparse.Namespace) -> Any:
    """The samples that the options name."""
    columns = options.columns and [name.strip() for name in options.columns.split(",")]
    return read_samples(*options.files, columns=columns, weights=options.weights)


def check_output(output: str | None, inputs: Iterable[str]) -> None:
    """Refuse, before any work, an output that is an input or cannot be written."""
    if output is None:
        return
    if os.path.isdir(output) or not os.path.isdir(os.path.dirname(output) or "."):
        raise InputError(f"Cannot write {output}. Name a file in a folder that exists.")
    if os.path.isfile(output) and any(
        os.path.exists(path) and os.path.samefile(output, path) for path in inputs
    ):
        raise InputError(f"{output} is also an input. Write to another file.")


def emit(text: str, output: str | None) -> None:
    """Write data as UTF-8, to a file that is replaced whole or to standard output."""
    if output is None:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()
    else:
        with replacing(output) as stream:
            stream.write(text.encode())


def _plain(value: Any) -> Any:
    """`value` in JSON's types, with null for what is not finite."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def emit_json(fields: dict[str, Any]) -> None:
    """Print one JSON object."""
    emit(json.dumps(_plain(fields)) + "\n", None)


def summary(rule: Rule) -> str:
    """One line on a rule."""
    facts = rule._facts()
    return f"{facts['nodes']}, for {facts['space']}; moment error {facts['residual']}"
