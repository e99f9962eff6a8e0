"""Calling a user's JAX function of a point: in float64 if it allows that, and else as written.

A function that was written for float32 may fail in float64, since `lax.scan` and
`lax.conv_general_dilated` refuse to mix types.
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import AnyArray
from .errors import InputError
from .names import as_dict
from .schema import schema_of
from .structured import in_structure
from .versions import enable_x64

T = TypeVar("T")


class Precision(NamedTuple):
    """The types in which a function is called."""

    x64: bool  # JAX's setting.
    point: Callable[[jax.Array], Any]  # Turns a vector of coordinates into the function's argument.
    as_written: bool = True  # Whether arguments keep the user's types, or are raised to float64.

    def context(self) -> contextlib.AbstractContextManager[object]:
        return enable_x64(self.x64)


def _as_written(names: Sequence[str] | None, coordinates: jax.Array) -> Any:
    """A `Pytree` in its own types. A flat point that failed in float64 can only be float32."""
    schema = schema_of(names)
    return in_structure(schema, coordinates) if schema.structure else coordinates.astype("float32")


def in_best_precision(
    attempt: Callable[[Precision], T], names: Sequence[str] | None, subject: str
) -> T:
    """The result of `attempt` in float64, or if that fails, under the user's own settings."""
    in_float64 = functools.partial(in_structure, schema_of(names), own_types=False)
    with contextlib.suppress(Exception), enable_x64(True):
        return attempt(Precision(True, in_float64, as_written=False))
    x64 = bool(jax.config.values["jax_enable_x64"])
    try:
        return attempt(Precision(x64, functools.partial(_as_written, names)))
    except Exception as error:
        if not names or not _succeeds(attempt, Precision(x64, functools.partial(as_dict, names))):
            raise
        raise InputError(
            f"{subject} expects a dict, but gets each point as a flat vector. To get points in the "
            "samples' own structure, pass iq.Pytree(samples)."
        ) from error


def _succeeds(attempt: Callable[[Precision], object], precision: Precision) -> bool:
    with contextlib.suppress(Exception):
        attempt(precision)
        return True
    return False


def values_at(
    function: Callable[[Any], Any], names: Sequence[str] | None, points: AnyArray, eager: bool
) -> Any:
    """The values of an integrand at all `points`. If `eager`, they are NumPy arrays."""

    def values(point: Callable[[jax.Array], Any]) -> Any:
        return jax.vmap(lambda x: function(point(x)))(jnp.asarray(points))

    if not eager:
        return values(functools.partial(in_structure, schema_of(names)))
    found = in_best_precision(lambda precision: values(precision.point), names, "The integrand")
    return jax.tree.map(np.asarray, found)
