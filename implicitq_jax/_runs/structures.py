"""The nesting of an output that is more than an array or a dict of arrays.

A run holds its structure as text, so that a store can keep it. Its arrays are the parts of a flat
dict, whose keys are their paths joined by dots.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from .._core import InputError, warn
from .._core.pytrees import Slot, Structure, dissected, dotted, rooted
from .._core.structure_json import parsed_structure, structure_text

ROOT = "output"  # The name of a pytree whose own keys are numbers.

# The structures that this process has met, by their text. Not all can be rebuilt from that.
_known: dict[str, Structure] = {}


@functools.lru_cache(maxsize=8)
def _text(structure: Structure) -> str:
    return structure_text(structure)


def _slot_for(leaf: Any) -> Slot | None:
    return None if callable(leaf) else Slot()


def unnested(tree: Any, is_leaf: Callable[[Any], bool] | None) -> tuple[dict[str, Any], str]:
    """The arrays of `tree` by their paths, and the text of its structure."""
    arrays, paths, structure = dissected(tree, _slot_for, is_leaf)
    by_path = {dotted(rooted(path, ROOT)): each for path, each in zip(paths, arrays, strict=True)}
    if len(by_path) < len(arrays):
        raise InputError("Two arrays of the output have the same path. Use keys without dots.")
    _known[_text(structure)] = structure
    return by_path, _text(structure)


def nested(text: str, parts: Mapping[Any, Any]) -> Any:
    """The inverse of `unnested`. If the structure cannot be rebuilt, the `parts` stay a dict."""
    structure = _known.get(text) or parsed_structure(text)
    if structure is None:
        warn(
            "The stored outputs hold a function, or a class that has not been imported, so their "
            "statistics come as a dict by path. Import that class first, or make one more run."
        )
    whole = structure is not None and len(structure.slots()) == len(parts)
    return structure.filled(parts.values()) if structure and whole else parts
