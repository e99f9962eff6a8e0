"""Sample files as one set of samples."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._core import Input, InputError, PathLike, input_names, listing, quietly, warn
from .._core.schema import checked_labels, widest
from .advice import code_advice, counter_advice, walker_advice
from .checks import huge_integers, warn_of_rounding
from .fields import names_with_variables
from .file_rows import File, FileOptions, FilePass
from .formats.opening import file_label, open_table
from .formats.producers import is_side_file
from .formats.table import Options
from .labels import categorical, has_labels
from .missing import CodeWatch, Missing
from .samples import Choice, Recognition, Samples
from .selection import Selection, select
from .source import Source

KEPT_BYTES = 2**28
"""Files whose samples take at most this much are parsed only once."""


def _file_inputs(files: list[File], names: list[str]) -> Iterator[Input]:
    """What the wanted columns hold. If any is text, a pass over the files finds its labels."""
    first_where, first = files[0]
    reasons = [first.table.unusable.get(place, "") for place in first.dimensions]
    texts = [
        k for k, place in enumerate(first.dimensions) if has_labels(first.table.unusable, place)
    ]
    labels: dict[int, tuple[str, ...]] = dict.fromkeys(texts, ())
    rows = 0
    for where, own in files:
        for k, name in enumerate(names):
            if has_labels(own.table.unusable, own.dimensions[k]) != (k in labels):
                cause = f"The column {name!r} is text in only one of {first_where} and {where}."
                raise InputError(f"{cause} Mend it, or choose other --columns.")
        for chunk in own.table.read([own.dimensions[k] for k in texts]) if texts else ():
            rows += len(chunk.places)
            for place, k in enumerate(texts):
                found = filter(None, [*labels[k], *chunk.labels[place]])
                labels[k] = checked_labels(names[k], found)
    for k, name in enumerate(names):
        if k in labels:
            yield categorical(name, labels[k], rows, reasons[k], first_where)
        else:
            yield Input(name, widest(own.table.kinds[own.dimensions[k]] for _, own in files))


def _dimension_names(selection: Selection) -> list[str]:
    return [selection.table.names[place] for place in selection.dimensions]


def _like_first(file: File, first: File) -> File:
    """`file`, with its dimensions in the order of the `first`."""
    names = _dimension_names(first.selection)
    found = dict(zip(_dimension_names(file.selection), file.selection.dimensions, strict=True))
    ours, theirs = file.selection.weighing, first.selection.weighing
    if (bool(ours.places), ours.logs) != (bool(theirs.places), theirs.logs):
        cause = f"{file.where} and {first.where} are not weighted alike."
        raise InputError(f"{cause} Give the files of one run, or name the --weights.")
    if set(found) != set(names):
        lacking = [name for name in names if name not in found]
        extra = [name for name in found if name not in names]
        sides = ("lacks", lacking), ("also has", extra)
        how = " and ".join(f"{verb} {listing(some)}" for verb, some in sides if some)
        raise InputError(f"{file.where} {how}, unlike {first.where}. Pick common --columns.")
    return File(file.where, file.selection._replace(dimensions=[found[name] for name in names]))


def _advice(selection: Selection, choice: Choice) -> list[str]:
    """On a file of unknown origin."""
    if selection.recognised or choice.recognition is not Recognition.FULL:
        return []
    table, names = selection.table, _dimension_names(selection)
    walkers = walker_advice(table.fields) if table.fields else []
    if choice.columns is not None:
        return walkers
    placed = [name for name in names if choice.also and choice.also(name)]
    return walkers + counter_advice(names, table.head(*names), True, placed)


def _open_files(paths: Sequence[Any], options: FileOptions) -> list[File]:
    layout = options.layout._replace(words=options.missing.words)
    files: list[File] = []
    said = set()
    for path in [each for each in paths if not is_side_file(os.fspath(each))] or paths:
        file = File(file_label(path), select(open_table(path, layout), options.choice))
        options.missing.check_columns(file.selection.table.names, file.where)
        advice = [] if files else _advice(file.selection, options.choice)
        for notice in file.selection.notices + advice:
            if notice not in said:  # One notice serves all the files that are alike.
                warn(f"{file.where}: {notice}")
            said.add(notice)
        files.append(_like_first(file, files[0]) if files else file)
    return files


class SampleFiles(Source):
    """What `read_samples(..., stream=True)` returns: files that are read as they are needed.

    It is accepted wherever batches of samples are.

    Attributes:
        names: The names of the columns. No other member is public.
    """

    def __init__(self, paths: Sequence[Any], options: FileOptions) -> None:
        files = _open_files(paths, options)
        first = files[0].selection
        inputs = list(_file_inputs(files, _dimension_names(first)))
        names = names_with_variables(inputs, first.table.fields)
        super().__init__(self._read_files, len(names), names)
        self.header, self.file_starts = first.table.names, [0]
        self._files, self._options = files, options
        self._kept: list[Samples] = []
        self._keep = self._reported = False
        if first.corrected and all(map(os.path.isfile, paths)):
            self.reread = functools.partial(
                _opened_again, list(map(os.path.abspath, paths)), options
            )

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
            dropping = (
                ", --burn-in and --missing" if self._options.choice.burn_in else " and --missing"
            )
            raise InputError(f"{where} has no samples left. Check its rows{dropping}.")
        self._kept, self._reported, self.file_starts = kept, True, starts[:-1]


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
    source = SampleFiles(
        paths, FileOptions(choice, layout, bool(drop_missing), Missing.of(missing))
    )
    if stream:
        return source
    samples = _in_memory(source)
    warn_of_rounding(huge_integers(samples.values, samples.names))
    return samples
