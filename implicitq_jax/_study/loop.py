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
"""

import itertools

from .._runs.record import Record
from .._runs.runs import Plan, Request
from .goal import Goal
from .method import Method
from .result import Result, Status
from .state import State, on_all_samples, update
from .stopping import stop_reason, why_no_plan
from .summary import summarise


class Loop:
    """The steps of the study in a `record`. It keeps the latest `state`, to fit nothing twice."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.state: State | None = None

    def next_request(self, method: Method, goal: Goal) -> Request | Status:
        """The runs that the present round lacks, or those of the next; or why there are none."""
        # The runs on record may already serve a plan, and then a larger one is due.
        for idle_rounds in itertools.count():
            self.record.refresh()
            self.record.runs.check_conflict()
            self.state = state = update(self.state, self.record.runs, method, goal)
            if stop_reason(state, idle_rounds):  # Only all the samples can confirm that.
                self.state = state = on_all_samples(state)
            status = stop_reason(state, idle_rounds)
            plan = None if status else propose(state)
            request = self.record.ask(plan) if plan else None
            self.record.save_fits(state.saved_fits() or self.record.runs.fits)
            if request is None or len(request.rows):
                break
        return request or status or why_no_plan(state)

    def result(self, method: Method, goal: Goal) -> Result:
        """The statistics of the runs so far, even in the middle of a round. It records nothing."""
        self.record.refresh()
        if self.record.runs.layout is None:
            self.record.runs.check_conflict()
        self.state = update(self.state, self.record.runs, method, goal, final=True)
        return summarise(self.state)


def propose(state: State) -> Plan | None:
    """The unfinished plan or the next one, if the method has one within the budget."""
    return state.method.next_plan(state.runs, state.fits, state.goal, state.demand())
