"""Any table in memory as one array with its weights, for eager and for traced use."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._core import (
    Input,
    InputError,
    RowError,
    WeightedPoints,
    input_names,
    namespace,
    numbered,
    warn,
)
from .._core.schema import categories_of, decoded, indicator_values, schema_of
from .advice import advice_in_memory
from .burn_in import past_burn_in
from .checks import as_rows, check_local, check_weight_shape, lazy_numbers, numbers
from .columns import places_by_name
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
from .formats.variables import table_of
from .labels import categorical, has_labels, labels_in
from .objects import fields_reader
from .samples import Choice, Recognition, Samples
from .selection import select
from .weights import by_label, one_per_row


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


class Arranged(NamedTuple):
    """`samples`, the `table` that they came from, and the column that numbers their chains."""

    samples: Samples
    table: Fields | None = None
    chain_of: np.ndarray | None = None


def _concrete(column: Any) -> Any:
    check_local("samples", column)
    return column if isinstance(column, jax.core.Tracer) else np.asarray(column)


def _arrange(given: Fields, choice: Choice, convert: Callable[[Any], Any]) -> Arranged:
    """The chosen columns as one array, with their weights if those are a column too."""
    selection = select(table_of(given, "The samples"), choice)
    table, names = selection.table.fields or given, selection.table.names
    _, owners, unusable = columns_of(table, "The samples")
    inputs: list[Input] = []
    columns: list[Any] = []
    numeric = {}
    for place in selection.dimensions:
        name = names[place]
        if has_labels(unusable, place):
            category, indicators = _indicators(owners[place], name, unusable[place])
            inputs.append(category)
            columns.extend(indicators)
        else:
            inputs.append(Input(name, kind_of(owners[place][0].values)))
            numeric[name] = _concrete(column_values(owners[place], name))
            columns.append(numeric[name])
    unknown = choice.recognition is Recognition.FULL and not selection.recognised
    advice = advice_in_memory(table, numeric, choice.columns is None) if unknown else []
    for notice in selection.notices + advice:
        warn(f"The samples: {notice}")
    values = convert(namespace(*columns).stack(columns, axis=1))
    samples = Samples(values, names_with_variables(inputs, table), chains=selection.table.chains)
    weighing = selection.weighing
    weights = weighing.weights([column_values(owners[k], names[k]) for k in weighing.places])
    chain = None if selection.chain is None else _concrete(column_cells(owners[selection.chain]))
    samples = Choice(logs=weighing.logs).weigh(samples, weights)
    return Arranged(samples, table, chain if isinstance(chain, np.ndarray) else None)


def _has_columns(samples: Samples, choice: Choice) -> bool:
    named = {name for name in (*choice.asked(), choice.weights) if isinstance(name, str)}
    return named <= set(places_by_name(input_names(samples.names)))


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


def _from_rows(whole: Samples, choice: Choice, convert: Callable[[Any], Any]) -> Arranged:
    """An array with the caller's columns and named weights, and else with its own."""
    if choice.columns is None and not isinstance(choice.weights, str):
        return Arranged(dataclasses.replace(whole, values=convert(whole.values)))
    plain = choice._replace(recognition=Recognition.NONE, burn_in=0)
    chosen = _arrange(_as_fields(convert(whole.values), whole.names), plain, convert).samples
    samples = dataclasses.replace(whole, values=chosen.values, names=chosen.names)
    if isinstance(choice.weights, str):
        samples = choice.weigh(samples, chosen.log_weights if choice.logs else chosen.weights)
    return Arranged(samples)


def _unpack(data: Any, choice: Choice, convert: Callable[[Any], Any]) -> Samples:
    """Any table with its chosen columns and weights, unchecked. `convert` makes a 2-D array."""
    if isinstance(data, Samples) and fields_reader(data.values):
        own = choice if choice.weights is not None else Choice.of(data.weights, data.log_weights)
        data, choice = data.values, choice._replace(weights=own.weights, logs=own.logs)
    reader = fields_reader(data)
    if reader:
        samples, table, chain_of = _arrange(reader(), choice, convert)
    else:
        whole = _with_named_columns(data, choice) if isinstance(data, Samples) else None
        whole = Samples(convert(data)) if whole is None else whole
        samples, table, chain_of = _from_rows(whole, choice, convert)
    if choice.weights is not None and not isinstance(choice.weights, str):
        plain = choice.recognition is Recognition.NONE
        weights = choice.weights if plain else by_label(choice.weights, data)
        table = table._replace(chains=()) if table and plain else table  # No axis is swapped.
        samples = choice.weigh(samples, one_per_row(weights, table, len(samples)))
    return past_burn_in(samples, chain_of, choice.burn_in)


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
