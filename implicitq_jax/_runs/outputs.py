"""A model's output, which is a number, an array or a pytree of those, as one flat vector."""

import contextlib
import decimal
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._core import InputError, listing
from .._core.arrays import split_by_shapes
from .._core.labels import Axis, axes_of
from .._core.pytrees import Pytree, is_node, unwrapped
from .structures import nested, unnested

Layout = tuple[tuple[str | None, tuple[int, ...]], ...]
"""The key and the shape of each part. An output that is not a dict has the one key None."""

Axes = tuple[tuple[Axis, ...], ...]
"""The axes of each part of a layout, or nothing if none has a name or labels."""


class NestedLayout(tuple[tuple[str | None, tuple[int, ...]], ...]):
    """The layout of a pytree, which remembers its `structure`. It compares as a tuple."""

    structure: str


def with_structure(layout: Layout, structure: str | None) -> Layout:
    if structure is None:
        return layout
    layout = NestedLayout(layout)
    layout.structure = structure
    return layout


def structure_of(layout: Layout) -> str | None:
    return layout.structure if isinstance(layout, NestedLayout) else None


class UnsupportedOutputError(InputError):
    """The model gave a type that no run of it could make usable."""


class Part(NamedTuple):
    """One array of an output, with an axis for each of its dimensions."""

    values: np.ndarray
    axes: tuple[Axis, ...] = ()


Parts = dict[str | None, Part]


class Flat(NamedTuple):
    """An output as one vector of `values`, and the `layout` that restores it."""

    layout: Layout
    values: np.ndarray


def _array(part: Any) -> np.ndarray:
    """`part` as an array, with NaN for what is masked or None."""
    if np.ma.isMaskedArray(part) and part.dtype.kind in "fiub":
        return np.ma.filled(part.astype(float), np.nan)
    array = np.asarray(part)
    if array.dtype.kind == "V" and jnp.issubdtype(array.dtype, jnp.floating):  # As bfloat16 is.
        return array.astype(float)
    if array.dtype != object:
        return array
    entries = [np.nan if type(e).__name__ in ("NoneType", "NAType") else e for e in array.flat]
    real = all(isinstance(each, numbers.Real | decimal.Decimal | np.bool_) for each in entries)
    return np.array(entries, float).reshape(array.shape) if real else array


def _is_leaf(node: Any) -> bool:
    return hasattr(node, "__array__") or not is_node(node)


def _stacks(node: Any) -> bool:
    """Whether `node` is one array: a leaf, or a sequence that NumPy makes an array of numbers."""
    if not isinstance(node, list | tuple):
        return _is_leaf(node)
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        return _array(node).dtype != object
    return False


def _by_key(output: Any) -> tuple[dict[Any, Any], str | None]:
    """The arrays of `output`, and its structure if it is neither an array nor a dict of arrays."""
    wrapped = isinstance(output, Pytree)
    is_array = _is_leaf if wrapped else _stacks
    output = unwrapped(output)
    if isinstance(output, Mapping):
        named = all(isinstance(key, str) for key in output)
        if not (named or wrapped):
            keys = listing(list(output))
            raise UnsupportedOutputError(f"The keys of the output must be strings, not {keys}.")
        # In a `Pytree` that has arrays, None is an empty branch. Elsewhere it stands for NaN.
        given = [part for part in output.values() if part is not None]
        has_empty_branch = wrapped and 0 < len(given) < len(output)
        if named and not has_empty_branch and all(map(is_array, given)):
            return dict(output), None
    if output is None or is_array(output):
        return {None: output}, None
    return unnested(output, is_array)


class Output(NamedTuple):
    """What a run gave. A result file is kept whole, even if parts are empty or not finite."""

    parts: Parts
    from_file: bool = False
    notices: Sequence[str] = ()  # What was assumed in reading it.
    structure: str | None = None  # How the parts of a pytree are nested.

    @classmethod
    def of(cls, output: Any) -> "Output":
        if isinstance(output, Output):
            return output
        problem = "The model's output must be a real number, an array, or a pytree of those"
        try:
            given, structure = _by_key(output)
            arrays = {key: _array(part) for key, part in given.items()}
        except UnsupportedOutputError:
            raise
        except (TypeError, ValueError, OverflowError) as error:
            raise UnsupportedOutputError(f"{problem}, not {output!r:.80}.") from error
        if not all(array.dtype.kind in "fiub" for array in arrays.values()):
            raise UnsupportedOutputError(f"{problem}, not {output!r:.80}.")
        if not arrays or not all(array.size for array in arrays.values()):
            raise InputError(f"{problem}, not {output!r:.80}.")
        # The values are copied, since a model may return the same buffer every time.
        parts = (Part(np.array(a, float), axes_of(given[k], a.ndim)) for k, a in arrays.items())
        return cls(dict(zip(arrays, parts, strict=True)), structure=structure)

    @classmethod
    def like(cls, output: Any, layout: Layout | None) -> "Output":
        """`output` with its sequences stacked or kept apart, as in the `layout` of earlier runs."""
        found = cls.of(output)
        if layout is None or isinstance(output, Output) or found.fits(layout):
            return found
        with contextlib.suppress(InputError):
            other = cls.of(unwrapped(output) if isinstance(output, Pytree) else Pytree(output))
            return other if other.fits(layout) else found
        return found

    def fits(self, layout: Layout) -> bool:
        return shape_of(layout_of(self.parts)) == shape_of(layout)


def layout_of(parts: Parts) -> Layout:
    return tuple((key, part.values.shape) for key, part in parts.items())


def axes_in(parts: Parts) -> Axes:
    axes = tuple(part.axes for part in parts.values())
    telling = (a.name or a.tabular or a.labels is not None for each in axes for a in each)
    return axes if any(telling) else ()


def joined(parts: Parts) -> np.ndarray:
    return np.concatenate([part.values.ravel() for part in parts.values()], dtype=np.float64)


def split(layout: Layout, vector: np.ndarray, axes: Axes) -> Parts:
    """The inverse of `joined`."""
    arrays = split_by_shapes(vector, (shape for _, shape in layout))
    axes = axes or tuple((Axis(),) * len(shape) for _, shape in layout)
    return dict(zip((key for key, _ in layout), map(Part, arrays, axes), strict=True))


def flatten(output: Any) -> Flat:
    """A statistic that is shaped like the output, as one vector."""
    parts = Output.of(Pytree(output)).parts
    return Flat(layout_of(parts), joined(parts))


def unflatten(layout: Layout, vectors: np.ndarray) -> Any:
    """The inverse of `flatten`, along the last axis of `vectors`."""
    arrays = split_by_shapes(vectors, (shape for _, shape in layout))
    parts = {key: array[()] for (key, _), array in zip(layout, arrays, strict=True)}
    return shaped(layout, parts)


def shaped(layout: Layout, parts: Mapping[str | None, Any]) -> Any:
    """Something for each key of `layout`, in the structure of the output."""
    structure = structure_of(layout)
    return parts.get(None, parts) if structure is None else nested(structure, parts)


def shape_of(layout: Layout | None) -> frozenset[tuple[str | None, tuple[int, ...]]]:
    """The keys and shapes of `layout`, in a form that ignores the order of the keys."""
    return frozenset(layout or ())


def shape_text(layout: Layout) -> str:
    return f"{dict(layout).get(None, dict(layout))!s:.200}"
