"""The inputs behind a point's coordinates, which the column names carry along as a schema.

A numeric input is one coordinate. A categorical input is one-hot encoded, with an indicator called
`name=label` per label. So every space with the linear functions keeps the labels' frequencies.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import AnyArray, namespace
from .errors import InputError, listing
from .pytrees import Structure

MAX_LABELS = 200  # Each label is a coordinate, and costs runs. More labels suggest an identifier.
EXACT_INTEGERS = 2**53  # From here on, float64 cannot tell every integer from the next.
NUMBER_KINDS = "bif"  # Boolean, integer and float. Each holds the values of those before it.


class Input(NamedTuple):
    """A column as the user gave it: a number of one of `NUMBER_KINDS`, or one of some `labels`."""

    name: str
    kind: str = "f"
    labels: tuple[str, ...] = ()

    def coordinates(self) -> list[str]:
        return [f"{self.name}={label}" for label in self.labels] or [self.name]


class Variable(NamedTuple):
    """Consecutive inputs that came as one array: its keys in a nested dict, and its shape."""

    path: tuple[Any, ...]
    shape: tuple[int, ...]


class Schema(NamedTuple):
    """What the names of the coordinates do not say."""

    inputs: tuple[Input, ...] | None = None  # None if all are floats.
    variables: tuple[Variable, ...] | None = None  # None if they came as a table.
    structure: Structure | None = None  # That of a `Pytree`, whose arrays are the variables.


class Names(tuple[str, ...]):
    """The names of the coordinates, which remember their `schema`. They compare as a tuple."""

    schema = Schema()


def named(
    inputs: Iterable[Input],
    variables: Iterable[Variable] | None = None,
    structure: Structure | None = None,
) -> Names:
    """The names of the coordinates of `inputs`."""
    inputs = tuple(inputs)
    names = Names(name for each in inputs for name in each.coordinates())
    plain = all(each.kind == "f" and not each.labels for each in inputs)
    variables = tuple(variables) if variables else None
    names.schema = Schema(None if plain else inputs, variables, structure)
    return names


def schema_of(names: Sequence[str] | None) -> Schema:
    return names.schema if isinstance(names, Names) else Schema()


def numbered(dimension: int) -> tuple[str, ...]:
    """Names for columns that have none."""
    return tuple(f"x{column + 1}" for column in range(dimension))


def inputs_of(names: Sequence[str] | None, dimension: int = 0) -> tuple[Input, ...]:
    """The inputs behind `names`, or behind so many coordinates without names."""
    return schema_of(names).inputs or tuple(map(Input, names or numbered(dimension)))


def input_names(names: Sequence[str] | None, dimension: int = 0) -> list[str]:
    return [each.name for each in inputs_of(names, dimension)]


def spans(inputs: Sequence[Input]) -> list[range]:
    """The coordinates of each input."""
    ends = itertools.accumulate((len(each.labels) or 1 for each in inputs), initial=0)
    return list(itertools.starmap(range, itertools.pairwise(ends)))


def categories_of(names: Sequence[str] | None) -> dict[Input, range]:
    """The categorical inputs, each with its indicators."""
    inputs = schema_of(names).inputs or ()
    return {each: span for each, span in zip(inputs, spans(inputs), strict=True) if each.labels}


def indicators_of(names: Sequence[str] | None) -> list[int]:
    return [place for span in categories_of(names).values() for place in span]


def widest(kinds: Iterable[str]) -> str:
    return max(kinds, key=NUMBER_KINDS.index)


def kind_holding(kind: str, values: np.ndarray) -> str:
    """`kind`, or the first wider one that holds `values`."""
    if kind == "f" or np.isin(values, (0, 1)).all():
        return kind
    return "i" if ((values == values.round()) & (np.abs(values) < 2.0**63)).all() else "f"


def as_kind(kind: str, values: AnyArray) -> AnyArray:
    """`values` as numbers of `kind`. For a NumPy array, the kind is widened until it holds them."""
    kind = kind_holding(kind, values) if isinstance(values, np.ndarray) else kind
    return values if kind == "f" else values.astype(bool if kind == "b" else int)


def codes(names: Sequence[str] | None, points: AnyArray) -> AnyArray:
    """`points` with one number per input. A categorical input becomes the index of its label."""
    if not categories_of(names):
        return points
    inputs = inputs_of(names)
    parts = (points[..., span.start : span.stop] for span in spans(inputs))
    columns = [
        part.argmax(axis=-1) if each.labels else part[..., 0]
        for each, part in zip(inputs, parts, strict=True)
    ]
    return namespace(points).stack(columns, axis=-1)


def decoded(names: Sequence[str] | None, points: np.ndarray) -> dict[str, np.ndarray]:
    """Each input's values at `points`: labels, or numbers of its kind."""
    numbers = codes(names, points)
    columns = {}
    for place, (name, kind, labels) in enumerate(inputs_of(names, points.shape[-1])):
        values = numbers[..., place]
        if labels:
            columns[name] = np.asarray(np.array(labels, object)[values.astype(int)], object)
        else:
            columns[name] = as_kind(kind, values)
    return columns


def with_labels(names: Sequence[str] | None, points: np.ndarray) -> np.ndarray:
    """`points` with one Python object per input if there are categories, or else as they are."""
    if not categories_of(names):
        return points
    return np.stack([each.astype(object) for each in decoded(names, points).values()], axis=-1)


def indicator_values(category: Input, labels: ArrayLike) -> np.ndarray:
    """The indicators of `labels`, along a new last axis."""
    places = {label: place for place, label in enumerate(category.labels)}
    labels = np.asarray(labels, object)
    try:
        found = np.array([places[str(label)] for label in labels.ravel()], int)
    except KeyError as error:
        cause = f"{category.name!r} has no label {error.args[0]!r:.60}"
        raise InputError(f"{cause}. Its labels are {listing(category.labels)}.") from None
    return np.eye(len(places))[found.reshape(labels.shape)]


def encoded(inputs: Sequence[Input], columns: Iterable[ArrayLike]) -> np.ndarray:
    """The inverse of `decoded`."""
    parts = []
    for each, values in zip(inputs, columns, strict=True):
        if each.labels:
            parts.append(indicator_values(each, values))
            continue
        try:
            parts.append(np.asarray(values, float)[..., None])
        except (TypeError, ValueError) as error:
            raise InputError(f"{each.name!r} must be a number: {error}.") from error
    return np.concatenate(parts, axis=-1)


def without_labels(names: Sequence[str] | None, points: Any) -> Any:
    """The inverse of `with_labels`. Anything but rows with labels in them is left as it is."""
    inputs = inputs_of(names)
    if not categories_of(names) or not isinstance(points, list | tuple | np.ndarray):
        return points
    cells = np.asarray(points, object)
    if cells.shape[-1:] != (len(inputs),) or not any(isinstance(c, str) for c in cells.flat):
        return points
    return encoded(inputs, np.moveaxis(cells, -1, 0))


def recoded(points: np.ndarray, own: Sequence[str] | None, wanted: Any) -> np.ndarray:
    """Re-encode `points` from the names `own` to `wanted`: the same inputs with other labels."""
    if own == wanted or not categories_of(wanted):
        return points
    return encoded(inputs_of(wanted), decoded(own, points).values())


def checked_labels(name: str, labels: Iterable[str]) -> tuple[str, ...]:
    """The distinct `labels` in order, if there are not too many."""
    labels = set(labels)
    if len(labels) > MAX_LABELS:
        raise InputError(
            f"The column {name!r} is text with more than {MAX_LABELS} different labels, which is "
            "the limit for a categorical input. Leave it out, or make it a number."
        )
    return tuple(sorted(labels))


def with_all_labels(first: Any, *others: Any) -> Any:
    """The names `first`, with the labels that the same inputs have in the `others` too."""
    if not categories_of(first):
        return first
    theirs = [each for names in others for each in categories_of(names)]
    inputs = []
    for own in inputs_of(first):
        more = (label for each in theirs if each.name == own.name for label in each.labels)
        labels = own.labels and checked_labels(own.name, [*own.labels, *more])
        inputs.append(own._replace(labels=labels))
    return named(inputs, schema_of(first).variables)
