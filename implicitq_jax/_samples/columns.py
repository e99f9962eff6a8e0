"""Choosing the columns of a table: those that are asked for, or else those that are dimensions."""

import collections
import difflib
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

from .._core import InputError, listing, split_name, warn
from .samples import Choice

RULE_COLUMNS = "_row", "_weight", "_new"
"""What a rule's table has beside its nodes."""

TEXT, CATEGORIES = "not numbers", "categories"
"""Why a column is left out: it is text or dates, or of a category type. If named, it has labels."""


def _not_a_dimension(name: str, place: int) -> str | None:
    if re.fullmatch(r"Unnamed: 0(\.\d+)?|__index_level_\d+__", name) or (not name and not place):
        return "an index"
    if name.endswith("__") or name in (".chain", ".iteration", ".draw"):
        return "the sampler's own"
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


def select_columns(
    names: Sequence[str], unusable: Mapping[int, str], choice: Choice, where: str
) -> tuple[list[int], int | None]:
    """The places of the dimensions among `names`, and that of the weights if they name a column.

    `unusable` says why some places are left out unless they are asked for.
    """
    exact, elements = collections.defaultdict(list), collections.defaultdict(list)
    for place, name in enumerate(names):
        exact[name].append(place)
        elements[split_name(name)[0]].append(place)
    places = {**elements, **exact}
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
        asked = [choice.columns] if isinstance(choice.columns, str | int) else choice.columns
        found = (place for wanted in asked for place in _find(wanted, names, places, where))
        chosen = list(dict.fromkeys(found))
    else:
        reasons = collections.defaultdict(list)
        for place, name in enumerate(names):
            reason = _not_a_dimension(name, place) or unusable.get(place)
            if place != weight and not (reason and place in also):
                reasons[reason].append(place)
        chosen = reasons.pop(None, [])
        notes = [f"{listing([names[k] for k in left])} ({why})" for why, left in reasons.items()]
        if notes and not chosen and not also:
            raise InputError(f"{where}: no column holds samples. There are {'; '.join(notes)}.")
        if notes:
            warn(f"{where}: left out {'; '.join(notes)}.")
    chosen = list(dict.fromkeys(chosen + also))
    if not chosen:
        raise InputError(f"{where}: there are no samples, since no column is chosen.")
    twice = [names[place] for place in chosen if len(exact[names[place]]) > 1]
    if twice:
        raise InputError(f"{where}: several columns are called {twice[0]!r}. Rename them.")
    return chosen, weight
