"""Weighted statistics of values that have one leading entry per node."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core import AnyArray, InputError, namespace
from .._core.indexes import order_by_index
from .._core.labels import axes_of, is_labelled, matching_order
from .._core.pytrees import is_array, is_node, leading_length, unwrapped


def _with_common_labels(entries: Sequence[Any]) -> list[np.ndarray]:
    """Labelled arrays, each in the order of the first."""
    wanted = axes_of(entries[0], np.ndim(entries[0]))
    arrays = []
    for entry in entries:
        array = np.asarray(entry)
        for dim, (own, first) in enumerate(zip(axes_of(entry, array.ndim), wanted, strict=False)):
            if own.labels is not None and first.labels is not None and array.shape[dim] > 1:
                order = matching_order(own.labels, first.labels)
                if order is None and own.counts and first.counts:
                    continue
                if order is None:
                    cause = "The values have other labels or steps at each node."
                    raise InputError(f"{cause} Give them the same, or pass arrays.")
                array = array.take(order, dim)
        arrays.append(array)
    return arrays


def _is_pytree_of_values(values: Any, nodes: int) -> bool:
    """Whether each array has an entry per node. A sequence with an entry per node is none."""
    if isinstance(values, list | tuple):
        return len(values) != nodes and leading_length(values) == nodes
    return values is not None and is_node(values) and not isinstance(values, Mapping)


def statistic_of(
    statistic: Callable[..., AnyArray], weights: AnyArray, values: Any, rows: Any = None
) -> Any:
    """`statistic` of an array, of a list with one entry per node, or of each array of a pytree.

    Values whose index holds the nodes' `rows` are matched by it.
    """
    first = values[0] if isinstance(values, list | tuple) and values else None
    if _is_pytree_of_values(values, len(weights)):

        def of_leaf(leaf: Any) -> Any:
            return statistic_of(statistic, weights, leaf, rows) if is_array(leaf) else leaf

        return jax.tree.map(of_leaf, unwrapped(values))
    if isinstance(first, Mapping):
        values = {key: [entry[key] for entry in values] for key in first}
    if isinstance(values, Mapping):
        return {key: statistic_of(statistic, weights, each, rows) for key, each in values.items()}
    if is_labelled(first):
        values = _with_common_labels(values)
    elif is_labelled(values) and not isinstance(rows, jax.core.Tracer):
        order = order_by_index(values, [None if np.ndim(rows) != 1 else np.asarray(rows)])
        values = values if order is None else np.asarray(values)[order]
    leaves = [values] if hasattr(values, "shape") else jax.tree.leaves(values)
    xp = jnp if isinstance(weights, jax.core.Tracer) else namespace(*leaves)
    try:
        array = xp.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError("values must be numbers, of the same shape at every node.") from error
    if array.dtype.kind in "OSUM":
        raise InputError(f"values must be numbers, not {array.dtype}.")
    if array.shape[:1] != weights.shape:
        raise InputError(
            f"values has shape {array.shape}, but the weights have shape {weights.shape}. "
            "Give one leading entry per node; for a batch of rules, use jax.vmap."
        )
    weights = xp.asarray(weights)
    # A node without weight may be one whose run failed, and 0 · NaN is NaN.
    unused = (weights == 0).reshape(-1, *[1] * (array.ndim - 1))
    array = array.astype(xp.result_type(array, weights))
    with jax.default_matmul_precision("highest"):
        return statistic(weights, xp.where(unused & ~xp.isfinite(array), 0, array))[()]


def mean(weights: AnyArray, values: AnyArray) -> AnyArray:
    return namespace(values).tensordot(weights, values, axes=1)


def _deviations(weights: AnyArray, values: AnyArray) -> AnyArray:
    # Differences from one of the values are exactly zero where the values are constant.
    shifted = values - values[weights.argmax()][None]
    return shifted - mean(weights, shifted)[None]


def var(weights: AnyArray, values: AnyArray) -> AnyArray:
    """The variance Σ w |f − mean|², which positive weights keep from being negative."""
    deviations = _deviations(weights, values)
    return mean(weights, (deviations * deviations.conj()).real)


def std(weights: AnyArray, values: AnyArray) -> AnyArray:
    """The square root of the variance, with derivative zero where that is zero."""
    variance = var(weights, values)
    xp = namespace(values)
    return xp.where(variance == 0, 0, xp.sqrt(xp.where(variance == 0, 1, variance)))


def cov(weights: AnyArray, values: AnyArray) -> AnyArray:
    """The covariance of every entry of the values with every other."""
    deviations = _deviations(weights, values)
    flat = deviations.reshape(len(weights), -1)
    return ((weights[:, None] * flat).T @ flat.conj()).reshape(values.shape[1:] * 2)


def standardised(order: int, weights: AnyArray, values: AnyArray) -> AnyArray:
    """The mean of ((f − mean) / std)^order, which is NaN for a constant."""
    xp = namespace(values)
    spread = std(weights, values)
    scores = _deviations(weights, values) / xp.where(spread == 0, 1, spread)[None]
    return xp.where(spread == 0, np.nan, mean(weights, scores**order))
