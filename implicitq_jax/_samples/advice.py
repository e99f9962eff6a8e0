"""Notices on what a table of unknown origin may hold. They change nothing in how it is read."""

import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._core import listing, split_name
from .chains import chain_column
from .fields import Fields
from .missing import Missing, MissingCodeDetector

_WEIGHT = re.compile(
    r"(log|ln|log10|(un)?norm(ali[sz]ed)?|raw|final|sampl(e|ing)|importance|imp|p?s?is|post(erior)?"
    r"|survey|event|particle|nested|abc|s?mc|mcmc|freq(uency)?|prob(ability)?|row|case|stat){0,4}"
    r"(weights?|wts?|wgh?ts?)(log|ln|norm)?|(log|ln|l)w|mult(iplicity)?"
)
"""The name of a weight, in lower case and without separators."""

_COUNTER = re.compile(
    r"(?i)(.*[^a-z])?(chain|walker|draw|iter(ation)?|step|sample|sim|gen(eration)?|index|idx|id|row"
    r"|run|rep(licate)?|reali[sz]ation|member)s?([^a-z].*|id|no|nr|num(ber)?)?"
)
"""The name of a counter."""

MIN_ROWS = 10  # Fewer rows show no pattern.
MIN_WALKERS = 4
INSPECTED_SAMPLES = 10_000  # Only the first rows of a table in memory are looked at.
INSPECTED_CELLS = 2**22  # A wide table has fewer of its rows looked at.
MAX_LISTED = 100  # A notice lists at most this many columns in an option.


def option_text(name: str, values: Sequence[Any], file: bool) -> str:
    """An option as the caller would type it. A file may be read by the command or in Python."""
    if not file:
        return f"{name}={list(values) if name == 'columns' else values[0]!r}"
    value = ",".join(map(str, values))
    joint = "=" if value.startswith("-") and len(values) > 1 else " "
    return f"--{name.replace('_', '-')}{joint}{shlex.quote(value)} ({name}= in Python)"


def omission_advice(unwanted: Sequence[str], names: Sequence[str], file: bool) -> str:
    """How to leave the `unwanted` out of the dimensions `names`."""
    dropped = set(unwanted)
    kept = [name for name in names if name not in dropped]
    if len(kept) > MAX_LISTED:
        kept = list(dict.fromkeys(split_name(name)[0] for name in kept))
    shown = kept if len(kept) <= MAX_LISTED else [*kept[:8], "…"]
    them = "it" if len(unwanted) == 1 else "them"
    return f"To leave {them} out, pass {option_text('columns', shown, file)}."


def weight_advice(names: Sequence[str], file: bool) -> list[str]:
    """Advice on the first of these columns that is named like a weight."""
    letters = {name: re.sub(r"[\W_]", "", name.lower()) for name in names if "[" not in name}
    name = next((name for name in letters if _WEIGHT.fullmatch(letters[name])), None)
    if name is None:
        return []
    remedy = f"If it holds them, pass {option_text('weights', [name], file)}"
    if re.search("log|ln|^lw", letters[name]):
        other = "--weights" if file else "weights="
        remedy = f"If it holds their logarithms, pass {option_text('log_weights', [name], file)}"
        remedy += f", and otherwise {other}"
    return [f"{name!r} is named like the samples' weights, but is not used as such. {remedy}."]


@np.errstate(all="ignore")
def _only_counts(name: str, column: np.ndarray) -> bool:
    """A column of even steps is a counter under any name. One that repeats must be named as one."""
    steps = np.diff(column)
    step = steps.max()
    repeats = steps == 0
    restarts = column[1:] == column[0]
    if step > 0 and (steps == step).all():
        return True
    if repeats.all():  # The rows at hand may all be of one chain.
        return chain_column([name], likely=True) is not None
    if step <= 0 or not ((steps == step) | repeats | restarts).all():
        return False
    stretches = np.diff(np.flatnonzero(np.r_[True, ~repeats]))
    even = len(set(stretches.tolist())) == 1
    if re.fullmatch(r"x\d+", name):  # A made-up name says nothing, so the pattern must be exact.
        return even
    return bool(_COUNTER.fullmatch(name)) and (even or bool(steps.min() >= 0))


def counter_advice(
    names: Sequence[str], values: np.ndarray, file: bool, wanted: Collection[str] = ()
) -> list[str]:
    """Advice on the dimensions whose first `values` only count, unless they are `wanted`."""
    if len(values) < MIN_ROWS:
        return []
    first = values[:MIN_ROWS]
    whole = np.flatnonzero((np.isfinite(first) & (first == first.round())).all(axis=0)).tolist()
    columns = ((names[index], values[:, index]) for index in whole if names[index] not in wanted)
    found = [name for name, own in columns if np.isfinite(own).all() and _only_counts(name, own)]
    if not found or len(found) == len(names):
        return []
    verb = "is a dimension, but seems" if len(found) == 1 else "are dimensions, but seem"
    cause = f"{listing(found)} {verb} only to count rows, chains or draws."
    return [f"{cause} {omission_advice(found, names, file)}"]


def _written_code(code: float) -> str:
    """The code in few digits, if `--missing` finds it by those."""
    short = f"{code:.10g}" if code % 1 == 0 and abs(code) < 1e10 else f"{code:.7g}"
    found = np.isnan(Missing.of(short).masked(np.array([code]), [""]))
    return short if found else repr(code)


def code_advice(detector: MissingCodeDetector, file: bool) -> list[str]:
    """Advice on the values that look like codes for a missing cell."""
    found = detector.found()
    if not found:
        return []
    counts = [
        f"{name!r} is {_written_code(code)} in {count:,} row{'s' * (count > 1)}"
        for name, code, count in found
    ]
    more = ", …" if len(found) > 6 else ""
    cause = f"{', '.join(counts[:6])}{more}, far from any other values."
    # A wind direction of 99 is real where a wave height of 99 is not, so such codes name a column.
    codes = [
        f"{name}=" * detector.is_data_elsewhere(code) + _written_code(code)
        for name, code, _ in found
    ]
    option = option_text("missing", list(dict.fromkeys(codes))[:MAX_LISTED], file=True)
    in_memory = "drop those rows, or use read_samples with missing="
    remedy = f"pass {option} and --drop-missing" if file else in_memory
    blank = [name for name, _, _ in found if detector.has_only_codes(name)]
    if blank:
        remedy += f", and leave out {listing(list(dict.fromkeys(blank)))}, which has nothing else"
    return [f"{cause} That counts as data. If it marks missing cells, {remedy}."]


def _alike(values: np.ndarray) -> bool:
    """Whether the entries along the second axis have about the same mean and spread."""
    later = values[len(values) // 2 :][:INSPECTED_SAMPLES].astype(float)
    with np.errstate(all="ignore"):
        between = later.mean(axis=0).var(axis=0)
        within = later.var(axis=0)
        return bool((between < 2 * within.mean(axis=0)).all() and within.any())


def _rejects_alone(values: np.ndarray) -> bool:
    """Whether an entry often keeps its value while others move, as a walker does."""
    first = values[:INSPECTED_SAMPLES]
    stays = first[1:] == first[:-1]
    continuous = len(np.unique(first)) > (~stays).sum() / 2  # Discrete values repeat by chance.
    return bool(continuous and (stays.any(axis=1) & ~stays.all(axis=1)).mean() > 0.2)


def walker_advice(table: Fields) -> list[str]:
    """Advice on arrays that all look like (steps, walkers, …), but are read as (samples, …)."""
    arrays = [each.values for each in table.fields if not each.labels and not each.unlisted]
    leading_shapes = {values.shape[:2] for values in arrays}
    concrete = all(isinstance(each, np.ndarray) and each.ndim > 1 for each in arrays)
    if len(leading_shapes) != 1 or not concrete:
        return []
    [(steps, walkers)] = leading_shapes
    if steps < MIN_ROWS or walkers < MIN_WALKERS:
        return []
    if not all(each.dtype.kind == "f" and each.size and _alike(each) for each in arrays):
        return []
    # A single array of two axes is more often a vector's draws.
    if len(arrays) == 1 and arrays[0].ndim == 2 and not _rejects_alone(arrays[0]):
        return []
    cause = f"The arrays look like {steps:,} steps of {walkers} walkers"
    remedy = "If so, give the sampler itself, or stack the walkers: x.reshape(-1, *x.shape[2:])."
    return [f"{cause}, but are read as {steps:,} samples with dimensions for each walker. {remedy}"]


def advice_in_memory(table: Fields, columns: Mapping[str, Any], by_default: bool) -> list[str]:
    """Advice on the numeric `columns` of a `table`, which were chosen `by_default` or by name."""
    if not columns or not all(isinstance(each, np.ndarray) for each in columns.values()):
        return []  # Traced values cannot be seen.
    rows = min(INSPECTED_SAMPLES, INSPECTED_CELLS // len(columns))
    values = np.array([column[:rows] for column in columns.values()], float).T
    detector = MissingCodeDetector(list(columns))
    detector.update(values)
    counters = counter_advice(list(columns), values, file=False) if by_default else []
    return [*walker_advice(table), *counters, *code_advice(detector, file=False)]
