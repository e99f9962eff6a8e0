"""Sample files as one set of samples."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import Input, InputError, PathLike, inputs_of, listing, quietly, warn
from .._core.schema import checked_labels, encoded, widest
from .checks import huge_integers, unusable_weights, warn_of_rounding
from .columns import select_columns
from .fields import names_with_variables
from .formats.opening import file_label, open_table
from .formats.table import Chunk, Options, Table
from .labels import categorical, has_labels
from .samples import Choice, Samples
from .source import Source

KEPT_BYTES = 2**28
"""Files whose samples take at most this much are parsed only once."""


class File(NamedTuple):
    """An open file, and the places of the dimensions in it, then of the weights if any."""

    where: str
    table: Table
    wanted: list[int]


def _cell_error(file: File, chunk: Chunk, bad: np.ndarray) -> InputError:
    row, column = np.argwhere(bad)[0]
    problem = "the value is infinite. Mend it, or delete the row."
    if np.isnan(chunk.values[row, column]):
        remedy = "Fill it in, pass --drop-missing, or choose --columns."
        problem = f"the cell is empty, NA or NaN. {remedy}"
    elif np.isfinite(chunk.values[row, column]):
        problem = "the weight is negative. For logarithms, use --log-weights."
    place = f"{file.table.place_word} {chunk.places[row]}"
    name = file.table.names[file.wanted[column]]
    return InputError(f"{file.where}, {place}, column {name!r}: {problem}")


def _file_inputs(files: list[File], names: list[str]) -> Iterator[Input]:
    """What the wanted columns hold. If any is text, a pass over the files finds its labels."""
    first = files[0]
    texts = [k for k in range(len(names)) if has_labels(first.table.unusable, first.wanted[k])]
    labels: dict[int, tuple[str, ...]] = dict.fromkeys(texts, ())
    rows = 0
    for where, table, wanted in files:
        for k, name in enumerate(names):
            if has_labels(table.unusable, wanted[k]) != (k in labels):
                cause = f"The column {name!r} is text in only one of {first.where} and {where}."
                raise InputError(f"{cause} Mend it, or choose other --columns.")
        for chunk in table.read([wanted[k] for k in texts]) if texts else ():
            rows += len(chunk.places)
            for place, k in enumerate(texts):
                labels[k] = checked_labels(
                    names[k], filter(None, [*labels[k], *chunk.labels[place]])
                )
    for k, name in enumerate(names):
        if k in labels:
            reason = first.table.unusable[first.wanted[k]]
            yield categorical(name, labels[k], rows, reason, first.where)
        else:
            yield Input(name, widest(file.table.kinds[file.wanted[k]] for file in files))


def _open_files(paths: Sequence[Any], choice: Choice, options: Options) -> tuple[list[File], Any]:
    """The files, with their columns in the order of the first, and the names of those."""
    files: list[File] = []
    names: list[str] = []
    for path in paths:
        table, where = open_table(path, options), file_label(path)
        with quietly() if files else contextlib.nullcontext():  # One notice serves all the files.
            chosen, weight = select_columns(table.names, table.unusable, choice, where)
        found = {table.names[place]: place for place in chosen}
        names = names or list(found)
        if set(found) != set(names):
            lacking = [name for name in names if name not in found]
            extra = [name for name in found if name not in names]
            sides = ("lacks", lacking), ("also has", extra)
            how = " and ".join(f"{verb} {listing(some)}" for verb, some in sides if some)
            raise InputError(f"{where} {how}, unlike {files[0].where}. Pick common --columns.")
        wanted = [found[name] for name in names] + ([] if weight is None else [weight])
        files.append(File(where, table, wanted))
    return files, names_with_variables(list(_file_inputs(files, names)), files[0].table.fields)


class SampleFiles(Source):
    """What `read_samples(..., stream=True)` returns: files that are read as they are needed.

    It is accepted wherever batches of samples are.

    Attributes:
        names: The names of the columns. No other member is public.
    """

    def __init__(
        self, paths: Sequence[Any], choice: Choice, options: Options, drop_missing: bool
    ) -> None:
        files, names = _open_files(paths, choice, options)
        super().__init__(self._read_files, len(names), names)
        self.header = files[0].table.names
        self._files, self._choice, self._drop_missing = files, choice, drop_missing
        self._kept: list[Samples] = []
        self._keep = self._reported = False

    def for_many_passes(self, caller: str) -> Source:
        self._keep = True
        return self

    def _read_files(self) -> Iterator[Samples]:
        if self._kept:
            yield from self._kept
            return
        kept: list[Samples] = []
        size = 0
        for file in self._files:
            for piece in self._read_file(file):
                size += piece.values.nbytes
                kept = [*kept, piece] if self._keep and size <= KEPT_BYTES else []
                yield piece
        self._kept, self._reported = kept, True

    def _read_file(self, file: File) -> Iterator[Samples]:
        count = dropped = 0
        inputs = inputs_of(self.names)
        weighted = len(file.wanted) > len(inputs)
        for chunk in file.table.read(file.wanted):
            values = chunk.values
            use = count + np.arange(len(values)) >= file.table.warmup
            bad = ~np.isfinite(values)
            if weighted:
                bad[:, -1] = unusable_weights(values[:, -1], self._choice.logs)
            if bad.any():
                missing = use & np.isnan(values).any(axis=1) & self._drop_missing
                dropped += missing.sum()
                use &= ~missing
                if bad[use].any():
                    raise _cell_error(file, chunk, bad & use[:, None])
            chains = tuple(row - count for row in file.table.chains if 0 <= row - count < len(use))
            count += len(values)
            rows = None if use.all() else np.flatnonzero(use)
            values = values if rows is None else values[rows]
            points = values[:, : len(inputs)]
            if chunk.labels:
                labels = {place: each[use] for place, each in chunk.labels.items()}
                points = encoded(inputs, (labels.get(k, each) for k, each in enumerate(points.T)))
            piece = Samples(points, self.names, rows=rows, extent=len(use), chains=chains)
            yield self._choice.weigh(piece, values[:, -1] if weighted else None)
        if not self._reported and file.table.warmup:
            warn(f"{file.where}: left out {min(count, file.table.warmup):,} warm-up draws.")
        if not self._reported and dropped:
            warn(f"{file.where}: dropped {dropped:,} of {count:,} rows, which have missing cells.")


def _concatenated(pieces: list[Samples]) -> Samples:
    def stacked(field: str) -> Any:
        parts = [getattr(piece, field) for piece in pieces]
        return None if parts[0] is None else np.concatenate(parts)

    *starts, extent = np.cumsum([0, *(piece.extent for piece in pieces)]).tolist()
    values, rows = stacked("values"), None
    if len(values) < extent:
        own = (np.arange(len(piece)) if piece.rows is None else piece.rows for piece in pieces)
        rows = np.concatenate(list(map(np.add, own, starts)))
    weights, log_weights = stacked("weights"), stacked("log_weights")
    placed = zip(starts, pieces, strict=True)
    chains = tuple(start + row for start, piece in placed for row in piece.chains)
    return Samples(values, pieces[0].names, weights, log_weights, rows, extent, chains)


def read_samples(
    *paths: PathLike,
    columns: Any = None,
    weights: str | None = None,
    log_weights: str | None = None,
    drop_missing: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    stream: bool = False,
) -> Any:
    """The samples in one or more files, for use wherever samples are accepted.

    It reads delimited text, CmdStan output, `.npy`, `.npz`, Parquet, `.xlsx` and ArviZ's netCDF.
    What it leaves out, it reports as a warning. A rule's `indices` count the files' data rows.

    Args:
        paths: The files, which must agree on their columns; `"-"` is standard input.
        columns: The columns to use. `"theta"` selects all of `theta`'s elements. A text column
            that is named here is a categorical input.
        weights: The column of sample weights.
        log_weights: The column of their logarithms instead.
        drop_missing: Drop rows with missing cells, instead of refusing them.
        delimiter: The character between cells.
        decimal: `"."` or `","`.
        encoding: The text's encoding.
        header: The line of the names, from 1, or 0 if there is none.
        sheet: The name of a worksheet.
        stream: Read the files only as they are needed, so that they may be larger than memory.

    Returns:
        `Samples`; with `stream`, `SampleFiles`.

    Examples:
        >>> np.savetxt("draws.csv", [[1, 2], [3, 4]], delimiter=",", header="a,b")
        >>> iq.read_samples("draws.csv", columns="b").values.tolist()
        [[2.0], [4.0]]
    """
    choice = Choice.of(weights, log_weights, columns)
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("Give one or more file names, each as an argument: read_samples(*paths).")
    if not isinstance(choice.weights, str | None):
        raise InputError("The weights of a file are one of its columns. Give that column's name.")
    options = Options(delimiter, decimal, encoding, header, sheet)
    source = SampleFiles(paths, choice, options, bool(drop_missing))
    if stream:
        return source
    pieces = list(source.read())
    if not any(map(len, pieces)):
        raise InputError(f"{file_label(paths[0])} has no samples left. Check its rows.")
    samples = _concatenated(pieces)
    warn_of_rounding(huge_integers(samples.values, samples.names))
    return samples
