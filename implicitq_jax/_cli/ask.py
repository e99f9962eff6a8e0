"""Write the samples to run next as CSV, for a batch queue. `tell` takes their results."""

import argparse
import collections

import numpy as np

from .._core import InputError, say, whole_number
from .._runs.reuse.adding import add_runs_of
from .._runs.run import run_key
from .._runs.runs import Request, Runs, empty_request
from .._runs.store.store import Store
from .._runs.tickets import with_tickets
from .._samples.columns import REPEAT_COLUMN
from .._study.caveats import limit_note
from .._study.goal import UNLIMITED, Goal
from .._study.loop import Loop
from .._study.result import Status
from .._study.reuse import donors_of
from .._study.stopping import broken_model, hopeless, verdict
from .._study.study import Methods
from . import common, results, targets, views
from .rule_csv import format_points


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_sample_options(parser)
    add = parser.add_argument
    add("--store", metavar="DB", required=True, help="the runs of the study; it is made if need be")
    add("-o", "--output", metavar="OUT", help="write here, not to standard output")
    add("--max-runs", type=int, metavar="N", help="ask for no more than this many in all")
    results.add_planning_options(parser)
    results.add_tolerance_options(parser, default="none; with one, it asks until that is met")
    targets.add_target_options(parser)
    views.add_view_options(parser)


def _goal(options: argparse.Namespace) -> Goal:
    budget = UNLIMITED if options.max_runs is None else options.max_runs
    budget = whole_number("--max-runs", budget, 1)
    aim = targets.aim_from(options)
    goal = Goal.of(
        options.rtol,
        options.atol,
        budget,
        aim,
        batch=options.batch,
        asynchronous=options.asynchronous,
        stochastic=options.stochastic,
        relax=options.relax,
    )
    stated = options.rtol is not None or options.atol or aim.quantiles
    return goal._replace(tolerance=goal.tolerance if stated else None, finish_round=True)


def _repeat_numbers(runs: Runs, points: np.ndarray) -> np.ndarray:
    """Those of the runs that have just been asked for, which are the last awaited at each point."""
    awaited = collections.defaultdict(list)
    for each in sorted(runs.awaited(), key=lambda each: each.repeat):
        awaited[run_key(each.point)].append(each.repeat)
    return np.array([awaited[run_key(point)].pop() for point in points[::-1]], int)[::-1]


def run(options: argparse.Namespace) -> int:
    goal = _goal(options)
    view = views.view_from(options)
    common.check_output(options.output, [*options.files, *options.reuse])
    source = common.samples_of_store(options)
    methods = Methods(options.method, source, options.seed)
    methods.check(goal)
    donors = donors_of(options.reuse, source, options.store, goal.aim)
    store = Store(options.store, source)
    common.check_output(options.output, [options.store])
    store.adopt(store.runs.view.updated(view))
    if options.stochastic:
        store.take_as_stochastic()
    add_runs_of(donors, store)
    if options.retry:
        store.forget_failures()
    goal = goal._replace(aim=targets.or_recorded(goal.aim, store.runs))
    method = methods.choose(store.runs, goal)
    if hopeless(store.runs) and not store.runs.awaited(method.name):
        raise InputError(f"{broken_model(store.runs)} Mend the model, and pass --retry.")
    loop = Loop(store)
    asked = loop.request(method, goal)
    store.settle()
    rows, points = empty_request(source) if isinstance(asked, Status) else asked
    first = {"_row": with_tickets(Request(rows, points)).rows}
    if store.runs.stochastic:
        first[REPEAT_COLUMN] = _repeat_numbers(store.runs, points)
    common.emit(format_points(first, source.names, points), options.output)
    if len(rows):
        say(f"{len(rows)} runs to make, after the {len(store.runs)} on record.")
    elif loop.state and asked in (Status.CONVERGED, Status.UNRESOLVED, Status.FAILING_REGION):
        say(f"No runs to make. {verdict(loop.state).message(store.runs)}")
    else:
        cause = limit_note(store.runs) or "The budget or the samples have run out."
        say(f"No runs to make. {cause}")
    return 0
