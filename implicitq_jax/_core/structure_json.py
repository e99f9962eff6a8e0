"""A pytree's structure as JSON, for rule files and run stores. docs/store.md has the format.

No code is stored, and no module is imported: a class is found by its name among those that the
program has already imported.
"""

import collections
import contextlib
import dataclasses
import functools
import json
import sys
from typing import Any

from .pytrees import Slot, Structure

SEQUENCES: dict[str, type] = {"list": list, "tuple": tuple}
MAPPINGS: dict[str, type] = {"dict": dict, "ordered dict": collections.OrderedDict}
_BUILT_IN = {kind: name for name, kind in (SEQUENCES | MAPPINGS).items()}


def _encoded(node: Any) -> Any:
    """A plain value as it is, and anything else as a list that begins with its kind."""
    kind = type(node)
    name = f"{kind.__module__}:{kind.__qualname__}"
    if node is None or isinstance(node, bool | int | float | str):
        return node
    if isinstance(node, Slot):
        return ["array", node.dtype, node.in_jax]
    if kind in SEQUENCES.values():
        return [_BUILT_IN[kind], *map(_encoded, node)]
    if kind in MAPPINGS.values():
        return [_BUILT_IN[kind], *map(_encoded, node.items())]
    if hasattr(kind, "_fields"):
        return ["named tuple", name, *map(_encoded, node)]
    if hasattr(kind, "tree_unflatten") and hasattr(kind, "tree_flatten"):
        children, static = node.tree_flatten()
        return ["node", name, _encoded(static), _encoded(tuple(children))]
    if dataclasses.is_dataclass(kind):
        fields = {each.name: getattr(node, each.name, None) for each in dataclasses.fields(kind)}
        return ["dataclass", name, _encoded(fields)]
    return ["code", name]


def _imported_class(name: str) -> Any:
    module, _, path = name.partition(":")
    found = functools.reduce(lambda at, key: vars(at)[key], path.split("."), sys.modules[module])
    if not isinstance(found, type):
        raise TypeError(f"{name} is no class")
    return found


def _instance(kind: str, cls: Any, parts: list[Any]) -> Any:
    if kind == "named tuple" and len(parts) == len(cls._fields):
        return tuple.__new__(cls, parts)
    if kind == "node":
        return cls.tree_unflatten(*parts)
    if kind == "dataclass" and dataclasses.is_dataclass(cls):
        # The constructor may take other arguments, as those of Equinox's layers do.
        instance = object.__new__(cls)  # type: ignore[arg-type]
        for field in dataclasses.fields(cls):
            object.__setattr__(instance, field.name, parts[0][field.name])
        return instance
    raise TypeError(f"{cls} is no {kind}")


def _decoded(encoded: Any) -> Any:
    if not isinstance(encoded, list):
        return encoded
    kind, *parts = encoded
    if kind == "array":
        return Slot(*parts)
    if kind in SEQUENCES | MAPPINGS:
        return (SEQUENCES | MAPPINGS)[kind](map(_decoded, parts))
    return _instance(kind, _imported_class(parts[0]), list(map(_decoded, parts[1:])))


def structure_text(structure: Structure) -> str:
    return json.dumps(_encoded(structure.template()))


def parsed_structure(text: str) -> Structure | None:
    """The inverse of `structure_text`, or None if the tree held code, or a class is not at hand."""
    with contextlib.suppress(LookupError, TypeError, ValueError, AttributeError):
        structure = Structure.of(_decoded(json.loads(text)))
        if len(structure.slots()) == text.count('["array", '):
            return structure
    return None
