"""The names and labels of the entries of a flat output."""

import itertools
import math
import numbers

import numpy as np

from .._core import InputError, listing
from .._core.labels import Axis
from .outputs import Axes, Layout


def entry_names(layout: Layout) -> list[str]:
    """A name for each entry of the vector."""
    entries = ((key or "output", list(at)) for key, shape in layout for at in np.ndindex(shape))
    return [f"{key}{index or ''}" for key, index in entries]


def parts_of(layout: Layout) -> dict[str, range]:
    """The entries of each key. An output that is not a dict is called "output"."""
    sizes = (math.prod(shape) for _, shape in layout)
    bounds = itertools.pairwise(itertools.accumulate(sizes, initial=0))
    return {key or "output": range(*ends) for (key, _), ends in zip(layout, bounds, strict=True)}


def shown_labels(axis: Axis) -> np.ndarray | None:
    """The labels of an axis, unless they only number the rows of a file."""
    return None if axis.has_blanks() else axis.labels


def entry_labels(layout: Layout, axes: Axes, entry: int) -> str:
    """The labels of one entry of the vector, in brackets, if it has any."""
    words = []
    for (_, shape), entries, own in zip(layout, parts_of(layout).values(), axes, strict=False):
        at = np.unravel_index(entries.index(entry), shape) if entry in entries else ()
        for axis, index in zip(own, at, strict=False):
            labels = shown_labels(axis)
            if labels is not None:
                label = f"{labels[index]:g}" if labels.dtype.kind == "f" else str(labels[index])
                words.append(f"{axis.name}={label}" if axis.name else label)
    return f"({', '.join(words):.60})" if words else ""


def entries_named(layout: Layout, output: str | int | None) -> range:
    """The entries that a caller means by a key, an entry's name, or its index. None means all."""
    parts = parts_of(layout)
    names = entry_names(layout)
    if output is None:
        return range(len(names))
    if isinstance(output, str) and output in parts:
        return parts[output]
    index = names.index(output) if isinstance(output, str) and output in names else output
    if not isinstance(index, numbers.Integral) or not 0 <= int(index) < len(names):
        choices = list(dict.fromkeys([*parts, *names]))
        raise InputError(f"There is no output {output!r}. Choose among {listing(choices)}.")
    return range(int(index), int(index) + 1)
