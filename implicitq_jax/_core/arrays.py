"""Small helpers for code that serves NumPy arrays and traced JAX arrays alike."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .versions import trace_state

AnyArray = Any  # A NumPy or a JAX array.
PART_ROWS = 2048


def namespace(*arrays: object) -> Any:
    """`jax.numpy` if any of `arrays` is a JAX array, and otherwise `numpy`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def tracing() -> bool:
    """Whether the caller runs under a JAX transformation such as `jit` or `grad`."""
    current = trace_state()
    with jax.core.eval_context():
        return current != trace_state()


def ceil_div(count: int, size: int) -> int:
    """How many pieces of `size` hold `count` things."""
    return -(-count // size)


def pad_rows(array: AnyArray, count: int, mode: str = "constant") -> AnyArray:
    """`array` lengthened to `count` rows, with zeros or (`mode="edge"`) its last row."""
    if len(array) == count:
        return array
    widths = [(0, count - len(array))] + [(0, 0)] * (array.ndim - 1)
    return namespace(array).pad(array, widths, mode=mode)


def tiled(points: AnyArray, weights: AnyArray, *shape: int) -> tuple[AnyArray, AnyArray]:
    """The samples reshaped to `shape`, padded with copies of the last one at weight zero."""
    count = int(np.prod(shape))
    tiles = pad_rows(points, count, "edge").reshape(*shape, points.shape[-1])
    return tiles, pad_rows(weights, count).reshape(shape)


def in_parts(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    """`function` of `PART_ROWS` points at a time, which bounds the memory that it takes."""
    parts = np.split(points, range(PART_ROWS, len(points), PART_ROWS))
    return np.concatenate([function(part) for part in parts])


def spread_rows(count: int, about: int) -> np.ndarray:
    """`about` so many of `count` rows: a random one from each stretch.

    A fixed step would meet a period of the rows' order, such as that of Sobol' points.
    """
    step = max(1, count // about)
    stretches = count // step
    return step * np.arange(stretches) + np.random.default_rng(0).integers(step, size=stretches)


def split_by_shapes(vectors: AnyArray, shapes: Iterable[tuple[int, ...]]) -> Iterator[AnyArray]:
    """The last axis of `vectors`, cut into consecutive arrays of these `shapes`."""
    start = 0
    for shape in shapes:
        end = start + math.prod(shape)
        yield vectors[..., start:end].reshape(vectors.shape[:-1] + shape)
        start = end


def nonzero_or_one(array: AnyArray) -> AnyArray:
    """`array` made safe to divide by."""
    return namespace(array).where(array == 0, 1, array)


def root_mean_square(values: AnyArray, weights: AnyArray) -> AnyArray:
    """The weighted root mean square of each column, without overflow in the squares."""
    xp = namespace(values, weights)
    terms = values * xp.sqrt(weights)[:, None]
    peak = nonzero_or_one(xp.abs(terms).max(axis=0))
    return peak * xp.sqrt(((terms / peak) ** 2).sum(axis=0))
