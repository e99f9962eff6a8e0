import contextlib
import shutil
import sqlite3
import subprocess
import sys

import numpy as np
import pytest

import implicitq_jax as iq
from tests.support import FILES

SAMPLES = np.arange(600.0).reshape(200, 3) ** 2 % 97


def test_a_store_of_version_1_opens_whole(tmp_path):
    result = iq.Study(SAMPLES, store=shutil.copy(FILES / "store-v1.db", tmp_path)).result()
    assert result.mean["x"] == pytest.approx(SAMPLES.mean(axis=0))
    assert result.mean["square"] == pytest.approx(np.mean(SAMPLES[:, 0] ** 2))
    assert [failure.reason for failure in result.failures] == ["out of memory"]


def _version(path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def test_a_store_of_version_1_is_migrated_only_for_the_adaptive_method(tmp_path):
    def model(x):
        return {"x": x, "square": x[0] ** 2}

    path = shutil.copy(FILES / "store-v1.db", tmp_path)
    study = iq.Study(SAMPLES, store=path)
    before, asked = study.result(), study.ask()
    study.tell(asked.rows, [model(x) for x in asked.points])
    assert _version(path) == 1 and study.result().history[0].size == before.history[0].size

    study = iq.Study(SAMPLES, store=path, method="adaptive")
    runs, asked = study.result().runs, study.ask(batch=3)
    study.tell(asked.rows, [model(x) for x in asked.points])
    after = iq.Study(SAMPLES, store=path).result()
    assert _version(path) == 2 and (after.runs, len(after.rule)) == (runs + 3, runs + 2)
    assert after.mean["square"] == pytest.approx(np.mean(SAMPLES[:, 0] ** 2))
    assert iq.Study(SAMPLES, store=path, method="polynomial").result().history[0].size == (
        before.history[0].size
    )


def test_a_store_of_version_2_opens_whole(tmp_path):
    study = iq.Study(SAMPLES, store=shutil.copy(FILES / "store-v2.db", tmp_path))
    result = study.result()
    assert (result.runs, len(result.rule), len(study.ask().rows)) == (20, 19, 3)
    assert result.mean["x"] == pytest.approx(SAMPLES.mean(axis=0))
    assert result.mean["square"] == pytest.approx(np.mean(SAMPLES[:, 0] ** 2))
    assert [failure.reason for failure in result.failures] == ["out of memory"]


@pytest.mark.parametrize("fault", ["samples", "weights", "text", "foreign", "newer"])
def test_the_wrong_file_is_refused_and_left_untouched(fault, tmp_path):
    path = tmp_path / "runs.db"
    if fault == "text":
        path.write_text("a,b\n1,2\n" * 50)
    elif fault != "foreign":
        shutil.copy(FILES / "store-v1.db", path)
    if change := {"foreign": "CREATE TABLE t (x)", "newer": "PRAGMA user_version = 99"}.get(fault):
        db = sqlite3.connect(path)
        db.execute(change)
        db.close()
    before = path.read_bytes()
    weights = np.arange(200) if fault == "weights" else None
    with pytest.raises(iq.InputError, match="runs.db"):
        iq.propagate(np.sum, SAMPLES + (fault == "samples"), weights=weights, store=path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_two_processes_can_tell_at_once(tmp_path):
    code = (
        "import sys, numpy as np, implicitq_jax as iq\n"
        "study = iq.Study(np.arange(200.0), store=sys.argv[1])\n"
        "for row in range(int(sys.argv[2]), 200, 2): study.tell(row, row)"
    )
    path = tmp_path / "runs.db"
    writers = [subprocess.Popen([sys.executable, "-c", code, path, half]) for half in "01"]
    assert [writer.wait() for writer in writers] == [0, 0]
    result = iq.Study(np.arange(200.0), store=path).result()
    assert (result.runs, result.mean) == (200, pytest.approx(99.5))


def test_a_second_driver_is_turned_away(tmp_path):
    def model(x):
        return iq.propagate(np.sum, SAMPLES, store=tmp_path / "runs.db")

    with pytest.raises(iq.InputError, match="in use by another process"):
        iq.propagate(model, SAMPLES, store=tmp_path / "runs.db")
