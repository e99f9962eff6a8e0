"""Copying what is intact in a damaged store to a new one.

SQLite reads the missing end of a file as zeros, and older runs have no checksum. So the file is
read twice, padded with different bytes, and a record is intact only if both readings agree.
"""

import contextlib
import itertools
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

from ..._core import InputError
from ..run import Run, Transcript
from .encoding import DECODING_ERRORS, PLAN_FIELDS, RUN_FIELDS, decoded_plan, decoded_run
from .migrations.versions import view_as_present
from .schema import APPLICATION_ID, STORE_VERSION
from .tables import PLAIN_RUNS, transaction

LARGEST_GAP = 20_000  # After so many ids in a row without a record, there are taken to be no more.

Records = dict[Any, tuple[Any, ...]]  # The other fields of each record, by its first.


@contextlib.contextmanager
def _padded_copy(path: str, padding: bytes) -> Iterator[sqlite3.Connection]:
    with tempfile.TemporaryDirectory(prefix="implicitq-") as folder:
        copy = shutil.copyfile(path, os.path.join(folder, "copy.db"))
        with open(copy, "r+b") as stream:
            page_size = int.from_bytes(stream.read(18)[16:])
            page_size = page_size if page_size >= 512 else 2**16
            stream.write(padding * (-stream.seek(0, os.SEEK_END) % page_size))
        with contextlib.closing(sqlite3.connect(copy, isolation_level=None)) as db:
            db.execute("PRAGMA writable_schema = ON")  # SQLite then opens a file that lacks pages.
            (application,) = db.execute("PRAGMA application_id").fetchone()
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if application != APPLICATION_ID or not 1 <= version <= STORE_VERSION:
                raise sqlite3.DatabaseError("it is not a run store of a known version")
            if version < STORE_VERSION:
                view_as_present(db, version)
            yield db


def _readable(db: sqlite3.Connection, query: str, *values: object) -> Records:
    """The records of `query`, up to the first that cannot be read."""
    records = {}
    with contextlib.suppress(sqlite3.DatabaseError, MemoryError):
        for first, *fields in db.execute(query, values):
            records[first] = tuple(fields)
    return records


def _all_readable(db: sqlite3.Connection, query: str) -> Records:
    """The records of `query` that a scan reaches, and those behind a damaged page, by their id."""
    records = _readable(db, query)
    last = 0
    for number in itertools.count(1):
        if number not in records:
            records |= _readable(db, f"SELECT * FROM ({query}) WHERE id = ?", number)
        last = number if number in records else last
        if number - last > LARGEST_GAP:
            break
    return records


def _contents(path: str, padding: bytes) -> list[Records]:
    """The readable meta, runs and plans, if the file's missing end is taken to be `padding`."""
    runs = f"SELECT id, {RUN_FIELDS}, printed, status, folder FROM runs WHERE {PLAIN_RUNS}"
    with _padded_copy(path, padding) as db:
        meta = _readable(db, "SELECT key, value FROM meta")
        plans = _all_readable(db, f"SELECT id, {PLAN_FIELDS} FROM plans")
        return [meta, _all_readable(db, f"{runs} AND state != 'pending'"), plans]


def _decoded(records: Records, decode: Callable[[tuple[Any, ...]], Any]) -> Iterator[Any]:
    for number in sorted(records):
        with contextlib.suppress(*DECODING_ERRORS):
            yield decode(records[number])


def _run_with_transcript(fields: tuple[Any, ...]) -> Run:
    transcript = Transcript(*fields[-3:])
    return decoded_run(fields[:-3])._replace(transcript=transcript if transcript.printed else None)


def rescue(path: str, new_path: str) -> int:
    """Write the intact runs and plans at `path` to a new store. Gives the number of costly runs."""
    try:
        readings = zip(_contents(path, b"\x00"), _contents(path, b"\xff"), strict=True)
        meta, runs, plans = (
            {key: fields for key, fields in first.items() if second.get(key) == fields}
            for first, second in readings
        )
    except sqlite3.DatabaseError as error:
        raise InputError(f"Nothing can be saved from {path}: {error}.") from error
    if not {"samples", "model"} <= meta.keys():
        raise InputError(f"Nothing can be saved from {path}: it no longer says what was run.")
    intact = list(_decoded(runs, _run_with_transcript))
    if not intact:
        raise InputError(f"Nothing can be saved from {path}: none of its runs is intact.")
    with transaction(new_path, write=True) as tables:
        tables.create({key: value for key, (value,) in meta.items() if isinstance(value, str)})
        for run in intact:
            tables.add_run(run)
        for plan in _decoded(plans, decoded_plan):
            tables.add_plan(plan)
        return len(tables.runs())
