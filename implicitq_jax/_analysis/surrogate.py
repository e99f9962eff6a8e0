"""`Surrogate`: a study's fit, for use inside JAX programs."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core import InputError, ceil_div, names, warn
from .._runs.outputs import unflatten
from .._surrogate.function import Parameters, outputs_at
from .analysis import Analysis
from .prediction import named_point

MEASURED_CELLS = 2**25  # The accuracy is measured on so many outputs in all,
MEASURED_ROWS = 1024  # at up to so many samples at a time,
FEWEST_TILES = 16  # and in at least so many parts.
MARGIN = 3  # The accuracy is this many times the largest difference seen, with its rounding.
POOR_ACCURACY = 0.05  # From this fraction of an output's range on, float32 draws a warning.


class Surrogate:
    """The model's stand-in, as a JAX function of one point, for `jit`, `vmap` and `grad`.

    A point is an array of shape (d,), or a dict of variables as `as_dict=True` gives a model. The
    output is shaped like the model's, and is float64 if JAX's x64 is on, and float32 if not.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._posterior = analysis.posterior()
        self._prepared: dict[Any, tuple[Parameters, np.ndarray]] = {}

    def __call__(self, point: Any) -> Any:
        parameters, _ = self._prepare()
        vector = self._vector(point).astype(jnp.result_type(float))
        return unflatten(self._analysis.layout, outputs_at(parameters, vector))

    @property
    def accuracy(self) -> Any:
        """How far a call may differ from `Result.predict` among the samples, in each output.

        It is measured on the default device, in the precision that JAX is set to.
        """
        return unflatten(self._analysis.layout, self._prepare()[1].copy())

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
        return vector

    def _prepare(self) -> tuple[Parameters, np.ndarray]:
        """The parameters for JAX's present precision, and their accuracy."""
        dtype = jnp.result_type(float)
        if dtype not in self._prepared:
            parameters = Parameters.of(self._posterior, dtype)
            with jax.core.eval_context():  # The first call may be under a trace.
                accuracy = self._measured(parameters, dtype)
            self._prepared[dtype] = parameters, accuracy
            spread = np.ptp(self._posterior.runs.values, axis=0)
            if dtype != np.float64 and (accuracy > POOR_ACCURACY * spread)[spread > 0].any():
                warn(
                    "float32 has too few digits for these inputs or outputs, so the surrogate is "
                    'poor; see its accuracy. Use jax.config.update("jax_enable_x64", True).'
                )
        return self._prepared[dtype]

    def _measured(self, parameters: Parameters, dtype: Any) -> np.ndarray:
        runs = self._posterior.runs
        candidates = self._posterior.space.candidates
        mean = self._analysis.compiled_mean
        count = max(1, MEASURED_CELLS // runs.values.shape[1])
        points = np.vstack([runs.points, candidates.points[:count]])
        rows = min(MEASURED_ROWS, ceil_div(count, FEWEST_TILES))
        largest = 0.0
        for start in range(0, len(points), rows):
            tile = points.take(np.arange(start, start + rows), axis=0, mode="wrap")
            exact = mean.outputs(mean.entries(tile), slice(None))
            with np.errstate(over="ignore", invalid="ignore"):
                misses = np.abs(np.asarray(outputs_at(parameters, tile.astype(dtype))) - exact)
            largest = np.maximum(largest, misses.max(axis=0))
        # A prediction is a sum over the runs, which a caller's `jit` may round in another order.
        terms = np.sqrt(len(runs.points)) * np.ptp(runs.values, axis=0)
        rounding = np.finfo(dtype).eps * (np.abs(runs.values).max(axis=0) + terms)
        return np.nan_to_num(MARGIN * (largest + rounding), nan=np.inf, posinf=np.inf)
