"""The one loop: what it asks of a method, what it stores, and what it never does twice."""

import contextlib
import sqlite3

import numpy as np
import pytest

import implicitq_jax as iq
from implicitq_jax._core import WeightedPoints
from implicitq_jax._runs.record import Record
from implicitq_jax._runs.runs import Plan
from implicitq_jax._samples import as_source
from implicitq_jax._study.goal import Goal
from implicitq_jax._study.loop import propose
from implicitq_jax._study.method import Fit, Method
from implicitq_jax._study.state import update
from implicitq_jax._study.stopping import stop_reason
from implicitq_jax._study.study import METHODS
from implicitq_jax._surrogate import checkpoints

SAMPLES = np.random.default_rng(0).random((4000, 3))


def model(x):
    return np.exp(np.sin(3 * x[0]) * x[1]) + x[2]


class MonteCarlo(Method):
    """A method that knows nothing of polynomials or surrogates."""

    name = "Monte Carlo"

    def __init__(self, source, seed):
        pass

    def fit(self, runs, earlier):
        fits = []
        for plan in filter(runs.complete, runs.plans):
            values = runs.values(plan.nodes.points)
            error = values.std(axis=0) / np.sqrt(plan.size)
            fits.append(Fit.of(plan.nodes, values, size=plan.size, space=None, error=error))
        return fits

    def plans_from_fit(self, runs, goal):
        return True

    def next_plan(self, runs, fits, goal, demand):
        size = 50 * (1 + len(fits))
        rows = np.setdiff1d(np.arange(len(SAMPLES)), runs.failures().rows)[:size]
        return Plan(size, WeightedPoints(SAMPLES[rows], np.full(size, 1 / size), rows), self.name)


def test_a_third_method_runs_in_the_same_loop_and_its_store_reopens_as_its_own(monkeypatch):
    def fails_once(x):
        return None if x[0] == SAMPLES[7, 0] else x[0]

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="1 of 151 runs failed"):
        patch.setitem(METHODS, MonteCarlo.name, MonteCarlo)
        result = iq.propagate(
            fails_once, SAMPLES, atol=0.025, method="Monte Carlo", store="runs.db"
        )
        assert len(iq.Study(SAMPLES, store="runs.db").ask().rows) == 50
    assert result.converged and [level.size for level in result.history] == [50, 100, 150]
    assert result.mean == pytest.approx(np.delete(SAMPLES[:151, 0], 7).mean())
    with pytest.raises(iq.InputError, match="'Monte Carlo', which this release lacks"):
        iq.Study(SAMPLES, store="runs.db").ask()
    assert iq.Study(SAMPLES, store="runs.db", method="adaptive").result().runs == 151


@pytest.mark.parametrize("name", METHODS)
def test_the_three_steps_leave_the_record_as_it_is(name):
    record = Record(as_source(SAMPLES, None, None, None))
    method = METHODS[name](record.source, seed=0)
    goal = Goal.of(rtol=0, atol=0, sizes=[20, 35])
    asked = record.ask(propose(update(None, record.runs, method, goal)))
    record.tell(asked, [None, *map(model, asked.points[1:])], "it failed")
    before = record.runs
    state = update(None, record.runs, method, goal)
    assert stop_reason(state, idle_rounds=0) is None
    assert np.array_equal(propose(state).nodes.rows, propose(state).nodes.rows)
    assert record.runs is before


def test_propagate_and_study_make_the_same_runs():
    result = iq.propagate(model, SAMPLES, rtol=1e-3)
    study = iq.Study(SAMPLES)
    for _ in result.history:
        rows, points = study.ask()
        study.tell(rows, list(map(model, points)))
    assert np.array_equal(study.result().rule.indices, result.rule.indices)
    assert (study.result().mean, study.result().error) == (result.mean, result.error)


@pytest.fixture
def stored():
    """A study of three rounds in `runs.db`, whose fourth has been asked for."""
    study = iq.Study(SAMPLES, store="runs.db")
    for _ in range(3):
        rows, points = study.ask(batch=10)
        study.tell(rows, list(map(model, points)))
    study.ask(batch=10)
    return study


@pytest.fixture
def tunings(monkeypatch):
    """The number of runs in each tuning from here on."""
    sizes = []
    tune = checkpoints.tune_families

    def counted(space, points, *others):
        sizes.append(len(points))
        return tune(space, points, *others)

    monkeypatch.setattr(checkpoints, "tune_families", counted)
    return sizes


def execute(statement):
    with contextlib.closing(sqlite3.connect("runs.db")) as db, db:
        db.execute(statement)


def test_a_reopened_study_tunes_only_for_new_runs_and_goes_on_alike(stored, tunings):
    reopened = iq.Study(SAMPLES, store="runs.db")
    assert reopened.result().history == stored.result().history and not tunings
    rows, points = reopened.ask()
    reopened.tell(rows, list(map(model, points)))
    history = iq.Study(SAMPLES, store="runs.db").result().history
    assert tunings == [40] and history == stored.result().history


@pytest.mark.parametrize("damage", ["DELETE FROM fits", "UPDATE fits SET content = 'junk'"])
def test_fits_that_are_lost_are_made_again(damage, stored, tunings):
    expected = stored.result().history
    execute(damage)
    assert iq.Study(SAMPLES, store="runs.db").result().history == expected and tunings
    iq.propagate(model, SAMPLES, store="runs.db", max_runs=30, rtol=0.5)
    tunings.clear()
    assert iq.Study(SAMPLES, store="runs.db").result().history == expected and not tunings


def test_a_saved_fit_is_not_used_for_other_outputs(stored):
    expected = stored.result().history[-1].mean
    with contextlib.closing(sqlite3.connect("runs.db")) as db, db:
        db.create_function("squared", 1, lambda blob: (np.frombuffer(blob) ** 2).tobytes())
        db.execute("UPDATE runs SET output = squared(output), checksum = NULL")
    edited = iq.Study(SAMPLES, store="runs.db").result().history
    execute("DELETE FROM fits")
    assert edited == iq.Study(SAMPLES, store="runs.db").result().history
    assert edited[-1].mean > expected**2


@pytest.mark.filterwarnings("ignore:.*its output has shape")
@pytest.mark.parametrize("method", METHODS)
def test_runs_that_are_told_again_in_another_shape_are_fitted_again(method):
    study = iq.Study(SAMPLES, method=method)
    rows, _ = study.ask(10)
    study.tell(rows, SAMPLES[rows, 0])
    study.result()
    for told in np.setdiff1d(np.arange(30), rows), rows:
        study.tell(told, 100 * SAMPLES[told, :2])
    assert study.result().mean == pytest.approx(100 * SAMPLES[:, :2].mean(axis=0))


def test_another_study_on_the_store_does_not_switch_the_method_of_propagate():
    calls = []

    def meddling(x):
        calls.append(x)
        if len(calls) == 10:
            iq.Study(SAMPLES, store="runs.db").ask(size=5)
        return model(x)

    result = iq.propagate(meddling, SAMPLES, store="runs.db", max_runs=32, rtol=0)
    assert [level.runs for level in result.history] == [16, 23, 32]
