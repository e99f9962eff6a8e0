"""A rule as CSV: `_row,_weight`, then the columns."""

import csv
import io

from .._host.samples import Samples
from .._kernels.rule import Rule
from .names import as_text
from .readers import read_samples


def format_rule(rule: Rule, old: int | None = None) -> str:
    """The rule's CSV, with numbers that read back bit for bit, and `_new` if `old` is given."""
    columns = {"_row": rule.indices.tolist(), "_weight": rule.weights.tolist()}
    if old is not None:
        columns["_new"] = [int(node >= old) for node in range(len(rule))]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*columns, *map(as_text, rule.names or ())])
    writer.writerows(zip(*columns.values(), *rule.nodes.T.tolist(), strict=True))
    return text.getvalue()


def read_start(path: str, samples: Samples) -> Samples:
    """The points in `path`, in the columns of `samples`."""
    return read_samples(path, columns=samples.names)
