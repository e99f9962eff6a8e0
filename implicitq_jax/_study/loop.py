"""The loop of a study. `propagate`, `Study` and the command all go through it.

A round has three steps, after which the caller runs the model and tells the record. For the default
method they are these.

1. `update` fits the runs. It tunes the hyperparameters of some Gaussian processes by their marginal
   likelihood, and stacks them with polynomials by their leave-one-out residuals (`_surrogate/`). It
   then gives the runs positive weights that reproduce the posterior's mean over all the samples,
   and takes the error of that mean from the residuals (`_targets/weighing.py`).
2. `stop_reason` holds the error against the tolerance, asks whether runs that the fit had not seen
   have borne it out (`validation.py`), and looks at the failures.
3. `propose` picks probes of the rare inputs, and the samples whose runs would most reduce the
   predictive variance of the targets (`planner.py`).

An asynchronous study takes the same steps, but `propose_beside` does not wait for a round to end.
"""

import itertools

import numpy as np

from .._core import WeightedPoints
from .._runs.cheap import CheapRunner
from .._runs.record import Record
from .._runs.reuse.donor import UNKNOWN
from .._runs.runs import Plan, Request, Runs
from .goal import Goal
from .method import Method
from .result import Result, Status
from .rounds import round_size
from .state import State, on_all_samples, update
from .stopping import stop_reason, why_no_plan
from .summary import summarise


class Loop:
    """The steps of the study in a `record`. It keeps the latest `state`, to fit nothing twice.

    The runs of a `cheap` model are not left to the caller. They are made here, when they are due.
    """

    def __init__(self, record: Record, cheap: CheapRunner | None = None) -> None:
        self.record = record
        self.state: State | None = None
        self._cheap = cheap

    def _run_cheap_model(self, method: Method, goal: Goal) -> None:
        while self._cheap and len((due := method.cheap_runs_due(self.record.runs, goal)).rows):
            self._cheap.make(due)

    def close_round(self, method: Method, goal: Goal) -> bool:
        """Make a round of the runs that have arrived without a plan. Says whether one was due."""
        plan = method.closing_plan(self.record.runs, goal)
        if plan:
            self.record.add_plan(plan)
        return plan is not None

    def adopt(self, state: State) -> None:
        self.state = state
        self.record.save_fits(state.saved_fits() or self.record.runs.fits)

    def assess(self, method: Method, goal: Goal, idle_rounds: int = 0) -> State:
        """Bring the state up to date with the record."""
        self.record.refresh()
        self.record.runs.check_conflict()
        self.close_round(method, goal)
        self._run_cheap_model(method, goal)
        state = judged(self.state, self.record.runs, method, goal, idle_rounds)
        self.adopt(state)
        return state

    def request(self, method: Method, goal: Goal) -> Request | Status:
        """The runs to make next, or why there are none."""
        return (self._further_runs if goal.asynchronous else self._runs_of_round)(method, goal)

    def _runs_of_round(self, method: Method, goal: Goal) -> Request | Status:
        """The runs that the present round lacks, or those of the next; or why there are none."""
        # The runs on record may already serve a plan, and then a larger one is due.
        for idle_rounds in itertools.count():
            state = self.assess(method, goal, idle_rounds)
            if status := stop_reason(state, idle_rounds):
                return status
            if out := state.runs.out()[: max(0, goal.max_runs - len(state.runs))]:
                return state.runs.request(out)
            plan = propose(state)
            if plan is None:
                break
            request = self.record.ask(plan)
            self._run_cheap_model(method, goal)
            if len(request.rows):
                return request
        return why_no_plan(state)

    def _further_runs(self, method: Method, goal: Goal) -> Request | Status:
        """Runs to make beside those that are out, which they then join; or why there are none."""
        while True:
            self.record.refresh()
            if len(awaited := self.record.runs.awaited()) > len(self.record.runs.out()):
                self.record.hand_out(awaited)  # The next plan will end their round.
            state = self.assess(method, goal)
            if status := stop_reason(state, idle_rounds=0):
                return status
            chosen = propose_beside(state, state.runs.request(state.runs.out()).points)
            if not len(chosen.rows):
                return why_no_plan(state)
            # Another process may have asked at the same time, and taken the same runs.
            wanted = state.runs.new_runs(chosen)
            self.record.recall(wanted)
            if mine := self.record.hand_out(wanted):
                return state.runs.request(mine)

    def final_state(self, method: Method, goal: Goal) -> State:
        """That of the runs so far, even in the middle of a round. It records no plan."""
        self.record.refresh()
        self._run_cheap_model(method, goal)
        if self.record.runs.layout is None:
            self.record.runs.check_conflict()
        self.state = update(self.state, self.record.runs, method, goal, final=True)
        return self.state

    def result(self, method: Method, goal: Goal) -> Result:
        return summarise(self.final_state(method, goal), UNKNOWN)


def judged(
    before: State | None, runs: Runs, method: Method, goal: Goal, idle_rounds: int = 0
) -> State:
    """The updated state. If it says to stop, it is on all the samples: only they can confirm."""
    state = update(before, runs, method, goal)
    return on_all_samples(state) if stop_reason(state, idle_rounds) else state


def propose(state: State) -> Plan | None:
    """The unfinished plan or the next one, if the method has one within the budget."""
    return state.method.next_plan(state.runs, state.fits, state.goal, state.demand())


def propose_beside(state: State, pending: np.ndarray, count: int | None = None) -> WeightedPoints:
    """Samples to run beside the `pending` points, of which the `state` knows nothing."""
    if round_size(len(state.runs) + len(pending), state.goal) <= 0:
        return WeightedPoints(pending[:0], np.zeros(0), np.zeros(0, np.int64))
    return state.chooser(pending, count)
