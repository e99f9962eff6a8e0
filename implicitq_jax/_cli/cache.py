"""JAX's cache of compiled code on disk."""

import contextlib
import glob
import os
import re
from pathlib import Path

import jax

DAMAGED_ENTRY = r"Error reading persistent compilation cache entry for '([^'/]+)'"
"""JAX's warning, which names the function but not the file."""


def keep_compiled_code() -> None:
    """Turn the cache on, in the user's cache folder unless one is set already."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "implicitq"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def discard_damaged(warning: str) -> bool:
    """If `warning` is of a damaged entry, delete its function's entries. True if that was done.

    JAX then compiles the function and stores it afresh. It never overwrites an entry.
    """
    damaged = re.match(DAMAGED_ENTRY, warning)
    if not damaged:
        return False
    folder = Path(jax.config.values["jax_compilation_cache_dir"])
    with contextlib.suppress(OSError):
        entries = list(folder.glob(f"{glob.escape(damaged[1])}-*-cache"))
        for entry in entries:
            entry.unlink(missing_ok=True)
        return bool(entries)
    return False
