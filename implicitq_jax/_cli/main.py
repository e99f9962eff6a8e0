"""The entry point: arguments in, one message and an exit status out."""

import argparse
import contextlib
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

from .. import __version__
from .._core import InputError, say
from . import ask, build, cache, demo, refine, report, run, stats, tell

COMMANDS = {
    "demo": demo,
    "build": build,
    "refine": refine,
    "stats": stats,
    "run": run,
    "ask": ask,
    "tell": tell,
    "report": report,
}


def _parser() -> argparse.ArgumentParser:
    purpose = "Pick a few samples, with positive weights that keep the moments of all."
    parser = argparse.ArgumentParser(prog="implicitq", description=purpose)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="subcommand", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        summary = module.__doc__
        module.configure(commands.add_parser(name, help=summary, description=summary))
    return parser


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    if not cache.discard_damaged(str(message)):
        say(f"note: {message}")


def _explained(error: BaseException) -> str:
    named = isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}."
    return " ".join([named or str(error), *getattr(error, "__notes__", ())])


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one subcommand. The status is 2 for bad input, and 1 for a result that falls short."""
    if arguments is None:
        gc.freeze()  # The collector then skips the imported modules, which shortens the exit.
    words = list(sys.argv[1:] if arguments is None else arguments)
    split = words.index("--") if words[:1] == ["run"] and "--" in words else len(words)
    options = _parser().parse_args(words[:split], argparse.Namespace(program=words[split + 1 :]))
    cache.keep_compiled_code()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.filterwarnings("always", cache.DAMAGED_ENTRY)
            warnings.showwarning = _show_warning
            return COMMANDS[options.subcommand].run(options)
    except BrokenPipeError:  # The reader, such as `head`, has what it wanted.
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt as interruption:
        say(f"Interrupted. {_explained(interruption)}".strip())
        return 130
    except (InputError, ImportError, OSError, BrokenExecutor) as error:
        say(f"error: {_explained(error)}")
        return 2
