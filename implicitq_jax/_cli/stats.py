"""Statistics of results that were computed at the nodes of a rule."""

import argparse

from .._core import text_table, warn
from .._rule import statistics
from .._runs.failure_codes import failure_code_remark
from . import common, views
from .rule_csv import read_results


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rule", metavar="RULE", help="what `build` or `refine` wrote")
    parser.add_argument("results", metavar="RESULTS", help="a column per output, a row per node")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    views.add_failed_value_option(parser)
    common.add_format_options(parser)


def run(options: argparse.Namespace) -> int:
    file_format = common.format_options(options)
    failed_values = views.failed_values_from(options)
    weights, names, values = read_results(options.rule, options.results, file_format, failed_values)
    outputs = dict(zip(names, values.T, strict=True))
    if remark := failure_code_remark(outputs, "pass --failed-value {}"):
        warn(f"{options.results}: {remark}")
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
        cells = ([f"{value:.10g}" for value in row] for row in found.values())
        rows = zip(names, *cells, strict=True)
        common.emit(text_table([["", *found], *rows]) + "\n", None)
    return 0
