"""Sample files as one set of samples."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._archive import PathLike
from ..._errors import InputError, one_of, warn, whole_number
from ..._host.columns import listing, select
from ..._host.samples import Choice, Samples
from ..._host.sources import Source
from ..._host.tables import names_with_variables
from .formats import open_table
from .table import Options, Table

KEPT_BYTES = 2**28
"""Files whose samples take at most this much are parsed only once."""


class File(NamedTuple):
    """An open file, and the places of the dimensions in it, then of the weights if any."""

    where: str
    table: Table
    wanted: list[int]


def label(path: PathLike) -> str:
    """What messages call `path`."""
    return "standard input" if path == "-" else os.fspath(path)


def checked_options(options: Options) -> Options:
    """`options`, with a delimiter's name replaced by the character."""
    words = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
    delimiter = words.get(options.delimiter or "", options.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(
            f"The delimiter must be one character, 'tab' or 'space', not {delimiter!r}."
        )
    if options.decimal is not None:
        one_of("decimal", options.decimal, (".", ","))
    if options.header is not None:
        whole_number("header", options.header, 0)
    return options._replace(delimiter=delimiter)


def _refuse_cell(file: File, values: np.ndarray, places: np.ndarray, bad: np.ndarray) -> None:
    row, column = np.unravel_index(bad.argmax(), bad.shape)
    problem = "the value is infinite. Mend it, or delete the row."
    if np.isnan(values[row, column]):
        problem = (
            "the cell is empty, NA or NaN. Fill it in, pass --drop-missing, or choose --columns."
        )
    elif np.isfinite(values[row, column]):
        problem = "the weight is negative. For logarithms, use --log-weights."
    name = file.table.names[file.wanted[column]]
    raise InputError(
        f"{file.where}, {file.table.place_word} {places[row]}, column {name!r}: {problem}"
    )


class Files(Source):
    """Files that are read as they are needed, so that they may be larger than memory."""

    def __init__(
        self, paths: Sequence[PathLike], choice: Choice, options: Options, drop_missing: bool
    ) -> None:
        choice.check()
        if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
            raise InputError(
                "Give one or more file names, each as an argument: read_samples(*paths)."
            )
        if not all(given is None or isinstance(given, str) for given in choice[:2]):
            raise InputError(
                "The weights of a file are one of its columns. Give that column's name."
            )
        self.files: list[File] = []
        self.logs, self.drop_missing = choice.log_weights is not None, drop_missing
        self.kept: list[Samples] | None = None
        self.keep, self.passes, names = False, 0, None
        for path in paths:
            table = open_table(os.fspath(path), where := label(path), checked_options(options))
            chosen, weight = select(table.names, table.unusable, choice, where, quiet=bool(names))
            found = {table.names[place]: place for place in chosen}
            names = names or names_with_variables(list(found), table.fields)
            if set(found) != set(names):
                sides = (
                    ("lacks", [n for n in names if n not in found]),
                    ("also has", [n for n in found if n not in names]),
                )
                difference = " and ".join(f"{verb} {listing(some)}" for verb, some in sides if some)
                raise InputError(
                    f"{where} {difference}, unlike {label(paths[0])}. Pick common --columns."
                )
            wanted = [found[name] for name in names] + ([] if weight is None else [weight])
            self.files.append(File(where, table, wanted))
        assert names is not None
        super().__init__(self.pieces, len(names), names)

    def for_many_passes(self, caller: str) -> Source:
        self.keep = True
        return self

    def pieces(self) -> Iterator[Samples]:
        """One pass over the files."""
        if self.kept is not None:
            yield from self.kept
            return
        kept: list[Samples] = []
        size = 0
        for file in self.files:
            for piece in self._pieces(file):
                size += piece.values.nbytes
                kept = [*kept, piece] if self.keep and size <= KEPT_BYTES else []
                yield piece
        self.kept, self.passes = kept or None, self.passes + 1

    def _pieces(self, file: File) -> Iterator[Samples]:
        count = dropped = 0
        weighted = len(file.wanted) > self.dimension
        for values, places in file.table.read(file.wanted):
            use = count + np.arange(len(values)) >= file.table.warmup
            bad = ~np.isfinite(values)
            if weighted:
                bad[:, -1] = ~(values[:, -1] < np.inf) | ((values[:, -1] < 0) & (not self.logs))
            if bad.any():
                if self.drop_missing:
                    missing = use & np.isnan(values).any(axis=1)
                    use, dropped = use & ~missing, dropped + missing.sum()
                if (bad := bad & use[:, None]).any():
                    _refuse_cell(file, values, places, bad)
            count += len(values)
            rows = None if use.all() else np.flatnonzero(use)
            values = values if rows is None else values[rows]
            given = values[:, -1] if weighted else None
            weights, logs = (None, given) if self.logs else (given, None)
            yield Samples(values[:, : self.dimension], self.names, weights, logs, rows, len(use))
        if not self.passes and file.table.warmup:
            warn(f"{file.where}: left out {min(count, file.table.warmup):,} warm-up draws.")
        if not self.passes and dropped:
            warn(f"{file.where}: dropped {dropped:,} of {count:,} rows, which have missing cells.")

    def whole(self) -> Samples:
        """All the samples, in memory."""
        pieces = list(self.pieces())
        starts = np.cumsum([0, *(piece.extent for piece in pieces)])
        if not (count := sum(map(len, pieces))):
            raise InputError(f"{self.files[0].where} has no samples left. Check its rows.")

        def joined(field: str) -> Any:
            parts = [getattr(piece, field) for piece in pieces]
            return None if parts[0] is None else np.concatenate(parts)

        rows = None
        if count < starts[-1]:
            own = (np.arange(len(p)) if p._rows is None else p._rows for p in pieces)
            rows = np.concatenate([each + start for each, start in zip(own, starts, strict=False)])
        weights = joined("weights"), joined("log_weights")
        return Samples(joined("values"), self.names, *weights, rows, int(starts[-1]))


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
        columns: The columns to use. `"theta"` selects all of `theta`'s elements.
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
        An object with `values`, `names`, `weights` and `log_weights`; with `stream`, `names` only.
    """
    options = Options(delimiter, decimal, encoding, header, sheet)
    files = Files(paths, Choice(weights, log_weights, columns), options, drop_missing)
    return files if stream else files.whole()
