"""Fallback stores, for the runs of a study that has no store or cannot write to it."""

import contextlib
import glob
import json
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._core import PathLike
from ..run import Run
from ..runs import Plan
from .plain import short_digest
from .tables import transaction


class Changes(NamedTuple):
    """What belongs in a store: runs, plans, and `notes` for its `meta` table."""

    runs: Sequence[Run] = ()
    plans: Sequence[Plan] = ()
    notes: Mapping[str, str] = {}


def _user_id() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


def fallback_place(store: PathLike, meta: Mapping[str, str]) -> tuple[str, str]:
    """The first folder for a store's fallbacks, and the id that their names start with."""
    real_path = os.path.realpath(store)
    # A store that began in version 1 has no id.
    own_id = meta.get("id") or short_digest(os.fsencode(real_path + meta["samples"]))
    return f"{real_path}.unsaved", own_id


def _fallback_folders(first: str) -> Iterator[str]:
    """The folders to try: `first`, and then two that may be on other disks."""
    yield first
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    yield os.path.join(state, "implicitq")
    with contextlib.suppress(OSError):
        yield os.path.join(tempfile.gettempdir(), f"implicitq-{_user_id()}")


def write_fallback(first: str, name: str, meta: Mapping[str, str], changes: Changes) -> str | None:
    """Write the store `name` in the first folder that allows it. Return its path, or None."""
    meta = {key: value for key, value in meta.items() if key != "notes"}
    if changes.notes:
        meta["notes"] = json.dumps(changes.notes)
    for folder in _fallback_folders(first):
        path = os.path.abspath(os.path.join(folder, name))
        draft = f"{path}.part"
        try:
            os.makedirs(folder, 0o777 if folder == first else 0o700, exist_ok=True)
            with transaction(draft, write=True, wait=0) as tables:
                tables.create(meta)
                for run in changes.runs:
                    tables.add_run(run)
                for plan in changes.plans:
                    tables.add_plan(plan)
            os.replace(draft, path)
            return path
        except OSError:
            discard([draft])
    return None


def find_fallbacks(first: str, prefix: str) -> list[str]:
    """The fallback stores whose names start with `prefix`, in the order of their names."""
    paths = []
    for folder in _fallback_folders(first):
        with contextlib.suppress(OSError):
            # Anyone can make a temporary folder, so only the user's own is trusted.
            if folder == first or os.stat(folder).st_uid == _user_id():
                paths += glob.glob(f"{glob.escape(os.path.join(folder, prefix))}*.db")
    return sorted(paths, key=os.path.basename)


def read_fallback(path: str) -> Changes:
    with transaction(path, write=False, wait=0) as tables:
        runs = [tables.with_transcript(run) for run in tables.runs().values()]
        runs += tables.cheap_runs().values()
        plans = list(tables.plans().values())
        return Changes(runs, plans, json.loads(tables.meta().get("notes", "{}")))


def discard(paths: Iterable[str]) -> None:
    """Delete these files, and a store's `.unsaved` folder once it is empty."""
    for path in map(Path, paths):
        with contextlib.suppress(OSError):
            path.unlink(missing_ok=True)
            if path.parent.suffix == ".unsaved":
                path.parent.rmdir()
