"""What every format offers: named columns, read a chunk of rows at a time."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np

from ..._core import InputError, one_of, whole_number
from ..fields import Fields

MAX_COLUMNS = 200_000
"""Far more than a rule can use; a sampler's output may have that many to choose from."""

HEAD_LINES = 500
"""The rows from which a table's layout and its producer are judged."""

SORTED_BY_CHANCE = 30
"""A Markov chain may climb for this many steps in a row."""


class Options(NamedTuple):
    """What settles an ambiguous file. None means to detect it."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    words: frozenset[str] = frozenset()
    """Further ways to write a missing cell."""

    def checked(self) -> "Options":
        """The same, with a delimiter's name replaced by the character."""
        words = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
        mark = words.get(self.delimiter or "", self.delimiter)
        if mark is not None and (len(mark) != 1 or mark in '"\r\n'):
            choices = "one character, 'tab' or 'space'"
            raise InputError(f"The delimiter must be {choices}, not {mark!r}.")
        if self.decimal is not None:
            one_of("decimal", self.decimal, (".", ","))
        if self.header is not None:
            whole_number("header", self.header, 0)
        return self._replace(delimiter=mark)


class Chunk(NamedTuple):
    """Some rows, with NaN for a missing cell, and the line or row number of each.

    A column of text has zeros among the `values`, and its cells in `labels`, under its place here.
    """

    values: np.ndarray
    places: np.ndarray
    labels: Mapping[int, np.ndarray] = {}

    @classmethod
    def of(cls, columns: Sequence[np.ndarray], places: np.ndarray) -> "Chunk":
        """The chunk of `columns`. Those of objects are labels, with None for a missing one."""
        labels = {place: each for place, each in enumerate(columns) if each.dtype == object}
        values = np.empty((len(places), len(columns)))
        for place, each in enumerate(columns):
            values[:, place] = np.where(each.astype(bool), 0, np.nan) if place in labels else each
        return cls(values, places, labels)


class Table(NamedTuple):
    """An open file. `read` takes the places of the wanted columns."""

    names: Sequence[str]
    unusable: Mapping[int, str]
    """Why some columns are no samples."""
    read: Callable[[Sequence[int]], Iterator[Chunk]]
    place_word: str = "row"
    warmup: int = 0
    """Leading rows that are no samples."""
    fields: Fields | None = None
    """The variables whose elements the columns are, if the format has such."""
    chains: tuple[int, ...] = ()
    """The row at which each Markov chain starts, if the format says so."""
    kinds: Sequence[str] = ()
    """Which of `NUMBER_KINDS` each column holds."""
    where: str = "The samples"
    """What messages call it."""
    path: str | None = None
    """The file, which is "" for standard input and None for a table in memory."""
    notices: Sequence[str] = ()
    """What was assumed of its layout."""
    nameless: bool = False
    """Whether it is text without a header."""
    comments: Sequence[str] = ()
    """The comment lines above the data."""
    above: Sequence[Sequence[str]] = ()
    """The other rows above the data."""
    words: Mapping[int, str] = {}
    """For columns that count as text, but hold only numbers and one word: that word."""
    first_rows: Callable[[Sequence[int]], Chunk] | None = None
    """A quicker way to the first rows than `read`."""

    def head(self, *names: str) -> np.ndarray:
        """The first values of some columns. There are none if any is absent or unreadable."""
        known = {name: place for place, name in enumerate(self.names)}
        if names and set(names) <= set(known):
            places = [known[name] for name in names]
            with contextlib.suppress(InputError, StopIteration, jax.errors.JAXTypeError):
                chunk = self.first_rows(places) if self.first_rows else next(self.read(places))
                return chunk.values[:HEAD_LINES]
        return np.empty((0, len(names)))

    def could_be_dimension(self, name: str) -> bool:
        """Whether no cell of that column is a word or infinite. It costs a pass."""
        place = self.names.index(name)
        try:
            return not any(np.isinf(chunk.values).any() for chunk in self.read([place]))
        except (InputError, jax.errors.JAXTypeError):
            return False

    def by_likelihood(self, name: str) -> bool:
        """Whether -log(likelihood) in that column only falls, as in nested sampling."""
        values = self.head(name)[:, 0]
        return len(values) > SORTED_BY_CHANCE and bool((values[1:] <= values[:-1]).all())
