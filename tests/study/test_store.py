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
