"""Studies whose runs lie between the samples."""

import json
from pathlib import Path

import numpy as np
import pytest

import implicitq_jax as iq
from tests.support import parse_csv, write_csv

SAMPLES = np.random.default_rng(0).normal(size=(2000, 40))
FEW = SAMPLES[:500, :3]


def wide(x):
    return np.sin(np.arange(40)) @ x + 0.1 * x @ x


def test_it_beats_random_runs_by_far_with_fewer_runs_than_inputs():
    values = np.array(list(map(wide, SAMPLES)))
    result = iq.propagate(wide, SAMPLES, rtol=0, max_runs=16, relax=True)
    assert abs(result.mean - values.mean()) <= min(result.error, 0.3 * values.std() / 4)
    assert (result.rule.indices == -1).all() and (result.rule.weights > 0).all()


def test_a_model_that_fails_between_the_samples_is_run_on_them():
    samples = SAMPLES[:500, :5]
    table = {tuple(x): np.exp(0.1 * x.sum()) for x in samples}
    with pytest.warns(match="failed"):
        result = iq.propagate(lambda x: table[tuple(x)], samples, rtol=0.01, relax=True)
    assert result.converged and result.failed <= 16
    assert result.mean == pytest.approx(np.mean(list(table.values())), rel=0.01)


def test_a_failed_run_is_replaced_by_the_nearest_sample():
    study = iq.Study(FEW, relax=True)
    rows, points = study.ask()
    failed = np.argmax(rows >= len(FEW))
    study.tell(rows, np.where(rows == rows[failed], np.nan, points.sum(axis=1)))
    nearest = np.square((FEW - points[failed]) / FEW.std(axis=0)).sum(axis=1).argmin()
    assert nearest in study.ask().rows
    assert study.result().failures[0].row == -1


def test_a_ticket_is_no_row_and_another_process_can_tell_it():
    rows, points = iq.Study(FEW, store="runs.db", relax=True).ask()
    with pytest.raises(IndexError):
        FEW[rows]
    other = iq.Study(FEW, store="runs.db")
    assert np.array_equal(other.ask().rows, rows)
    other.tell(rows[::-1], points[::-1, 0])
    result = other.result()
    assert np.array_equal(result.values, result.rule.nodes[:, 0])
    with pytest.raises(iq.InputError, match="no row"):
        other.tell(rows.max() + 1, 0.0)


def test_the_commands_ask_and_tell(cli):
    write_csv("in.csv", FEW)
    asked = parse_csv(cli("ask", "in.csv", "--store", "runs.db", "--relax")[1])
    assert (asked[:, 0] >= len(FEW)).any()
    write_csv(Path("out.csv"), np.column_stack([asked, asked[:, 1]]), "_row,a,b,c,y")
    assert cli("tell", "in.csv", "--store", "runs.db", "--results", "out.csv")[0] == 0
    result = json.loads(cli("report", "in.csv", "--store", "runs.db", "--json")[1])
    assert result["mean"]["y"] == pytest.approx(FEW[:, 0].mean(), abs=1e-6)


def test_a_polynomial_study_is_refused():
    with pytest.raises(iq.InputError, match="cannot be relaxed"):
        iq.Study(FEW, relax=True, method="polynomial")
