"""A rule as CSV: `_row,_weight`, then the columns."""

import collections
import csv
import io
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import InputError, input_names, inputs_of, listing, quietly, warn
from .._core.schema import decoded, encoded
from .._rule import Rule
from .._samples import Missing, Options, Source, check_finite, look_up
from .._samples.columns import RULE_COLUMNS
from .._samples.formats.cells import as_text
from .._samples.formats.opening import file_label, open_table
from .._samples.named_columns import DETECTED, read_columns, unguarded, warn_if_cut


def format_points(first: dict[str, np.ndarray], names: Any, points: np.ndarray) -> str:
    """The `first` columns and then the inputs. Numbers read back bit for bit; labels stay text."""
    inputs = decoded(names, points)
    columns = [
        list(map(as_text, values)) if values.dtype == object else values.tolist()
        for values in (*first.values(), *inputs.values())
    ]
    columns = [[int(c) if isinstance(c, bool) else c for c in column] for column in columns]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*first, *map(as_text, inputs)])
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue()


def format_rule(rule: Rule, old: int | None = None) -> str:
    """The rule's CSV, with `_new` if `old` is given."""
    first = {"_row": np.asarray(rule.indices), "_weight": np.asarray(rule.weights)}
    if old is not None:
        first["_new"] = np.arange(len(rule)) >= old
    return format_points(first, rule.names, np.asarray(rule.nodes))


def rule_inputs(path: str) -> list[str]:
    """The names beside a rule's own columns in `path`, if that is a rule and can be read twice."""
    names = open_table(path, DETECTED).names if os.path.isfile(path) else ()
    return [name for name in names if name not in RULE_COLUMNS] if "_weight" in names else []


def _last_digits(column: np.ndarray) -> np.ndarray:
    """The place value of the last digit that is needed to write each finite, nonzero value."""
    values = np.abs(column[np.isfinite(column) & (column != 0)])
    written = (np.format_float_scientific(value).split("e") for value in values)
    return np.array([10.0 ** (int(exponent) - len(digits) + 2) for digits, exponent in written])


def rounding_slack(column: np.ndarray) -> np.ndarray:
    """How far rounding to common decimals, or significant digits, may have moved each value."""
    if not column.any():
        return np.zeros(len(column))
    last_digits = _last_digits(column)
    with np.errstate(divide="ignore"):
        magnitudes = 10 ** np.floor(np.log10(np.abs(column)))
    relative_unit = (last_digits / magnitudes[column != 0]).min()
    units = np.maximum(last_digits.min(), magnitudes * relative_unit)
    return 0.501 * units + 1e-14 * np.abs(column)


def read_start(path: str, source: Source) -> tuple[np.ndarray, np.ndarray]:
    """The points in `path` and their rows. A rounded one is restored from the sample at `_row`."""
    where = file_label(path)
    inputs = inputs_of(source.names)
    columns = read_columns(path, input_names(source.names))
    lacking = [each.name for each in inputs if each.name not in columns]
    if lacking:
        raise InputError(f"{where} lacks {listing(lacking)}. It needs the samples' columns.")
    points = encoded(inputs, (unguarded(each, columns[each.name]) for each in inputs))
    check_finite(f"points of {where}", points, source.names)
    claimed = columns.get("_row", np.full(len(points), -1))
    first_rows, originals = look_up(source, points, claimed)
    slack = np.apply_along_axis(rounding_slack, 0, points)
    close = (np.abs(originals - points) <= slack).all(axis=1)
    # If few points match their rows, the rule is for other samples, and any match is chance.
    if 2 * close.sum() < (claimed >= 0).sum():
        return points, first_rows
    rounded = (close & (originals != points).any(axis=1)).sum()
    if rounded:
        warn(f"{where}: {rounded} nodes have rounded digits, and are taken from the samples.")
    rows = np.where(close, claimed, first_rows).astype(np.int64)
    return np.where(close[:, None], originals, points), rows


def _check_weight_sum(weights: np.ndarray, path: str) -> None:
    """Refuse weights whose sum is further from 1 than rounding explains, and report rounding."""
    units = _last_digits(weights)
    # Rounding errors add up like a random walk.
    drift = 3 * np.median(units) * np.sqrt(len(weights)) if len(units) else 0
    slack = 1e-9 + min(0.2, drift)
    if not (weights.min() >= 0 and abs(weights.sum() - 1) <= slack):
        cause = f"{path}: the weights sum to {weights.sum():.6g}, so rows are missing or changed."
        raise InputError(f"{cause} Write the rule again.")
    if units.min() > 1e-9 and len(weights) > 8:  # A few weights may be short by nature.
        warn(f"{path}: the weights are rounded to {units.min():g}, which limits the accuracy.")


def read_results(
    rule_path: str, path: str, options: Options, failed_values: Sequence[float]
) -> tuple[np.ndarray, list[str], np.ndarray]:
    """The positive weights of a rule, the names of the results, and their values at its nodes."""
    with quietly():  # The rule's columns of labels are not needed, so skipping them is no news.
        rule = read_columns(rule_path)
    results = read_columns(path, None, options)
    if "_weight" not in rule:
        raise InputError(f"{rule_path} has no column '_weight'. Give the rule first, then results.")
    weights = rule["_weight"]
    _check_weight_sum(weights, rule_path)
    names = [name for name in results if name not in RULE_COLUMNS]
    if not names:
        raise InputError(f"{path} has no results. Add a column for each output.")
    warn_if_cut(path, "Check that line.")
    values = np.column_stack([results[name] for name in names])
    values = Missing.of(failed_values).masked(values, names)
    if "_row" in results and "_row" in rule:
        places = _match(rule["_row"], results["_row"], values, path)
    elif len(values) == len(weights):
        places = np.arange(len(weights))
        for name in results:
            if name in rule and _shuffled(rule[name], results[name]):
                cause = f"{path}: the column {name!r} shows another order than the rule's."
                raise InputError(f"{cause} Add the column '_row', or restore the order.")
    else:
        cause = f"{path} has {len(values)} rows, but the rule has {len(weights)} nodes."
        raise InputError(f"{cause} Give one row per node, in order, or add the column '_row'.")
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


def _shuffled(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether both hold the same values, up to rounding, but in different orders."""
    slack = 0.01 * np.ptp(one)
    same_values = np.allclose(np.sort(one), np.sort(other), rtol=0, atol=slack)
    return same_values and not np.allclose(one, other, rtol=0, atol=slack)


def _match(wanted: np.ndarray, given: np.ndarray, values: np.ndarray, path: str) -> np.ndarray:
    """The place in `given` of each `wanted` row, or -1. Rows of -1 match in order."""
    places: dict[float, list[int]] = collections.defaultdict(list)
    for place in np.flatnonzero((given < 0) | np.isfinite(values).all(axis=1)).tolist():
        same = places[given[place]]
        if same and given[place] >= 0 and (values[same[0]] != values[place]).any():
            raise InputError(f"{path} has two different results for _row {given[place]:.0f}.")
        same.append(place)
    unnumbered = np.count_nonzero(wanted < 0)
    if unnumbered and len(places[-1]) != unnumbered:
        raise InputError(f"{path} needs one row, in order, for each node whose _row is -1.")
    found = np.array([places[row][0] if places[row] else -1 for row in wanted])
    found[wanted < 0] = places[-1][:unnumbered]
    return found
