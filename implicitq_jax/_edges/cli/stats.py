"""Statistics of results that were computed at the nodes of a rule."""

import argparse

from ..._host.campaign.result import format_table
from ..._kernels import statistics
from ..rule_csv import read_results
from . import common


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rule", metavar="RULE", help="what `build` or `refine` wrote")
    parser.add_argument("results", metavar="RESULTS", help="a column per output, a row per node")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    common.add_format_options(parser)


def run(options: argparse.Namespace) -> int:
    weights, names, values = read_results(
        options.rule, options.results, common.format_options(options)
    )
    found = {
        "mean": statistics.mean(weights, values),
        "std": statistics.std(weights, values),
        "var": statistics.var(weights, values),
        "skewness": statistics.standardised(3, weights, values),
        "kurtosis": statistics.standardised(4, weights, values),
    }
    if options.json:
        common.emit_json({key: dict(zip(names, row, strict=True)) for key, row in found.items()})
    else:
        rows = [
            [name, *(f"{row[k]:.10g}" for row in found.values())] for k, name in enumerate(names)
        ]
        common.emit(format_table([["", *found], *rows]) + "\n", None)
    return 0
