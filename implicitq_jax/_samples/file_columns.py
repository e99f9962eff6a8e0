"""Opening files, and making them agree on their columns."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

from .._core import Input, InputError, listing, warn
from .._core.schema import checked_labels, widest
from .advice import counter_advice, walker_advice
from .file_rows import File, FileOptions
from .formats.opening import file_label, open_table
from .formats.producers import is_side_file
from .labels import categorical, has_labels
from .samples import Choice, Recognition
from .selection import Selection, select


def file_inputs(files: list[File]) -> Iterator[Input]:
    """What the wanted columns hold. If any is text, a pass over the files finds its labels."""
    first_where, first = files[0]
    names, unusable = _dimension_names(first), first.table.unusable
    texts = [k for k, place in enumerate(first.dimensions) if has_labels(unusable, place)]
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
            yield categorical(name, labels[k], rows, unusable[first.dimensions[k]], first_where)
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


def open_files(paths: Sequence[Any], options: FileOptions) -> list[File]:
    """The files with their selections, after the notices on them."""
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
