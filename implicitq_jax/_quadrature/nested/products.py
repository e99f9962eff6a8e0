"""Refinement's large matrix products, in parts that run on all cores.

BLAS's own threads would spin after each call, and slow the many small steps in between.
"""

import numpy as np

from ..._core.threads import in_parallel

PART_WORK = 2**30
"""Multiplications that are worth a thread."""

COLUMNS = 128
"""Columns of a triangle in one product. More would multiply more of its zeros."""


def weighted_gram(values: np.ndarray, factors: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """AᵀA, where A is `values` with each row times its factor. The products are in `dtype`."""
    span = max(values.shape[1], PART_WORK // max(1, values.shape[1]) ** 2)

    def part(start: int) -> np.ndarray:
        rows = slice(start, start + span)
        scaled = np.multiply(values[rows], factors[rows, None], dtype=dtype, casting="same_kind")
        return scaled.T @ scaled

    total = np.zeros((values.shape[1],) * 2)
    for each in in_parallel(part, range(0, len(values), span), compiles=False):
        total += each
    return total


def times_triangle(values: np.ndarray, upper: np.ndarray, out: np.ndarray) -> None:
    """Write `values @ upper` to `out`, for an upper triangular matrix."""

    def part(start: int) -> None:
        stop = start + COLUMNS
        np.matmul(values[:, :stop], upper[:stop, start:stop], out=out[:, start:stop])

    list(in_parallel(part, range(0, len(upper), COLUMNS)[::-1], compiles=False))
