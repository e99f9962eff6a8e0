"""Any table in memory as one array with its weights, for eager and for traced use."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core import InputError, WeightedPoints, namespace, numbered
from .checks import as_rows, check_weight_shape, lazy_numbers, numbers
from .columns import select_columns
from .fields import Field, Fields, column_values, columns_of, names_with_variables
from .objects import fields_reader
from .samples import Choice, Samples


def is_table(data: Any, depth: int = 2) -> bool:
    """Whether `data` is whole, rather than batches. Lists are, if nested at most `depth` deep."""
    if isinstance(data, Samples) or hasattr(data, "shape") or fields_reader(data):
        return True
    if not isinstance(data, list | tuple):
        return isinstance(data, range) or not (isinstance(data, Iterable) or callable(data))
    first = data[0] if data else 0
    pair = type(first) is tuple and first and np.ndim(first[0])  # A batch and its weights.
    if pair or isinstance(first, Samples) or fields_reader(first):
        return False
    return np.ndim(first) < depth


def _arrange(table: Fields, choice: Choice) -> tuple[Any, Any, Choice]:
    """The chosen columns as one array, their names, and `choice` with named weights looked up."""
    names, owners, unusable = columns_of(table, "The samples")
    chosen, weight = select_columns(names, unusable, choice, "The samples")
    if weight is not None:
        choice = choice._replace(weights=column_values(owners[weight], names[weight]))
    columns = [column_values(owners[place], names[place]) for place in chosen]
    columns = [c if isinstance(c, jax.core.Tracer) else np.asarray(c) for c in columns]
    values = namespace(*columns).stack(columns, axis=1)
    return values, names_with_variables([names[place] for place in chosen], table), choice


def _unpack(data: Any, choice: Choice, convert: Callable[[Any], Any]) -> tuple[Any, Any, Choice]:
    """The values of any table, their names, and the weights. `convert` makes a 2-D array."""
    names = None
    if isinstance(data, Samples):
        if choice.weights is None:
            choice = Choice.of(data.weights, data.log_weights, choice.columns)
        data, names = data.values, data.names
    reader = fields_reader(data)
    if reader:
        data, names, choice = _arrange(reader(), choice)
    elif choice.columns is not None or isinstance(choice.weights, str):
        values = convert(data)
        labels = names or numbered(values.shape[1])
        fields = [Field((name,), values[:, place]) for place, name in enumerate(labels)]
        data, names, choice = _arrange(Fields(fields, flat=True), choice)
    values = convert(data)
    weights = choice.weights.to_numpy() if hasattr(choice.weights, "to_numpy") else choice.weights
    # Weights of a posterior may come in its shape, (chains, draws).
    if reader and getattr(weights, "ndim", 1) == 2 and weights.size == len(values):
        weights = weights.reshape(-1)
    return values, names, choice._replace(weights=weights)


def _numpy_rows(data: Any) -> np.ndarray:
    return as_rows("samples", lazy_numbers("samples", data))


def as_samples(data: Any, choice: Choice) -> Samples:
    """`data` and its weights with checked shapes. Their values are checked as they are read."""
    values, names, choice = _unpack(data, choice, _numpy_rows)
    weights = choice.weights
    if weights is not None:
        weights = lazy_numbers("weights", weights)
        check_weight_shape(weights, len(values))
    rows, extent = (data.rows, data.extent) if isinstance(data, Samples) else (None, 0)
    return choice.weigh(Samples(values, names, rows=rows, extent=extent), weights)


def _jax_rows(data: Any) -> jax.Array:
    is_array = hasattr(data, "dtype")
    if not is_array and not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(data)):
        data = numbers("samples", data)
    points = as_rows("samples", jnp.asarray(data))
    if jnp.iscomplexobj(points):
        raise InputError("The samples are complex. Give real and imaginary parts as columns.")
    # Half precision has no factorisations, and too few digits for a rule.
    return points.astype(jnp.promote_types(jnp.result_type(points, 1.0), jnp.float32))


def traced_samples(data: Any, *choice: Any) -> tuple[WeightedPoints, Any]:
    """`data` as JAX arrays, and its names. `choice` is as for `Choice.of`.

    Only shapes and types can be checked here.
    """
    points, names, (_, weights, logs) = _unpack(data, Choice.of(*choice), _jax_rows)
    log_unit: Any = 0.0
    if logs:
        log_unit = jax.lax.stop_gradient(jnp.nan_to_num(jnp.max(jnp.asarray(weights)), neginf=0))
        weights = jnp.exp(jnp.asarray(weights) - log_unit)
    weights = jnp.ones_like(points[:, 0]) if weights is None else jnp.asarray(weights, points.dtype)
    weights = weights[None] if not weights.ndim and len(points) == 1 else weights
    check_weight_shape(weights, len(points))
    rows, extent = jnp.arange(len(points)), len(points)
    if isinstance(data, Samples) and data.rows is not None:
        rows, extent = jnp.asarray(data.rows), data.extent
    samples = WeightedPoints(points, weights, rows, extent=extent, log_unit=log_unit)
    return samples.astype(points.dtype, jnp), names
