"""Studies that start a run whenever a worker is free."""

import itertools
import json
import multiprocessing
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import submitit
from distributed import Client, LocalCluster

import implicitq_jax as iq
from tests.support import write_csv

SAMPLES = np.random.default_rng(0).normal(size=(2000, 2))
PATIENCE = 120  # Seconds. A test that has to wait so long has failed.


def smooth(x):
    return np.exp(0.3 * x[..., 0]) + 0.1 * x[..., 1] ** 2


def study_of(model, workers=4, **options):
    with ThreadPoolExecutor(workers) as pool:
        return iq.propagate(model, SAMPLES, executor=pool, asynchronous=True, **options)


def test_a_slow_run_holds_up_no_other_and_is_awaited_before_the_study_converges():
    calls = []
    others_went_on = threading.Event()

    def model(x):
        calls.append(x.tobytes())
        if len(calls) == 20:  # That is more than a first round.
            others_went_on.set()
        if calls[0] == x.tobytes():
            assert others_went_on.wait(PATIENCE)
            time.sleep(2)
        return smooth(x)

    result = study_of(model, store="runs.db")
    assert result.converged and not result.failed
    assert len(calls) == len(set(calls)) == result.runs
    assert abs(result.mean - smooth(SAMPLES).mean()) <= result.error
    assert iq.propagate(model, SAMPLES, store="runs.db").runs == len(calls) == result.runs


def test_a_rare_loss_that_takes_long_is_not_missed():
    def loss(x):
        return 1 + 0.1 * x[..., 1] + 30 * (x[..., 0] > 2.6)

    def model(x):
        time.sleep(1.5 * (x[0] > 2.6))
        return loss(x)

    result = study_of(model, rtol=0.02, max_runs=64)
    assert abs(result.mean - loss(SAMPLES).mean()) <= result.error


@pytest.mark.parametrize(("budget", "workers"), [(3, 8), (37, 3)])
def test_the_budget_is_spent_exactly(budget, workers):
    calls = []
    result = study_of(lambda x: calls.append(x) or smooth(x), workers, rtol=0, max_runs=budget)
    assert len(calls) == result.runs == budget and result.status == "budget"


def test_few_samples_are_each_run_once():
    with ThreadPoolExecutor(2) as pool:
        result = iq.propagate(np.sum, [1.0, 2.0, 2.0, 7.0], executor=pool, asynchronous=True)
    assert (result.mean, result.runs, result.converged) == (3, 3, True)


def test_a_broken_model_and_a_failing_region_stop_the_study():
    with pytest.raises(iq.InputError, match="ZeroDivisionError"):
        study_of(lambda x: 1 // 0)
    with pytest.warns(UserWarning, match="runs failed"):
        result = study_of(lambda x: np.nan if x[0] > 0.5 else smooth(x), rtol=0)
    assert result.status.startswith("failing") and result.runs < 300


def test_a_tail_is_aimed_at_with_a_vectorized_model():
    risk = iq.Probability(above=2.2)
    result = study_of(smooth, targets=[risk], rtol=0.1, vectorized=True)
    value, error = result.estimate(risk)
    assert result.converged and abs(value - np.mean(smooth(SAMPLES) > 2.2)) <= error


def dask_client():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


def jobs():
    yield submitit.AutoExecutor("jobs", cluster="debug")


@pytest.mark.parametrize("make", [dask_client, processes, jobs])
def test_every_kind_of_executor_works(make):
    for executor in make():
        result = iq.propagate(np.sum, SAMPLES, executor=executor, asynchronous=True, atol=1e-3)
    assert result.converged and result.mean == pytest.approx(SAMPLES.sum(axis=1).mean(), abs=1e-3)


def test_a_queue_of_jobs_gets_a_batch_at_a_time():
    out = []
    most = itertools.count()
    counts = []

    class Job:
        def __init__(self, function, *arguments):
            self.output = function(*arguments)
            self.polls = next(most) % 3
            out.append(self)
            counts.append(len(out))

        def done(self):
            self.polls -= 1
            return self.polls < 0

        def result(self):
            out.remove(self)
            return self.output

        def cancel(self):
            out.remove(self)

    queue = type("Queue", (), {"submit": Job})()
    iq.propagate(smooth, SAMPLES, executor=queue, asynchronous=True, batch=5, max_runs=15)
    assert max(counts) == 5


def test_a_kill_loses_only_the_runs_in_flight(cli):
    write_csv("draws.csv", SAMPLES, "a,b")
    program = ["sh", "-c", 'echo "$0" >> calls; sleep 0.05; echo "$0" | cksum', "{a}"]
    words = ["run", "draws.csv", "--jobs", "3", "--asynchronous", "--store", "runs.db", "--json"]
    words += ["--rtol", "0", "--max-runs", "50", "--", *program]
    calls = Path("calls")
    calls.touch()
    with subprocess.Popen([sys.executable, "-m", "implicitq_jax", *words]) as process:
        while len(calls.read_text().split()) < 20 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    assert json.loads(cli(*words)[1])["runs"] == 50
    assert 50 <= len(calls.read_text().split()) <= 50 + 3


def test_idle_workers_are_remarked_on(monkeypatch):
    monkeypatch.setattr("implicitq_jax._runs.executors.workload.LONG_IDLE_SECONDS", 0.2)
    calls = itertools.count()

    def model(x):
        time.sleep(1.5 * (next(calls) == 0))
        return smooth(x)

    with ThreadPoolExecutor(8) as pool:
        assert (
            "asynchronous=True" in iq.propagate(model, SAMPLES, executor=pool, max_runs=16).message
        )
    assert "asynchronous" not in iq.propagate(smooth, SAMPLES, max_runs=16).message


@pytest.mark.parametrize("store", [None, "runs.db"])
def test_ask_hands_out_more_while_runs_are_out(store):
    study = iq.Study(SAMPLES, store=store, asynchronous=True)
    out = [study.ask(batch=8) for _ in range(3)]
    assert len({row for each in out for row in each.rows}) == 24
    for _ in range(20):
        oldest = out.pop(0)
        study.tell(oldest.rows, smooth(oldest.points))
        result = study.result()
        if result.converged:
            break
        out.append(study.ask(batch=8))
    assert result.converged and "16 runs that are still out" in result.message
    assert abs(result.mean - smooth(SAMPLES).mean()) <= result.error


def test_runs_that_are_out_are_not_taken_for_probes_that_were_made():
    study = iq.Study(SAMPLES, asynchronous=True)
    for _ in range(5):
        rows, points = study.ask(batch=12)
        quick = points[:, 0] < 2
        study.tell(rows[quick], smooth(points[quick]))
    assert not study.result(rtol=0.1).converged


def test_runs_are_chosen_away_from_those_that_are_out():
    study = iq.Study(np.linspace(0, 1, 2001), asynchronous=True)
    points = np.concatenate([study.ask(batch=2).points[:, 0] for _ in range(10)])
    assert np.diff(np.sort([0, *points, 1])).max() < 0.2


def test_processes_share_what_is_out_and_a_plain_ask_gives_it_again(cli):
    write_csv("draws.csv", SAMPLES, "a,b")

    def ask(*more):
        text = cli("ask", "draws.csv", "--store", "runs.db", "--batch", 6, *more)[1]
        return {int(line.split(",")[0]) for line in text.splitlines()[1:]}

    in_a_round = ask()
    first = ask("--asynchronous")
    second = ask("--asynchronous", "--max-runs", 15)
    assert len(in_a_round | first | second) == 15
    write_csv("done.csv", [[row, 1.0 + row] for row in first], "_row,y")
    assert "lacks 9" in cli("tell", "draws.csv", "--store", "runs.db", "--results", "done.csv")[2]
    assert ask() == in_a_round | second


@pytest.mark.parametrize("option", ["asynchronous", "stochastic"])
def test_the_polynomial_method_is_refused_before_a_store_is_made(option):
    with pytest.raises(iq.InputError, match=f"polynomial study cannot be {option}"):
        iq.propagate(smooth, SAMPLES, method="polynomial", store="runs.db", **{option: True})
    with pytest.raises(iq.InputError, match="True or False"):
        iq.Study(SAMPLES, store="runs.db", **{option: "no"})
    assert not Path("runs.db").exists()
