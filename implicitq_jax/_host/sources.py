"""Samples from anywhere, as a sequence of checked blocks of bounded size."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, warn
from .._kernels.space import Space
from . import progress
from .device import float64
from .samples import Choice, Samples, check_finite, check_weights, numbers, release, space_for
from .tables import as_samples, is_table

BLOCK_CELLS = 2**23
"""Numbers per block: 67 MB."""

ALL_ZERO = "All weights are zero. Give at least one sample a positive weight."


class Block(NamedTuple):
    """Consecutive samples. Their weights, None if all are 1, are in units of exp(`log_unit`)."""

    values: np.ndarray
    weights: np.ndarray | None
    log_unit: float
    rows: np.ndarray
    end: int
    """The rows of the whole set up to this block's end."""

    def given_weights(self) -> np.ndarray:
        return np.ones(len(self.rows)) if self.weights is None else self.weights

    def log_weights(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.given_weights()) + self.log_unit

    def positive(self) -> "Block":
        """The rows that have weight, with a largest weight of 1."""
        if self.weights is None:
            return self
        peak = self.weights.max() or 1.0
        weights = self.weights / peak
        # Smaller shares would underflow when the weights are normalised.
        keep = weights > 1e-290
        rows = slice(None) if keep.all() else np.flatnonzero(keep)
        log_unit = self.log_unit + np.log(peak)
        return Block(self.values[rows], weights[rows], log_unit, self.rows[rows], self.end)


class Source:
    """Samples that arrive in pieces. `read` starts a pass over them."""

    def __init__(
        self,
        read: Callable[[], Iterator[Samples]],
        dimension: int,
        names: tuple[str, ...] | None,
        length: int | None = None,
        repeatable: bool = True,
    ) -> None:
        self._read, self.dimension, self.names = read, dimension, names
        self._length, self._repeatable, self._held = length, repeatable, length is not None

    def space(self, degree: Any, size: Any, basis: Any) -> Space:
        """The named space, for these samples."""
        shape = self._length or self.dimension, self.dimension
        with float64():
            return space_for(shape, np.float64, degree, size, basis)

    def for_many_passes(self, caller: str) -> "Source":
        """This source, if it can be read more than once."""
        if not self._repeatable:
            raise InputError(
                f"{caller} reads the samples more than once, but an iterator goes by only once. "
                "Pass an array, a list of batches, or a function that returns a new iterator."
            )
        return self

    def block_rows(self) -> int:
        return max(1, BLOCK_CELLS // max(4, self.dimension))

    def _runs(self, span: int) -> Iterator[tuple[list[Any], bool, int]]:
        """Runs of `span` values, weights and rows; whether those are logs; rows so far."""
        buffers: list[Any] = []
        filled = offset = 0
        kind = None
        for piece in self._read():
            logs = piece.log_weights is not None
            weights = piece.log_weights if logs else piece.weights
            if kind not in (None, kind := (logs, weights is None)):
                raise InputError(f"The batch at row {offset} has another kind of weights.")
            start, stop = 0, 0
            while (start := stop) < len(piece):
                stop = min(len(piece), start + span - filled)
                rows = np.arange(start, stop) if piece._rows is None else piece._rows[start:stop]
                parts = [piece.values[start:stop], None, rows + offset if offset else rows]
                parts[1] = None if weights is None else weights[start:stop]
                if self._held and isinstance(piece.values, np.ndarray):  # A view will do.
                    yield parts, logs, offset + piece.rows_before(stop)
                    release(piece.values)
                    continue
                if not filled:
                    weighted = None if weights is None else np.empty(span)
                    buffers = [np.empty((span, self.dimension)), weighted, np.empty(span, np.int64)]
                for buffer, part in zip(buffers, parts, strict=True):
                    if part is not None:
                        buffer[filled : filled + stop - start] = part
                release(piece.values)
                filled = (filled + stop - start) % span
                if not filled:
                    yield buffers, logs, offset + piece.rows_before(stop)
            offset += piece.extent
        if filled:
            yield [part if part is None else part[:filled] for part in buffers], logs, offset

    def blocks(self, least_rows: int = 1, partial: bool = False) -> Iterator[Block]:
        """One pass over the samples. A `partial` set may be empty, or have no weight."""
        weighty, end = False, 0
        with progress.bar("rows", total=self._length, unit_scale=True, delay=2) as bar:
            for (values, weights, rows), logs, end in self._runs(
                max(least_rows, self.block_rows())
            ):
                values, unit = numbers("samples", values), 0.0
                check_finite("samples", values, self.names, rows)
                if weights is not None:
                    check_weights(weights := numbers("weights", weights), rows, logs)
                    if logs:
                        unit = float(np.nan_to_num(weights.max(), neginf=0))
                        weights = np.exp(weights - unit)
                weighty = weighty or weights is None or bool(weights.any())
                yield Block(values, weights, unit, rows, end)
                bar.update(len(rows))
        if self._length not in (None, end) and not self._held:
            raise InputError(
                f"The samples had {self._length:,} rows when first read, and now have {end:,}. "
                "They must be the same in every pass."
            )
        self._length = end
        if not weighty and not partial:
            raise InputError(ALL_ZERO if end else "There are no samples. Give at least one row.")

    def points_at(self, rows: np.ndarray) -> np.ndarray:
        """The samples at `rows`, with NaN for a row that does not exist."""
        points = np.full((len(rows), self.dimension), np.nan)
        for block in self.blocks():
            places = np.searchsorted(block.rows, rows).clip(max=len(block.rows) - 1)
            found = block.rows[places] == rows
            points[found] = block.values[places[found]]
        return points

    def summarise_in_place(self, space: Space, method: str, alpha: str) -> Any:
        """The fixed rule, if the samples lie elsewhere and can be reduced there. Otherwise None."""

    def total_in_place(self, basis: Any) -> Any:
        """The same for the sums of a basis."""


def held(samples: Samples) -> Source:
    """The source of a table that is in memory, or mapped into it."""
    return Source(lambda: iter([samples]), samples.values.shape[1], samples.names, len(samples))


def _pieces(batches: Iterable[Any], choice: Choice) -> Iterator[Samples]:
    """Each batch as a table, with its share of weights that were given for the whole stream."""
    field = "weights" if choice.log_weights is None else "log_weights"
    given, first, offset = getattr(choice, field), None, 0
    whole = given is not None and not isinstance(given, str) and is_table(given, ragged=False)
    apart = None if whole or given is None or isinstance(given, str) else iter(given)
    flat_lengths, count = set(), 0
    for count, batch in enumerate(batches, 1):
        share = given
        if type(batch) is tuple and len(batch) == 2 and np.ndim(batch[1]) == 1 and given is None:
            batch, share = batch
        elif apart is not None and (share := next(apart, None)) is None:
            raise InputError(f"The weights end before batch {count - 1}. Give one per batch.")
        if 0 in getattr(batch, "shape", ())[:1] or (isinstance(batch, list) and not batch):
            continue
        flat_lengths.add(len(batch) if getattr(batch, "ndim", 0) == 1 else 0)
        try:
            piece = as_samples(batch, choice._replace(**{field: None if whole else share}))
        except InputError as error:
            raise InputError(f"Batch {count - 1}, from row {offset}: {error}") from error
        if whole:
            if len(share := np.asarray(given[offset : offset + len(piece)])) < len(piece):
                raise InputError(f"There are {len(given)} weights, but more samples than that.")
            piece = dataclasses.replace(piece, **dict[str, Any]({field: share}))
        first = first or (piece.values.shape[1], piece.names)
        if (piece.values.shape[1], piece.names) != first:
            raise InputError(
                f"Batch {count - 1}, from row {offset}, has {piece.names or piece.values.shape[1]} "
                f"columns, but the first has {first[1] or first[0]}. Give all the same columns."
            )
        offset += len(piece)
        yield piece
    if (whole and len(given) != offset) or (apart is not None and next(apart, None) is not None):
        raise InputError(f"There are more weights than the {offset} samples.")
    if len(flat_lengths) == 1 and 1 < (length := flat_lengths.pop()) < min(count, 100):
        warn(f"Each batch is read as {length} samples of one column. For points, yield x[None].")


def _stream(batches: Any, choice: Choice) -> Source:
    def read() -> Iterator[Samples]:
        return _pieces(batches if np.iterable(batches) else batches(), choice)

    started = [read()]
    if (first := next(started[0], None)) is None:
        raise InputError("There are no samples: the batches are empty, or have been used up.")
    started[0] = itertools.chain([first], started[0])
    once = any(isinstance(part, Iterator) for part in (batches, choice.weights, choice.log_weights))
    return Source(
        lambda: started.pop() if started else read(),
        first.values.shape[1],
        first.names,
        repeatable=not once,
    )


ADAPTERS: list[Callable[[Any, Choice], Source | None]] = []
"""Each makes a source of the kind of samples it knows. The layers above add theirs."""


def as_source(samples: Any, choice: Choice) -> Source:
    """Whatever a caller gave as samples."""
    choice.check()
    if isinstance(samples, str | os.PathLike):
        raise InputError(f"To use a file, pass iq.read_samples({os.fspath(samples)!r}).")
    for adapter in ADAPTERS:
        if (source := adapter(samples, choice)) is not None:
            return source
    if isinstance(samples, Source):
        if any(part is not None for part in choice):
            raise InputError("Choose the columns and weights of a stream in read_samples itself.")
        return samples
    return held(as_samples(samples, choice)) if is_table(samples) else _stream(samples, choice)
