"""What to take from a table: the caller's choice, and else what its producer means."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, listing, namespace
from .advice import weight_advice, without, word_advice
from .chains import chain_column
from .columns import OWN, RULE_COLUMNS, UNLISTED, choose_columns, places_by_name
from .formats.producers import recognised
from .formats.reading import Reading
from .formats.table import Table
from .labels import has_labels
from .samples import Choice, Recognition


class Weighing(NamedTuple):
    """The `places` of the columns that the weights come from, or with `logs` their logarithms.

    `cooling` times the second column is added to the logarithm of the first.
    """

    places: list[int]
    logs: bool
    cooling: float = 0.0

    def weights(self, columns: Sequence[Any]) -> Any:
        if not self.cooling:
            return columns[0] if len(columns) else None
        with np.errstate(all="ignore"):
            return namespace(*columns).log(columns[0]) + self.cooling * columns[1]


class Selection(NamedTuple):
    """The places of what is used in a `table`, which may differ from the one that was opened.

    Attributes:
        chain: The column that numbers the chains, if any.
        recognised: Whether the producer is known.
        corrected: Whether a plain reading may give other samples, weights or names.
        notices: What the caller should be told, without the table's name.
    """

    table: Table
    dimensions: list[int]
    weighing: Weighing
    chain: int | None
    recognised: bool
    corrected: bool
    notices: list[str]


def _uses_any(choice: Choice, names: Sequence[str], others: Sequence[str]) -> bool:
    """Whether the caller names a column by one of `names` that is not among the `others`."""
    if list(names) == list(others):
        return False
    own, known = places_by_name(names), places_by_name(others)
    named = (name for name in (*choice.asked(), choice.weights) if isinstance(name, str))
    placed = (name for name in names if choice.also and choice.also(name))
    return any(name in own and name not in known for name in (*named, *placed))


def _reading_of(table: Table, choice: Choice) -> tuple[Reading, bool]:
    """The producer's reading, and whether the table could be read without it too."""
    own = table.fields.reading if table.fields else None
    if own:
        return own, False
    if choice.recognition is Recognition.NONE:
        return Reading(), True
    reading = recognised(table) or Reading()
    if reading.refusal and choice.weights is None:
        raise InputError(f"{table.where} holds {reading.what}. {reading.refusal} See also --plain.")
    if reading.refusal or (reading.table and _uses_any(choice, table.names, reading.table.names)):
        return Reading(), True
    if choice.weights is not None and not reading.what:
        return Reading(), True
    return reading, reading.table is None and not reading.indispensable


def _producers_names(table: Table, reading: Reading) -> list[str]:
    given = reading.names or ()
    return [*given, *table.names[len(given) :]]


def _as_read(table: Table, reading: Reading, choice: Choice) -> Table:
    """The table with the producer's rows, and its names unless the caller goes by the others."""
    table = reading.table or table
    known = _producers_names(table, reading)
    tabular = choice.recognition is not Recognition.FULL or _uses_any(choice, table.names, known)
    chains, warmup = reading.chains or table.chains, table.warmup + reading.skipped
    return table._replace(names=table.names if tabular else known, chains=chains, warmup=warmup)


class Selector:
    """The steps of `select`. Each notes what it has done, for the one line of the notice."""

    def __init__(self, opened: Table, choice: Choice) -> None:
        self._opened, self._choice = opened, choice
        self._reading, self._readable = _reading_of(opened, choice)
        self._table = _as_read(opened, self._reading, choice)
        self._names, self._file = self._table.names, opened.path is not None
        self._full = choice.recognition is Recognition.FULL
        places = {} if choice.columns is None else places_by_name(self._names)
        self._asked = {place for name in choice.asked() for place in places.get(str(name), ())}
        # The producer's columns go by its own names, which the caller may not be using.
        self._known = _producers_names(self._table, self._reading)
        weights = self._reading.weights
        self._weights = None if weights is None else self._known.index(weights)
        own = {*self._reading.bookkeeping, weights}
        self._own = [place for place, name in enumerate(self._known) if name in own]
        self._done: list[str] = []

    def _producers_weights(self) -> int | None:
        """Their place, unless the caller has given others, or has made them a dimension."""
        replaced = self._choice.weights is not None
        is_dimension = self._full and self._weights in self._asked
        return None if replaced or is_dimension else self._weights

    def _unusable(self) -> dict[int, str]:
        """Models take columns by position, so bookkeeping stays if a plain reading is right."""
        given, place = self._choice.weights, self._producers_weights()
        by_new_name = isinstance(given, str) and given not in self._opened.names
        tidy = not self._readable or (self._full and (place is not None or by_new_name))
        if not tidy:
            return dict(self._table.unusable)
        weights = {} if place is None else {place: UNLISTED}
        return {**dict.fromkeys(self._own, OWN), **self._table.unusable, **weights}

    def _weighing(self, named: int | None) -> Weighing:
        """`named` is the place of the weights that the caller has named."""
        place, reading = self._producers_weights(), self._reading
        if place is None:
            if self._weights not in (None, named) and self._choice.weights is None:
                self._done.append(f"unweighted, since {reading.weights!r} is named as a dimension")
            elif self._weights not in (None, named) and named is not None:
                self._done.append(f"weighted as asked, and not by its own {reading.weights!r}")
            return Weighing([] if named is None else [named], self._choice.logs)
        if has_labels(self._table.unusable, place):
            cause = f"{self._opened.where}: the weights {self._names[place]!r} are not numbers."
            raise InputError(f"{cause} Mend that column.")
        self._done.append(f"{'log ' * reading.logs}weights from {self._names[place]!r}")
        if reading.cooling is None:
            return Weighing([place], reading.logs)
        column, multiple = reading.cooling
        self._done.append(f"corrected from temperature {1 - multiple:g} to 1")
        return Weighing([place, self._known.index(column)], True, multiple)

    def _chain(self) -> int | None:
        burn_in, reading = self._choice.burn_in, self._reading
        likely = bool(burn_in or reading.weights)
        place = None if self._table.chains else chain_column(self._names, likely)
        if not burn_in:
            return place
        amount = f"{100 * burn_in:g}%" if burn_in < 1 else f"{burn_in:,} rows"
        if place is not None:
            self._done.append(f"dropped the first {amount} of each chain in {self._names[place]!r}")
        elif self._table.chains or self._file:
            unit = "chain" if self._table.chains else "file"
            self._done.append(f"dropped the first {amount} of each {unit}")
        return place

    def _summary(self, chosen: list[int]) -> list[str]:
        """The one line, unless the caller has chosen the columns and nothing else was done."""
        what, choice = self._reading.what, self._choice
        remarks = [self._reading.remark] if self._reading.remark else []
        kept = [self._names[place] for place in self._own if place in chosen]
        kept = [name for name in kept if not (choice.also and choice.also(name))]
        if kept and choice.columns is None:
            remedy = without(kept, [self._names[place] for place in chosen], self._file)
            remarks.insert(0, f"The dimensions include its own {listing(kept)}. {remedy}")
        parts = [f"read as {what}"] if what else []
        if not (self._done or remarks or (what and choice.columns is None)):
            return []
        parts += ["; ".join(self._done)] if self._done else []
        return [" ".join([f"{': '.join(parts)}.", *remarks] if parts else remarks)]

    def _advice(self, chosen: list[int]) -> list[str]:
        names, table, choice = self._names, self._table, self._choice
        if choice.recognition is Recognition.NONE:
            return []
        worded = [place for place in table.words if choice.columns is None or place in chosen]
        advice = [word_advice(names[place], table.words[place]) for place in worded[:1]]
        if choice.weights is not None or self._weights is not None:
            return advice
        others = (k for k in range(len(names)) if k not in self._asked)
        numeric = [names[k] for k in others if not has_labels(table.unusable, k)]
        return advice + weight_advice([n for n in numeric if n not in RULE_COLUMNS], self._file)

    def selection(self) -> Selection:
        opened, reading = self._opened, self._reading
        found = choose_columns(self._names, self._unusable(), self._choice, opened.where)
        chosen, weighing = found.dimensions, self._weighing(found.weights)
        if found.left_out:
            self._done.append(f"left out {found.left_out}")
        if opened.warmup:
            self._done.append(f"left out {opened.warmup:,} warm-up draws")
        chain = self._chain()
        notices = [] if reading.what else list(opened.notices)
        notices += self._summary(chosen) + self._advice(chosen)
        corrected = bool(self._weights is not None or reading.table or reading.skipped)
        corrected |= list(self._names) != list(opened.names)
        known = bool(reading.what)
        return Selection(self._table, chosen, weighing, chain, known, corrected, notices)


def select(opened: Table, choice: Choice) -> Selection:
    """What to use of a table. Explicit options win over what its producer means."""
    return Selector(opened, choice).selection()
