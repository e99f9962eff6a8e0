"""A `Pytree` as a table of samples, and advice for a bare container that may be meant as one."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core import AnyArray, Input, InputError, listing, named, namespace, warn
from .._core.names import check_same_constants
from .._core.pytrees import (
    Pytree,
    Slot,
    dissected,
    dotted,
    is_array,
    is_node,
    leading_length,
    rooted,
)
from .._core.schema import Variable, inputs_of, schema_of, widest
from .._core.structured import ROOT
from .checks import check_local
from .fields import Field, kind_of
from .samples import Choice, Samples

ADVICE = "If the first axis of every array counts the draws, pass iq.Pytree(samples)."


def _slot_for(leaf: Any) -> Slot | None:
    if not is_array(leaf):
        return None
    check_local("samples", leaf)
    if not any(_has_type(leaf, kind) for kind in (jnp.floating, jnp.integer, jnp.bool_)):
        raise InputError(f"A Pytree holds real numbers, not {leaf.dtype}. Convert that array.")
    return Slot.of(leaf)


def _has_type(leaf: Any, kind: type) -> bool:
    return isinstance(leaf.dtype, np.dtype) and jnp.issubdtype(leaf.dtype, kind)


def _check_leaves(tree: Any) -> None:
    """Refuse what would be taken for a constant, though it is likely meant as samples."""
    for path, leaf in jax.tree.leaves_with_path(tree):
        in_list = path and isinstance(path[-1], jax.tree_util.SequenceKey)
        if not is_array(leaf) and (hasattr(leaf, "shape") or (in_list and type(leaf) is float)):
            place = f"The Pytree has a {type(leaf).__name__} at {jax.tree_util.keystr(path)}"
            raise InputError(f"{place}. Give the draws of each variable as one array.")


def _columns(array: Any) -> Any:
    """`array` with a row per draw. Half precision becomes float32, which NumPy can compute in."""
    if np.ma.isMaskedArray(array):
        array = np.ma.filled(array.astype(float), np.nan)
    elif not isinstance(array, jax.core.Tracer):
        array = np.asarray(array)
    half = _has_type(array, jnp.floating) and array.dtype.itemsize < 4
    array = array.astype(np.float32) if half else array
    return array.reshape(len(array), math.prod(array.shape[1:]))


def from_pytree(given: Pytree, choice: Choice) -> Samples:
    """The samples, with names that remember the structure."""
    _check_leaves(given.tree)
    arrays, paths, structure = dissected(given.tree, _slot_for)
    fields = [Field(rooted(path, ROOT), array) for path, array in zip(paths, arrays, strict=True)]
    if leading_length(arrays) is None:
        shapes = listing([f"{dotted(each.path)}: {each.values.shape}" for each in fields])
        cause = f"The Pytree has the arrays {shapes}" if fields else "The Pytree has no array"
        raise InputError(f"{cause}. Each array needs one leading entry per draw.")
    inputs = [Input(name, kind_of(each.values)) for each in fields for name in each.names()]
    whole = choice.asked() in ([], [each.name for each in inputs])
    if not whole or isinstance(choice.weights, str):
        remedy = "Leave the other arrays out of the tree, and give the weights as an array."
        raise InputError(f"A Pytree is used whole, so no column can be chosen. {remedy}")
    variables = [Variable(each.path, each.values.shape[1:]) for each in fields]
    columns = list(map(_columns, arrays))
    values = namespace(*columns).concatenate(columns, axis=1)
    return Samples(values, named(inputs, variables, structure))


def check_like_first(first: Sequence[str] | None, names: Sequence[str] | None) -> None:
    """Refuse a batch that does not fit the first one's structure, which all the points get."""
    if schema_of(first).structure in (None, schema_of(names).structure):
        return
    check_same_constants(first, names)
    for own, other in zip(inputs_of(first), inputs_of(names), strict=False):
        if widest([own.kind, other.kind]) != own.kind:
            cause = f"{own.name} has a narrower type of number in the first batch"
            raise InputError(f"{cause}. Give it the same type in all.")


def _could_be_pytree(data: Any) -> bool:
    """Whether `iq.Pytree(data)` would be samples, and `data` is not made of those already."""
    with contextlib.suppress(TypeError, ValueError):  # JAX cannot sort a dict's mixed keys.
        wrapped = jax.tree.leaves(data, is_leaf=lambda node: isinstance(node, Pytree))
        bare = is_node(data) and not any(isinstance(each, Pytree) for each in wrapped)
        return bare and leading_length(data) is not None
    return False


@contextlib.contextmanager
def advising_pytree(data: Any) -> Iterator[None]:
    """Add the advice to an error about the form of `data`, if `Pytree` would take them."""
    try:
        yield
    except InputError as error:
        if ADVICE in str(error) or isinstance(data, Mapping) or not _could_be_pytree(data):
            raise
        raise InputError(f"{error} {ADVICE}") from error


def without_rounded_integers(names: Sequence[str] | None, points: AnyArray) -> AnyArray:
    """`points` with NaN for any integer of a `Pytree` that their type may have rounded."""
    inputs, _, structure = schema_of(names)
    if structure is None or inputs is None:
        return points
    integers = np.array([each.kind == "i" for each in inputs])
    rounded = integers[None] & (abs(points) * jnp.finfo(points.dtype).eps >= 2)
    return jnp.where(rounded, jnp.nan, points)


def warn_of_layers(batches: Any) -> None:
    """Warn if a list is stacked as batches, though it has the look of a network's layers."""
    if not isinstance(batches, list | tuple) or len(batches) < 2 or not _could_be_pytree(batches):
        return
    shapes = [list(map(np.shape, jax.tree.leaves(batch))) for batch in batches]
    stackable = all(each == shapes[0] for each in shapes)
    first = jax.tree.leaves(batches[0])
    has_matrix = isinstance(batches[0], Mapping) and any(np.ndim(leaf) > 1 for leaf in first)
    if stackable and (has_matrix or any(isinstance(leaf, jax.Array) for leaf in first)):
        warn(
            f"The list is read as {len(batches)} batches of {leading_length(batches)} samples, and "
            f"stacked. {ADVICE} If they are batches, a function that returns the list says so."
        )
