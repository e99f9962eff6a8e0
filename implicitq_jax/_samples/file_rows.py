"""One pass over one file: which rows are samples, and their weights."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, inputs_of, warn
from .._core.schema import encoded
from .chains import ChainCutter, chain_numbers
from .checks import unusable_weights
from .formats.table import Chunk, Options
from .missing import CodeWatch, Missing
from .samples import Choice, Samples
from .selection import Selection


class FileOptions(NamedTuple):
    """All that a caller says of how to read files."""

    choice: Choice
    layout: Options
    drop_missing: bool = False
    missing: Missing = Missing()


class File(NamedTuple):
    """An open file. The dimensions of its `selection` are in the order of the first file's."""

    where: str
    selection: Selection


class FilePass:
    """The samples of a file, whose coordinates have these `names`, a piece at a time."""

    def __init__(self, file: File, names: Any, options: FileOptions) -> None:
        self._where, self._selection = file
        self._names, self._options = names, options
        self._table, self._weighing = self._selection.table, self._selection.weighing
        self._checked = self._selection.dimensions + self._weighing.places
        self._chain = [] if self._selection.chain is None else [self._selection.chain]
        self._cutter = ChainCutter(options.choice.burn_in)
        self._count = self._dropped = self._past_burn_in = 0

    def _chain_of(self, chunk: Chunk, rows: np.ndarray) -> np.ndarray:
        """The column of chains is the last of a chunk, if there is one."""
        if not self._chain:
            return chain_numbers(self._table.chains, rows)
        last = chunk.values.shape[1] - 1
        return chunk.labels.get(last, chunk.values[:, last])

    def _count_chains(self) -> None:
        count = 0
        for chunk in self._table.read(self._chain or self._checked[:1]):
            rows = count + np.arange(len(chunk.values))
            self._cutter.count(self._chain_of(chunk, rows)[rows >= self._table.warmup])
            count += len(rows)

    def _draws(self, chunk: Chunk) -> tuple[np.ndarray, tuple[int, ...]]:
        """Which rows are past warm-up and burn-in, and at which of them chains start."""
        rows = self._count + np.arange(len(chunk.values))
        use = rows >= self._table.warmup
        starts = [row - self._count for row in self._table.chains]
        if self._chain or self._options.choice.burn_in:
            drawn = np.flatnonzero(use)
            use[drawn], changes = self._cutter.step(self._chain_of(chunk, rows)[drawn])
            starts = drawn[changes].tolist() if self._chain else starts
        self._past_burn_in += int(use.sum())
        return use, tuple(row for row in starts if 0 <= row < len(use))

    def _masked(self, chunk: Chunk) -> np.ndarray:
        """The dimensions and weights, with NaN for the caller's codes. A producer uses none."""
        own_weights = self._options.choice.weights is not None
        coded = len(self._checked if own_weights else self._selection.dimensions)
        names = [
            self._table.names[place] if k < coded and k not in chunk.labels else None
            for k, place in enumerate(self._checked)
        ]
        return self._options.missing.masked(chunk.values[:, : len(names)], names)

    def _cell_error(self, values: np.ndarray, places: np.ndarray, bad: np.ndarray) -> InputError:
        row, column = np.argwhere(bad)[0]
        problem = "the value is infinite. Mend it, or delete the row."
        if np.isnan(values[row, column]):
            coded = any(self._options.missing)
            forms = "empty, NA, NaN or a missing code" if coded else "empty, NA or NaN"
            problem = f"the cell is {forms}. Fill it in, pass --drop-missing, or choose --columns."
        elif np.isfinite(values[row, column]):
            problem = "the weight is negative. For logarithms, use --log-weights."
        place = f"{self._table.place_word} {places[row]}"
        name = self._table.names[self._checked[column]]
        return InputError(f"{self._where}, {place}, column {name!r}: {problem}")

    def _whole_rows(self, values: np.ndarray, places: np.ndarray, use: np.ndarray) -> np.ndarray:
        """Those in `use` that have no missing cell. Any other bad cell in them is an error."""
        bad, weights = ~np.isfinite(values), len(self._selection.dimensions)
        if self._weighing.places:
            logs = self._weighing.logs and not self._weighing.cooling
            bad[:, weights] = unusable_weights(values[:, weights], logs)
        if not bad.any():
            return use
        missing = use & np.isnan(values).any(axis=1) & self._options.drop_missing
        self._dropped += int(missing.sum())
        use = use & ~missing
        if bad[use].any():
            raise self._cell_error(values, places, bad & use[:, None])
        return use

    def pieces(self, watch: CodeWatch | None) -> Iterator[Samples]:
        """`watch` is shown the numbers."""
        inputs = inputs_of(self._names)
        if 0 < self._options.choice.burn_in < 1:
            self._count_chains()
        for chunk in self._table.read(self._checked + self._chain):
            use, chains = self._draws(chunk)
            values = self._masked(chunk)
            use = self._whole_rows(values, chunk.places, use)
            self._count += len(use)
            rows = None if use.all() else np.flatnonzero(use)
            values = values if rows is None else values[rows]
            points = values[:, : len(inputs)]
            if watch is not None:
                watch.see(points)
            if any(each.labels for each in inputs):
                labels = {place: each[use] for place, each in chunk.labels.items()}
                points = encoded(inputs, (labels.get(k, each) for k, each in enumerate(points.T)))
            piece = Samples(points, self._names, rows=rows, extent=len(use), chains=chains)
            weights = self._weighing.weights(list(values[:, len(inputs) :].T))
            yield Choice(logs=self._weighing.logs).weigh(piece, weights)

    def report(self) -> None:
        """Say what was dropped, once all pieces have been read."""
        if self._dropped:
            counts = f"{self._dropped:,} of {self._count:,} rows"
            warn(f"{self._where}: dropped {counts}, which have missing cells.")
        if self._options.choice.burn_in and not self._past_burn_in:
            warn(f"{self._where}: the burn-in covers all its {self._count:,} rows.")
