"""A caller's Python functions as the models of a study."""

import functools
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import InputError, names
from .._core.schema import schema_of
from .._core.structured import as_given
from .._runs.cheap import CheapModel
from .._runs.executors.model import Model
from .._runs.executors.vectorized import VectorizedModel
from .._runs.views.view import View
from .._samples import Source


def _argument(columns: Any, as_dict: bool, points: np.ndarray) -> Any:
    return (names.as_dict if as_dict else as_given)(columns, points.copy())


def point_argument(source: Source, as_dict: bool) -> Callable[[np.ndarray], Any]:
    """What turns points of these samples into the argument of a caller's function."""
    return functools.partial(_argument, source.names, as_dict)


def model_of(
    function: Callable[[Any], Any],
    argument: Callable[[np.ndarray], Any],
    samples: Source,
    view: View,
    most: int | None,
    dimension: int,
) -> Model:
    """A `function` of the `argument` of one point of this `dimension`, or of at `most` so many."""
    model = Model(function, argument, view=view, structure=schema_of(samples.names).structure)
    if most is None:
        return model
    return VectorizedModel(**vars(model), most=most, dimension=dimension)


def python_model(
    function: Callable[[Any], Any],
    source: Source,
    view: View,
    as_dict: bool = False,
    most: int | None = None,
) -> Model:
    """A `function` of one point, or of a batch of at `most` so many."""
    argument = point_argument(source, as_dict)
    return model_of(function, argument, source, view, most, source.dimension)


def checked_cost(low_fidelity: Any, cost: Any) -> float | None:
    """A caller's `low_fidelity_cost=`."""
    if cost is None:
        return None
    if low_fidelity is None:
        raise InputError("A low-fidelity cost is given, but no low-fidelity model. Give both.")
    if isinstance(cost, bool) or not (isinstance(cost, numbers.Real) and 0 <= float(cost) < 1):
        remedy = "Give it as a fraction of one run of the model, from 0 to below 1."
        raise InputError(f"The low-fidelity cost is {cost!r:.40}. {remedy}")
    return float(cost)


def cheap_model(function: Any, cost: float | None, *how: Any, executor: Any = None) -> CheapModel:
    """A caller's `low_fidelity=`, called `how` the model is. A free one is not worth sending."""
    if not callable(function):
        raise InputError(f"low_fidelity must be a function like the model, not {function!r:.40}.")
    return CheapModel(python_model(function, *how), cost, None if cost == 0 else executor)
