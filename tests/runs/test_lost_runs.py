"""No finished run is lost, and no sample is blamed for what it did not cause."""

import itertools
import os
import re
import signal
import subprocess
import sys
import threading
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import implicitq_jax as iq

SAMPLES = np.random.default_rng(0).random((300, 3))


def on_record(store="runs.db"):
    result = iq.Study(SAMPLES, store=store).result()
    return result.runs, result.failed


def named_store(error):
    return re.search(r"\S+\.db", "".join(traceback.format_exception_only(error)))[0]


def test_quick_failures_do_not_end_a_study_whose_good_runs_are_in_flight():
    calls = itertools.count()

    def model(x):
        if next(calls) % 8 == 0:
            raise ValueError("no mesh")
        time.sleep(0.3)
        return x.sum()

    with ThreadPoolExecutor(60) as pool, pytest.warns(UserWarning, match="no mesh"):
        result = iq.propagate(model, SAMPLES, executor=pool, max_runs=60)
    assert (result.runs, result.failed) == (60, 8)
    assert result.mean == pytest.approx(SAMPLES.sum(axis=1).mean())


def test_a_broken_model_in_a_pool_still_stops_early():
    calls = []
    with ThreadPoolExecutor(3) as pool, pytest.raises(iq.InputError, match="all failed"):
        iq.propagate(lambda x: calls.append(x), SAMPLES, executor=pool, batch=100)
    assert 5 <= len(calls) <= 7 and not os.listdir()


@pytest.mark.parametrize(("presses", "kept"), [(1, 4), (2, 1)])
def test_ctrl_c_records_the_runs_in_flight_and_a_second_gives_up(presses, kept, handler):
    started, calls, over = threading.Barrier(4), itertools.count(), threading.Event()

    def model(x):
        first = next(calls) == 0
        started.wait()
        if not first:
            over.wait(0.5 if presses == 1 else 60)
            return x.sum()
        os.kill(os.getpid(), signal.SIGINT)
        if presses == 2:
            threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
        return x.sum()

    with ThreadPoolExecutor(4) as pool:
        with pytest.raises(KeyboardInterrupt):
            iq.propagate(model, SAMPLES, executor=pool, store="runs.db")
        over.set()
    assert on_record() == (kept, 0) and next(calls) == 4


def interrupted_with_its_study(x):
    for process in os.getppid(), os.getpid():
        os.kill(process, signal.SIGINT)
    time.sleep(0.2)
    return x.sum()


def test_ctrl_c_from_a_terminal_spares_the_runs_of_a_process_pool(handler):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, pytest.raises(KeyboardInterrupt):
        iq.propagate(interrupted_with_its_study, SAMPLES, executor=pool, store="runs.db")
    assert on_record() == (1, 0)


def test_without_a_store_the_exception_names_one_that_resumes():
    calls = []

    def model(x):
        calls.append(tuple(x))
        if len(calls) == 8:
            raise KeyboardInterrupt
        return x.sum()

    with pytest.raises(KeyboardInterrupt) as caught:
        iq.propagate(model, SAMPLES)
    assert on_record(named_store(caught.value)) == (7, 0)
    result = iq.propagate(model, SAMPLES, store=named_store(caught.value))
    assert result.converged and len(calls) == result.runs + 1


@pytest.mark.parametrize("error", [MemoryError(), OSError(5, "Input/output error"), KeyError("k")])
def test_runs_outlive_samples_that_can_no_longer_be_read(error):
    calls = []
    many = np.tile(SAMPLES, (20_000 // len(SAMPLES), 1))  # A small set would not be read again.

    def batches():
        if calls:
            raise error
        return iter([many])

    with pytest.raises(type(error)) as caught:
        iq.propagate(lambda x: calls.append(x) or x.sum(), batches)
    result = iq.Study(many, store=named_store(caught.value)).result()
    assert (result.runs, result.failed) == (len(calls), 0)


@pytest.mark.parametrize(("odd", "store"), [([1.0, 2.0], None), ({"y": 1.0}, "runs.db")])
def test_the_majority_decides_the_shape(odd, store):
    calls = itertools.count()
    with pytest.warns(UserWarning, match="1 of .* its output has shape"):
        result = iq.propagate(lambda x: x.sum() if next(calls) else odd, SAMPLES, store=store)
    assert result.converged and result.failed == 1 and result.runs == next(calls)
    assert result.mean == pytest.approx(SAMPLES.sum(axis=1).mean())


def test_told_outputs_of_every_shape_are_kept():
    def study():
        return iq.Study(SAMPLES, store="runs.db")

    study().tell(0, [1.0, 2.0])
    with pytest.warns(UserWarning, match="The runs are kept"):
        study().tell([1, 2], [3.0, 5.0])
    assert (study().result().mean, study().result().failed) == (4, 1)
    with pytest.warns(UserWarning, match="The runs are kept"):
        study().tell([3, 4], [[2.0, 3.0], [3.0, 4.0]])
    assert study().result().mean == pytest.approx([2, 3])
    study().tell(1, [2.0, 3.0])
    study().retry()
    assert on_record() == (4, 0)


@pytest.mark.parametrize("swallowed", [False, True])
@pytest.mark.parametrize(
    ("number", "action", "raised"),
    [
        (signal.SIGTERM, lambda *_: sys.exit(143), SystemExit),
        (signal.SIGUSR1, lambda *_: 1 / 0, ZeroDivisionError),
        (signal.SIGTERM, signal.SIG_DFL, KeyboardInterrupt),
        (signal.SIGHUP, signal.SIG_DFL, KeyboardInterrupt),
    ],
)
def test_a_signal_is_not_the_samples_failure(number, action, raised, swallowed, handler):
    handler(number, action)
    calls = itertools.count()

    def model(x):
        try:
            return x.sum() if next(calls) < 4 else signal.raise_signal(number)
        except BaseException:
            if not swallowed:
                raise

    with pytest.raises(raised):
        iq.propagate(model, SAMPLES, store="runs.db")
    assert on_record() == (4, 0) and signal.getsignal(number) is action


@pytest.mark.parametrize("script", ["kill -TERM $$", "exit 1"])
def test_solvers_that_get_the_signal_first_are_not_blamed(script, handler):
    calls = itertools.count()

    def model(x):
        call = next(calls)
        if call == 4:
            threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGTERM]).start()
        if call >= 4:
            subprocess.run(["sh", "-c", f"sleep 0.1; {script}"], check=True)
        return x.sum()

    with pytest.raises(KeyboardInterrupt, match="SIGTERM"):
        iq.propagate(model, SAMPLES, store="runs.db")
    assert on_record() == (4, 0)


def test_a_model_that_exits_by_itself_has_failed():
    calls = itertools.count()
    with pytest.warns(UserWarning, match="SystemExit: 3"):
        iq.propagate(lambda x: sys.exit(3) if next(calls) == 2 else x.sum(), SAMPLES, max_runs=5)


def test_cancelled_runs_give_the_result_so_far_and_a_store():
    calls = itertools.count()

    def model(x):
        if next(calls) == 5:
            pool.shutdown(wait=False, cancel_futures=True)
        return x.sum()

    with ThreadPoolExecutor(1) as pool:
        result = iq.propagate(model, SAMPLES, executor=pool)
    assert (result.status, result.runs, result.failed) == ("broken_executor", 6, 0)
    assert on_record(re.search(r"\S+\.db", result.message)[0]) == (6, 0)
