"""Column names, and the way back from a flat point to the variables that it came from."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from . import schema
from .arrays import AnyArray, namespace, split_by_shapes
from .errors import InputError
from .pytrees import Slot
from .schema import Input, indicator_values, inputs_of, schema_of
from .structured import in_structure

_ELEMENT = re.compile(r"(.+?)(?:\[(.+)\]|\.(\d+(?:\.\d+)*))")
"""Matches the name of an array's element: a variable, then an index in brackets or behind dots."""


def _with_kinds(names: Sequence[str] | None, kinds: Iterable[str]) -> schema.Names:
    inputs = [each._replace(kind=kind) for each, kind in zip(inputs_of(names), kinds, strict=True)]
    _, variables, structure = schema_of(names)
    if structure is not None:
        places = _variable_places(names, len(inputs)).values()
        widest = (schema.widest(["b", *(inputs[k].kind for k in own.flat)]) for own in places)
        structure = structure.with_slots(map(Slot.holding, structure.slots(), widest))
    return schema.named(inputs, variables, structure)


def _has_integer_variables(names: Sequence[str] | None) -> bool:
    return bool(schema_of(names).inputs and schema_of(names).variables)


def widened(names: tuple[str, ...] | None, points: np.ndarray) -> tuple[str, ...] | None:
    """`names`, with the kind of number of each variable widened until it can hold `points`."""
    if not _has_integer_variables(names):
        return names
    kinds = (each.kind for each in inputs_of(names))
    columns = np.moveaxis(schema.codes(names, points), -1, 0)
    return _with_kinds(names, map(schema.kind_holding, kinds, columns))


def common_names(*given: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """The column names of sample sets that are joined. All the sets that have names must agree."""
    first = next(filter(None, given), ())
    for names in filter(None, given):
        if names != first:
            one_is_bare = bool(schema_of(first).structure) != bool(schema_of(names).structure)
            remedy = "Wrap all or none of them in iq.Pytree." if one_is_bare else "Use the same."
            raise InputError(f"The columns {list(first)} and {list(names)} differ. {remedy}")
        check_same_constants(first, names)
    return first or None


def check_same_constants(first: Sequence[str] | None, second: Sequence[str] | None) -> None:
    """Refuse to join the samples of two `Pytree`s that differ in more than their arrays."""
    structures = schema_of(first).structure, schema_of(second).structure
    if structures[0] and structures[1] and structures[0].untyped() != structures[1].untyped():
        cause = "The Pytrees differ in their classes, or in a leaf that is no array."
        raise InputError(f"{cause} Make what varies an array, with an entry for each draw.")


def promoted(names: tuple[str, ...] | None, other: Sequence[str] | None) -> tuple[str, ...] | None:
    """Like `widened`, for traced points of unknown value: widen to `other`'s kinds, or to float."""
    if not _has_integer_variables(names) or other is None:
        return names
    theirs = {each.name: each.kind for each in inputs_of(other)}
    kinds = (schema.widest([each.kind, theirs.get(each.name, "f")]) for each in inputs_of(names))
    return _with_kinds(names, kinds)


def split_name(name: str) -> tuple[str, tuple[str, ...]]:
    """The variable and the index in `theta[1,2]` or Stan's `theta.1.2`."""
    match = _ELEMENT.fullmatch(name)
    if match is None or match[1].endswith(" "):  # "speed [m/s]" has a unit, not an index.
        return name, ()
    index = match[2].replace(", ", ",").split(",") if match[2] else match[3].split(".")
    return match[1], tuple(index)


def _positions(labels: Sequence[str]) -> list[int] | None:
    """Where each label lies along its axis, or None if numbered elements are missing."""
    order = list(dict.fromkeys(labels))
    if all(label.isdecimal() for label in order):
        order.sort(key=int)
        if int(order[0]) > 1 or int(order[-1]) - int(order[0]) >= len(order):
            return None
    place = {label: position for position, label in enumerate(order)}
    return [place[label] for label in labels]


def _inferred(names: Sequence[str]) -> dict[str, np.ndarray]:
    """The columns of each variable, in its shape, going by the names alone."""
    groups: dict[str, dict[int, tuple[str, ...]]] = {}
    for column, (variable, index) in enumerate(map(split_name, names)):
        groups.setdefault(variable, {})[column] = index
    found = {}
    for variable, columns in groups.items():
        ranks = {len(index) for index in columns.values()}
        axes: list[Any] = [_positions(labels) for labels in zip(*columns.values(), strict=False)]
        shape = [max(axis) + 1 for axis in axes if axis]
        if ranks == {len(shape)} and shape and math.prod(shape) == len(columns):
            found[variable] = np.empty(shape, int)
            found[variable][tuple(axes)] = list(columns)
        else:
            found |= {names[column]: np.array(column) for column in columns}
    return found


def _variable_places(names: Sequence[str] | None, dimension: int) -> dict[Any, np.ndarray]:
    """Map the path of keys of each variable to the indices of its inputs, in its shape."""
    inputs = schema.input_names(names, dimension)
    variables = schema_of(names).variables
    if variables is None:
        return {(name,): places for name, places in _inferred(inputs).items()}
    places = split_by_shapes(np.arange(len(inputs)), (each.shape for each in variables))
    return {each.path: own for each, own in zip(variables, places, strict=True)}


def as_dict(names: Sequence[str] | None, points: AnyArray) -> dict[Any, Any]:
    """Points of shape (..., d) as a dict of variables of shape (..., *their shape).

    The points of a `Pytree` have its structure instead.
    In a JAX array a label is its index among the labels, and a table's integers stay floats.
    """
    if schema_of(names).structure:
        return in_structure(schema_of(names), points)
    inputs = inputs_of(names, points.shape[-1])
    numbers = schema.codes(names, points)
    on_host = isinstance(points, np.ndarray)
    declared = schema_of(names).variables is not None
    cells = schema.with_labels(names, points) if on_host else numbers
    result: dict[Any, Any] = {}
    for path, places in _variable_places(names, points.shape[-1]).items():
        own = [inputs[place] for place in places.flat]
        if any(each.labels for each in own):
            value = cells[..., places] if on_host else numbers[..., places].astype(int)
        else:
            kind = schema.widest(each.kind for each in own) if on_host or declared else "f"
            value = schema.as_kind(kind, numbers[..., places])
        branch = result
        for key in path[:-1]:
            branch = branch.setdefault(key, {})
        branch[path[-1]] = value[()]
    return result


def _coordinates(own: Sequence[Input], values: AnyArray) -> AnyArray:
    """The coordinates of the inputs `own`, whose `values` lie along the last axis."""
    if not any(each.labels for each in own):
        return values
    parts = [
        indicator_values(each, values[..., k]) if each.labels else values[..., [k]].astype(float)
        for k, each in enumerate(own)
    ]
    return np.concatenate(parts, axis=-1)


def from_dict(
    names: Sequence[str] | None, dimension: int, variables: Mapping[Any, Any]
) -> AnyArray:
    """The inverse of `as_dict`. The keys may also be the names of the columns."""
    inputs = inputs_of(names, dimension)
    wanted = _variable_places(names, dimension)
    if all(each.name in variables for each in inputs):
        wanted = {(each.name,): np.array(place) for place, each in enumerate(inputs)}
    coordinates = schema.spans(inputs)
    order = []
    parts = []
    for path, places in wanted.items():
        given: Any = variables
        for key in path:
            given = given.get(key) if isinstance(given, Mapping) else None
        array = None if given is None else namespace(*jax.tree.leaves(given)).asarray(given)
        if array is None or array.shape[max(0, array.ndim - places.ndim) :] != places.shape:
            label = ".".join(map(str, path))
            raise InputError(f"A point needs {label!r}, of shape {places.shape}.")
        flat = array.reshape(*array.shape[: array.ndim - places.ndim], places.size)
        parts.append(_coordinates([inputs[place] for place in places.flat], flat))
        order += [each for place in places.flat for each in coordinates[place]]
    if len({part.shape[:-1] for part in parts}) > 1:
        raise InputError("The variables have different numbers of points. Give as many of each.")
    return namespace(*parts).concatenate(parts, axis=-1)[..., np.argsort(order)]
