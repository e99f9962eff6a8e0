"""Run a program on nested rules until its mean, or other targets, meet a tolerance."""

import argparse
import shlex

from .. import plot
from .._core import InputError
from .._core.devices import leave_accelerators
from .._runs.cheap import CheapModel
from .._runs.programs.command import Command
from .._runs.programs.program import Program, Setting
from .._runs.programs.reader import Reader
from .._runs.store.store import source_of_store
from .._study.drive import drive
from .._study.goal import Goal
from .._study.models import checked_cost
from .._study.reuse import donors_of
from .._study.study import Methods
from . import common, figures, programs, results, targets, views


def configure(parser: argparse.ArgumentParser) -> None:
    programs.describe(parser, "column's")
    common.add_sample_options(parser)
    results.add_tolerance_options(parser, default="1e-3 without --atol")
    targets.add_target_options(parser)
    results.add_bounds_option(parser)
    results.add_json_option(parser)
    results.add_planning_options(parser)
    programs.add_program_options(parser)
    add = parser.add_argument
    about = "a cheap version of the program, in quotes; the same options apply to it"
    add("--low-fidelity", metavar="COMMAND", help=about)
    about = "what that costs, as a fraction of one run (default: the store's, or 0.01)"
    add("--low-fidelity-cost", type=float, metavar="C", help=about)
    views.add_view_options(parser)
    figures.add_plot_option(parser)


def _cheap_command(options: argparse.Namespace) -> Command | None:
    if options.low_fidelity is None:
        return None
    try:
        words = shlex.split(options.low_fidelity)
    except ValueError as error:
        raise InputError(f"--low-fidelity {options.low_fidelity}: {error}.") from error
    if not words:
        raise InputError("--low-fidelity is empty. Give a command, such as './coarse {a} {b}'.")
    return Command.of(words, options.template, options.case)


def run(options: argparse.Namespace) -> int:
    leave_accelerators()
    setting = programs.setting_from(options)
    figures.check_plot(options, [options.store, *options.template, *options.files, *options.reuse])
    bounds = results.bounds_from(options)
    goal = Goal.of(
        options.rtol,
        options.atol,
        options.max_runs,
        targets.aim_from(options),
        batch=options.batch,
        output_bounds=bounds,
        asynchronous=options.asynchronous,
        stochastic=options.stochastic,
        relax=options.relax,
    )
    view = views.view_from(options)
    reader = Reader(options.match, options.result_file).checked()
    command = Command.of(options.program, options.template, options.case)
    cost = checked_cost(options.low_fidelity, options.low_fidelity_cost)
    coarse = _cheap_command(options)
    commands = [command, coarse] if coarse else [command]
    source = common.samples_from(options, lambda name: any(each.uses(name) for each in commands))
    source = source_of_store(source, options.store, "run")

    def program_of(own: Command, where: Setting) -> Program:
        return Program(own, source, reader, view, where, source.header)

    program = program_of(command, setting)
    try:
        cheap_program = program_of(coarse, setting._replace(cheap=True)) if coarse else None
    except InputError as error:
        raise InputError(f"--low-fidelity: {error}") from error
    methods = Methods(options.method, source, options.seed)
    donors = donors_of(options.reuse, source, options.store, goal.aim)
    with programs.executor_from(options) as executor:
        cheap = CheapModel(cheap_program, cost, executor) if cheap_program else None
        store = options.store
        result = drive(
            program, source, methods, goal, executor, store, options.retry, None, donors, cheap
        )
    results.print_result(result, options.json)
    if options.plot:
        with figures.saved_axes(options.plot, 2) as (left, right):
            plot.convergence(result, ax=left)
            plot.rule(result, source, ax=right)
    return 0 if result.converged else 1
