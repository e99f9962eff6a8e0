"""Choosing the columns of a table: those that are asked for, or else those that are dimensions."""

import collections
import difflib
import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from .._core import Input, InputError, listing, split_name, warn
from .._core.schema import checked_labels
from .formats.cells import is_number
from .missing import missing_word_advice
from .samples import Choice

REPEAT_COLUMN = "_repeat"  # It numbers a random model's runs at one point.
RULE_COLUMNS = "_row", "_weight", "_new"  # A rule's table has these columns beside its nodes.

# The reasons why a column is left out unless it is named. With the first two, it has labels.
TEXT = "not numbers"  # The column holds text or dates.
CATEGORIES = "categories"  # The column has a categorical type.
EMPTY = "empty"
INDEX = "an index"
BOOKKEEPING = "the sampler's own"
UNLISTED = "unlisted"  # The column lies beside the table, and no notice mentions it.

_STAN_SUFFIX = re.compile(r"(\.real|\.imag|[.:]\d+\.?|\[[^][]*\])$")
"""An element of an array, a tuple or a complex number, as Stan and R write it."""

MAX_NESTING = 20
FEW_LABELS = 10  # A column with more labels gets a warning if most rows have a label of their own.


class Chosen(NamedTuple):
    """The indices of the `dimensions` and of named `weights`, and what is `left_out` and why."""

    dimensions: list[int]
    weights: int | None
    left_out: str


def has_labels(unusable: Mapping[int, str], index: int) -> bool:
    return unusable.get(index) in (TEXT, CATEGORIES)


def not_a_dimension(name: str, index: int) -> str | None:
    if re.fullmatch(r"Unnamed: 0(\.\d+)?|__index_level_\d+__", name) or (not name and not index):
        return INDEX
    if name.endswith("__") or name in (".chain", ".iteration", ".draw"):
        return BOOKKEEPING
    return "a rule's own" if name in RULE_COLUMNS else None


def _find(
    wanted: Any, names: Sequence[str], indices: dict[str, list[int]], where: str
) -> list[int]:
    if str(wanted) in indices:
        return indices[str(wanted)]
    if isinstance(wanted, numbers.Integral) and 0 <= int(wanted) < len(names):
        return [int(wanted)]
    close = difflib.get_close_matches(str(wanted), list(indices)[:1000], 1)
    hint = f"Did you mean {close[0]!r}?" if close else f"Choose among {listing(names)}."
    raise InputError(f"{where}: there is no column {wanted!r}. {hint}")


def _parent_names(name: str) -> set[str]:
    """The variables that the column `name` is a part of: `t:2.1` is in `t:2` and in `t`."""
    parents = {split_name(name)[0]}
    while len(parents) < MAX_NESTING:
        suffix = _STAN_SUFFIX.search(name, max(1, len(name) - 100))
        if suffix is None or name[suffix.start() - 1] == " ":  # "speed [m/s]" has a unit.
            break
        name = name[: suffix.start()]
        parents.add(name)
    return parents


def indices_by_name(names: Sequence[str]) -> dict[str, list[int]]:
    """The columns that each name selects: its own, or else all its elements."""
    exact = collections.defaultdict(list)
    elements = collections.defaultdict(list)
    for index, name in enumerate(names):
        exact[name].append(index)
        for parent in _parent_names(name):
            elements[parent].append(index)
    return {**elements, **exact}


def choose_columns(
    names: Sequence[str], unusable: Mapping[int, str], choice: Choice, where: str
) -> Chosen:
    """The columns that `choice` selects. The `unusable` ones are left out unless they are named."""
    indices = indices_by_name(names)
    notes = []
    weight = None
    given = choice.weights
    if isinstance(given, str):
        weight, *others = _find(given, names, indices, where)
        if others:
            raise InputError(f"{where}: {given!r} names several columns; the weights are one.")
        if has_labels(unusable, weight):
            raise InputError(f"{where}: the weights {given!r} are not numbers. Mend that column.")
    also = [index for index, name in enumerate(names) if choice.requires(name)]
    if choice.columns is not None:
        found = (_find(wanted, names, indices, where) for wanted in choice.asked())
        chosen = [index for own in found for index in own]
    else:
        reasons = collections.defaultdict(list)
        for index, name in enumerate(names):
            reason = unusable.get(index)
            reason = reason if reason == UNLISTED else not_a_dimension(name, index) or reason
            if index != weight and not (reason and index in also):
                reasons[reason].append(index)
        chosen = reasons.pop(None, [])
        reasons.pop(UNLISTED, None)
        notes = [f"{listing([names[k] for k in left])} ({why})" for why, left in reasons.items()]
        if notes and not chosen and not also:
            raise InputError(f"{where}: no column holds samples. There are {'; '.join(notes)}.")
    chosen = list(dict.fromkeys(chosen + also))
    if not chosen:
        raise InputError(f"{where}: there are no samples, since no column is chosen.")
    twice = [names[index] for index in chosen if len(indices[names[index]]) > 1]
    if twice:
        raise InputError(f"{where}: several columns are called {twice[0]!r}. Rename them.")
    return Chosen(chosen, weight, "; ".join(notes))


def select_columns(
    names: Sequence[str], unusable: Mapping[int, str], columns: Any, where: str
) -> list[int]:
    """The indices of `columns`. None selects all dimensions, and warns of the other columns."""
    found = choose_columns(names, unusable, Choice(columns), where)
    if found.left_out:
        warn(f"{where}: left out {found.left_out}.")
    return found.dimensions


def categorical_input(
    name: str, labels: Iterable[Any], rows: int, reason: str, where: str
) -> Input:
    """The input for a column of labels, unless the column looks like numbers with bad cells."""
    found = checked_labels(name, (label for label in labels if label is not None))
    words = [label for label in found if not is_number(label)]
    if not found:
        raise InputError(f"{where}, column {name!r}: every cell is missing. Leave it out.")
    if reason == TEXT and words and 2 * len(words) < len(found):
        cause = f"{where}, column {name!r}: {words[0]!r:.60} is not a number"
        remedy = "Mend it, or choose other columns."
        remedy += "" if where == "The samples" else f" {missing_word_advice(name, words[0])}"
        raise InputError(f"{cause}, but most other values are. {remedy}")
    if len(found) > max(FEW_LABELS, rows / 2):
        warn(f"{where}: {name!r} is read as {len(found)} categories, such as {found[0]!r:.60}.")
    spellings = collections.defaultdict(list)
    for label in found:
        spellings[unicodedata.normalize("NFKC", label).casefold().strip(" .")].append(label)
    alike = next((labels for labels in spellings.values() if len(labels) > 1), None)
    if alike:
        warn(f"{where}: {name!r} has the labels {listing(alike)}, which count as different ones.")
    return Input(name, labels=found)
