"""Find the design at which a program's objective is least, within limits on its targets."""

import argparse
import re
from typing import Any

from .._core import InputError, input_names, listing, optional, warn
from .._core.devices import leave_accelerators
from .._design.optimize import DesignStudy, design_goal
from .._design.result import DesignResult, extras_of, failure_note
from .._design.variables import DesignSpace
from .._runs.programs.command import Command
from .._runs.programs.program import Program
from .._runs.programs.reader import Reader
from . import common, formulas, programs, results, views

KEYS = "design", "converged", "runs", "failed", "reused", "status", "message"
"""The fields of the result that `--json` prints as they are."""


def configure(parser: argparse.ArgumentParser) -> None:
    programs.describe(parser, "column's or design variable's")
    common.add_sample_options(parser)
    about = "A target is mean(y), std(y), quantile(y, 0.9), cvar(y, 0.99) or probability(y > 350)."
    about += " Here y names a result, and a single unnamed one is called output."
    group = parser.add_argument_group("the problem", about)
    about = "a variable: width=1:4 is an interval, ribs=2..8 integers, and metal=iron,tin choices"
    group.add_argument(
        "--design", action="append", required=True, metavar="NAME=VALUES", help=about
    )
    sense = group.add_mutually_exclusive_group(required=True)
    about = "a sum of targets, such as 'mean(cost) + 2*std(cost)', or a formula in the design"
    sense.add_argument("--minimize", metavar="FORMULA", help=about)
    sense.add_argument("--maximize", metavar="FORMULA", help="the same; its negative is minimised")
    about = "such as 'probability(stress > 350) <= 0.001'; it may be repeated"
    group.add_argument("--constraint", action="append", default=[], metavar="LIMIT", help=about)
    results.add_tolerance_options(parser, default="0.01 without --atol")
    results.add_bounds_option(parser)
    results.add_json_option(parser)
    results.add_round_options(parser)
    programs.add_program_options(parser)
    parser.add_argument("-o", "--output", metavar="OUT.html", help="also write a page with figures")
    views.add_view_options(parser)


def _number(word: str) -> Any:
    for kind in int, float:
        try:
            return kind(word)
        except ValueError:
            continue
    return word


def _values(text: str) -> Any:
    """What `1:4`, `2..8` or `a,b,c` stands for."""
    if "," in text and not re.search(r"\d(:|\.\.)-?\d", text):
        words = common.listed(text)
        numbers = list(map(_number, words))
        return set(words if any(isinstance(each, str) for each in numbers) else numbers)
    match list(map(_number, text.split(".."))), list(map(_number, text.split(":"))):
        case [int(low), int(high)], _:
            return range(low, high + 1)
        case _, [int(low) | float(low), int(high) | float(high)]:
            return low, high
    return None


def _bounds(texts: list[str]) -> dict[str, Any]:
    bounds = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.partition("="))
        if name in bounds:
            raise InputError(f"--design is given twice for {name}.")
        bounds[name] = _values(values)
        if not (name and bounds[name]) or "" in common.listed(values):
            raise InputError(f"--design {text}: Give width=1:4, ribs=2..8 or metal=iron,tin.")
    return bounds


def _print(best: DesignResult, as_json: bool) -> None:
    if not as_json:
        common.emit(f"{best}\n", None)
        return
    if best.failed:  # The table has this note in it.
        warn(failure_note(best))
    fields = {name: getattr(best, name) for name in KEYS}
    fields["objective"] = best.objective._asdict()
    pairs = zip(extras_of(best).constraints, best.constraints, strict=True)
    fields["constraints"] = [{"constraint": str(each), **found._asdict()} for each, found in pairs]
    fields["failures"] = [
        {"design": design, "row": row, "reason": reason} for design, row, _, reason in best.failures
    ]
    fields["result"] = best.result and results.json_fields(best.result)
    common.emit_json(fields)


def run(options: argparse.Namespace) -> int:
    leave_accelerators()
    setting = programs.setting_from(options)
    if options.output is not None:
        in_use = [options.store, *options.template, *options.files, *options.reuse]
        common.check_unused("-o", options.output, in_use)
        optional("matplotlib.figure", "plot", "A report")
    bounds = _bounds(options.design)
    designs = DesignSpace(bounds)
    maximise = options.minimize is None
    objective = formulas.objective(
        options.maximize if maximise else options.minimize, designs, maximise
    )
    constraints = [each for text in options.constraint for each in formulas.constraints(text)]
    output_bounds = results.bounds_from(options)
    goal = design_goal(options.rtol, options.atol, options.max_runs, options.batch, output_bounds)
    view = views.view_from(options)
    reader = Reader(options.match, options.result_file).checked()
    command = Command.of(options.program, options.template, options.case)
    if unused := [name for name in bounds if not command.uses(name)]:
        cause = f"The command does not get the design's {listing(unused)}."
        raise InputError(f"{cause} Put {{{unused[0]}}} in an argument or in the --template.")
    source = common.samples_from(options, lambda name: name not in bounds and command.uses(name))
    if both := [name for name in bounds if name in source.header]:
        raise InputError(f"The samples have a column {both[0]!r} too. Rename the design variable.")
    if not any(map(command.uses, input_names(source.names))):
        raise InputError("The command gets no sample. Put a column's name in braces too.")
    study = DesignStudy.of(designs, source, objective, constraints, goal, options.seed)
    program = Program(command, study.space.source, reader, view, setting, [*bounds, *source.header])
    with programs.executor_from(options) as executor:
        best = study.run(program, executor, options.store, options.retry, options.reuse)
    _print(best, options.json)
    if options.output is not None:
        best.report(options.output)
    return 0 if best.converged else 1
