"""Column names, and the way back from a flat point to the variables that it came from."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .arrays import AnyArray

Variable = tuple[Sequence[Any], Sequence[int], str]
"""Its keys in a nested dict, its shape, and the kind of its dtype."""

_ELEMENT = re.compile(r"(.+?)(?:\[(.+)\]|\.(\d+(?:\.\d+)*))")


class Names(tuple[str, ...]):
    """Names that remember the `variables` whose elements they are, in order."""

    variables: Sequence[Variable] | None = None


def named(names: Iterable[str], variables: Sequence[Variable] | None) -> Names:
    """`names` with their `variables`."""
    result = Names(names)
    result.variables = variables
    return result


def numbered(dimension: int) -> tuple[str, ...]:
    """Names for columns that have none."""
    return tuple(f"x{column + 1}" for column in range(dimension))


def split(name: str) -> tuple[str, tuple[str, ...]]:
    """The variable and the index in `theta[1,2]` or Stan's `theta.1.2`."""
    if not (match := _ELEMENT.fullmatch(name)) or match[1].endswith(" "):
        return name, ()
    return match[1], tuple(
        match[2].replace(", ", ",").split(",") if match[2] else match[3].split(".")
    )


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
        groups.setdefault(split(name)[0], []).append(column)
    found = {}
    for variable, columns in groups.items():
        indices = [split(names[column])[1] for column in columns]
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
    variables = getattr(names, "variables", None)
    if variables is None:
        return {name: points[..., columns][()] for name, columns in _inferred(names).items()}
    result: dict[Any, Any] = {}
    start = 0
    for path, shape, kind in variables:
        end = start + math.prod(shape)
        value, start = points[..., start:end].reshape(*points.shape[:-1], *shape, 1)[..., 0], end
        if kind != "f" and (not isinstance(value, np.ndarray) or (value == value.round()).all()):
            value = value.astype(bool if kind == "b" else int)
        branch = result
        for key in path[:-1]:
            branch = branch.setdefault(key, {})
        branch[path[-1]] = value[()]
    return result
