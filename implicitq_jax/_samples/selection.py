"""What to take from a table: the caller's choice, and else what the program that wrote it meant."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core import AnyArray, InputError, listing, namespace
from .advice import omission_advice, option_text, weight_advice
from .chains import chain_column
from .columns import (
    BOOKKEEPING,
    RULE_COLUMNS,
    UNLISTED,
    choose_columns,
    has_labels,
    indices_by_name,
)
from .formats.producers import recognise
from .formats.table import Interpretation, Table
from .missing import missing_word_advice
from .samples import Choice, Recognition, Samples


class WeightColumns(NamedTuple):
    """The `indices` of the columns that give the weights, or with `logs` their logarithms.

    A chain at a `temperature` T other than 1 has two: its weights, and -log(posterior) / T.
    """

    indices: list[int]
    logs: bool
    temperature: float = 1

    def weigh(self, samples: Samples, columns: Sequence[AnyArray]) -> Samples:
        """`samples` with the weights from these `columns`, corrected to temperature 1."""
        weights = columns[0] if len(columns) else None
        if self.temperature != 1:
            with np.errstate(all="ignore"):
                weights = namespace(*columns).log(weights) + (1 - self.temperature) * columns[1]
        return Choice(logs=self.logs).weigh(samples, weights)


class Selection(NamedTuple):
    """The columns to use of a `table`, by index. The table may differ from the one opened."""

    table: Table
    dimensions: list[int]
    weights: WeightColumns
    chain: int | None  # The column that numbers the chains, if any.
    recognised: bool  # Whether the program that wrote the table is known.
    differs_from_plain: bool  # Whether a plain table may give other samples, weights or names.
    notices: list[str]  # What the caller should be told, without the table's name.


def _uses_any(choice: Choice, names: Sequence[str], others: Sequence[str]) -> bool:
    """Whether the caller names a column by one of `names` that is not among the `others`."""
    if list(names) == list(others):
        return False
    only_here = indices_by_name(names).keys() - indices_by_name(others).keys()
    return not only_here.isdisjoint([*choice.named(), *filter(choice.requires, names)])


def _interpret(table: Table, choice: Choice) -> tuple[Interpretation, bool]:
    """How to interpret `table`, and whether it could also be read as a plain table."""
    if table.fields and table.fields.interpretation:
        return table.fields.interpretation, False
    found = None if choice.recognition is Recognition.NONE else recognise(table)
    if found and found.refusal and choice.weights is None:
        cause = f"{table.where} holds {found.description}."
        raise InputError(f"{cause} {found.refusal} See also --plain.")
    if found is None or found.refusal or (choice.weights is not None and not found.description):
        return Interpretation(), True
    if found.table and _uses_any(choice, table.names, found.table.names):
        return Interpretation(), True
    same_columns = found.table is None or found.table.names is table.names
    return found, same_columns and not found.plain_fails


class Selector:
    """Decides what to use of a table. The caller's options win over what a known program meant."""

    def __init__(self, opened: Table, choice: Choice) -> None:
        self._opened = opened
        self._choice = choice
        self._is_file = opened.path is not None
        self._full = choice.recognition in (Recognition.FULL, Recognition.UNCOOLED)
        known, self._plain_works = _interpret(opened, choice)
        if choice.recognition is Recognition.UNCOOLED:
            known = known._replace(temperature=1)
        self._known = known
        table = known.table or opened
        # The program's columns go by the program's names, even if the caller uses the table's.
        self._known_names = [*(known.names or ()), *table.names[len(known.names or ()) :]]
        renamed = self._full and not _uses_any(choice, table.names, self._known_names)
        self._names = self._known_names if renamed else table.names
        self._table = table._replace(
            names=self._names,
            chains=known.chains or table.chains,
            warmup=table.warmup + known.skipped,
            where=opened.where,
        )
        indices = {} if choice.columns is None else indices_by_name(self._names)
        self._asked = {index for name in choice.asked() for index in indices.get(str(name), ())}
        self._weights = None if known.weights is None else self._known_names.index(known.weights)
        bookkeeping = {*known.bookkeeping, known.weights}
        self._bookkeeping = [k for k, name in enumerate(self._known_names) if name in bookkeeping]
        self._done: list[str] = []  # Each step adds what it did, for the notice.

    def _programs_weights(self) -> int | None:
        """The program's weights, unless the caller replaces them or makes them a dimension."""
        replaced = self._choice.weights is not None
        is_dimension = self._full and self._weights in self._asked
        return None if replaced or is_dimension else self._weights

    def _unusable(self) -> dict[int, str]:
        """Models take columns by position, so bookkeeping stays in if the plain table is right."""
        given = self._choice.weights
        index = self._programs_weights()
        by_new_name = isinstance(given, str) and given not in self._opened.names
        if self._plain_works and not (self._full and (index is not None or by_new_name)):
            return dict(self._table.unusable)
        weights = {} if index is None else {index: UNLISTED}
        return {**dict.fromkeys(self._bookkeeping, BOOKKEEPING), **self._table.unusable, **weights}

    def _weight_columns(self, named: int | None) -> WeightColumns:
        """`named` is the index of the weights that the caller has named."""
        index = self._programs_weights()
        known = self._known
        if index is None:
            if self._weights not in (None, named) and self._choice.weights is None:
                self._done.append(f"unweighted, since {known.weights!r} is named as a dimension")
            elif self._weights not in (None, named) and named is not None:
                self._done.append(f"weighted as asked, and not by its own {known.weights!r}")
            if known.temperature != 1:
                self._done.append(f"left at its temperature of {known.temperature:g}")
            return WeightColumns([] if named is None else [named], self._choice.logs)
        if has_labels(self._table.unusable, index):
            cause = f"{self._opened.where}: the weights {self._names[index]!r} are not numbers."
            raise InputError(f"{cause} Mend that column.")
        self._done.append(f"{'log ' * known.logs}weights from {self._names[index]!r}")
        if known.temperature == 1:
            return WeightColumns([index], known.logs)
        self._done.append(f"corrected from temperature {known.temperature:g} to 1")
        posterior = self._known_names.index(known.bookkeeping[0])
        return WeightColumns([index, posterior], True, known.temperature)

    def _chain_column(self) -> int | None:
        burn_in = self._choice.burn_in
        likely = bool(burn_in or self._known.weights)
        index = None if self._table.chains else chain_column(self._names, likely)
        amount = f"{100 * burn_in:g}%" if burn_in < 1 else f"{burn_in:,} rows"
        if burn_in and index is not None:
            self._done.append(f"dropped the first {amount} of each chain in {self._names[index]!r}")
        elif burn_in and (self._table.chains or self._is_file):
            unit = "chain" if self._table.chains else "file"
            self._done.append(f"dropped the first {amount} of each {unit}")
        return index

    def _summary(self, chosen: list[int]) -> list[str]:
        """The notice of what was done. There is none if the caller only chose the columns."""
        description = self._known.description
        by_default = self._choice.columns is None
        remarks = [self._known.remark] if self._known.remark else []
        adapted = self._known.adaptation
        if adapted and (self._choice.burn_in == 0 or 1 <= self._choice.burn_in < adapted):
            option = option_text("burn_in", [adapted], self._is_file)
            cause = f"The proposal was still being updated in its first {adapted:,} rows"
            remarks.append(f"{cause}, which are no samples. To drop them, pass {option}.")
        kept = [self._names[index] for index in self._bookkeeping if index in chosen]
        kept = [name for name in kept if not self._choice.requires(name)]
        if kept and by_default:
            remedy = omission_advice(kept, [self._names[index] for index in chosen], self._is_file)
            remarks.insert(0, f"The dimensions include its own {listing(kept)}. {remedy}")
        if not (self._done or remarks or (description and by_default)):
            return []
        parts = [f"read as {description}"] if description else []
        parts += ["; ".join(self._done)] if self._done else []
        return [" ".join([f"{': '.join(parts)}.", *remarks] if parts else remarks)]

    def _advice(self, chosen: list[int]) -> list[str]:
        if self._choice.recognition is Recognition.NONE:
            return []
        words = self._table.lone_words
        affected = [index for index in words if self._choice.columns is None or index in chosen]
        advice = [missing_word_advice(self._names[index], words[index]) for index in affected[:1]]
        if self._choice.weights is not None or self._weights is not None:
            return advice
        others = (k for k in range(len(self._names)) if k not in self._asked)
        numeric = [self._names[k] for k in others if not has_labels(self._table.unusable, k)]
        return advice + weight_advice([n for n in numeric if n not in RULE_COLUMNS], self._is_file)

    def select(self) -> Selection:
        chosen = choose_columns(self._names, self._unusable(), self._choice, self._opened.where)
        weights = self._weight_columns(chosen.weights)
        if chosen.left_out:
            self._done.append(f"left out {chosen.left_out}")
        if self._opened.warmup:
            self._done.append(f"left out {self._opened.warmup:,} warm-up draws")
        chain = self._chain_column()
        known = bool(self._known.description)
        notices = [] if known else list(self._opened.notices)
        notices += self._summary(chosen.dimensions) + self._advice(chosen.dimensions)
        differs = bool(self._weights is not None or self._known.table or self._known.skipped)
        differs |= list(self._names) != list(self._opened.names)
        return Selection(self._table, chosen.dimensions, weights, chain, known, differs, notices)
