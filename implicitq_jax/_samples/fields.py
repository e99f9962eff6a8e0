"""Samples as named variables, and the columns that their elements become."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core import Input, InputError, RowError, named, split_name, warn
from .._core.schema import Names, Variable
from .alignment import aligned_leaves
from .columns import CATEGORIES, TEXT, UNLISTED

# Arrays that all start with the shape (chains, draws) are stacked, if within these limits.
MAX_CHAINS = 128
MIN_DRAWS = 20

INSPECTED_ROWS = 1000  # This many cells decide what a column of text or objects holds.


class Field(NamedTuple):
    """A named variable, whose `values` have one leading entry per sample."""

    path: tuple[str | int, ...]  # The variable's keys in a nested dict.
    values: Any
    labels: Sequence[Sequence[Any]] | None = None  # The coordinates along each further axis.
    categorical: bool = False  # Whether the variable has a categorical type.
    unlisted: bool = False  # Whether the variable is used only when the caller names it.

    def names(self) -> list[str]:
        base = ".".join(map(str, self.path))
        shape = self.values.shape[1:]
        labels = self.labels or [range(length) for length in shape]
        indices = ([str(labels[axis][k]) for axis, k in enumerate(at)] for at in np.ndindex(shape))
        return [f"{base}[{','.join(index)}]" if shape else base for index in indices]


class Fields(NamedTuple):
    """The variables of a table."""

    fields: list[Field]
    flat: bool  # Whether the variables are just columns, whose names may imply arrays.
    chains: tuple[int, ...] = ()  # The row at which each Markov chain starts.
    steps_first: bool = False  # Whether the caller's arrays had the chains along their second axis.
    interpretation: Any = None  # The `Interpretation` of a sampler's own object or file.


class Column(NamedTuple):
    """One `element` of a variable, counted as in the flattened variable."""

    name: str
    field: Field
    element: int

    def cells(self) -> Any:
        values = self.field.values
        index = np.unravel_index(self.element, values.shape[1:]) if values.ndim > 1 else ()
        return values[:, *index]

    def numbers(self, first_row: int = 0) -> Any:
        """The cells as numbers. An error counts the rows from `first_row`."""
        values = self.cells()
        subject = f", column {self.name!r}"
        if values.dtype.kind in "cMm":
            raise InputError(f"The samples{subject}: {values.dtype} is not real. Convert it.")
        if values.dtype.kind not in "OSUT":
            masked = np.ma.isMaskedArray(values)
            return np.ma.filled(values.astype(float), np.nan) if masked else values
        cells = [_cell_value(cell) for cell in values]
        if None in cells:
            row = cells.index(None)
            cause = f"{subject}: {str(values[row])!r} is not a number."
            remedy = "Repair it, or choose other columns."
            hint = "For a file's missing cells, pass missing=."
            raise RowError("The samples", first_row + row, f"{cause} {remedy} {hint}")
        return np.array(cells)

    def labels(self) -> np.ndarray:
        """The cells as strings, with None for those that are missing."""
        values = self.cells()
        if not any(isinstance(cell, str | bytes | None) for cell in values):
            problem = f"{type(values[0]).__name__} is not real, nor text. Convert it."
            raise InputError(f"The samples, column {self.name!r}: {problem}")
        return np.fromiter(map(_cell_label, values), object, len(values))

    def read(self, as_labels: bool, first_row: int = 0) -> np.ndarray:
        return self.labels() if as_labels else self.numbers(first_row)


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


def from_columns(columns: Mapping[Any, Any], interpretation: Any) -> Fields:
    """The variables of a dict of 1-D arrays."""
    fields = [Field((str(name),), np.asarray(each)) for name, each in columns.items()]
    return Fields(fields, flat=True, interpretation=interpretation)


def unused_name(name: str, taken: Collection[str]) -> str:
    """`name`, with as many underscores after it as set it apart."""
    while name in taken:
        name += "_"
    return name


def from_mapping(tree: Any) -> Fields:
    """The variables of a dict, such as NumPyro's or BlackJAX's draws."""
    leaves = dict(_leaves(tree))
    fields = list(map(_leaf_field, leaves, aligned_leaves(list(leaves.values()))))
    leading_shapes = {field.values.shape[:2] for field in fields}
    common: tuple[int, ...] = leading_shapes.pop() if len(leading_shapes) == 1 else ()
    chains, draws = common if len(common) == 2 else (0, 0)
    starts: tuple[int, ...] = ()
    if chains <= MAX_CHAINS and draws >= max(MIN_DRAWS, chains + 1):
        warn(
            f"The samples are read as {chains} chains of {draws} draws, and stacked. If they are "
            f"{chains} draws, such as the members of an ensemble, pass iq.Pytree(samples)."
        )
        fields = [Field(f.path, f.values.reshape(-1, *f.values.shape[2:])) for f in fields]
        starts = tuple(range(0, chains * draws, draws))
    # A dict of plain columns such as "theta[1]" is a dataframe in all but name.
    plain = all(len(field.path) == field.values.ndim == 1 for field in fields)
    flat = plain and any(split_name(str(field.path[0]))[1] for field in fields)
    return Fields(fields, flat, starts)


def _cell_label(cell: Any) -> str | None:
    if isinstance(cell, str | bytes):
        return (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)) or None
    return None if str(cell) in ("None", "nan", "<NA>") else str(cell)


def _cell_value(cell: Any) -> float | None:
    try:
        return math.nan if cell is None or str(cell).strip() in ("", "NA", "<NA>") else float(cell)
    except (TypeError, ValueError):
        return None


def _why_no_numbers(field: Field) -> str | None:
    """Text counts as numbers if half of its cells are numbers, and categories if all are."""
    values = field.values
    if values.dtype.kind not in "OSUT":
        return TEXT if values.dtype.kind in "Mm" else None
    if field.categorical:
        return CATEGORIES if None in map(_cell_value, set(values.flat)) else None
    cells = [_cell_value(cell) for cell in values.ravel()[:INSPECTED_ROWS]]
    numbers = sum(cell is not None and not math.isnan(cell) for cell in cells)
    return None if numbers >= max(1, cells.count(None)) else TEXT


def kind_of(values: Any) -> str:
    """Which of `NUMBER_KINDS` an array holds, be it as text or as Python's objects."""
    if values.dtype.kind in "OSUT":
        cells = (str(cell) for cell in values.ravel()[:INSPECTED_ROWS])
        return "i" if all(re.fullmatch(r"\s*[+-]?\d+\s*", cell) for cell in cells) else "f"
    return {"b": "b", "i": "i", "u": "i"}.get(values.dtype.kind, "f")


def columns_of(table: Fields, where: str) -> tuple[list[Column], dict[int, str]]:
    """The columns of `table`, and why some of them are unusable, by their index."""
    lengths = {field.values.shape[:1] for field in table.fields}
    if len(lengths) != 1 or () in lengths:
        shapes = {field.path[-1]: field.values.shape for field in table.fields[:8]}
        problem = "each variable needs one leading entry per sample"
        raise InputError(f"{where}: {problem}; got {shapes}.")
    columns: list[Column] = []
    unusable = {}
    for field in table.fields:
        reason = UNLISTED if field.unlisted else _why_no_numbers(field)
        for element, name in enumerate(field.names()):
            if reason:
                unusable[len(columns)] = reason
            columns.append(Column(name, field, element))
    return columns, unusable


def names_with_variables(inputs: Sequence[Input], table: Fields | None) -> Names:
    """The names of `inputs`. If those are whole variables in order, the names remember them."""
    if table is None or table.flat:
        return named(inputs)
    names = [each.name for each in inputs]
    by_first = {name: field for field in table.fields for name in field.names()[:1]}
    fields = [by_first[name] for name in names if name in by_first]
    variables = [Variable(field.path, field.values.shape[1:]) for field in fields]
    whole = [name for field in fields for name in field.names()] == names
    return named(inputs, variables if whole else None)
