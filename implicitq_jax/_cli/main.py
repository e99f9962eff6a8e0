"""The entry point: it sets the process up, runs a subcommand, and reports warnings and errors."""

import argparse
import contextlib
import gc
import glob
import os
import re
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path

import jax

from .. import __version__
from .._core import InputError, say
from . import ask, build, demo, optimize, refine, report, rescue, run, stats, tell
from .arguments import normalised

COMMANDS = {
    module.__name__.rpartition(".")[2]: module
    for module in (demo, build, refine, stats, run, optimize, ask, tell, report, rescue)
}

DAMAGED_ENTRY = r"Error reading persistent compilation cache entry for '([^'/]+)'"
"""JAX's warning of a damaged entry in its cache. It names the function, but not the file."""


def _parsed(words: list[str]) -> argparse.Namespace:
    purpose = "Pick a few samples, with positive weights that keep the moments of all."
    parser = argparse.ArgumentParser(prog="implicitq", description=purpose)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="subcommand", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        summary = module.__doc__
        own = commands.add_parser(name, help=summary, description=summary)
        module.configure(own)
        words = normalised(words, own) if words[:1] == [name] else words
    return parser.parse_args(words)


def _enable_compilation_cache() -> None:
    """Keep JAX's compiled code on disk, in the user's cache folder unless one is set already."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "implicitq"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _discard_cache_entries(function: str) -> bool:
    """Delete a function's entries, which JAX never overwrites. Return whether any were deleted."""
    folder = Path(jax.config.values["jax_compilation_cache_dir"])
    with contextlib.suppress(OSError):
        entries = list(folder.glob(f"{glob.escape(function)}-*-cache"))
        for entry in entries:
            entry.unlink(missing_ok=True)
        return bool(entries)
    return False


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    damaged = re.match(DAMAGED_ENTRY, str(message))
    if not (damaged and _discard_cache_entries(damaged[1])):
        say(f"note: {message}")


def _explained(error: BaseException) -> str:
    named = isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}."
    return " ".join([named or str(error), *getattr(error, "__notes__", ())])


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one subcommand. The status is 2 for bad input, and 1 for a result that falls short."""
    if arguments is None:
        gc.freeze()  # The collector then skips the imported modules, which shortens the exit.
    words = list(sys.argv[1:] if arguments is None else arguments)
    has_program = words[:1] in (["run"], ["optimize"]) and "--" in words
    split = words.index("--") if has_program else len(words)
    options = _parsed(words[:split])
    options.program = words[split + 1 :]
    _enable_compilation_cache()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.filterwarnings("always", DAMAGED_ENTRY)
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
