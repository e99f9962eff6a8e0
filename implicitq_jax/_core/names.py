"""Column names, and the way back from a flat point to the variables that it came from."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .arrays import AnyArray
from .errors import InputError

_ELEMENT = re.compile(r"(.+?)(?:\[(.+)\]|\.(\d+(?:\.\d+)*))")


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


def _values(variables: Sequence[Variable], points: AnyArray) -> list[AnyArray]:
    """Each variable at points of shape (..., d), in shape (..., *its shape)."""
    values, start = [], 0
    for variable in variables:
        end = start + math.prod(variable.shape)
        values.append(points[..., start:end].reshape(points.shape[:-1] + variable.shape))
        start = end
    return values


def _kind(values: np.ndarray, kind: str) -> str:
    """`kind`, or the narrowest wider one that holds `values`."""
    if kind == "f" or (values != values.round()).any():
        return "f"
    return kind if np.isin(values, (0, 1)).all() else "i"


def widened(names: tuple[str, ...] | None, points: np.ndarray) -> tuple[str, ...] | None:
    """`names`, with variables of kinds that can hold `points`."""
    variables = variables_of(names)
    if names is None or variables is None:
        return names
    pairs = zip(variables, _values(variables, points), strict=True)
    return named(names, (each._replace(kind=_kind(values, each.kind)) for each, values in pairs))


def common_names(*given: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """The names of sample sets that are joined: the first that there are."""
    known = [names for names in given if names]
    for names in known:
        if names != known[0]:
            raise InputError(
                f"The columns {list(known[0])} and {list(names)} differ. Use the same."
            )
    return known[0] if known else None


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
    for (path, _, kind), value in zip(variables, _values(variables, points), strict=True):
        # JAX values may be traced, so only NumPy's can be checked.
        kind = _kind(value, kind) if isinstance(value, np.ndarray) else kind
        if kind != "f":
            value = value.astype(bool if kind == "b" else int)
        branch = result
        for key in path[:-1]:
            branch = branch.setdefault(key, {})
        branch[path[-1]] = value[()]
    return result
