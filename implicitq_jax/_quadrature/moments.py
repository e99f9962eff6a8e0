"""The weighted mean of a basis over the samples."""

from typing import Any

import numpy as np

from .._core.arrays import tracing
from .._core.threads import float64
from .._kernels.sums import mean_of
from .._samples.forms import Sharded, as_source
from .._samples.partitioned import Partitioned
from .._samples.samples import Choice
from .._samples.tables import traced_samples
from .._spaces.bases import Basis
from .._spaces.space import output_shape
from .blocks import sum_basis
from .partitioned import sum_partitions
from .sharded import sum_shards


def moments(
    samples: Any, basis: Basis, *, weights: Any = None, log_weights: Any = None, columns: Any = None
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
        given, _ = traced_samples(samples, Choice.of(weights, log_weights, columns))
        output_shape(basis, given.points.shape[1], given.points.dtype)
        weighted = weights is not None or log_weights is not None
        return mean_of(basis, given.points, given.weights, weighted)
    source = as_source(samples, weights, log_weights, columns)
    with float64():
        output_shape(basis, source.dimension, np.float64)
    if isinstance(source, Partitioned):
        found = sum_partitions(source, basis)
    else:
        on_devices = sum_shards(source, basis) if isinstance(source, Sharded) else None
        found = on_devices or sum_basis(basis, source)
    return (found.sums / found.mass).astype(np.float64)
