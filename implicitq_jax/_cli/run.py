"""Run a program on nested rules until its mean, or other targets, meet a tolerance."""

import argparse
import contextlib
import os
import shlex
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .. import plot
from .._core import InputError, optional, whole_number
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
from . import common, figures, results, targets, views


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE... [options] -- COMMAND..."
    parser.epilog = (
        "{name} or {name:10.4f} in an argument or a template becomes that column's value. "
        "The program's last line of output holds its results."
    )
    common.add_sample_options(parser)
    results.add_tolerance_options(parser, default="1e-3 without --atol")
    targets.add_target_options(parser)
    results.add_bounds_option(parser)
    results.add_json_option(parser)
    results.add_planning_options(parser)
    add = parser.add_argument
    add("--max-runs", type=int, default=1000, metavar="N", help="the budget (default: 1000)")
    add("--jobs", type=int, default=1, metavar="J", help="runs at once (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster; also a scheduler file")
    add("--timeout", type=float, metavar="SECONDS", help="a longer run is ended, and has failed")
    add("--store", metavar="DB", help="keep every run here; the same command resumes")
    add("--case", metavar="DIR", help="each run works in its own copy of this folder")
    about = "fill in a copy of this file, in a folder per run; it may be repeated"
    add("--template", action="append", default=[], metavar="FILE", help=about)
    add("--workdir", metavar="DIR", help="keep a folder per run in here")
    add("--match", action="append", default=[], metavar="REGEX", help="its groups are the results")
    add("--result-file", metavar="NAME", help="each run writes its results here: CSV, JSON or .npy")
    about = "a cheap version of the program, in quotes; the same options apply to it"
    add("--low-fidelity", metavar="COMMAND", help=about)
    about = "what that costs, as a fraction of one run (default: the store's, or 0.01)"
    add("--low-fidelity-cost", type=float, metavar="C", help=about)
    views.add_view_options(parser)
    figures.add_plot_option(parser)


def _executor(options: argparse.Namespace) -> contextlib.AbstractContextManager[Any]:
    address = options.scheduler
    if address is None:
        return ThreadPoolExecutor(options.jobs)
    distributed = optional("distributed", "dask", "--scheduler")
    is_file = os.path.isfile(address)
    if not is_file and ":" not in address:
        remedy = "Give an address such as tcp://host:8786, or a scheduler file that exists."
        raise InputError(f"--scheduler {address}: {remedy}")
    try:
        where = {"scheduler_file" if is_file else "address": address}
        return distributed.Client(**where, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: {error}. Is a Dask scheduler there?") from error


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
    if not options.program:
        raise InputError("There is no command. Put it last, as in: -- ./simulate {a} {b}")
    if options.timeout is not None and not options.timeout > 0:
        raise InputError("--timeout must be a positive number of seconds.")
    remote = options.scheduler is not None
    if whole_number("--jobs", options.jobs, 1) > 1 and remote:
        raise InputError("With --scheduler, each of the cluster's threads runs. Leave out --jobs.")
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
    setting = Setting(options.timeout, options.workdir, options.store, remote)
    program = Program(command, source, reader, view, setting)
    try:
        cheap_setting = setting._replace(cheap=True)
        cheap_program = Program(coarse, source, reader, view, cheap_setting) if coarse else None
    except InputError as error:
        raise InputError(f"--low-fidelity: {error}") from error
    methods = Methods(options.method, source, options.seed)
    donors = donors_of(options.reuse, source, options.store, goal.aim)
    with _executor(options) as executor:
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
