"""A rule as CSV: `_row,_weight`, then the columns."""

import collections
import csv
import io

import numpy as np

from .._errors import InputError
from .._host.samples import Samples
from .._kernels.rule import Rule
from .names import as_text
from .readers import read_samples

OWN_COLUMNS = "_row", "_weight", "_new"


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


def read_results(rule_path: str, path: str) -> tuple[np.ndarray, list[str], np.ndarray]:
    """The positive weights of a rule, the names of the results, and their values at its nodes."""
    rule, results = (_by_name(read_samples(each)) for each in (rule_path, path))
    if "_weight" not in rule:
        raise InputError(f"{rule_path} has no column '_weight'. Give the rule first, then results.")
    weights = rule["_weight"]
    if weights.min() < 0 or abs(weights.sum() - 1) > 1e-6:
        raise InputError(f"{rule_path}: the weights sum to {weights.sum():g}. Write it again.")
    if not (names := [name for name in results if name not in OWN_COLUMNS]):
        raise InputError(f"{path} has no results. Add a column for each output.")
    values = np.column_stack([results[name] for name in names])
    if "_row" in results and "_row" in rule:
        places = _match(rule["_row"], results["_row"], values, path)
    elif len(values) == len(weights):
        places = np.arange(len(weights))
    else:
        raise InputError(
            f"{path} has {len(values)} rows, but the rule has {len(weights)} nodes. "
            "Give one row per node, in order, or add the column '_row'."
        )
    used = weights > 0
    lacking = used & ((places < 0) | ~np.isfinite(values[places]).all(axis=1))
    if lacking.any():
        rows = rule.get("_row", np.arange(len(weights)))[lacking]
        listed = ",".join(str(int(row)) for row in rows[:20])
        raise InputError(
            f"{path} lacks results for {len(rows)} of the nodes, at _row {listed}. Run those, or "
            f"if they fail, replace them: implicitq refine ... --exclude {listed}"
        )
    return weights[used] / weights.sum(), names, values[places[used]]


def _by_name(table: Samples) -> dict[str, np.ndarray]:
    return dict(zip(table.names or (), table.values.T, strict=True))


def _match(wanted: np.ndarray, given: np.ndarray, values: np.ndarray, path: str) -> np.ndarray:
    """The place in `given` of each `wanted` row, or -1. Rows of -1 match in order."""
    places: dict[float, list[int]] = collections.defaultdict(list)
    for place in np.flatnonzero((given < 0) | np.isfinite(values).all(axis=1)).tolist():
        same = places[given[place]]
        if same and given[place] >= 0 and (values[same[0]] != values[place]).any():
            raise InputError(f"{path} has two different results for _row {given[place]:.0f}.")
        same.append(place)
    if len(places[-1]) != np.count_nonzero(wanted < 0) > 0:
        raise InputError(f"{path} needs one row, in order, for each node whose _row is -1.")
    return np.array([places[row].pop(0) if row < 0 else [*places[row], -1][0] for row in wanted])
