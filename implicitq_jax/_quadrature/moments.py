"""The weighted mean of a basis over the samples."""

from typing import Any

import numpy as np

from .._core import float64, tracing
from .._kernels.sums import mean_of
from .._samples import as_source, traced_samples
from .._spaces import Basis, of_coordinates, output_shape
from .blocks import Summer
from .build import run_job


def moments(
    samples: Any,
    basis: Basis,
    *,
    weights: Any = None,
    log_weights: Any = None,
    columns: Any = None,
    burn_in: float | None = None,
) -> Any:
    """The weighted mean of `basis(x)` over the samples, in memory that does not grow with them.

    Called eagerly, it checks its input and returns NumPy float64. Under a JAX transformation it
    returns a JAX array in the samples' dtype. The samples and their weights are as for `build`.

    Args:
        basis: `Legendre`, `Polynomials`, `Fourier`, or any JAX function of one point.

    Examples:
        >>> print(iq.moments([1.0, 3.0], iq.Polynomials([1, 2])))
        [2. 5.]
    """
    if tracing():
        given, names = traced_samples(samples, weights, log_weights, columns, burn_in)
        basis = of_coordinates(basis, names)
        output_shape(basis, given.points.shape[1], given.points.dtype)
        weighted = weights is not None or log_weights is not None or not hasattr(samples, "dtype")
        return mean_of(basis, given.points, given.weights, weighted)
    source = as_source(samples, weights, log_weights, columns, burn_in)
    basis = of_coordinates(basis, source.names)
    with float64():
        output_shape(basis, source.dimension, np.float64)
    found = run_job(Summer(basis), source)
    return (found.sums / found.mass).astype(np.float64)
