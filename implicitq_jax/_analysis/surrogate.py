"""`Surrogate`: a study's fit, for use inside JAX programs."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core import AnyArray, InputError, ceil_div, names, warn
from .._core.devices import start_devices
from .._runs.outputs import unflatten
from .._surrogate.function import Parameters, compiled_outputs_at, outputs_at
from .analysis import Analysis
from .prediction import named_point

MEASURED_CELLS = 2**25  # The accuracy is measured on so many outputs in all,
MEASURED_ROWS = 1024  # at up to so many samples at a time,
FEWEST_TILES = 16  # and in at least so many parts.
TRIED_RUNS = 64  # Before the first call in float32, so many show whether that is poor.
MARGIN = 3  # The accuracy is this many times the largest difference seen, with its rounding.
POOR_ACCURACY = 0.05  # From this fraction of an output's range on, float32 draws a warning.


def _on_host(parameters: Parameters, point: AnyArray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return outputs_at(parameters, np.asarray(point, parameters.offset.dtype))


class Surrogate:
    """The model's stand-in, as a JAX function of one point, for `jit`, `vmap` and `grad`.

    A point is an array of shape (d,), a dict of variables as `as_dict=True` gives a model, or has
    the structure of a `Pytree`. The output is shaped like the model's, and is float64 if JAX's x64
    is on, and float32 if not.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._posterior = analysis.posterior().off_samples()
        self._prepared: dict[Any, Parameters] = {}
        self._accuracies: dict[Any, np.ndarray] = {}

    def __call__(self, point: Any) -> Any:
        parameters = self._parameters()
        vector = self._vector(point)
        if vector.ndim == 1 and not isinstance(vector, jax.core.Tracer):
            # Compiling would take as long as thousands of such calls.
            outputs = jax.device_put(_on_host(parameters, vector))
        else:
            outputs = compiled_outputs_at(parameters, vector.astype(jnp.result_type(float)))
        return unflatten(self._analysis.layout, outputs)

    @property
    def accuracy(self) -> Any:
        """How far a call may differ from `Result.predict` among the samples, in each output.

        It is measured on the default device, in the precision that JAX is set to.
        """
        dtype = jnp.result_type(float)
        if dtype not in self._accuracies:
            with jax.core.eval_context():
                self._accuracies[dtype] = self._measured(self._parameters(), dtype)
        return unflatten(self._analysis.layout, self._accuracies[dtype].copy())

    def _vector(self, point: Any) -> jax.Array:
        dimension = self._analysis.dimension
        point = named_point(self._analysis, point)
        if isinstance(point, Mapping):
            point = names.from_dict(self._analysis.names, dimension, point)
        vector = jnp.asarray(point)
        vector = vector[None] if not vector.ndim else vector
        if vector.shape[-1] != dimension:
            cause = f"The point has shape {vector.shape}, and the samples have {dimension} columns."
            raise InputError(f"{cause} For many points, use jax.vmap or result.predict.")
        return self._analysis.with_design(vector)

    def _parameters(self) -> Parameters:
        """Those for JAX's present precision. They are first tried at a few runs."""
        dtype = jnp.result_type(float)
        if dtype not in self._prepared:
            start_devices()
            self._prepared[dtype] = parameters = Parameters.of(self._posterior, dtype)
            if dtype != np.float64:
                points = self._posterior.runs.points[:TRIED_RUNS]
                found = [_on_host(parameters, point) for point in points]
                self._warn_if_poor(self._bound(np.array(found) - self._posterior.mean(points)))
        return self._prepared[dtype]

    def _warn_if_poor(self, accuracy: np.ndarray) -> None:
        spread = np.ptp(self._posterior.runs.values, axis=0)
        if (accuracy > POOR_ACCURACY * spread)[spread > 0].any():
            warn(
                "float32 has too few digits for these inputs or outputs, so the surrogate is "
                'poor; see its accuracy. Use jax.config.update("jax_enable_x64", True).'
            )

    def _measured(self, parameters: Parameters, dtype: Any) -> np.ndarray:
        runs = self._posterior.runs
        candidates = self._posterior.space.candidates
        count = max(1, MEASURED_CELLS // runs.values.shape[1])
        points = np.vstack([runs.points, candidates.points[:count]])
        rows = min(MEASURED_ROWS, ceil_div(count, FEWEST_TILES))
        mean = self._analysis.compiled_mean
        largest = np.zeros(runs.values.shape[1])
        for start in range(0, len(points), rows):
            tile = points.take(np.arange(start, start + rows), axis=0, mode="wrap")
            exact = mean.outputs(mean.entries(tile), slice(None))
            with np.errstate(over="ignore", invalid="ignore"):
                misses = np.asarray(compiled_outputs_at(parameters, tile.astype(dtype))) - exact
            largest = np.maximum(largest, self._bound(misses))
        return largest

    def _bound(self, misses: np.ndarray) -> np.ndarray:
        """The accuracy of each output, if it has these differences at some points."""
        values = self._posterior.runs.values
        # A prediction is a sum over the runs, which a caller's `jit` may round in another order.
        terms = np.sqrt(len(values)) * np.ptp(values, axis=0)
        rounding = np.finfo(jnp.result_type(float)).eps * (np.abs(values).max(axis=0) + terms)
        largest = np.abs(misses).max(axis=0)
        return np.nan_to_num(MARGIN * (largest + rounding), nan=np.inf, posinf=np.inf)
