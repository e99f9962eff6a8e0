"""Samples that are in memory, as one table: an array, or named variables."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._errors import InputError, warn
from .._kernels.arrays import namespace
from .._kernels.names import named, numbered, split
from .columns import TEXT, select
from .samples import Choice, Samples, as_table, check_weight_shape, lazy_numbers

MAX_CHAINS, MIN_DRAWS = 128, 20
"""Arrays that all start with the same (a, b) hold a chains, if a < b within these limits."""


class Field(NamedTuple):
    """A variable: its keys, its values with one leading entry per sample, its axes' labels."""

    path: tuple[Any, ...]
    values: Any
    labels: Sequence[Sequence[Any]] | None = None

    def names(self) -> list[str]:
        base, shape = ".".join(map(str, self.path)), self.values.shape[1:]
        labels = self.labels or [range(length) for length in shape]
        indices = ([str(labels[axis][k]) for axis, k in enumerate(at)] for at in np.ndindex(shape))
        return [f"{base}[{','.join(index)}]" if shape else base for index in indices]


class Fields(NamedTuple):
    """A table's variables. If it is `flat`, they are just columns, whose names may imply arrays."""

    fields: list[Field]
    flat: bool


CONVERTERS: list[Callable[[Any], Callable[[], Fields] | None]] = []
"""Each gives the reader of a kind of object that it knows. The layers above add theirs."""


def _leaves(tree: Any, path: tuple[Any, ...] = ()) -> Iterator[Field]:
    tree = tree._asdict() if hasattr(tree, "_asdict") else tree
    if isinstance(tree, Mapping):
        for key, branch in tree.items():
            yield from _leaves(branch, (*path, key if isinstance(key, str | int) else str(key)))
        return
    try:
        yield Field(path, tree if isinstance(tree, jax.Array | np.ndarray) else np.asarray(tree))
    except ValueError as error:
        raise InputError(
            f"The samples of {path[-1]!r} differ in shape. Make them one array."
        ) from error


def from_mapping(tree: Any) -> Fields:
    """The variables of a dict, such as NumPyro's or BlackJAX's draws."""
    fields = list(_leaves(tree))
    leads = {field.values.shape[:2] for field in fields}
    if (
        len(leads) == 1
        and len(lead := leads.pop()) == 2
        and lead[0] <= MAX_CHAINS
        and lead[1] >= max(MIN_DRAWS, lead[0] + 1)
    ):
        warn(f"The samples are read as {lead[0]} chains of {lead[1]} draws, and stacked.")
        fields = [Field(path, array.reshape(-1, *array.shape[2:])) for path, array, _ in fields]
    # A dict of plain columns such as "theta[1]" is a dataframe in all but name.
    plain = all(len(field.path) == field.values.ndim == 1 for field in fields)
    return Fields(fields, flat=plain and any(split(str(field.path[0]))[1] for field in fields))


def _reader(data: Any) -> Callable[[], Fields] | None:
    for converter in CONVERTERS:
        if reader := converter(data):
            return reader
    if isinstance(data, np.ndarray) and (names := data.dtype.names):
        return lambda: from_mapping({name: data[name] for name in names})
    if isinstance(data, list) and data and isinstance(data[0], Mapping) and _is_record(data[0]):
        return lambda: from_mapping({key: [row.get(key) for row in data] for key in data[0]})
    if isinstance(data, Mapping) or hasattr(data, "_asdict"):
        return lambda: from_mapping(data)
    return None


def _is_record(row: Mapping[Any, Any]) -> bool:
    return any(not np.ndim(value) and not isinstance(value, Mapping) for value in row.values())


def is_table(data: Any, ragged: bool = True) -> bool:
    """Whether `data` is all the samples at once, rather than batches of them."""
    if isinstance(data, Samples) or hasattr(data, "shape") or _reader(data):
        return True
    if isinstance(data, list | tuple):
        first = data[0] if data else 0
        if isinstance(first, Samples) or _reader(first):
            return False
        return (
            not (type(first) is tuple and first and np.ndim(first[0])) and np.ndim(first) <= ragged
        )
    return isinstance(data, range) or not (isinstance(data, Iterable) or callable(data))


def _number(cell: Any) -> float | None:
    try:
        return math.nan if cell is None or str(cell).strip() in ("", "NA", "<NA>") else float(cell)
    except (TypeError, ValueError):
        return None


def _numeric(values: Any) -> bool:
    """Whether `values` are numbers, counting text of which at least half reads as numbers."""
    if values.dtype.kind not in "OSUT":
        return values.dtype.kind not in "Mm"
    cells = [_number(cell) for cell in values.ravel()[:1000]]
    numbers = sum(cell is not None and not math.isnan(cell) for cell in cells)
    return numbers >= max(1, cells.count(None))


def column_of(field: Field, element: int, name: str, first_row: int = 0) -> Any:
    """One element of a variable in every sample, as numbers."""
    index = np.unravel_index(element, field.values.shape[1:]) if field.values.ndim > 1 else ()
    values = field.values[:, *index]
    if values.dtype.kind in "cMm":
        raise InputError(f"The samples, column {name!r}: {values.dtype} is not real. Convert it.")
    if values.dtype.kind not in "OSUT":
        return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values
    cells = [_number(cell) for cell in values]
    if None in cells:
        row = cells.index(None)
        raise InputError(
            f"The samples, row {first_row + row}, column {name!r}: {str(values[row])!r} is not "
            "a number. Repair it, or choose other columns."
        )
    return np.array(cells)


def describe(
    table: Fields, where: str
) -> tuple[list[str], list[tuple[Field, int]], dict[int, str]]:
    """The name of each column, the variable and element that it is, and why some are unusable."""
    lengths = {field.values.shape[:1] for field in table.fields}
    if len(lengths) != 1 or () in lengths:
        shapes = {field.path[-1]: field.values.shape for field in table.fields[:8]}
        raise InputError(
            f"{where}: each variable needs one leading entry per sample; got {shapes}."
        )
    names: list[str] = []
    owners, unusable = [], {}
    for field in table.fields:
        usable = _numeric(field.values)
        for element, name in enumerate(field.names()):
            if not usable:
                unusable[len(names)] = TEXT
            names.append(name)
            owners.append((field, element))
    return names, owners, unusable


def names_with_variables(names: list[str], table: Fields | None) -> tuple[str, ...]:
    """`names`, which remember their variables if they are all the elements of those, in order."""
    if table is None or table.flat:
        return tuple(names)
    by_first = {own[0]: field for field in table.fields if (own := field.names())}
    fields = [by_first[name] for name in names if name in by_first]
    kinds = {"b": "b", "i": "i", "u": "i"}
    variables = [(f.path, f.values.shape[1:], kinds.get(f.values.dtype.kind, "f")) for f in fields]
    whole = [name for field in fields for name in field.names()] == names
    return named(names, variables if whole else None)


def arrange(table: Fields, choice: Choice) -> tuple[Any, Any, Choice]:
    """The chosen columns as one array, their names, and `choice` with named weights looked up."""
    names, owners, unusable = describe(table, "The samples")
    chosen, weight = select(names, unusable, choice, "The samples")
    if weight is not None:
        given = column_of(*owners[weight], names[weight])
        choice = Choice(given) if choice.log_weights is None else Choice(None, given)
    columns = [column_of(*owners[place], names[place]) for place in chosen]
    columns = [c if isinstance(c, jax.core.Tracer) else np.asarray(c) for c in columns]
    values = namespace(*columns).stack(columns, axis=1)
    return values, names_with_variables([names[place] for place in chosen], table), choice


def unpack(data: Any, choice: Choice, convert: Callable[[Any], Any]) -> tuple[Any, Any, Choice]:
    """The values of any table, their names, and the weights. `convert` makes a 2-D array."""
    names = None
    if isinstance(data, Samples):
        if choice.weights is None and choice.log_weights is None:
            choice = choice._replace(weights=data.weights, log_weights=data.log_weights)
        data, names = data.values, data.names
    if reader := _reader(data):
        data, names, choice = arrange(reader(), choice)
    elif choice.columns is not None or any(isinstance(given, str) for given in choice[:2]):
        values = convert(data)
        labels = names or numbered(values.shape[1])
        fields = [Field((name,), values[:, place]) for place, name in enumerate(labels)]
        data, names, choice = arrange(Fields(fields, flat=True), choice)
    values = convert(data)
    # Weights of a posterior may come in its shape, (chains, draws).
    given = [
        w.reshape(-1) if reader and getattr(w, "ndim", 1) == 2 and w.size == len(values) else w
        for w in (w.to_numpy() if hasattr(w, "to_numpy") else w for w in choice[:2])
    ]
    return values, names, Choice(*given)


def as_samples(data: Any, choice: Choice) -> Samples:
    """`data` and its weights with checked shapes. Their values are checked as they are read."""
    values, names, choice = unpack(
        data, choice, lambda x: as_table("samples", lazy_numbers("samples", x))
    )
    weights, logs = (w if w is None else lazy_numbers("weights", w) for w in choice[:2])
    for given in (weights, logs):
        if given is not None:
            check_weight_shape(given, len(values))
    base = data if isinstance(data, Samples) else Samples(values)
    return dataclasses.replace(base, values=values, names=names, weights=weights, log_weights=logs)
