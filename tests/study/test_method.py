"""The planner, the summary and the loop serve a method that knows nothing of polynomials."""

import numpy as np
import pytest

from implicitq_jax._core import WeightedPoints
from implicitq_jax._samples import as_source
from implicitq_jax._study import planner
from implicitq_jax._study.ledger import Ledger, Plan
from implicitq_jax._study.loop import Loop
from implicitq_jax._study.method import Assessment
from implicitq_jax._study.polynomial import PolynomialMethod
from implicitq_jax._study.summary import summarise

SAMPLES = np.random.default_rng(0).random((4000, 3))
SOURCE = as_source(SAMPLES, None, None, None)


class MonteCarlo:
    def next_size(self, ledger):
        return ledger.reached() + 50

    def plan(self, ledger, size, old):
        rows = np.setdiff1d(np.arange(len(SAMPLES)), ledger.failures().rows)[:size]
        return Plan(size, WeightedPoints(SAMPLES[rows], np.full(size, 1 / size), rows))

    def assess(self, ledger, plan, coarser):
        error = ledger.values(plan.nodes.points).std(axis=0) / np.sqrt(plan.size)
        return Assessment(plan.nodes, None, error)


def test_another_method_runs_in_the_same_loop():
    def model(x):
        return None if x[0] == SAMPLES[7, 0] else x[0]

    goal = planner.Goal.of(rtol=None, atol=0.025, max_runs=500)
    result = Loop(model, None, Ledger(SOURCE), MonteCarlo(), goal).run(retry=False)
    assert result.converged and [level.size for level in result.history] == [50, 100, 150]
    assert result.mean == pytest.approx(np.delete(SAMPLES[:151, 0], 7).mean())


def test_planning_and_summarising_leave_the_ledger_as_it_is():
    ledger, method = Ledger(SOURCE), PolynomialMethod(SOURCE, seed=0)
    goal = planner.Goal.of(rtol=0, atol=0, max_runs=500)
    asked = ledger.ask(planner.propose(ledger, method, 35))
    ledger.tell(asked, [None, *asked.points[1:, 0]], "it failed")
    before = list(ledger.plans), list(ledger.runs)
    first, again = (planner.next_round(ledger, method, goal, planner.Streaks()) for _ in "12")
    planner.salvage(ledger, method)
    summarise(ledger, method, goal.tolerance)
    assert (ledger.plans, list(ledger.runs)) == before
    assert np.array_equal(first.nodes.rows, again.nodes.rows)
