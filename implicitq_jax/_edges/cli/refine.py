"""Write a finer rule that begins with the nodes of an earlier one."""

import argparse

from ... import plot
from ..._host.nested.refine import refine
from ..rule_csv import format_rule, read_start
from . import common, figures


def _rows(text: str) -> list[int]:
    return [int(row) for row in text.split(",")]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rule", metavar="RULE", help="a rule, or any table of points already run")
    common.add_sample_options(parser)
    common.add_rule_options(parser)
    parser.add_argument(
        "--exclude", type=_rows, default=[], metavar="ROW,ROW", help="rows that must not be nodes"
    )
    parser.add_argument("--seed", type=int, default=0, help="the same seed gives the same rule")
    figures.add_option(parser)


def run(options: argparse.Namespace) -> int:
    common.check_output(options.output, [options.rule, *options.files])
    figures.check(options, [options.output, options.rule, *options.files])
    samples = common.samples_from(options)
    start = read_start(options.rule, samples.for_many_passes("refine"))
    rule = refine(
        start,
        samples,
        degree=options.degree,
        size=options.size,
        exclude=options.exclude,
        seed=options.seed,
    )
    if rule.ok:
        common.emit(format_rule(rule, old=len(start)), options.output)
    common.say(f"{len(rule) - len(start)} new nodes: {common.summary(rule)}")
    if options.plot:
        with figures.axes(options.plot) as ax:
            plot.rule(rule, samples, old=len(start), ax=ax)
    return 0 if rule.ok else 1
