"""Any table in memory as one array with its weights, for eager and for traced use."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._core import InputError, RowError, WeightedPoints, input_names, namespace, numbered, warn
from .._core.pytrees import Pytree
from .._core.schema import Input, categories_of, decoded, indicator_values, schema_of
from .advice import advice_in_memory
from .alignment import aligned_leaves, along_dimensions, has_dimensions, has_index, in_order_of
from .chains import past_burn_in
from .checks import as_rows, check_local, check_weight_shape, lazy_numbers, numbers
from .columns import categorical_input, has_labels, indices_by_name
from .fields import Column, Field, Fields, columns_of, kind_of, names_with_variables
from .formats.table import table_of
from .objects import fields_reader, is_xarray, sample_template
from .pytrees import advising_pytree, from_pytree, without_rounded_integers
from .samples import Choice, Recognition, Samples
from .selection import Selector


def is_table(data: Any, depth: int = 2) -> bool:
    """Whether `data` is one table and not batches. A list is, if nested at most `depth` deep."""
    if isinstance(data, Samples | Pytree) or hasattr(data, "shape") or fields_reader(data):
        return True
    if not isinstance(data, list | tuple):
        return isinstance(data, range) or not (isinstance(data, Iterable) or callable(data))
    first = data[0] if data else 0
    # A batch and its weights are a pair.
    pair = type(first) is tuple and first and (isinstance(first[0], Pytree) or np.ndim(first[0]))
    if pair or isinstance(first, Samples | Pytree) or fields_reader(first):
        return False
    return np.ndim(first) < depth


def weights_by_label(weights: Any, data: Any) -> Any:
    """`weights` in the order of the samples `data`, if both have labels."""
    if not has_index(weights) and not has_dimensions(weights):
        return weights
    if is_xarray(data):
        like, along = sample_template(data)
        if has_index(weights) and weights.ndim == 1 and set(weights.index.names) <= set(along):
            weights = weights.to_xarray()
        # Weights whose dimensions have other names, such as dim_0, can only go by position.
        if has_dimensions(weights) and {*along, *like.coords} & {*weights.dims, *weights.coords}:
            return along_dimensions(weights, like, along)
    elif has_index(data) and (has_index(weights) or weights.ndim == 1):
        series = weights if has_index(weights) else weights.to_series()
        return in_order_of(series, data.index, "the weights")
    elif isinstance(data, Mapping):
        return aligned_leaves([*data.values(), weights])[-1]
    return weights


def _flat_weights(weights: Any, table: Fields | None, count: int) -> Any:
    """A posterior's weights may come in its shape, (chains, draws) or (draws, chains)."""
    weights = weights.to_numpy() if hasattr(weights, "to_numpy") else weights
    if table is None or getattr(weights, "ndim", 1) != 2 or weights.size != count:
        return weights
    by_chain, by_draw = (length == len(table.chains) for length in weights.shape)
    if by_draw and (table.steps_first or not by_chain):
        weights = weights.T
    return weights.reshape(-1)


def _indicators(column: Column, reason: str) -> tuple[Input, np.ndarray]:
    """The input for a column of labels, and a row of values for each of its indicators."""
    labels = column.labels()
    if None in labels:
        problem = f", column {column.name!r}: the label is missing. Drop or repair that row."
        raise RowError("The samples", labels.tolist().index(None), problem)
    category = categorical_input(column.name, labels, len(labels), reason, "The samples")
    return category, indicator_values(category, labels).T


def _as_fields(values: Any, names: tuple[str, ...] | None) -> Fields:
    """The inputs of an array as variables, so that some of them can be chosen."""
    if schema_of(names).inputs is None:
        names = names or numbered(values.shape[1])
        return Fields([Field((name,), values[:, k]) for k, name in enumerate(names)], flat=True)
    labelled = {each.name for each in categories_of(names)}
    columns = decoded(names, np.asarray(values)).items()
    fields = [Field((name,), each, categorical=name in labelled) for name, each in columns]
    return Fields(fields, flat=True)


class Stacked(NamedTuple):
    """`samples`, the `table` that they came from, and the column that numbers their chains."""

    samples: Samples
    table: Fields | None = None
    chain_column: np.ndarray | None = None


def _concrete(column: Any) -> Any:
    check_local("samples", column)
    return column if isinstance(column, jax.core.Tracer) else np.asarray(column)


def _from_fields(given: Fields, choice: Choice, convert: Callable[[Any], Any]) -> Stacked:
    """The chosen columns as one array, with their weights if those are a column too."""
    selection = Selector(table_of(given, "The samples"), choice).select()
    table = selection.table.fields or given
    columns, unusable = columns_of(table, "The samples")
    columns = [each._replace(name=selection.table.names[k]) for k, each in enumerate(columns)]
    inputs = []
    coordinates: list[Any] = []
    numeric = {}
    for index in selection.dimensions:
        column = columns[index]
        if has_labels(unusable, index):
            category, indicators = _indicators(column, unusable[index])
            inputs.append(category)
            coordinates.extend(indicators)
        else:
            inputs.append(Input(column.name, kind_of(column.field.values)))
            numeric[column.name] = _concrete(column.numbers())
            coordinates.append(numeric[column.name])
    unknown = choice.recognition is Recognition.FULL and not selection.recognised
    advice = advice_in_memory(table, numeric, choice.columns is None) if unknown else []
    for notice in selection.notices + advice:
        warn(f"The samples: {notice}")
    values = convert(namespace(*coordinates).stack(coordinates, axis=1))
    samples = Samples(values, names_with_variables(inputs, table), chains=selection.table.chains)
    weights = [columns[index].numbers() for index in selection.weights.indices]
    samples = selection.weights.weigh(samples, weights)
    chain = None if selection.chain is None else _concrete(columns[selection.chain].cells())
    return Stacked(samples, table, chain if isinstance(chain, np.ndarray) else None)


def _has_columns(samples: Samples, choice: Choice) -> bool:
    return set(choice.named()) <= set(indices_by_name(input_names(samples.names)))


def _with_named_columns(samples: Samples, choice: Choice) -> Samples:
    """`samples`, or their files read again if the caller names a column that was left out."""
    if samples.reread is None or _has_columns(samples, choice):
        return samples
    with contextlib.suppress(InputError, OSError):
        # The files and the samples may both have been changed since.
        if np.array_equal(samples.reread(Recognition.FULL).values, samples.values):
            wider = samples.reread(Recognition.WEIGHTS)
            return wider if _has_columns(wider, choice) else samples
    return samples


def _from_array(data: Any, choice: Choice, convert: Callable[[Any], Any]) -> Stacked:
    """An array or `Samples`, with the columns and weights that the caller names, if any."""
    is_samples = isinstance(data, Samples)
    whole = _with_named_columns(data, choice) if is_samples else Samples(convert(data))
    if choice.columns is None and not isinstance(choice.weights, str):
        return Stacked(dataclasses.replace(whole, values=convert(whole.values)))
    plain = choice._replace(recognition=Recognition.NONE, burn_in=0)
    chosen = _from_fields(_as_fields(convert(whole.values), whole.names), plain, convert).samples
    samples = dataclasses.replace(whole, values=chosen.values, names=chosen.names)
    if isinstance(choice.weights, str):
        samples = choice.weigh(samples, chosen.log_weights if choice.logs else chosen.weights)
    return Stacked(samples)


def _unpack(data: Any, choice: Choice, convert: Callable[[Any], Any]) -> Samples:
    """Any table with its chosen columns and weights, unchecked. `convert` makes a 2-D array."""
    if isinstance(data, Pytree):
        data = from_pytree(data, choice)
        choice = choice._replace(columns=None)
    if isinstance(data, Samples) and fields_reader(data.values):
        own = choice if choice.weights is not None else Choice.of(data.weights, data.log_weights)
        choice = choice._replace(weights=own.weights, logs=own.logs)
        data = data.values
    if reader := fields_reader(data):
        samples, table, chain_column = _from_fields(reader(), choice, convert)
    else:
        samples, table, chain_column = _from_array(data, choice, convert)
    if choice.weights is not None and not isinstance(choice.weights, str):
        plain = choice.recognition is Recognition.NONE
        weights = choice.weights if plain else weights_by_label(choice.weights, data)
        if table and plain:
            table = table._replace(chains=())  # Without chains, the weights are never transposed.
        samples = choice.weigh(samples, _flat_weights(weights, table, len(samples)))
    return past_burn_in(samples, chain_column, choice.burn_in)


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
    try:
        points = as_rows("samples", jnp.asarray(data))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"The samples are no array of numbers: {error!s:.200}") from error
    if jnp.iscomplexobj(points):
        raise InputError("The samples are complex. Give real and imaginary parts as columns.")
    # Half precision has no factorisations, and too few digits for a rule.
    return points.astype(jnp.promote_types(jnp.result_type(points, 1.0), jnp.float32))


def traced_samples(data: Any, *choice: Any) -> tuple[WeightedPoints, Any]:
    """`data` as JAX arrays, and its names. `choice` is as for `Choice.of`.

    Only shapes and types can be checked here.
    """
    chosen = Choice.of(*choice)
    with advising_pytree(data):
        table = _unpack(data, chosen, _jax_rows)
    given = Choice.of(table.weights, table.log_weights)
    points = without_rounded_integers(table.names, table.values)
    weights = given.weights
    log_unit: Any = 0.0
    if given.logs:
        log_unit = jax.lax.stop_gradient(jnp.nan_to_num(jnp.max(jnp.asarray(weights)), neginf=0))
        weights = jnp.exp(jnp.asarray(weights) - log_unit)
    weights = jnp.ones_like(points[:, 0]) if weights is None else jnp.asarray(weights, points.dtype)
    weights = weights[None] if not weights.ndim and len(points) == 1 else weights
    check_weight_shape(weights, len(points))
    rows = jnp.arange(len(points)) if table.rows is None else jnp.asarray(table.rows)
    samples = WeightedPoints(points, weights, rows, extent=table.extent, log_unit=log_unit)
    return samples.astype(points.dtype, jnp), table.names
