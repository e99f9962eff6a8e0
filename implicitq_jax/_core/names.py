"""Column names, and the way back from a flat point to the variables that it came from."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .arrays import AnyArray, split_by_shapes
from .errors import InputError

_ELEMENT = re.compile(r"(.+?)(?:\[(.+)\]|\.(\d+(?:\.\d+)*))")
"""A variable, and an index in brackets or behind dots."""


class Variable(NamedTuple):
    """Its keys in a nested dict, its shape, and its kind: `"b"`ool, `"i"`nteger or `"f"`loat."""

    path: tuple[Any, ...]
    shape: tuple[int, ...]
    kind: str


class Names(tuple[str, ...]):
    """Names that remember the `variables` whose elements they are. They compare as a tuple."""

    variables: tuple[Variable, ...] | None = None


def named(names: Iterable[str], variables: Iterable[Sequence[Any]] | None) -> Names:
    """`names` with their `variables`, which may be lists from JSON."""
    result = Names(names)
    if variables is not None:
        result.variables = tuple(Variable(tuple(p), tuple(s), kind) for p, s, kind in variables)
    return result


def variables_of(names: Sequence[str] | None) -> tuple[Variable, ...] | None:
    """The variables that `names` remember, if any."""
    return names.variables if isinstance(names, Names) else None


def _by_variable(variables: Sequence[Variable], points: AnyArray) -> Iterable[tuple[Variable, Any]]:
    """Each variable's values at `points`. For NumPy's, its kind is widened until it holds them."""
    shapes = (variable.shape for variable in variables)
    for variable, values in zip(variables, split_by_shapes(points, shapes), strict=True):
        kind = variable.kind
        if kind != "f" and isinstance(values, np.ndarray) and not np.isin(values, (0, 1)).all():
            kind = "i" if (values == values.round()).all() else "f"
        yield variable._replace(kind=kind), values


def widened(names: tuple[str, ...] | None, points: np.ndarray) -> tuple[str, ...] | None:
    """`names`, with variables of kinds that can hold `points`."""
    variables = variables_of(names)
    if names is None or variables is None:
        return names
    return named(names, (variable for variable, _ in _by_variable(variables, points)))


def common_names(*given: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """The names of sample sets that are joined: the first that there are."""
    known = [names for names in given if names]
    first = known[0] if known else ()
    for names in known:
        if names != first:
            raise InputError(f"The columns {list(first)} and {list(names)} differ. Use the same.")
    return first or None


def promoted(names: tuple[str, ...] | None, other: Sequence[str] | None) -> tuple[str, ...] | None:
    """`widened` for traced points, which cannot be seen: to the kinds of `other`, or to floats."""
    variables = variables_of(names)
    if names is None or variables is None or other is None:
        return names
    theirs = {each.path: each.kind for each in variables_of(other) or ()}
    kinds = (max(kind, theirs.get(path, "f"), key="bif".index) for path, _, kind in variables)
    return named(names, (v._replace(kind=kind) for v, kind in zip(variables, kinds, strict=True)))


def numbered(dimension: int) -> tuple[str, ...]:
    """Names for columns that have none."""
    return tuple(f"x{column + 1}" for column in range(dimension))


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
    groups: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        groups.setdefault(split_name(name)[0], []).append(column)
    found = {}
    for variable, columns in groups.items():
        indices = [split_name(names[column])[1] for column in columns]
        ranks = {len(index) for index in indices}
        axes: list[Any] = [_positions(labels) for labels in zip(*indices, strict=False)]
        shape = [max(axis) + 1 for axis in axes if axis]
        if ranks == {len(shape)} and shape and math.prod(shape) == len(columns):
            found[variable] = np.empty(shape, int)
            found[variable][tuple(axes)] = columns
        else:
            found |= {names[column]: np.array(column) for column in columns}
    return found


def as_dict(names: Sequence[str] | None, points: AnyArray) -> dict[Any, Any]:
    """Points of shape (..., d) as a dict of variables of shape (..., *their shape)."""
    names = names or numbered(points.shape[-1])
    variables = variables_of(names)
    if variables is None:
        return {name: points[..., columns][()] for name, columns in _inferred(names).items()}
    result: dict[Any, Any] = {}
    for (path, _, kind), value in _by_variable(variables, points):
        if kind != "f":
            value = value.astype(bool if kind == "b" else int)
        branch = result
        for key in path[:-1]:
            branch = branch.setdefault(key, {})
        branch[path[-1]] = value[()]
    return result
