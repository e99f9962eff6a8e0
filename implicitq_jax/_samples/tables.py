"""Any table in memory as one array with its weights, for eager and for traced use."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core import Input, InputError, RowError, WeightedPoints, namespace, numbered
from .._core.schema import categories_of, decoded, indicator_values, schema_of
from .checks import as_rows, check_weight_shape, lazy_numbers, numbers
from .columns import select_columns
from .fields import (
    Field,
    Fields,
    Owner,
    column_cells,
    column_values,
    columns_of,
    kind_of,
    names_with_variables,
)
from .labels import categorical, has_labels, labels_in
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


def _indicators(owner: Owner, name: str, reason: str) -> tuple[Input, np.ndarray]:
    """The input of a column of labels, and a row of values for each of its indicators."""
    labels = labels_in(column_cells(owner), name)
    if None in labels:
        problem = f", column {name!r}: the label is missing. Drop or repair that row."
        raise RowError("The samples", labels.tolist().index(None), problem)
    category = categorical(name, labels, len(labels), reason, "The samples")
    return category, indicator_values(category, labels).T


def _as_fields(values: Any, names: Any) -> Fields:
    """The inputs of an array, from which some are to be chosen."""
    if schema_of(names).inputs is None:
        names = names or numbered(values.shape[1])
        return Fields([Field((name,), values[:, k]) for k, name in enumerate(names)], flat=True)
    labelled = {each.name for each in categories_of(names)}
    columns = decoded(names, np.asarray(values)).items()
    return Fields([Field((name,), each, None, name in labelled) for name, each in columns], True)


def _arrange(table: Fields, choice: Choice) -> tuple[Any, Any, Choice]:
    """The chosen columns as one array, their names, and `choice` with named weights looked up."""
    names, owners, unusable = columns_of(table, "The samples")
    chosen, weight = select_columns(names, unusable, choice, "The samples")
    if weight is not None:
        choice = choice._replace(weights=column_values(owners[weight], names[weight]))
    inputs: list[Input] = []
    columns: list[Any] = []
    for place in chosen:
        if has_labels(unusable, place):
            category, indicators = _indicators(owners[place], names[place], unusable[place])
            inputs.append(category)
            columns.extend(indicators)
        else:
            inputs.append(Input(names[place], kind_of(owners[place][0].values)))
            columns.append(column_values(owners[place], names[place]))
    columns = [c if isinstance(c, jax.core.Tracer) else np.asarray(c) for c in columns]
    values = namespace(*columns).stack(columns, axis=1)
    return values, names_with_variables(inputs, table), choice


def _unpack(data: Any, choice: Choice, convert: Callable[[Any], Any]) -> Samples:
    """Any table with its chosen columns and weights, unchecked. `convert` makes a 2-D array."""
    names, rows, extent = None, None, 0
    chains: tuple[int, ...] = ()
    if isinstance(data, Samples):
        if choice.weights is None:
            choice = Choice.of(data.weights, data.log_weights, choice.columns)
        rows, extent, chains = data.rows, data.extent, data.chains
        data, names = data.values, data.names
    reader = fields_reader(data)
    if reader:
        table = reader()
        data, names, choice = _arrange(table, choice)
        chains = table.chains
    elif choice.columns is not None or isinstance(choice.weights, str):
        data, names, choice = _arrange(_as_fields(convert(data), names), choice)
    values = convert(data)
    weights = choice.weights.to_numpy() if hasattr(choice.weights, "to_numpy") else choice.weights
    # Weights of a posterior may come in its shape, (chains, draws).
    if reader and getattr(weights, "ndim", 1) == 2 and weights.size == len(values):
        weights = weights.reshape(-1)
    return choice.weigh(Samples(values, names, rows=rows, extent=extent, chains=chains), weights)


def _numpy_rows(data: Any) -> np.ndarray:
    return as_rows("samples", lazy_numbers("samples", data))


def as_samples(data: Any, choice: Choice) -> Samples:
    """`data` and its weights with checked shapes. Their values are checked as they are read."""
    samples = _unpack(data, choice, _numpy_rows)
    choice = Choice.of(samples.weights, samples.log_weights)
    if choice.weights is None:
        return samples
    weights = lazy_numbers("weights", choice.weights)
    check_weight_shape(weights, len(samples))
    return choice.weigh(samples, weights)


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
    table = _unpack(data, Choice.of(*choice), _jax_rows)
    given = Choice.of(table.weights, table.log_weights)
    points, weights, logs = table.values, given.weights, given.logs
    log_unit: Any = 0.0
    if logs:
        log_unit = jax.lax.stop_gradient(jnp.nan_to_num(jnp.max(jnp.asarray(weights)), neginf=0))
        weights = jnp.exp(jnp.asarray(weights) - log_unit)
    weights = jnp.ones_like(points[:, 0]) if weights is None else jnp.asarray(weights, points.dtype)
    weights = weights[None] if not weights.ndim and len(points) == 1 else weights
    check_weight_shape(weights, len(points))
    rows = jnp.arange(len(points)) if table.rows is None else jnp.asarray(table.rows)
    samples = WeightedPoints(points, weights, rows, extent=table.extent, log_unit=log_unit)
    return samples.astype(points.dtype, jnp), table.names
