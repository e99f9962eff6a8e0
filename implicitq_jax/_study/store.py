"""A study's record in one SQLite file. docs/propagation.md describes the format."""

import contextlib
import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator, Sequence

import numpy as np

from .._core import InputError, PathLike, Tolerance, WeightedPoints
from .._samples import Source
from .ledger import POLYNOMIAL, Ledger, Plan, Run, run_key
from .outputs import Layout, conform

APPLICATION_ID, STORE_VERSION = int.from_bytes(b"ImpQ"), 2
"""What marks the file. A change to its tables raises the version."""

PYTHON = "Python"
"""The identity of every model that is not a program."""

WAIT = 120
"""Seconds to wait for another process's transaction, which a busy file system can make slow."""

SCHEMA = (
    "CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    """CREATE TABLE runs (id INTEGER PRIMARY KEY AUTOINCREMENT, point BLOB NOT NULL UNIQUE,
        row INTEGER NOT NULL, output BLOB, reason TEXT)""",
    """CREATE TABLE plans (id INTEGER PRIMARY KEY, size INTEGER NOT NULL, points BLOB NOT NULL,
        rows BLOB NOT NULL, weights BLOB NOT NULL, residual REAL NOT NULL)""",
    f"PRAGMA application_id = {APPLICATION_ID}",
)

TO_VERSION_2 = (
    f"ALTER TABLE plans ADD COLUMN method TEXT NOT NULL DEFAULT '{POLYNOMIAL}'",
    "ALTER TABLE plans ADD COLUMN rtol REAL",
    "ALTER TABLE plans ADD COLUMN atol REAL",
    "PRAGMA user_version = 2",
)
"""`SCHEMA` is version 1. Such a store stays as it is until it gets an adaptive plan."""


def fingerprint(source: Source) -> str:
    """A digest of the samples and their weights, whatever batches they come in."""
    values, weights = hashlib.sha256(), hashlib.sha256()
    for block in source.blocks():
        values.update(np.ascontiguousarray(block.points, "<f8").data)
        weights.update(np.ascontiguousarray(block.given_weights(), "<f8").data)
        if block.log_unit:
            weights.update(repr(block.log_unit).encode())
    return f"{source.dimension}:{values.hexdigest()}:{weights.hexdigest()}"


def _version(db: sqlite3.Connection) -> int:
    return db.execute("PRAGMA user_version").fetchone()[0]


def _floats(blob: bytes) -> np.ndarray:
    return np.frombuffer(blob, "<f8")


class Store(Ledger):
    """A ledger that commits each change at once.

    `identity` names what makes the outputs. None stands for a study that is told them, and may open
    any store for its samples. No connection stays open, so a study may be sent between threads.
    """

    def __init__(self, path: PathLike, source: Source, identity: str | None) -> None:
        super().__init__(source)
        self.path, self._last_run = os.path.abspath(path), 0
        meta = {"samples": fingerprint(source), "model": identity or PYTHON}
        with self._transaction(write=True) as db:
            application = db.execute("PRAGMA application_id").fetchone()[0]
            if not application and not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                for statement in SCHEMA + TO_VERSION_2:
                    db.execute(statement)
                db.executemany("INSERT INTO meta VALUES (?, ?)", meta.items())
            elif application != APPLICATION_ID:
                raise self._refusal("is a database of another program")
            version = _version(db)
            if version > STORE_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"version {STORE_VERSION}. Upgrade implicitq_jax."
                )
            found = dict(db.execute("SELECT key, value FROM meta"))
            if found["samples"] != meta["samples"]:
                raise self._refusal("was made for other samples, columns or weights")
            if identity not in (None, found["model"]):
                raise self._refusal(f"was made by another command ({found['model']})")
        if version == 1:
            self.first_method = POLYNOMIAL
        self.refresh()

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path} {cause}, and is left as it is. Name another store.")

    @contextlib.contextmanager
    def _transaction(self, write: bool) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(sqlite3.connect(self.path, WAIT, isolation_level=None)) as db:
                db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                yield db
                db.execute("COMMIT")
        except sqlite3.OperationalError as error:
            raise OSError(f"The store {self.path} cannot be used: {error}.") from error
        except sqlite3.DatabaseError as error:
            raise self._refusal(f"is not a run store, or is damaged ({error})") from error

    @contextlib.contextmanager
    def exclusive(self) -> Iterator[None]:
        """The lock is an open transaction on an empty side file, so it ends with its process."""
        path = f"{os.path.realpath(self.path)}.lock"
        with contextlib.closing(sqlite3.connect(path, 0, isolation_level=None)) as lock:
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                problem = f"{self.path} is in use by another process"
                raise InputError(f"{problem}. Wait for it to end, or stop it.") from error
            try:
                yield
            finally:
                with contextlib.suppress(OSError):
                    os.unlink(path)

    @staticmethod
    def _stored_layout(db: sqlite3.Connection) -> Layout | None:
        found = db.execute("SELECT value FROM meta WHERE key = 'layout'").fetchone()
        return found and tuple((name, tuple(shape)) for name, shape in json.loads(found[0]))

    def refresh(self) -> None:
        with self._transaction(write=False) as db:
            self.layout = self._stored_layout(db)
            super().forget_failures()  # Another process may have retried them.
            query = "SELECT * FROM runs WHERE id > ? OR output IS NULL ORDER BY id"
            for number, point, row, output, reason in db.execute(query, (self._last_run,)):
                self.runs[point] = Run(row, _floats(point), output and _floats(output), reason)
                self._last_run = max(self._last_run, number)
            query = "SELECT * FROM plans WHERE id > ? ORDER BY id"
            for record in db.execute(query, (len(self.plans),)):
                self.plans.append(self._plan(*record[1:]))

    def _plan(
        self,
        size: int,
        points: bytes,
        rows: bytes,
        weights: bytes,
        residual: float,
        method: str = POLYNOMIAL,
        rtol: float | None = None,
        atol: float = 0.0,
    ) -> Plan:
        """The plan of a record. Version 1 has none of the last three columns."""
        places = _floats(points).reshape(-1, self.source.dimension)
        nodes = WeightedPoints(places, _floats(weights), np.frombuffer(rows, "<i8"), residual)
        return Plan(size, nodes, method, None if rtol is None else Tolerance(rtol, atol))

    def add_runs(self, runs: Sequence[Run], layout: Layout | None) -> None:
        with self._transaction(write=True) as db:
            if layout is not None:
                db.execute("INSERT OR IGNORE INTO meta VALUES ('layout', ?)", (json.dumps(layout),))
            stored = self._stored_layout(db)
            for run in runs:
                output = None
                if run.values is not None and stored and layout:
                    output = conform(stored, layout, run.values).astype("<f8").tobytes()
                reason = run.reason and run.reason.encode(errors="replace").decode()
                record = run_key(run.point), run.row, output, reason
                db.execute("DELETE FROM runs WHERE point = ? AND output IS NULL", record[:1])
                db.execute("INSERT OR IGNORE INTO runs VALUES (NULL, ?, ?, ?, ?)", record)
        self.refresh()

    def add_plan(self, plan: Plan) -> None:
        nodes = plan.nodes
        arrays = nodes.points.astype("<f8"), nodes.rows.astype("<i8"), nodes.weights.astype("<f8")
        with self._transaction(write=True) as db:
            record = [plan.size, *(array.tobytes() for array in arrays), nodes.residual]
            columns = "size, points, rows, weights, residual"
            if plan.tolerance is not None:
                for statement in TO_VERSION_2 if _version(db) == 1 else ():
                    db.execute(statement)
                record += plan.method, plan.tolerance.rtol, plan.tolerance.atol
                columns += ", method, rtol, atol"
            marks = ", ".join("?" * len(record))
            db.execute(f"INSERT INTO plans ({columns}) VALUES ({marks})", record)
        self.refresh()

    def forget_failures(self) -> None:
        with self._transaction(write=True) as db:
            db.execute("DELETE FROM runs WHERE output IS NULL")
        self.refresh()
