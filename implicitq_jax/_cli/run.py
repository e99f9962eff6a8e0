"""Run a program on nested rules until its mean meets a tolerance."""

import argparse
import signal
from concurrent.futures import ThreadPoolExecutor

from .. import plot
from .._core import InputError, warn, whole_number
from .._study.loop import Loop
from .._study.method import Goal
from .._study.program import Program
from .._study.result import failure_note
from .._study.study import METHODS, Methods, open_ledger
from . import common, figures

FIELDS = (
    "mean",
    "std",
    "error",
    "sampling_error",
    "converged",
    "runs",
    "failed",
    "status",
    "message",
)
"""The fields of a result that `--json` prints as they are."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE... [options] -- COMMAND..."
    parser.epilog = (
        "{name} in an argument or the template becomes that column's value. "
        "The program's last line of output holds its results."
    )
    common.add_sample_options(parser)
    add = parser.add_argument
    add("--rtol", type=float, metavar="R", help="relative tolerance (default: 1e-3 without --atol)")
    add("--atol", type=float, default=0.0, metavar="A", help="absolute tolerance")
    add("--max-runs", type=int, default=1000, metavar="N", help="the budget (default: 1000)")
    add("--method", choices=METHODS, help="how runs are chosen (default: adaptive, or the store's)")
    add("--batch", type=int, metavar="N", help="about this many new runs a round")
    add("--jobs", type=int, default=1, metavar="J", help="runs at once (default: 1)")
    add("--timeout", type=float, metavar="SECONDS", help="a longer run is ended, and has failed")
    add("--store", metavar="DB", help="keep every run here; the same command resumes")
    add("--retry", action="store_true", help="forget the failures in the store")
    add("--template", metavar="FILE", help="fill in a copy of this file, in a folder per run")
    add("--workdir", metavar="DIR", help="keep a folder per run in here")
    add("--match", action="append", default=[], metavar="REGEX", help="its groups are the results")
    add("--seed", type=int, default=0, help="the same seed gives the same rules")
    add("--json", action="store_true", help="print the result as one JSON object")
    figures.add_plot_option(parser)


def run(options: argparse.Namespace) -> int:
    if not options.program:
        raise InputError("There is no command. Put it last, as in: -- ./simulate {a} {b}")
    if options.timeout is not None and not options.timeout > 0:
        raise InputError("--timeout must be a positive number of seconds.")
    jobs = whole_number("--jobs", options.jobs, 1)
    figures.check_plot(options, [options.store, options.template, *options.files])
    source = common.samples_from(options).for_many_passes("run")
    settings = options.template, options.match, options.timeout, options.workdir
    program = Program(options.program, source.names, *settings)
    goal = Goal.of(options.rtol, options.atol, options.max_runs, batch=options.batch)
    goal = goal._replace(workers=jobs)
    methods = Methods(options.method, source, options.seed)
    ledger = open_ledger(source, options.store, program.identity)
    method = methods.choose(ledger)
    # A batch queue ends a job with SIGTERM, which should leave no run behind either.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ThreadPoolExecutor(jobs) as executor:
        try:
            result = Loop(program, executor, ledger, method, goal).run(options.retry)
        finally:
            program.stop()
            signal.signal(signal.SIGTERM, previous)
    if options.json:
        if result.failed:  # The table has this note in it.
            warn(failure_note(result))
        failures = [{"row": row, "reason": reason} for row, _, reason in result.failures]
        history = [level._asdict() for level in result.history]
        fields = {name: getattr(result, name) for name in FIELDS}
        common.emit_json(fields | {"failures": failures, "history": history})
    else:
        common.emit(f"{result}\n", None)
    if options.plot:
        with figures.saved_axes(options.plot, 2) as (left, right):
            plot.convergence(result, ax=left)
            plot.rule(result, source, ax=right)
    return 0 if result.converged else 1
