"""A rule as CSV: `_row,_weight`, then the columns."""

import collections
import csv
import io
from collections.abc import Sequence

import numpy as np

from .._errors import InputError, warn
from .._host.columns import RULE_COLUMNS, listing, select
from .._host.samples import Choice, check_finite
from .._host.sources import Source
from .._kernels.rule import Rule
from .names import as_text
from .readers.formats import open_table
from .readers.samples import checked_options, label
from .readers.table import Options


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


def _columns(path: str, names: Sequence[str] | None, options: Options) -> dict[str, np.ndarray]:
    """A rule's own columns in `path`, and those of `names`, or else all that hold numbers."""
    table = open_table(path, label(path), checked_options(options))
    wanted = [place for place, name in enumerate(table.names) if name in RULE_COLUMNS]
    others = [place for place in range(len(table.names)) if place not in wanted]
    if others:
        unusable = {
            k: table.unusable[place] for k, place in enumerate(others) if place in table.unusable
        }
        chosen, _ = select(
            [table.names[k] for k in others], unusable, Choice(columns=names), label(path)
        )
        wanted += [others[k] for k in chosen]
    if not wanted:
        return {}
    values = np.concatenate([chunk.values for chunk in table.read(wanted)])
    return {table.names[place]: column for place, column in zip(wanted, values.T, strict=True)}


def _last_digit(value: float) -> float:
    """The worth of the last digit that `value` needs to be written."""
    digits, exponent = np.format_float_scientific(abs(value)).split("e")
    return 10.0 ** (int(exponent) - len(digits) + 2)


def _rounding_unit(column: np.ndarray) -> np.ndarray:
    """What each value may be rounded to, if all have as many decimals or significant digits."""
    if not len(values := np.abs(column[column != 0])):
        return np.zeros(len(column))
    units = np.array([_last_digit(value) for value in values])
    with np.errstate(divide="ignore"):
        magnitudes = 10 ** np.floor(np.log10(np.abs(column)))
    return np.maximum(units.min(), magnitudes * (units / magnitudes[column != 0]).min())


def read_start(path: str, samples: Source) -> np.ndarray | Rule:
    """The points in `path`. A rounded one is restored from the sample that its `_row` names."""
    columns = _columns(path, samples.names, Options())
    if lacking := [name for name in samples.names or () if name not in columns]:
        raise InputError(f"{label(path)} lacks {listing(lacking)}. It needs the samples' columns.")
    points = np.column_stack([columns[name] for name in samples.names or ()])
    check_finite(f"points of {label(path)}", points, samples.names)
    if "_row" not in columns:
        return points
    rows = np.nan_to_num(columns["_row"], nan=-1)
    originals = samples.points_at(rows)
    slack = 0.501 * np.apply_along_axis(_rounding_unit, 0, points) + 1e-14 * np.abs(points)
    close = (np.abs(originals - points) <= slack).all(axis=1)
    # If few fit, these are other samples, and a fit is chance.
    if 2 * close.sum() < (rows >= 0).sum():
        return points
    if rounded := (close & (originals != points).any(axis=1)).sum():
        warn(f"{label(path)}: {rounded} nodes have rounded digits, and are taken from the samples.")
    # Samples may repeat, so the rows go along. Nothing else of a start's rule is used.
    points, rows = np.where(close[:, None], originals, points), rows.astype(np.int64)
    return Rule(points, np.zeros(len(rows)), rows, 0.0, True, 0, 0.0, 0.0)


def read_results(
    rule_path: str, path: str, options: Options
) -> tuple[np.ndarray, list[str], np.ndarray]:
    """The positive weights of a rule, the names of the results, and their values at its nodes."""
    rule, results = _columns(rule_path, None, Options()), _columns(path, None, options)
    if "_weight" not in rule:
        raise InputError(f"{rule_path} has no column '_weight'. Give the rule first, then results.")
    weights = rule["_weight"]
    if not weights.min() >= 0 or abs(weights.sum() - 1) > 1e-9 + _rounding(weights):
        raise InputError(
            f"{rule_path}: the weights sum to {weights.sum():.6g}, so rows are missing or changed. "
            "Write the rule again."
        )
    if (unit := min(map(_last_digit, weights))) > 1e-9 and len(weights) > 8:
        warn(f"{rule_path}: the weights are rounded to {unit:g}, which limits the accuracy.")
    if not (names := [name for name in results if name not in RULE_COLUMNS]):
        raise InputError(f"{path} has no results. Add a column for each output.")
    values = np.column_stack([results[name] for name in names])
    if "_row" in results and "_row" in rule:
        places = _match(rule["_row"], results["_row"], values, path)
    elif len(values) == len(weights):
        places = np.arange(len(weights))
        if shuffled := [
            name for name in results if name in rule and _shuffled(rule[name], results[name])
        ]:
            raise InputError(
                f"{path}: the column {shuffled[0]!r} shows another order than the rule's. "
                "Add the column '_row', or restore the order."
            )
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


def _rounding(weights: np.ndarray) -> float:
    """How far rounding, to decimal places or to significant digits, may have moved their sum."""
    units = np.array([_last_digit(weight) for weight in weights if weight > 0] or [0])
    return min(0.2, 3 * np.median(units) * np.sqrt(len(weights)))


def _shuffled(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether both hold the same values, up to rounding, but in different orders."""
    slack = 0.01 * np.ptp(one)
    return np.allclose(np.sort(one), np.sort(other), 0, slack) and not np.allclose(
        one, other, 0, slack
    )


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
