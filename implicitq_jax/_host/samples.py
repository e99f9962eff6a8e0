"""Samples and their weights as checked float64 arrays."""

import dataclasses
import mmap
from typing import Any, NamedTuple

import jax
import numpy as np

from .._errors import InputError, warn
from .._kernels.space import Space, resolve


@dataclasses.dataclass(frozen=True, eq=False)
class Samples:
    """A table of samples, accepted wherever samples are.

    Attributes:
        values: The numbers, of shape (K, d).
        names: The names of the columns, or None.
        weights: A weight per row, or None for equal weights.
        log_weights: Their logarithms instead, if they were given so.
    """

    values: np.ndarray
    names: tuple[str, ...] | None = None
    weights: np.ndarray | None = None
    log_weights: np.ndarray | None = None
    # If rows of a file were left out: the row that each sample was, and how many there were.
    _rows: np.ndarray | None = dataclasses.field(default=None, repr=False)
    _extent: int | None = dataclasses.field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def extent(self) -> int:
        """How many rows there are, counting those that were left out."""
        return len(self) if self._extent is None else self._extent

    def rows_before(self, place: int) -> int:
        """How many rows come before the sample at `place`, or before the end."""
        if place == len(self):
            return self.extent
        return place if self._rows is None else int(self._rows[place])


class Choice(NamedTuple):
    """A caller's `weights=`, `log_weights=` and `columns=`."""

    weights: Any = None
    log_weights: Any = None
    columns: Any = None

    def check(self) -> None:
        if self.weights is not None and self.log_weights is not None:
            raise InputError("Give either weights or log weights, not both.")


def numbers(what: str, data: Any) -> np.ndarray:
    """`data` as a float64 array, copied only if it must be."""
    if isinstance(data, jax.core.Tracer):
        raise InputError(
            f"This call runs eagerly, but its {what} are traced. "
            "Under jit, vmap or grad, use iq.compress."
        )
    try:
        if np.ma.isMaskedArray(data):
            data = np.ma.filled(data.astype(np.float64), np.nan)
        array = np.asarray(data)
        if array.dtype.kind in "cSUMm":
            raise TypeError(f"their type is {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The {what} are not real numbers in rows of equal length: {error}."
        ) from error


def as_table(what: str, array: Any) -> Any:
    """A NumPy or JAX `array` with one row per point; a 1-D array is one column."""
    if array.ndim not in (1, 2):
        raise InputError(
            f"The {what} have shape {array.shape}. Give shape (K, d), one row per point"
            + (", for example with reshape(-1, d) to stack chains." if array.ndim > 2 else ".")
        )
    if not array.size:
        raise InputError(f"The {what} are empty (shape {array.shape}). Give at least one point.")
    return array[:, None] if array.ndim == 1 else array


def check_finite(what: str, values: np.ndarray, names: Any = None, rows: Any = None) -> None:
    """Refuse NaN and infinity, naming the first such cell."""
    if not np.isfinite(values).all():
        row, column = np.unravel_index(np.isfinite(values).argmin(), values.shape)
        value, row = values[row, column], row if rows is None else rows[row]
        raise InputError(
            f"The {what}, row {row}, column {repr(names[column]) if names else column}"
            f": the value is {'NaN' if np.isnan(value) else 'infinite'}. Drop or repair that row."
        )


def check_weight_shape(weights: Any, count: int) -> None:
    """Refuse weights that are not one per sample."""
    if weights.shape != (count,):
        raise InputError(
            f"weights has shape {weights.shape}, but there are {count} samples. "
            "Give one weight per row."
        )


def check_weights(weights: np.ndarray, rows: Any = None, logs: bool = False) -> None:
    """Refuse negative, NaN and infinite weights, or log weights that stand for such."""
    bad = ~(((weights >= 0) | logs) & (weights < np.inf))
    if bad.any():
        value, row = weights[bad.argmax()], bad.argmax() if rows is None else rows[bad.argmax()]
        cause = f"negative ({value:g})" if value < 0 else "NaN" if np.isnan(value) else "infinite"
        raise InputError(
            f"weights, row {row}: the weight is {cause}. Weights must be finite and at least 0."
            + (" Logarithms go in log_weights." if value < 0 else "")
        )


def release(array: Any) -> None:
    """Drop the pages of a mapped file from this process; they are read again if needed."""
    while isinstance(array, np.ndarray) and not isinstance(array.base, mmap.mmap):
        array = array.base
    # A copy-on-write map holds changes that exist nowhere else.
    if isinstance(array, np.memmap) and array.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        pages: Any = array.base
        pages.madvise(mmap.MADV_DONTNEED)


def lazy_numbers(what: str, data: Any) -> np.ndarray:
    """A plain array of real numbers as it is, since it may be large; anything else converted."""
    plain = isinstance(data, np.ndarray) and not np.ma.isMaskedArray(data)
    return np.asarray(data) if plain and data.dtype.kind in "fiub" else numbers(what, data)


def space_for(shape: tuple[int, ...], dtype: Any, degree: Any, size: Any, basis: Any) -> Space:
    """The named space for samples of `shape`, with a word on a shape that looks transposed."""
    count, dimension = shape
    hint = ""
    if dimension >= 10 and dimension > 2 * count:
        hint = (
            f"The samples have {count} rows and {dimension:,} columns, so they may be transposed. "
            "Rows are samples; if yours are columns, pass samples.T."
        )
    try:
        space = resolve(dimension, dtype, degree, size, basis)
    except InputError as error:
        raise InputError(f"{error} {hint}".strip()) from error.__cause__
    if hint:
        warn(hint)
    return space
