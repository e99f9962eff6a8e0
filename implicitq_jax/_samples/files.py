"""Sample files as one set of samples."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._core import InputError, PathLike, input_names, quietly, warn
from .advice import code_advice
from .checks import huge_integers, warn_of_rounding
from .fields import names_with_variables
from .file_columns import file_inputs, open_files
from .file_rows import FileOptions, FilePass
from .formats.table import Options
from .missing import CodeWatch, Missing
from .samples import Choice, Recognition, Samples
from .source import Source

KEPT_BYTES = 2**28
"""Files whose samples take at most this much are parsed only once."""


class SampleFiles(Source):
    """What `read_samples(..., stream=True)` returns: files that are read as they are needed.

    It is accepted wherever batches of samples are.

    Attributes:
        names: The names of the columns. No other member is public.
    """

    def __init__(self, paths: Sequence[Any], options: FileOptions) -> None:
        files = open_files(paths, options)
        first = files[0].selection
        names = names_with_variables(list(file_inputs(files)), first.table.fields)
        super().__init__(self._read_files, len(names), names)
        self.header, self.file_starts = first.table.names, [0]
        self.used_rows: int | None = None  # Known after a pass.
        self._files, self._options = files, options
        self._kept: list[Samples] = []
        self._keep = self._reported = False
        if first.corrected and all(map(os.path.isfile, paths)):
            absolute = list(map(os.path.abspath, paths))
            self.reread = functools.partial(_opened_again, absolute, options)

    def for_many_passes(self, caller: str) -> Source:
        self._keep = True
        return self

    def _read_files(self) -> Iterator[Samples]:
        if self._kept:
            yield from self._kept
            return
        advised = not self._reported and self._options.choice.recognition is Recognition.FULL
        watch = CodeWatch(input_names(self.names)) if advised else None
        kept: list[Samples] = []
        size, count, starts = 0, 0, [0]
        for file in self._files:
            rows = FilePass(file, self.names, self._options)
            starts.append(starts[-1])
            for piece in rows.pieces(watch):
                size, count = size + piece.values.nbytes, count + len(piece)
                starts[-1] += piece.extent
                kept = [*kept, piece] if self._keep and size <= KEPT_BYTES else []
                yield piece
            if not self._reported:
                rows.report()
        where = self._files[0].where
        for notice in code_advice(watch, file=True) if watch else ():
            warn(f"{where}{' and the other files' * (len(self._files) > 1)}: {notice}")
        if not count:
            remedy = "Check its rows, and any --burn-in or --missing."
            raise InputError(f"{where} has no samples left. {remedy}")
        self._kept, self._reported, self.file_starts = kept, True, starts[:-1]
        self.used_rows = count


def _opened_again(paths: list[str], options: FileOptions, recognition: Recognition) -> SampleFiles:
    choice = options.choice._replace(recognition=recognition)
    with quietly():
        return SampleFiles(paths, options._replace(choice=choice))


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


def _read_again(reread: Callable[[Recognition], Any], recognition: Recognition) -> Samples:
    with quietly():
        return _in_memory(reread(recognition))


def _in_memory(source: SampleFiles) -> Samples:
    samples = _concatenated(list(source.read()))
    reread = source.reread and functools.partial(_read_again, source.reread)
    return dataclasses.replace(samples, files=tuple(source.file_starts), reread=reread)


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
    burn_in: float | None = None,
    missing: Any = None,
    plain: bool = False,
) -> Any:
    """The samples in one or more files, for use wherever samples are accepted.

    It reads delimited text, `.npy`, `.npz`, Parquet, `.xlsx` and ArviZ's netCDF, and knows the
    output of many samplers, with its weights and chains. What it recognises and leaves out, it
    reports as a warning. A rule's `indices` count the files' data rows.

    Args:
        paths: The files, which must agree on their columns; `"-"` is standard input.
        columns: The columns to use. `"theta"` selects all of `theta`'s elements. A text column
            that is named here is a categorical input.
        weights: The column of sample weights, in place of any that the sampler wrote.
        log_weights: The column of their logarithms instead.
        drop_missing: Drop rows with missing cells, instead of refusing them.
        delimiter: The character between cells.
        decimal: `"."` or `","`.
        encoding: The text's encoding.
        header: The line of the names, from 1, or 0 if there is none.
        sheet: The name of a worksheet, or of a group in an HDF5 file.
        stream: Read the files only as they are needed, so that they may be larger than memory.
        burn_in: Drop this many rows, or this fraction, from the start of each chain.
        missing: More codes for a missing cell: one such as `99` or `"MM"`, a list of them, or a
            dict of numeric ones by column.
        plain: Read the files as plain tables, whoever wrote them, and give no advice.

    Returns:
        `Samples`; with `stream`, `SampleFiles`.

    Examples:
        >>> np.savetxt("draws.csv", [[1, 2], [3, 4]], delimiter=",", header="a,b")
        >>> iq.read_samples("draws.csv", columns="b").values.tolist()
        [[2.0], [4.0]]
    """
    choice = Choice.of(weights, log_weights, columns, burn_in)
    choice = choice._replace(recognition=Recognition.NONE) if plain else choice
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("Give one or more file names, each as an argument: read_samples(*paths).")
    if not isinstance(choice.weights, str | None):
        raise InputError("The weights of a file are one of its columns. Give that column's name.")
    layout = Options(delimiter, decimal, encoding, header, sheet)
    options = FileOptions(choice, layout, bool(drop_missing), Missing.of(missing))
    source = SampleFiles(paths, options)
    if stream:
        return source
    samples = _in_memory(source)
    warn_of_rounding(huge_integers(samples.values, samples.names))
    return samples
