"""Show the result of the runs in a store. It runs nothing."""

import argparse

from .._core import InputError, optional
from .._runs.store.store import Store
from .._runs.store.tables import store_exists
from .._study.goal import Goal
from .._study.loop import Loop
from .._study.study import Methods
from . import common, results, targets, views


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_sample_options(parser)
    parser.add_argument("--store", metavar="DB", required=True, help="the runs of the study")
    results.add_tolerance_options(parser, default="the study's own, or 1e-3")
    targets.add_target_options(parser)
    results.add_bounds_option(parser)
    results.add_json_option(parser)
    parser.add_argument("-o", "--output", metavar="OUT.html", help="also write a page with figures")
    views.add_view_options(parser)


def run(options: argparse.Namespace) -> int:
    aim = targets.aim_from(options)
    bounds = results.bounds_from(options)
    goal = Goal.of(options.rtol, options.atol, aim=aim, output_bounds=bounds)
    view = views.view_from(options)
    if not store_exists(options.store):
        raise InputError(f"There is no store {options.store}. Name the --store of the study.")
    if options.output is not None:
        common.check_output(options.output, [options.store, *options.files])
        optional("matplotlib.figure", "plot", "A report")
    source = common.samples_of_store(options)
    store = Store(options.store, source)
    store.look_through(store.runs.view.updated(view))
    if store.runs.layout is None:
        store.runs.check_conflict()
        raise InputError(f"No run in {options.store} has succeeded yet. Make some runs first.")
    recorded = [plan.tolerance for plan in store.runs.plans if plan.tolerance]
    if recorded and options.rtol is None and not options.atol:
        goal = goal._replace(tolerance=recorded[-1])
    goal = goal._replace(aim=targets.or_recorded(aim, store.runs))
    result = Loop(store).result(Methods(None, source, 0).choose(store.runs, goal), goal)
    results.print_result(result, options.json)
    if options.output is not None:
        result.report(options.output)
    return 0
