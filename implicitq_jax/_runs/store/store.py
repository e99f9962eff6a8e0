"""A study's record in one SQLite file.

What cannot be committed, because the file is busy or its disk full, is written to a small fallback
store. Every reader takes those in, and the next commit that works absorbs them.
"""

import contextlib
import dataclasses
import json
import os
import secrets
import sqlite3
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from ..._core import InputError, PathLike, input_names, listing, warn
from ..._core.schema import categories_of
from ..._samples import Source
from ..._samples.readings import AnySource
from ..record import Record
from ..run import Run
from ..runs import ADAPTIVE, Plan
from ..views.view import View
from .fallback import (
    Changes,
    discard,
    fallback_place,
    find_fallbacks,
    read_fallback,
    write_fallback,
)
from .fingerprint import DESIGN, Fingerprint
from .locks import check_locks, is_lock_error
from .migrations.readings import made_for, reread_for
from .tables import LONG_WAIT, NO_WAIT, SHORT_WAIT, Tables, refusal, store_exists, transaction

PYTHON = "Python"  # The identity of every model that is not a program.
STOCHASTIC = "stochastic"  # A store whose model is random has this key in its `meta` table.


def _columns_meta(source: Source) -> dict[str, str]:
    labels = {each.name: each.labels for each in categories_of(source.names)}
    entries = {"columns": input_names(source.names), "labels": labels}
    return {key: json.dumps(entry) for key, entry in entries.items() if entry}


def _check_columns(path: str, meta: Mapping[str, str], source: Source) -> None:
    """Columns may be renamed, but a model that takes them by name must get the same numbers."""
    stored = json.loads(meta.get("columns", "[]"))
    names = input_names(source.names) if source.names else []
    if any(name in stored and stored.index(name) != place for place, name in enumerate(names)):
        cause = f"was made for these numbers in the columns {listing(stored)}, not {listing(names)}"
        raise refusal(path, cause, reusable=True)


def _mismatch(stored: str, own: str) -> str:
    """What to say of a store whose fingerprint is another."""
    if stored.startswith(DESIGN) != own.startswith(DESIGN):
        return f"holds {'a' if stored.startswith(DESIGN) else 'no'} search for a design"
    variables = "design variables, " if own.startswith(DESIGN) else ""
    return f"was made for other {variables}samples, columns or weights"


def new_meta(source: Source, fingerprint: Fingerprint, identity: str) -> dict[str, str]:
    """The `meta` table of a new store."""
    meta = {"id": secrets.token_hex(8), "samples": fingerprint.text, "model": identity}
    return meta | _columns_meta(source)


def stored_columns(path: str) -> list[str]:
    """The names of the inputs of the store at `path`, if it exists and has them."""
    if not store_exists(path):
        return []
    with transaction(path, write=False) as tables:
        return [] if tables.blank else json.loads(tables.meta().get("columns", "[]"))


def source_of_store(source: AnySource, store: PathLike | None, caller: str) -> AnySource:
    """`source` for many passes, read in the way that the `store` was begun with."""
    source.for_many_passes(caller)
    if store is None or source.reread is None or not store_exists(store):
        return source
    path = os.path.abspath(store)
    return source if made_for(path, source) else reread_for(path, source)


class Store(Record):
    """A record that commits each change at once. No connection stays open between changes.

    Args:
        identity: What makes the outputs, for a store that is new.
        accepts: Whether the identity in a store will do. By default any will.
    """

    def __init__(
        self,
        path: PathLike,
        source: Source,
        identity: str = PYTHON,
        accepts: Callable[[str], bool] | None = None,
    ) -> None:
        super().__init__(source)
        self.path = os.path.abspath(path)
        fingerprint = Fingerprint(source)
        # A store that exists is only read here, so it may be read-only.
        with transaction(self.path, write=not store_exists(path)) as tables:
            if tables.blank:
                tables.create(new_meta(source, fingerprint, identity))
            tables.check_integrity()
            self.meta = tables.meta()
            self._saved_plans = tables.plans()
        if not fingerprint.matches(self.meta, self._saved_plans.values()):
            raise refusal(self.path, _mismatch(self.meta["samples"], fingerprint.text), True)
        _check_columns(self.path, self.meta, source)
        if accepts is not None and not accepts(self.meta["model"]):
            raise refusal(self.path, f"was made by another command ({self.meta['model']})")
        self.runs = dataclasses.replace(self.runs, first_method=self.meta.get("method", ADAPTIVE))
        self._fallback_folder, self._id = fallback_place(path, self.meta)
        self._saved_runs: dict[bytes, Run] = {}
        self._last_run = 0
        self._last_plan = max(self._saved_plans, default=0)
        # What is not in the file yet: by the path of its fallback store, or else in memory alone.
        self._unsaved: dict[str, Changes] = {}
        self._in_memory: list[Changes] = []
        self._problem = ""
        self._read_fallbacks()
        if STOCHASTIC in self.meta:
            super().take_as_stochastic()
        if "view" in self.meta:
            self.look_through(View.parsed(self.meta["view"]))
        self._read(LONG_WAIT)

    @contextlib.contextmanager
    def exclusive(self) -> Iterator[None]:
        """Keep out other processes that would make the same runs.

        The lock is an open transaction on an empty side file, so it ends with its process.
        """
        path = f"{os.path.realpath(self.path)}.lock"
        with contextlib.ExitStack() as stack:
            try:
                lock = sqlite3.connect(path, 0, isolation_level=None)
                stack.callback(lock.close)
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                check_locks(path)
                if not is_lock_error(error):
                    raise OSError(f"The lock {path} cannot be made: {error}.") from error
                problem = f"{self.path} is in use by another process"
                raise InputError(f"{problem}. Wait for it to end, or stop it.") from error
            stack.callback(discard, [path])
            yield

    def _uncommitted(self) -> Changes:
        parts = [*self._unsaved.values(), *self._in_memory]
        runs = [run for part in parts for run in part.runs]
        plans = [plan for part in parts for plan in part.plans]
        return Changes(runs, plans, dict(note for part in parts for note in part.notes.items()))

    def _wait(self) -> float:
        return NO_WAIT if self._problem else SHORT_WAIT

    def _read_fallbacks(self) -> None:
        """Called before reading the file, so that what moves into it meanwhile is not missed."""
        for path in find_fallbacks(self._fallback_folder, self._id):
            if path not in self._unsaved:
                with contextlib.suppress(OSError):
                    self._unsaved[path] = read_fallback(path)
                    self.meta |= self._unsaved[path].notes

    def _read(self, wait: float) -> None:
        with transaction(self.path, write=False, wait=wait) as tables:
            runs = tables.runs(self._last_run)
            cheap = tables.cheap_runs(self._last_run)
            plans = tables.plans(self._last_plan)
            fits = tables.fits(self.runs.fits)
            pending = tables.pending()
            self._outdated = tables.outdated
        # Failures are read anew, since another process may have retried them.
        saved = {key: run for key, run in self._saved_runs.items() if run.values is not None}
        self._saved_runs = saved | {run.key: run for run in runs.values()}
        self._saved_plans = plans | self._saved_plans
        self._last_run = max([self._last_run, *runs, *cheap])
        self._last_plan = max([self._last_plan, *plans])
        self.runs = dataclasses.replace(self.runs, fits=fits, handed_out=pending)
        self._take_snapshot(cheap.values())

    def _take_snapshot(self, new_cheap_runs: Collection[Run] = ()) -> None:
        self._take_cost()
        changes = self._uncommitted()
        saved = [plan for _, plan in sorted(self._saved_plans.items())]
        self.runs = dataclasses.replace(self.runs, plans=(*saved, *changes.plans))
        self._set_runs(self._saved_runs, [*new_cheap_runs, *changes.runs])

    def refresh(self) -> None:
        self._read_fallbacks()
        try:
            self._read(self._wait())
        except (OSError, InputError):
            self._take_snapshot()

    @contextlib.contextmanager
    def _writing(self, wait: float) -> Iterator[Tables]:
        """A transaction that starts by absorbing all that is uncommitted."""
        changes = self._uncommitted()
        with transaction(self.path, write=True, wait=wait) as tables:
            for run in changes.runs:
                tables.add_run(run)
            plans = {tables.add_plan(plan): plan for plan in changes.plans}
            tables.set_meta(changes.notes)
            if "columns" not in self.meta:  # An older store learns them with its first change.
                tables.set_meta(_columns_meta(self.source))
            yield tables
        discard(self._unsaved)
        self._unsaved = {}
        self._in_memory = []
        self._problem = ""
        self._saved_plans |= plans
        self._set_runs(self._saved_runs, [run._replace(transcript=None) for run in changes.runs])
        self._saved_runs = self.runs.kept()

    def _save(self, changes: Changes, wait: float) -> None:
        self._in_memory.append(changes)
        try:
            with self._writing(wait):
                pass
        except (OSError, InputError) as error:
            self._problem = str(error)
            self._in_memory = [part for part in self._in_memory if not self._fall_back(part)]
        self.refresh()

    def _fall_back(self, changes: Changes) -> bool:
        """Whether `changes` need no longer be held in memory alone."""
        if not any(changes):
            return True
        name = f"{self._id}-{time.time_ns()}-{secrets.token_hex(2)}.db"
        path = write_fallback(self._fallback_folder, name, self.meta, changes)
        if path is not None:
            self._unsaved[path] = changes
        return path is not None

    def add_runs(self, runs: Sequence[Run]) -> None:
        self._save(Changes(runs=runs), self._wait())

    def take_as_stochastic(self) -> None:
        super().take_as_stochastic()
        if STOCHASTIC not in self.meta:
            self.note({STOCHASTIC: "yes"})

    def hand_out(self, runs: Sequence[Run]) -> list[Run]:
        with self._writing(LONG_WAIT) as tables:
            fresh = list(filter(tables.hand_out, runs))
        self.refresh()
        return fresh

    def add_plan(self, plan: Plan) -> None:
        self._save(Changes(plans=[plan]), self._wait())

    def save_fits(self, fits: Mapping[bytes, bytes]) -> None:
        if fits != self.runs.fits and not self._outdated:  # Fits alone are not worth a migration.
            with contextlib.suppress(OSError), transaction(self.path, True, NO_WAIT) as tables:
                tables.set_fits(fits, self.runs.fits)
                super().save_fits(fits)

    def flush(self) -> str:
        """Try again to commit what is uncommitted. Says what became of it, if that failed."""
        if any(self._uncommitted()):
            self._save(Changes(), SHORT_WAIT)
        if self._in_memory:
            return f"{self._problem} No other place can be written either, so runs are not saved."
        if not self._unsaved:
            return ""
        folders = " and ".join(sorted({os.path.dirname(path) for path in self._unsaved}))
        return f"{self._problem} The runs are safe in {folders}, and the store will take them in."

    def settle(self) -> None:
        problem = self.flush()
        if self._in_memory:
            raise OSError(problem)
        if problem:
            warn(problem)

    def forget(self, keys: Collection[bytes]) -> None:
        # Another process may have mended a failure meanwhile, and that run stays.
        misfits = [key for key, run in self.runs.kept().items() if key in keys and run.layout]
        with self._writing(SHORT_WAIT) as tables:
            tables.delete_failures(keys)
            tables.delete(misfits)
        self._read_anew(keys)

    def forget_cheap_failures(self) -> None:
        if self.runs.cheap.failures():
            with self._writing(SHORT_WAIT) as tables:
                tables.delete_cheap_failures()
            super().forget_cheap_failures()

    def replace_runs(self, runs: Sequence[Run]) -> None:
        keys = {run.key for run in runs}
        with self._writing(LONG_WAIT) as tables:
            tables.delete(keys)
            for run in runs:
                tables.add_run(run)
        self._read_anew(keys)

    def _read_anew(self, keys: Collection[bytes]) -> None:
        self._saved_runs = {key: run for key, run in self._saved_runs.items() if key not in keys}
        self.refresh()

    def keep_view(self) -> None:
        view = self.runs.view.text()
        if view != self.meta.get("view", View().text()):
            self.note({"view": view})

    def note(self, meta: Mapping[str, str]) -> None:
        super().note(meta)
        self._save(Changes(notes=meta), self._wait())

    def rewrite(self, identity: str, change: Callable[[Iterator[Run]], Iterator[Run]]) -> None:
        """Replace every run by what `change` makes of it and its transcript, or none."""
        with self._writing(LONG_WAIT) as tables:
            runs = list(tables.runs().values())
            tables.set_meta({"model": identity})
            for run in change(map(tables.with_transcript, runs)):
                tables.delete([run.key])
                tables.add_run(run)
        self.meta["model"] = identity
        self._saved_runs = {}
        self._read(LONG_WAIT)
