"""Telling a store that another process holds from a file system on which no lock can be had."""

import contextlib
import os
import sqlite3
import tempfile


def is_lock_error(error: sqlite3.OperationalError) -> bool:
    name = getattr(error, "sqlite_errorname", "")
    return "BUSY" in name or "LOCK" in name or "locked" in str(error)


def check_locks(path: str) -> None:
    """Raise `OSError` if even a new file beside `path`, which nobody else has, cannot be locked."""
    folder = os.path.dirname(os.path.realpath(path))
    with contextlib.ExitStack() as stack:
        try:
            own = stack.enter_context(tempfile.TemporaryDirectory(prefix=".implicitq-", dir=folder))
        except OSError:
            return
        try:
            db = sqlite3.connect(os.path.join(own, "probe.db"), 0, isolation_level=None)
            stack.callback(db.close)
            db.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if is_lock_error(error):
                raise OSError(
                    f"The file system of {folder} has no working file locks, which the store "
                    "needs. Keep the store on a local disk, or mount this one with locks."
                ) from error
