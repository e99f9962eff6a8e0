"""Stores that are cut short, that are for other columns, or that cannot be locked."""

import contextlib
import shutil
import sqlite3
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import implicitq_jax as iq
from implicitq_jax._runs.store.tables import transaction
from tests.support import FILES

SAMPLES = np.arange(600.0).reshape(200, 3) ** 2 % 97


def outputs_in(path):
    with transaction(path, write=False) as tables:
        runs = tables.runs().values()
        return {run.row: run.values.tolist() for run in runs if run.values is not None}


@pytest.mark.parametrize("name", ["store-v1.db", "store-v2.db", "store-v3.db"])
def test_a_store_that_is_cut_anywhere_is_refused(name):
    content = (FILES / name).read_bytes()
    for length in {1, 50, *range(100, len(content), 997), *range(4096, len(content), 4096)}:
        Path("runs.db").write_bytes(content[:length])
        with pytest.raises(iq.InputError, match="left as it is"):
            iq.Study(SAMPLES, store="runs.db")
        assert Path("runs.db").read_bytes() == content[:length]


@pytest.mark.parametrize("checksums", [True, False])
@pytest.mark.parametrize("lost", [8, 700, 4096, 9000])
def test_the_intact_runs_of_a_damaged_store_are_saved(lost, checksums, cli):
    iq.Study(SAMPLES, store="whole.db").tell(np.arange(90), SAMPLES[:90].repeat(20, axis=1) + 0.1)
    if not checksums:
        with contextlib.closing(sqlite3.connect("whole.db")) as db, db:
            db.execute("UPDATE runs SET checksum = NULL")
    Path("cut.db").write_bytes(Path("whole.db").read_bytes()[:-lost])
    with pytest.raises(iq.InputError, match="implicitq rescue .*cut.db -o"):
        iq.Study(SAMPLES, store="cut.db")
    assert cli("rescue", "cut.db", "-o", "new.db")[0] == 0
    whole = outputs_in("whole.db")
    saved = outputs_in("new.db")
    assert all(values == whole[row] for row, values in saved.items())
    assert len(whole) - 8 - lost / 400 < len(saved) < len(whole)
    iq.Study(SAMPLES, store="new.db").tell(199, None)
    assert "exists" in cli("rescue", "cut.db", "-o", "new.db")[2]


@pytest.mark.parametrize("name", ["store-v1.db", "store-v2.db", "store-v3.db"])
def test_an_intact_store_is_rescued_whole(name, cli):
    cli("rescue", FILES / name, "-o", "new.db")
    found = iq.Study(SAMPLES, store="new.db").result()
    assert str(found) == str(iq.Study(SAMPLES, store=shutil.copy(FILES / name, ".")).result())


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE runs SET output = substr(output, 1, 8) WHERE output NOT NULL",
        "UPDATE runs SET point = 7 WHERE id = 1",
        "UPDATE plans SET weights = zeroblob(3)",
        "DELETE FROM meta WHERE key = 'samples'",
        "UPDATE meta SET value = '[[' WHERE key = 'layout'",
    ],
)
def test_a_record_without_a_checksum_is_checked_too(change):
    with (
        contextlib.closing(sqlite3.connect(shutil.copy(FILES / "store-v1.db", "runs.db"))) as db,
        db,
    ):
        db.execute(change)
    with pytest.raises(iq.InputError, match="is damaged"):
        iq.Study(SAMPLES, store="runs.db")


@pytest.mark.parametrize("old", [False, True])
def test_the_same_numbers_under_swapped_names_are_refused(old):
    def study(names):
        return iq.Study(pd.DataFrame(SAMPLES, columns=list(names)), store="runs.db")

    if old:
        shutil.copy(FILES / "store-v1.db", "runs.db")
    study("abc").tell(199, None)
    with pytest.raises(iq.InputError, match="columns 'a', 'b', 'c', not 'b', 'a', 'c'"):
        study("bac")
    assert len(study("abz").ask().rows) == len(iq.Study(SAMPLES, store="runs.db").ask().rows)


def test_a_file_system_without_locks_is_named(monkeypatch):
    iq.Study(SAMPLES, store="runs.db").tell(0, 1.0)
    connect = sqlite3.connect
    with contextlib.ExitStack() as stack:

        def never_free(path, *arguments, **options):
            """As there, SQLite finds every file busy."""
            holder = stack.enter_context(contextlib.closing(connect(path, 0, isolation_level=None)))
            with contextlib.suppress(sqlite3.OperationalError):
                holder.execute("BEGIN EXCLUSIVE")
            return connect(path, *arguments, **options)

        monkeypatch.setattr(sqlite3, "connect", never_free)
        for store in "runs.db", "new.db":
            with pytest.raises(OSError, match="no working file locks"):
                iq.propagate(np.sum, SAMPLES, store=store)


def test_a_wait_for_another_process_is_announced(capfd):
    iq.Study(SAMPLES, store="runs.db").tell(0, 1.0)
    other = sqlite3.connect("runs.db", isolation_level=None, check_same_thread=False)
    other.execute("BEGIN EXCLUSIVE")
    threading.Timer(3, other.close).start()
    assert iq.Study(SAMPLES, store="runs.db").result().mean == 1
    assert "Waiting up to 120 s" in capfd.readouterr().err
