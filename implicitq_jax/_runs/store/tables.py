"""Reading and writing the tables of a run store, a transaction at a time."""

import contextlib
import os
import shlex
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from ..._core import InputError, PathLike, say
from ..run import CHEAP, Run, Transcript, split_key
from ..runs import Plan
from . import encoding
from .locks import check_locks, is_lock_error
from .migrations.versions import migrate, view_as_present
from .schema import APPLICATION_ID, SCHEMA, STORE_VERSION

LONG_WAIT = 120  # Seconds to wait for other processes when a store is opened,
SHORT_WAIT = 3  # when a finished run is in hand,
NO_WAIT = 0.02  # and when the wait is not worth it.
SILENT_WAIT = 1  # After so many seconds the cause of a wait is sought.

PLAIN_RUNS = "design = x''"  # The runs that a study makes, of either fidelity.
AT_KEY = f"point = ? AND repeat = ? AND fidelity = 0 AND {PLAIN_RUNS}"


def refusal(path: str, cause: str, reusable: bool = False) -> InputError:
    remedy = ", and count this one's runs with reuse= (--reuse)" if reusable else ""
    return InputError(f"{path} {cause}, and is left as it is. Name another store{remedy}.")


def store_exists(path: PathLike) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0


def _damage(path: str, error: Exception) -> InputError:
    if getattr(error, "sqlite_errorname", None) == "SQLITE_NOTADB":
        return refusal(path, "is not a run store, or has lost its beginning")
    return InputError(
        f"{path} is damaged ({error}), and is left as it is. To save its intact runs in a new "
        f"store, run: implicitq rescue {shlex.quote(path)} -o NEW.db"
    )


class Tables:
    """The tables within one transaction. A `blank` file has none yet."""

    def __init__(self, db: sqlite3.Connection, path: str, write: bool) -> None:
        self._db = db
        (application,) = db.execute("PRAGMA application_id").fetchone()
        (version,) = db.execute("PRAGMA user_version").fetchone()
        self.blank = not application and not db.execute("SELECT 1 FROM sqlite_master").fetchone()
        self.outdated = not self.blank and version < STORE_VERSION
        if not self.blank and application != APPLICATION_ID:
            raise refusal(path, "is a database of another program")
        (page_size,) = db.execute("PRAGMA page_size").fetchone()
        if os.path.getsize(path) % page_size:  # SQLite would read zeros for what is missing.
            raise sqlite3.DatabaseError("it is cut short")
        if version > STORE_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this release reads up to version "
                f"{STORE_VERSION}. Upgrade implicitq_jax."
            )
        if self.outdated:
            (migrate if write else view_as_present)(db, version)

    def create(self, meta: Mapping[str, str]) -> None:
        for statement in SCHEMA:
            self._db.execute(statement)
        self.set_meta(meta)

    def check_integrity(self) -> None:
        """Read every page, and compare the tables with their indexes."""
        (verdict,) = self._db.execute("PRAGMA main.integrity_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(verdict.splitlines()[-1])

    def meta(self) -> dict[str, str]:
        meta = dict(self._db.execute("SELECT key, value FROM meta"))
        whole = all(isinstance(value, str) and "\0" not in value for value in meta.values())
        if not (whole and {"samples", "model"} <= meta.keys()):
            raise sqlite3.DatabaseError("it does not say what was run")
        return meta

    def set_meta(self, meta: Mapping[str, str]) -> None:
        self._db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", meta.items())

    def _decoded(self, query: str, decode: Callable[[Any], Any], *values: object) -> dict[int, Any]:
        """The records of a `query` whose first field is their id."""
        records = self._db.execute(f"{query} ORDER BY id", values).fetchall()
        try:
            return {record[0]: decode(record[1:]) for record in records}
        except encoding.DECODING_ERRORS as error:
            raise sqlite3.DatabaseError(str(error)) from error

    def _runs(self, condition: str, *values: object) -> dict[int, Run]:
        query = f"SELECT id, {encoding.RUN_FIELDS} FROM runs WHERE {PLAIN_RUNS} AND {condition}"
        return self._decoded(query, encoding.decoded_run, *values)

    def _run_at(self, key: bytes) -> Run | None:
        found = self._runs(f"state != 'pending' AND {AT_KEY}", *split_key(key))
        return next(iter(found.values()), None)

    def runs(self, after: int = 0) -> dict[int, Run]:
        """By their ids: every failure, and the runs `after` an id. None has its transcript."""
        return self._runs(
            "fidelity = 0 AND state != 'pending' AND (id > ? OR output IS NULL)", after
        )

    def cheap_runs(self, after: int = 0) -> dict[int, Run]:
        """The runs of a cheap model `after` an id, by their ids."""
        return self._runs("fidelity = ? AND id > ?", CHEAP, after)

    def pending(self) -> tuple[Run, ...]:
        """The runs that have been handed out."""
        return tuple(self._runs("state = 'pending'").values())

    def with_transcript(self, run: Run) -> Run:
        query = f"SELECT printed, status, folder FROM runs WHERE {AT_KEY} AND printed NOT NULL"
        found = self._db.execute(query, split_key(run.key)).fetchone()
        return run._replace(transcript=found and Transcript(*found))

    def plans(self, after: int = 0) -> dict[int, Plan]:
        """The plans `after` an id, by their ids."""
        query = f"SELECT id, {encoding.PLAN_FIELDS} FROM plans WHERE id > ?"
        return self._decoded(query, encoding.decoded_plan, after)

    def fits(self, known: Mapping[bytes, bytes]) -> dict[bytes, bytes]:
        """The saved fits. Those that are `known` are not read again."""
        keys = [key for (key,) in self._db.execute("SELECT key FROM fits")]
        query = "SELECT CAST(content AS BLOB) FROM fits WHERE key = ?"
        return {
            key: known.get(key) or self._db.execute(query, (key,)).fetchone()[0] for key in keys
        }

    def set_fits(self, fits: Mapping[bytes, bytes], known: Mapping[bytes, bytes]) -> None:
        """Keep only these `fits`. Those that are `known` to be saved are not written again."""
        self._db.executemany("DELETE FROM fits WHERE key = ?", zip(known.keys() - fits.keys()))
        self._db.executemany("REPLACE INTO fits VALUES (?, ?)", fits.items() - known.items())

    def _insert(self, table: str, record: Mapping[str, object], verb: str = "INSERT") -> int:
        marks = ", ".join("?" * len(record))
        query = f"{verb} INTO {table} ({', '.join(record)}) VALUES ({marks})"
        return self._db.execute(query, list(record.values())).lastrowid or 0

    def add_run(self, run: Run) -> None:
        """Record `run`, unless an earlier one at its point stands."""
        if run.fidelity:
            self._insert("runs", encoding.run_record(run), "INSERT OR IGNORE")
            return
        run = run.placed(self._run_at)  # Another process may have taken its repeat.
        if run.replaces(self._run_at(run.key)):
            self.delete([run.key])
            self._insert("runs", encoding.run_record(run))

    def hand_out(self, run: Run) -> bool:
        """Record `run` as pending, unless it is on record already. Says whether it was not."""
        is_new = not self._runs(AT_KEY, *split_key(run.key))
        if is_new:
            self._insert("runs", encoding.pending_record(run))
        return is_new

    def add_plan(self, plan: Plan) -> int:
        """Record `plan`, and give its id."""
        return self._insert("plans", encoding.plan_record(plan))

    def start_over(self, meta: Mapping[str, str], rows: Mapping[bytes, int]) -> None:
        """Keep the runs, at these `rows` by their keys, for a study whose plans no longer hold."""
        self.set_meta(meta)
        self._db.execute("DELETE FROM fits")
        self._db.execute("DELETE FROM plans")
        changes = ((row, key) for key, row in rows.items())
        self._db.executemany("UPDATE runs SET row = ? WHERE point = ?", changes)

    def delete(self, keys: Iterable[bytes]) -> None:
        self._db.executemany(f"DELETE FROM runs WHERE {AT_KEY}", map(split_key, keys))

    def delete_failures(self, keys: Iterable[bytes]) -> None:
        query = f"DELETE FROM runs WHERE {AT_KEY} AND output IS NULL"
        self._db.executemany(query, map(split_key, keys))

    def delete_cheap_failures(self) -> None:
        self._db.execute("DELETE FROM runs WHERE fidelity = ? AND output IS NULL", (CHEAP,))


def _begin(db: sqlite3.Connection, write: bool, wait: float) -> None:
    db.execute(f"PRAGMA busy_timeout = {int(1000 * wait)}")
    if not db.in_transaction:
        db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
    db.execute("PRAGMA user_version")  # A reader takes its lock only when it reads.


def _lock(db: sqlite3.Connection, path: str, write: bool, wait: float) -> None:
    try:
        _begin(db, write, min(wait, SILENT_WAIT))
    except sqlite3.OperationalError as error:
        if wait <= SILENT_WAIT or not is_lock_error(error):
            raise
        check_locks(path)
        if wait > SHORT_WAIT:
            say(f"Waiting up to {wait:g} s for another process that is using {path}.")
        _begin(db, write, wait - SILENT_WAIT)
    db.execute(f"PRAGMA busy_timeout = {int(1000 * wait)}")


@contextlib.contextmanager
def transaction(path: str, write: bool, wait: float = LONG_WAIT) -> Iterator[Tables]:
    """The tables at `path`, after at most `wait` seconds for other processes."""
    try:
        with contextlib.closing(sqlite3.connect(path, wait, isolation_level=None)) as db:
            db.execute("PRAGMA temp_store = MEMORY")
            _lock(db, path, write, wait)
            yield Tables(db, path, write)
            db.execute("COMMIT")
    except sqlite3.OperationalError as error:
        # Python's own errors, as for text that is not UTF-8, have no code.
        malformed = getattr(error, "sqlite_errorname", "SQLITE_ERROR") == "SQLITE_ERROR"
        if malformed and not is_lock_error(error):
            raise _damage(path, error) from error
        raise OSError(f"The store {path} cannot be used: {error}.") from error
    except sqlite3.DatabaseError as error:
        raise _damage(path, error) from error
