"""Choosing the columns of a table: those that are asked for, or else those that are dimensions."""

import collections
import difflib
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._core import InputError, listing, split_name, warn
from .samples import Choice

RULE_COLUMNS = "_row", "_weight", "_new"
"""What a rule's table has beside its nodes."""

TEXT, CATEGORIES = "not numbers", "categories"
"""Why a column is left out: it is text or dates, or of a category type. If named, it has labels."""

EMPTY, INDEX, OWN, UNLISTED = "empty", "an index", "the sampler's own", "unlisted"
"""Further reasons. An unlisted column lies beside the table, and no notice mentions it."""

_STAN_SUFFIX = re.compile(r"(\.real|\.imag|[.:]\d+\.?|\[[^][]*\])$")
"""An element of an array, a tuple or a complex number, as Stan and R write it."""

MAX_NESTING = 20


class Chosen(NamedTuple):
    """The places of the `dimensions` and of named `weights`, and what is `left_out` and why."""

    dimensions: list[int]
    weights: int | None
    left_out: str


def _not_a_dimension(name: str, place: int) -> str | None:
    if re.fullmatch(r"Unnamed: 0(\.\d+)?|__index_level_\d+__", name) or (not name and not place):
        return INDEX
    if name.endswith("__") or name in (".chain", ".iteration", ".draw"):
        return OWN
    return "a rule's own" if name in RULE_COLUMNS else None


def _find(wanted: Any, names: Sequence[str], places: dict[str, list[int]], where: str) -> list[int]:
    if isinstance(wanted, numbers.Integral) and str(wanted) not in places:
        if 0 <= int(wanted) < len(names):
            return [int(wanted)]
    elif str(wanted) in places:
        return places[str(wanted)]
    close = difflib.get_close_matches(str(wanted), list(places)[:1000], 1)
    hint = f"Did you mean {close[0]!r}?" if close else f"Choose among {listing(names)}."
    raise InputError(f"{where}: there is no column {wanted!r}. {hint}")


def _wholes(name: str) -> set[str]:
    """The variables that the column `name` is a part of: `t:2.1` is in `t:2` and in `t`."""
    wholes = {split_name(name)[0]}
    while len(wholes) < MAX_NESTING:
        suffix = _STAN_SUFFIX.search(name, max(1, len(name) - 100))
        if suffix is None or name[suffix.start() - 1] == " ":  # "speed [m/s]" has a unit.
            break
        name = name[: suffix.start()]
        wholes.add(name)
    return wholes


def places_by_name(names: Sequence[str]) -> dict[str, list[int]]:
    """The columns that each name selects: its own, or else all its elements."""
    exact, elements = collections.defaultdict(list), collections.defaultdict(list)
    for place, name in enumerate(names):
        exact[name].append(place)
        for whole in _wholes(name):
            elements[whole].append(place)
    return {**elements, **exact}


def choose_columns(
    names: Sequence[str], unusable: Mapping[int, str], choice: Choice, where: str
) -> Chosen:
    """What `choice` selects. `unusable` says why some places are left out unless asked for."""
    places, notes = places_by_name(names), []
    weight = None
    given = choice.weights
    if isinstance(given, str):
        weight, *others = _find(given, names, places, where)
        if others:
            raise InputError(f"{where}: {given!r} names several columns; the weights are one.")
        if unusable.get(weight) in (TEXT, CATEGORIES):
            raise InputError(f"{where}: the weights {given!r} are not numbers. Mend that column.")
    also = [place for place, name in enumerate(names) if choice.also and choice.also(name)]
    if choice.columns is not None:
        found = (_find(wanted, names, places, where) for wanted in choice.asked())
        chosen = [place for own in found for place in own]
    else:
        reasons = collections.defaultdict(list)
        for place, name in enumerate(names):
            reason = unusable.get(place)
            reason = reason if reason == UNLISTED else _not_a_dimension(name, place) or reason
            if place != weight and not (reason and place in also):
                reasons[reason].append(place)
        chosen = reasons.pop(None, [])
        reasons.pop(UNLISTED, None)
        notes = [f"{listing([names[k] for k in left])} ({why})" for why, left in reasons.items()]
        if notes and not chosen and not also:
            raise InputError(f"{where}: no column holds samples. There are {'; '.join(notes)}.")
    chosen = list(dict.fromkeys(chosen + also))
    if not chosen:
        raise InputError(f"{where}: there are no samples, since no column is chosen.")
    twice = [names[place] for place in chosen if len(places[names[place]]) > 1]
    if twice:
        raise InputError(f"{where}: several columns are called {twice[0]!r}. Rename them.")
    return Chosen(chosen, weight, "; ".join(notes))


def select_columns(
    names: Sequence[str], unusable: Mapping[int, str], columns: Any, where: str
) -> list[int]:
    """The places of `columns`, or with None of all dimensions, with a notice of the others."""
    found = choose_columns(names, unusable, Choice(columns), where)
    if found.left_out:
        warn(f"{where}: left out {found.left_out}.")
    return found.dimensions
