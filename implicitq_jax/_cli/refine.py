"""Write a finer rule that begins with the nodes of an earlier one."""

import argparse

from .._quadrature.nested.refine import refine_located
from .._samples.readings import source_of_rule
from . import common, figures
from .build import write_rule
from .rule_csv import read_start, rule_inputs


def _rows(text: str) -> list[int]:
    return [int(row) for row in text.split(",")]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rule", metavar="RULE", help="a rule, or any table of points already run")
    common.add_sample_options(parser)
    common.add_rule_options(parser)
    add = parser.add_argument
    add("--exclude", type=_rows, default=[], metavar="ROW,ROW", help="rows that must not be nodes")
    add("--seed", type=int, default=0, help="the same seed gives the same rule")
    figures.add_plot_option(parser)


def run(options: argparse.Namespace) -> int:
    common.check_output(options.output, [options.rule, *options.files])
    figures.check_plot(options, [options.output, options.rule, *options.files])
    source = common.samples_from(options)
    if source.reread:
        source = source_of_rule(source, rule_inputs(options.rule))
    source.for_many_passes("refine")
    space = source.space(options.degree, options.size, None)
    old, rows = read_start(options.rule, source)
    rule = refine_located(old, rows, source, space, options.exclude, "fast", options.seed)
    return write_rule(rule, source, options, len(old))
