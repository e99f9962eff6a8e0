"""Executors that are not those of `concurrent.futures`, and solvers that a queue signals."""

import json
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import submitit
from distributed import KilledWorker

import implicitq_jax as iq
from implicitq_jax._runs.executors.pools import DaskWorkers
from tests.support import write_csv

SAMPLES = np.random.default_rng(0).random((50, 1))


def test_submitit_makes_the_runs_and_a_model_error_is_the_samples(tmp_path):
    first = iq.Study(SAMPLES).ask(size=2).points[0, 0]

    def model(x):
        if x[0] == first:
            raise ValueError("no mesh")
        return 3 * x[0]

    executor = submitit.AutoExecutor(tmp_path / "jobs", cluster="local")
    with pytest.warns(UserWarning, match="ValueError: no mesh"):
        result = iq.propagate(model, SAMPLES, executor=executor, sizes=[2], store="runs.db")
    assert result.mean == pytest.approx(3 * SAMPLES.mean()) and result.failed == 1
    assert iq.Study(SAMPLES, store="runs.db").result().runs == result.runs


class Queue:
    """Runs a job when its result is asked for, and loses the one with this number."""

    def __init__(self, lost):
        self.lost = lost
        self.count = 0

    def submit(self, function, *arguments):
        self.count += 1
        result = (
            (lambda: {}["preempted"]) if self.count == self.lost else lambda: function(*arguments)
        )
        return SimpleNamespace(done=lambda: True, result=result)


def test_a_lost_job_blames_no_sample_and_costs_no_other():
    result = iq.propagate(np.sum, SAMPLES, executor=Queue(lost=4), batch=8, store="runs.db")
    assert (result.status, result.runs, result.failed) == ("broken_executor", 7, 0)
    assert "preempted" in result.message


def test_any_executor_that_gives_futures_will_do():
    with ThreadPoolExecutor(1) as pool:
        result = iq.propagate(
            np.sum, SAMPLES, executor=SimpleNamespace(submit=pool.submit), sizes=[2]
        )
    assert result.mean == pytest.approx(SAMPLES.mean())


@pytest.mark.parametrize(
    "make",
    [
        lambda: ThreadPoolExecutor,
        lambda: 4,
        lambda: SimpleNamespace(submit=lambda function, x: function(x)),
        lambda: SimpleNamespace(submit=lambda: None),
        lambda: ProcessPoolExecutor(1),
    ],
)
def test_an_unusable_executor_gets_no_run(make, tmp_path):
    calls = []
    with pytest.raises(iq.InputError, match="executor must be|cannot be sent"):
        iq.propagate(lambda x: calls.append(x), SAMPLES, executor=make(), store="runs.db")
    assert not calls and not list(tmp_path.iterdir())


def test_a_killed_dask_worker_names_its_time_limit():
    error = KilledWorker("run", SimpleNamespace(address="a worker"), 3)
    assert "worker-ttl" in DaskWorkers(None, None).fault(error)


@pytest.mark.parametrize("status", [137, 138])
def test_a_step_that_the_queue_signals_is_repeated(status, cli, monkeypatch):
    monkeypatch.setattr("implicitq_jax._runs.executors.execute.SIGNAL_LEAD", 0.05)
    write_csv("in.csv", SAMPLES, "a")
    script = f"test -e once || {{ touch once; exit {status}; }}; echo {{a}}"
    found = json.loads(cli("run", "in.csv", "--max-runs", 2, "--json", "--", "sh", "-c", script)[1])
    assert (found["runs"], found["failed"]) == (2, 0)
