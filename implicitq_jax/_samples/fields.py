"""Samples as named variables, and the columns that their elements become."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core import Input, InputError, RowError, named, split_name, warn
from .._core.schema import Variable
from .alignment import aligned_leaves
from .columns import CATEGORIES, TEXT, UNLISTED

MAX_CHAINS, MIN_DRAWS = 128, 20
"""Arrays that all start with the same (a, b) hold a chains, if a < b within these limits."""


JUDGED_ROWS = 1000
"""The cells that tell what a column of text or objects holds."""


class Field(NamedTuple):
    """A variable: its keys, its values with one leading entry per sample, its axes' labels.

    It is `categorical` if its type says so. An `unlisted` one is used only where it is named.
    """

    path: tuple[Any, ...]
    values: Any
    labels: Sequence[Sequence[Any]] | None = None
    categorical: bool = False
    unlisted: bool = False

    def names(self) -> list[str]:
        base, shape = ".".join(map(str, self.path)), self.values.shape[1:]
        labels = self.labels or [range(length) for length in shape]
        indices = ([str(labels[axis][k]) for axis, k in enumerate(at)] for at in np.ndindex(shape))
        return [f"{base}[{','.join(index)}]" if shape else base for index in indices]


class Fields(NamedTuple):
    """A table's variables. If it is `flat`, they are just columns, whose names may imply arrays.

    `chains` are as for `Samples`. With `steps_first`, they lay along the second axis of the
    caller's arrays. The `reading` is given by a producer's object or file that is no plain table.
    """

    fields: list[Field]
    flat: bool
    chains: tuple[int, ...] = ()
    steps_first: bool = False
    reading: Any = None


Owner = tuple[Field, int]
"""The variable that a column belongs to, and its place among that one's elements."""


def _leaves(tree: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Any]]:
    tree = tree._asdict() if hasattr(tree, "_asdict") else tree
    if isinstance(tree, Mapping):
        for key, branch in tree.items():
            yield from _leaves(branch, (*path, key if isinstance(key, str | int) else str(key)))
    else:
        yield path, tree


def _leaf_field(path: tuple[Any, ...], leaf: Any) -> Field:
    try:
        return Field(path, leaf if isinstance(leaf, jax.Array | np.ndarray) else np.asarray(leaf))
    except ValueError as error:
        problem = f"The samples of {path[-1]!r} differ in shape. Make them one array."
        raise InputError(problem) from error


def from_columns(columns: Mapping[Any, Any]) -> Fields:
    """Arrays of one axis, by name."""
    return Fields([Field((str(name),), np.asarray(each)) for name, each in columns.items()], True)


def unused_name(name: str, taken: Collection[str]) -> str:
    """`name`, with as many underscores after it as set it apart."""
    while name in taken:
        name += "_"
    return name


def from_mapping(tree: Any) -> Fields:
    """The variables of a dict, such as NumPyro's or BlackJAX's draws."""
    leaves = dict(_leaves(tree))
    fields = list(map(_leaf_field, leaves, aligned_leaves(list(leaves.values()))))
    leads = {field.values.shape[:2] for field in fields}
    lead: tuple[int, ...] = leads.pop() if len(leads) == 1 else ()
    chains, draws = lead if len(lead) == 2 else (0, 0)
    starts: tuple[int, ...] = ()
    if chains <= MAX_CHAINS and draws >= max(MIN_DRAWS, chains + 1):
        warn(f"The samples are read as {chains} chains of {draws} draws, and stacked.")
        fields = [Field(f.path, f.values.reshape(-1, *f.values.shape[2:])) for f in fields]
        starts = tuple(range(0, chains * draws, draws))
    # A dict of plain columns such as "theta[1]" is a dataframe in all but name.
    plain = all(len(field.path) == field.values.ndim == 1 for field in fields)
    flat = plain and any(split_name(str(field.path[0]))[1] for field in fields)
    return Fields(fields, flat, starts)


def without_missing(fields: list[Field], words: Collection[str]) -> list[Field]:
    """`fields`, with None for each cell of text that is among the `words` for a missing one."""

    def cleared(values: np.ndarray) -> np.ndarray:
        cells = values.astype(object)
        cells[np.isin(np.char.strip(values.astype(str)), list(words))] = None
        return cells

    texts = (bool(words) and field.values.dtype.kind in "OUT" for field in fields)
    paired = zip(fields, texts, strict=True)
    return [each._replace(values=cleared(each.values)) if text else each for each, text in paired]


def _cell_value(cell: Any) -> float | None:
    try:
        return math.nan if cell is None or str(cell).strip() in ("", "NA", "<NA>") else float(cell)
    except (TypeError, ValueError):
        return None


def _why_no_numbers(field: Field) -> str | None:
    """Text counts as numbers if at least half of it reads so, and categories if all of them do."""
    values = field.values
    if values.dtype.kind not in "OSUT":
        return TEXT if values.dtype.kind in "Mm" else None
    if field.categorical:
        return CATEGORIES if None in map(_cell_value, set(values.flat)) else None
    cells = [_cell_value(cell) for cell in values.ravel()[:JUDGED_ROWS]]
    numbers = sum(cell is not None and not math.isnan(cell) for cell in cells)
    return None if numbers >= max(1, cells.count(None)) else TEXT


def kind_of(values: Any) -> str:
    """Which of `NUMBER_KINDS` an array holds, be it as text or as Python's objects."""
    if values.dtype.kind in "OSUT":
        cells = (str(cell) for cell in values.ravel()[:JUDGED_ROWS])
        return "i" if all(re.fullmatch(r"\s*[+-]?\d+\s*", cell) for cell in cells) else "f"
    return {"b": "b", "i": "i", "u": "i"}.get(values.dtype.kind, "f")


def column_cells(owner: Owner) -> Any:
    """One element of a variable in every sample."""
    field, element = owner
    index = np.unravel_index(element, field.values.shape[1:]) if field.values.ndim > 1 else ()
    return field.values[:, *index]


def column_values(owner: Owner, name: str, first_row: int = 0) -> Any:
    """`column_cells`, as numbers."""
    values = column_cells(owner)
    if values.dtype.kind in "cMm":
        raise InputError(f"The samples, column {name!r}: {values.dtype} is not real. Convert it.")
    if values.dtype.kind not in "OSUT":
        return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values
    cells = [_cell_value(cell) for cell in values]
    if None in cells:
        row = cells.index(None)
        remedy = "Repair it, or choose other columns. For a file's missing cells, pass missing=."
        problem = f"{str(values[row])!r} is not a number. {remedy}"
        raise RowError("The samples", first_row + row, f", column {name!r}: {problem}")
    return np.array(cells)


def columns_of(table: Fields, where: str) -> tuple[list[str], list[Owner], dict[int, str]]:
    """The name of each column, its owner, and why some are unusable."""
    lengths = {field.values.shape[:1] for field in table.fields}
    if len(lengths) != 1 or () in lengths:
        shapes = {field.path[-1]: field.values.shape for field in table.fields[:8]}
        problem = "each variable needs one leading entry per sample"
        raise InputError(f"{where}: {problem}; got {shapes}.")
    names: list[str] = []
    owners, unusable = [], {}
    for field in table.fields:
        reason = UNLISTED if field.unlisted else _why_no_numbers(field)
        for element, name in enumerate(field.names()):
            if reason:
                unusable[len(names)] = reason
            names.append(name)
            owners.append((field, element))
    return names, owners, unusable


def names_with_variables(inputs: Sequence[Input], table: Fields | None) -> tuple[str, ...]:
    """The names of `inputs`, which remember their variables if they are all of those, in order."""
    if table is None or table.flat:
        return named(inputs)
    names = [each.name for each in inputs]
    by_first = {name: field for field in table.fields for name in field.names()[:1]}
    fields = [by_first[name] for name in names if name in by_first]
    variables = [Variable(field.path, field.values.shape[1:]) for field in fields]
    whole = [name for field in fields for name in field.names()] == names
    return named(inputs, variables if whole else None)
