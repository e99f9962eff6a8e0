"""Points in the form that their samples had, and the way back to coordinates."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from .arrays import AnyArray, namespace, split_by_shapes
from .errors import InputError, listing
from .pytrees import Pytree, Slot, dissected, dotted, is_array, rooted, unwrapped
from .schema import Schema, schema_of, with_labels, without_labels

ROOT = "x"  # The name of a pytree whose own keys are numbers.


def in_structure(schema: Schema, points: AnyArray, own_types: bool = True) -> Any:
    """Points of shape (..., d) as the pytree of the `schema`, or as they are if it has none.

    Without `own_types`, arrays of floats keep the type of the `points`.
    """
    if schema.structure is None:
        return points
    arrays = split_by_shapes(points, (each.shape for each in schema.variables or ()))
    pairs = zip(schema.structure.slots(), arrays, strict=True)
    return schema.structure.filled(
        slot.converted(array) if own_types or np.dtype(slot.dtype).kind in "iub" else array
        for slot, array in pairs
    )


def as_given(names: Sequence[str] | None, points: np.ndarray) -> Any:
    """`points` as a model gets them: a pytree, an array with labels, or an array of numbers."""
    return in_structure(schema_of(names), with_labels(names, points))


def as_coordinates(names: Sequence[str] | None, given: Any) -> Any:
    """The inverse of `as_given`. Points in any other form are left as they are."""
    schema = schema_of(names)
    if schema.structure is None:
        return without_labels(names, given)
    wanted = {dotted(each.path): each.shape for each in schema.variables or ()}
    found = dissected(unwrapped(given), lambda leaf: None if callable(leaf) else Slot())
    arrays = dict(zip((dotted(rooted(p, ROOT)) for p in found.paths), found.arrays, strict=True))
    parts = [_raveled(arrays.get(name), shape) for name, shape in wanted.items()]
    if all(part is not None for part in parts) and len({part.shape[:-1] for part in parts}) == 1:
        return namespace(*parts).concatenate(parts, axis=-1)
    if isinstance(given, Pytree) or (wanted.keys() & arrays.keys() and not is_array(given)):
        shapes = listing([f"{name}: {shape}" for name, shape in wanted.items()])
        remedy = "Give arrays and not lists, with the same leading axis for several points."
        raise InputError(f"A point of these samples has the arrays {shapes}. {remedy}")
    return given


def _raveled(leaf: Any, shape: tuple[int, ...]) -> AnyArray:
    """`leaf` with its last axes as one, or None if they do not have this `shape`."""
    array = namespace(leaf).asarray(leaf)
    leading = array.shape[: max(0, array.ndim - len(shape))]
    if leaf is None or array.shape != leading + shape:
        return None
    return array.reshape(*leading, int(np.prod(shape)))


@dataclasses.dataclass(frozen=True)
class OfPytree:
    """A `function` of pytrees, as one of their coordinates, in whatever precision those have."""

    function: Callable[..., Any]
    schema: Schema

    def __call__(self, *points: jax.Array) -> Any:
        return self.function(*(in_structure(self.schema, x, own_types=False) for x in points))
