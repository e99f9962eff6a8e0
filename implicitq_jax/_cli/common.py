"""Options and output that several subcommands share."""

import argparse
import contextlib
import json
import math
import os
import re
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._core import InputError, quietly, replacing
from .._core.pytrees import Slot, dissected, dotted, is_node
from .._runs.store.store import source_of_store, stored_columns
from .._samples import Choice, FileOptions, Missing, Options, Recognition, SampleFiles


def add_format_options(parser: argparse.ArgumentParser) -> None:
    """What settles a file whose form cannot be detected."""
    add = parser.add_argument_group("file format (detected unless given)").add_argument
    add("--delimiter", metavar="CHAR", help="between cells: a character, 'tab' or 'space'")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", metavar="NAME", help="of a text file, such as cp1250")
    add("--header", type=int, metavar="LINE", help="the line of the names, or 0 for none")
    add("--sheet", metavar="NAME", help="the worksheet of an .xlsx file, or an HDF5 group")


def format_options(options: argparse.Namespace) -> Options:
    """The values of those options."""
    names = "delimiter", "decimal", "encoding", "header", "sheet"
    return Options(**{name: getattr(options, name) for name in names})


def _amount(text: str) -> float:
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        remedy = "give a number of rows, or a fraction such as 0.3"
        raise argparse.ArgumentTypeError(remedy) from None


def add_sample_options(parser: argparse.ArgumentParser) -> None:
    """The sample files, and how to read them."""
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="samples, one per row; - is standard input")
    add("--columns", metavar="A,B", help="use only these; theta selects all of theta's elements")
    add("--weights", metavar="COL", help="the column of sample weights")
    add("--log-weights", metavar="COL", help="the column of their logarithms")
    add("--drop-missing", action="store_true", help="drop rows with missing cells")
    codes = "more codes for a missing cell, such as 99,MM or for one column WVHT=99"
    add("--missing", action="append", default=[], metavar="CODE", help=codes)
    add("--burn-in", type=_amount, metavar="N", help="drop N rows, or a fraction, of each chain")
    add("--plain", action="store_true", help="read a plain table, whichever sampler wrote it")
    add_format_options(parser)


def add_rule_options(parser: argparse.ArgumentParser) -> None:
    """The space of a rule, and where to write the rule."""
    space = parser.add_mutually_exclusive_group(required=True)
    space.add_argument("--degree", type=int, metavar="P", help="all polynomials up to degree P")
    space.add_argument("--size", type=int, metavar="N", help="the first N monomials")
    parser.add_argument("-o", "--output", metavar="OUT", help="write here, not to standard output")


def listed(text: str) -> list[str]:
    """The parts between commas. One inside brackets, as in m[1,2], belongs to its part."""
    return re.split(r"\s*,\s*(?![^\[\]]*\]|[^{}]*\}|[^()]*\))", text.strip())


def _file_options(options: argparse.Namespace, columns: Any, also: Any = None) -> FileOptions:
    choice = Choice.of(options.weights, options.log_weights, columns, options.burn_in)
    recognition = Recognition.NONE if options.plain else Recognition.FULL
    pairs = (code.rpartition("=") for text in options.missing for code in listed(text))
    missing = Missing.of([{column: code} if column else code for column, _, code in pairs])
    choice = choice._replace(also=also, recognition=recognition)
    return FileOptions(choice, format_options(options), options.drop_missing, missing)


def samples_from(
    options: argparse.Namespace, also: Callable[[str], bool] | None = None
) -> SampleFiles:
    """The samples that the options name. `also` is as for `Choice`."""
    columns = options.columns and listed(options.columns)
    return SampleFiles(options.files, _file_options(options, columns, also))


def samples_of_store(options: argparse.Namespace) -> SampleFiles:
    """The samples that the options name, with the columns that `--store` was begun with."""
    stored = stored_columns(options.store)
    source = None
    if stored and options.columns is None and "-" not in options.files:
        # A study in Python may have had other names. The notices were given when it began.
        with contextlib.suppress(InputError), quietly():
            source = SampleFiles(options.files, _file_options(options, stored))
    source = source or samples_from(options, stored.__contains__)
    return source_of_store(source, options.store, options.subcommand)


def check_output(output: str | None, inputs: Iterable[str]) -> None:
    """Refuse, before any work, an output that is an input or cannot be written."""
    if output is None:
        return
    if os.path.isdir(output) or not os.path.isdir(os.path.dirname(output) or "."):
        raise InputError(f"Cannot write {output}. Name a file in a folder that exists.")
    existing = filter(os.path.exists, inputs)
    if os.path.isfile(output) and any(os.path.samefile(output, path) for path in existing):
        raise InputError(f"{output} is also an input. Write to another file.")


def check_unused(flag: str, output: str, others: Iterable[str | None]) -> None:
    """The same for `others` that need not exist yet."""
    if any(os.path.realpath(other) == os.path.realpath(output) for other in others if other):
        raise InputError(f"{flag} {output} names a file that is in use. Choose another.")
    check_output(output, ())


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
    value = (
        value.astype(str) if isinstance(value, np.ndarray) and value.dtype.kind in "mM" else value
    )
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if value is not None and is_node(value):
        arrays, paths, _ = dissected(value, lambda _: Slot())
        return dict(zip(map(dotted, paths), map(_plain, arrays), strict=True))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def emit_json(fields: dict[str, Any]) -> None:
    """Print one JSON object."""
    emit(json.dumps(_plain(fields)) + "\n", None)
