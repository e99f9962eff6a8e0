"""Copy the intact runs of a damaged store to a new one."""

import argparse
import os

from .._core import InputError, say
from .._runs.store.rescue import rescue
from . import common


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="DB", help="the damaged store, which is left as it is")
    parser.add_argument("-o", "--output", metavar="NEW", required=True, help="the store to make")


def run(options: argparse.Namespace) -> int:
    common.check_output(options.output, [options.store])
    if os.path.exists(options.output):
        raise InputError(f"{options.output} exists. Name a new file.")
    count = rescue(options.store, options.output)
    say(f"Saved {count} of the runs in {options.output}. Resume with it to make the others again.")
    return 0
