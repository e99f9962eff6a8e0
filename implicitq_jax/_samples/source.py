"""Samples from anywhere, as a sequence of checked blocks of bounded size."""

import collections
import functools
import mmap
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np
from jaxtyping import Float, Int

from .._core import InputError, WeightedPoints, float64, indicators_of, progress_bar
from .._spaces import Space, space_for
from .checks import check_finite, check_weights, numbers, warn_of_rounding
from .samples import Choice, Recognition, Samples, relabelled

BLOCK_CELLS = 2**23  # These numbers take 67 MB, so a few blocks stay far below a gigabyte.
NEGLIGIBLE = 1e-290  # A weight below this fraction of the largest would underflow if normalised.

Pass = Callable[[], Iterator[Samples]]


class Block(NamedTuple):
    """Consecutive samples. Their weights, None if all are 1, are in units of exp(`log_unit`).

    `extent` counts the rows of the whole set up to this block's end. `logs` are the log weights
    as they were given, in a block that comes straight from a pass.
    """

    points: Float[np.ndarray, "rows dimension"]
    weights: Float[np.ndarray, " rows"] | None
    rows: Int[np.ndarray, " rows"]
    extent: int
    log_unit: float = 0.0
    logs: np.ndarray | None = None

    @classmethod
    def of(cls, some: WeightedPoints) -> "Block":
        return cls(some.points, some.weights * some.mass, some.rows, some.extent, some.log_unit)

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
        log_unit = self.log_unit + np.log(peak)
        keep = slice(None) if weights.min() > NEGLIGIBLE else np.flatnonzero(weights > NEGLIGIBLE)
        return Block(self.points[keep], weights[keep], self.rows[keep], self.extent, log_unit)

    def pieces(self, span: int) -> Iterator["Block"]:
        """The block in parts of at most `span` rows."""
        for start in range(0, len(self.rows), span):
            part = slice(start, start + span)
            weights = None if self.weights is None else self.weights[part]
            yield Block(self.points[part], weights, self.rows[part], self.extent, self.log_unit)

    def log_sums(self) -> np.ndarray:
        """The logarithms of the sum of the weights, and of the sum of their squares."""
        if self.weights is None:
            return np.log([len(self.rows)] * 2)
        peak = self.weights.max()
        if not peak:
            return np.full(2, -np.inf)
        scaled = self.weights / peak
        log_unit = float(self.log_unit + np.log(peak))
        return np.log([scaled.sum(), np.square(scaled).sum()]) + [log_unit, 2 * log_unit]


def release_pages(array: Any) -> None:
    """Drop the pages of a mapped file from this process; they are read again if needed."""
    while isinstance(array, np.ndarray) and not isinstance(array.base, mmap.mmap):
        array = array.base
    # A copy-on-write map holds changes that exist nowhere else.
    if isinstance(array, np.memmap) and array.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        cast(mmap.mmap, array.base).madvise(mmap.MADV_DONTNEED)


def weightless_error(extent: int) -> InputError:
    """The error for `extent` rows of which none has weight."""
    if extent:
        return InputError("All weights are zero. Give at least one sample a positive weight.")
    return InputError("There are no samples. Give at least one row.")


class Source:
    """Samples that arrive in batches. `read` starts a pass over them."""

    def __init__(
        self, read: Pass, dimension: int, names: tuple[str, ...] | None, extent: int | None = None
    ) -> None:
        self.read = read
        self.dimension = dimension
        self.names: Any = names
        self.extent = extent  # All rows, even those left out. A stream's first pass counts them.
        self.repeatable = True  # Whether there can be more than one pass.
        self._in_memory = extent is not None
        self.chains: tuple[int, ...] = ()  # The first row of each chain that a pass has shown.
        self.rounded: set[str] = set()  # Inputs with integers that are too large for float64.
        # Gives the same input with another `Recognition`, if that can make a difference.
        self.reread: Callable[[Recognition], Source] | None = None
        self._log_sums: Any = None

    def space(self, degree: Any, size: Any, basis: Any) -> Space:
        """The function space that `degree`, `size` and `basis` describe for these samples."""
        shape = self.extent or self.dimension, self.dimension
        with float64():
            return space_for(shape, self.names, np.float64, degree, size, basis)

    def with_labels_of(self, names: Any) -> "Source":
        """These samples in the coordinates of `names`, which may have more labels."""
        if self.names == names or not indicators_of(names):
            return self
        relabel = functools.partial(relabelled, names=names)
        source = Source(lambda: map(relabel, self.read()), len(names), names)
        source.repeatable = self.repeatable
        return source

    def for_many_passes(self, caller: str) -> "Source":
        """This source, if it can be read more than once."""
        if not self.repeatable:
            raise InputError(
                f"{caller} reads the samples more than once, but an iterator goes by only once. "
                "Pass an array, a list of batches, or a function that returns a new iterator."
            )
        return self

    def block_rows(self) -> int:
        """The rows in a block. At least four columns are counted, for the weights and the rows."""
        return max(1, BLOCK_CELLS // max(4, self.dimension))

    def _checked(self, raw: Block, logs: bool) -> Block:
        """`raw` in float64, with checked values. With `logs`, its weights are still logarithms."""
        points = numbers("samples", raw.points)
        check_finite("samples", points, self.names, raw.rows)
        if raw.weights is None:
            return raw._replace(points=points)
        weights = numbers("weights", raw.weights)
        check_weights(weights, raw.rows, logs)
        if not logs:
            return raw._replace(points=points, weights=weights)
        log_unit = float(np.nan_to_num(weights.max(), neginf=0))
        return Block(points, np.exp(weights - log_unit), raw.rows, raw.extent, log_unit, weights)

    def _regrouped(self, span: int) -> Iterator[Block]:
        """The batches, cut and joined into blocks of `span` rows."""
        filled = offset = 0
        kinds = set()
        chains = []
        for batch in self.read():
            given = Choice.of(batch.weights, batch.log_weights)
            kinds.add((given.logs, given.weights is None))
            if len(kinds) > 1:
                raise InputError(f"The batch at row {offset} has another kind of weights.")
            start = 0
            while start < len(batch):
                stop = min(len(batch), start + span - filled)
                points = batch.values[start:stop]
                weights = None if given.weights is None else given.weights[start:stop]
                rows = np.arange(start, stop) if batch.rows is None else batch.rows[start:stop]
                rows = rows + offset if offset else rows
                end = batch.extent  # The rows before the next sample, counting those left out.
                if stop < len(batch):
                    end = stop if batch.rows is None else int(batch.rows[stop])
                self.rounded |= warn_of_rounding(points, self.names, self.rounded)
                if self._in_memory:  # There is one batch, and views of it need no copy.
                    yield self._checked(Block(points, weights, rows, offset + end), given.logs)
                else:
                    if not filled:
                        all_points = np.empty((span, self.dimension))
                        all_weights = None if weights is None else np.empty(span)
                        all_rows = np.empty(span, np.int64)
                    free = slice(filled, filled + stop - start)
                    all_points[free] = points
                    all_rows[free] = rows
                    if all_weights is not None:
                        all_weights[free] = weights
                    filled = free.stop % span
                    if not filled:
                        full = Block(all_points, all_weights, all_rows, offset + end)
                        yield self._checked(full, given.logs)
                release_pages(batch.values)
                start = stop
            chains += [offset + first for first in batch.chains]
            offset += batch.extent
        self.chains = tuple(chains)
        if filled:
            weights = None if all_weights is None else all_weights[:filled]
            last = Block(all_points[:filled], weights, all_rows[:filled], offset)
            yield self._checked(last, given.logs)

    def blocks(self, least_rows: int = 1, partial: bool = False) -> Iterator[Block]:
        """One pass over the samples. If they are `partial`, they may be empty or have no weight."""
        extent = 0
        log_sums = np.full(2, -np.inf)
        with progress_bar("rows", total=self.extent, unit_scale=True, delay=2) as bar:
            for block in self._regrouped(max(least_rows, self.block_rows())):
                extent = block.extent
                if self._log_sums is None:
                    log_sums = np.logaddexp(log_sums, block.log_sums())
                yield block
                bar.update(len(block.rows))
        if self.extent not in (None, extent) and not self._in_memory:
            raise InputError(
                f"The samples had {self.extent:,} rows when first read, and now have {extent:,}. "
                "They must be the same in every pass."
            )
        self.extent = extent
        self._log_sums = log_sums if self._log_sums is None else self._log_sums
        if self._log_sums[0] == -np.inf and not partial:
            raise weightless_error(extent)

    def log_sums(self) -> np.ndarray:
        """`Block.log_sums` of all the samples. Any first pass computes them on the way."""
        if self._log_sums is None:
            collections.deque(self.blocks(), maxlen=0)
        return self._log_sums

    def mean_of(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The weighted mean of a `function` that takes many points. It costs a pass."""
        log_mass, _ = self.log_sums()
        sums = (np.exp(b.log_weights() - log_mass) @ function(b.points) for b in self.blocks())
        return functools.reduce(np.add, sums)

    @functools.cached_property
    def frequencies(self) -> dict[int, float]:
        """The weighted frequency of each label, by the index of its indicator."""
        indices = indicators_of(self.names)
        means = self.mean_of(lambda points: points[:, indices]).tolist() if indices else []
        return dict(zip(indices, means, strict=True))

    def effective_size(self) -> float:
        """Kish's effective sample size: how many samples of equal weight these are worth."""
        log_mass, log_squares = self.log_sums()
        return np.exp(2 * log_mass - log_squares)


class InMemory(Source):
    """The source of a table that is in memory, or mapped into it. It can be pickled."""

    def __init__(self, samples: Samples) -> None:
        read = functools.partial(iter, [samples])
        super().__init__(read, samples.values.shape[1], samples.names, len(samples))
        self.count = len(samples)
        self.cells = samples.values.size
