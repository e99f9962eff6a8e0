"""Write a rule for the samples as CSV."""

import argparse

from ... import plot
from ..._host.build import build
from ..rule_csv import format_rule
from . import common, figures


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_sample_options(parser)
    common.add_rule_options(parser)
    figures.add_option(parser)


def run(options: argparse.Namespace) -> int:
    common.check_output(options.output, options.files)
    figures.check(options, [options.output, *options.files])
    rule = build(samples := common.samples_from(options), degree=options.degree, size=options.size)
    if rule.ok:
        common.emit(format_rule(rule), options.output)
    common.say(common.summary(rule))
    if options.plot:
        with figures.axes(options.plot) as ax:
            plot.rule(rule, samples, ax=ax)
    return 0 if rule.ok else 1
