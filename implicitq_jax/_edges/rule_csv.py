"""A rule as CSV: `_row,_weight`, then the columns."""

import csv
import io

from .._kernels.rule import Rule
from .names import as_text


def format_rule(rule: Rule) -> str:
    """The rule's CSV, with numbers that read back bit for bit."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["_row", "_weight", *map(as_text, rule.names or ())])
    for row, weight, node in zip(rule.indices, rule.weights.tolist(), rule.nodes, strict=True):
        writer.writerow([row, weight, *node.tolist()])
    return text.getvalue()
