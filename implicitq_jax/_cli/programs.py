"""The options of the commands that run a program."""

import argparse
import contextlib
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .._core import InputError, optional, whole_number
from .._runs.programs.program import Setting


def describe(parser: argparse.ArgumentParser, owner: str) -> None:
    """`owner` says whose value a placeholder becomes."""
    parser.usage = "%(prog)s FILE... [options] -- COMMAND..."
    parser.epilog = (
        f"{{name}} or {{name:10.4f}} in an argument or a template becomes that {owner} value. "
        "The program's last line of output holds its results."
    )


def add_program_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--max-runs", type=int, default=1000, metavar="N", help="the budget (default: 1000)")
    add("--jobs", type=int, default=1, metavar="J", help="runs at once (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster; also a scheduler file")
    add("--timeout", type=float, metavar="SECONDS", help="a longer run is ended, and has failed")
    add("--store", metavar="DB", help="keep every run here; the same command resumes")
    add("--case", metavar="DIR", help="each run works in its own copy of this folder")
    about = "fill in a copy of this file, in a folder per run; it may be repeated"
    add("--template", action="append", default=[], metavar="FILE", help=about)
    add("--workdir", metavar="DIR", help="keep a folder per run in here")
    add("--match", action="append", default=[], metavar="REGEX", help="its groups are the results")
    add("--result-file", metavar="NAME", help="each run writes its results here: CSV, JSON or .npy")


def setting_from(options: argparse.Namespace) -> Setting:
    if not options.program:
        raise InputError("There is no command. Put it last, as in: -- ./simulate {a} {b}")
    if options.timeout is not None and not options.timeout > 0:
        raise InputError("--timeout must be a positive number of seconds.")
    remote = options.scheduler is not None
    if whole_number("--jobs", options.jobs, 1) > 1 and remote:
        raise InputError("With --scheduler, each of the cluster's threads runs. Leave out --jobs.")
    return Setting(options.timeout, options.workdir, options.store, remote)


def executor_from(options: argparse.Namespace) -> contextlib.AbstractContextManager[Any]:
    address = options.scheduler
    if address is None:
        return ThreadPoolExecutor(options.jobs)
    distributed = optional("distributed", "dask", "--scheduler")
    is_file = os.path.isfile(address)
    if not is_file and ":" not in address:
        remedy = "Give an address such as tcp://host:8786, or a scheduler file that exists."
        raise InputError(f"--scheduler {address}: {remedy}")
    try:
        where = {"scheduler_file" if is_file else "address": address}
        return distributed.Client(**where, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: {error}. Is a Dask scheduler there?") from error
