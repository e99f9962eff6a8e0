"""What every format offers: named columns, read in chunks of rows, and what those columns mean."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ..._core import InputError, one_of, whole_number
from ..columns import has_labels
from ..fields import Fields, columns_of, kind_of

MAX_COLUMNS = 200_000  # A rule can use far fewer, but a sampler may write so many to choose from.
HEAD_LINES = 500  # This many rows decide a table's layout, and which program wrote it.
ONE_CHAIN = (0,)


class Options(NamedTuple):
    """The caller's settings for an ambiguous file. A setting of None is detected."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    missing_words: frozenset[str] = frozenset()
    numbered_names: bool = True  # Whether a first row of 0, 1, 2, … may be the names.

    def checked(self) -> "Options":
        """These options, with a delimiter's name replaced by the character."""
        by_name = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
        mark = by_name.get(self.delimiter or "", self.delimiter)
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

    A column of text has zeros among the `values`, and its cells in `labels`, under the same index.
    """

    values: Float[np.ndarray, "rows columns"]
    row_numbers: Int[np.ndarray, " rows"]
    labels: Mapping[int, np.ndarray] = {}

    @classmethod
    def of(cls, columns: Sequence[np.ndarray], row_numbers: np.ndarray) -> "Chunk":
        """The chunk of `columns`. A column of objects holds labels, with None for a missing one."""
        labels = {index: each for index, each in enumerate(columns) if each.dtype == object}
        values = np.empty((len(row_numbers), len(columns)))
        for index, each in enumerate(columns):
            values[:, index] = np.where(each.astype(bool), 0, np.nan) if index in labels else each
        return cls(values, row_numbers, labels)


class Table(NamedTuple):
    """An open file, or named variables in memory. `read` takes the indices of wanted columns."""

    names: Sequence[str]
    unusable: Mapping[int, str]  # Why some columns are not samples, by their index.
    read: Callable[[Sequence[int]], Iterator[Chunk]]
    row_word: str = "row"  # What messages call a row.
    warmup: int = 0  # The number of leading rows that are not samples.
    fields: Fields | None = None  # The variables behind the columns, if the format has any.
    chains: tuple[int, ...] = ()  # The row at which each Markov chain starts, if the format says.
    kinds: Sequence[str] = ()  # Which of `NUMBER_KINDS` each column holds.
    where: str = "The samples"  # What messages call the table.
    path: str | None = None  # The path is "" for standard input, and None in memory.
    notices: Sequence[str] = ()  # What was assumed about the layout.
    nameless: bool = False  # Whether the table is text without a header.
    comments: Sequence[str] = ()  # The comment lines above the data.
    above: Sequence[Sequence[str]] = ()  # The other rows above the data.
    lone_words: Mapping[int, str] = {}  # The only word in a text column that otherwise has numbers.
    first_rows: Callable[[Sequence[int]], Chunk] | None = None  # A quicker `read` for `head`.

    def head(self, *names: str) -> Float[np.ndarray, "rows names"]:
        """The first rows of some columns, or no rows if any column is absent or unreadable."""
        index_of = {name: index for index, name in enumerate(self.names)}
        if names and set(names) <= set(index_of):
            wanted = [index_of[name] for name in names]
            with contextlib.suppress(InputError, StopIteration, jax.errors.JAXTypeError):
                chunk = self.first_rows(wanted) if self.first_rows else next(self.read(wanted))
                return chunk.values[:HEAD_LINES]
        return np.empty((0, len(names)))

    def could_be_dimension(self, name: str) -> bool:
        """Whether no cell of a column is a word or infinite. This reads the whole table."""
        index = self.names.index(name)
        try:
            return not any(np.isinf(chunk.values).any() for chunk in self.read([index]))
        except (InputError, jax.errors.JAXTypeError):
            return False


class Interpretation(NamedTuple):
    """How to read the table of a known program. Columns are given by name."""

    description: str = ""  # Such as "a Cobaya chain". Without one there is only a `remark`.
    weights: str | None = None  # The column of weights, or with `logs` of their logarithms.
    logs: bool = False
    bookkeeping: Sequence[str] = ()  # The columns that are not parameters.
    chains: tuple[int, ...] = ()  # The row at which each chain starts, if the table does not say.
    names: Sequence[str] | None = None  # The names of the leading columns, if the table lacks them.
    table: Table | None = None  # What to read instead, if the file's rows are not the samples.
    plain_fails: bool = False  # Whether the bookkeeping has cells that a plain table cannot have.
    skipped: int = 0  # The number of leading rows, beyond the warm-up, that are not samples.
    temperature: float = 1  # At temperature T, the first `bookkeeping` is -log(posterior) / T.
    adaptation: int = 0  # The number of leading rows in which the sampler tuned its proposal.
    remark: str = ""  # Sentences that end the notice.
    refusal: str = ""  # Why the rows are not samples, and what to give instead.


def table_of(fields: Fields, where: str) -> Table:
    """The table of variables in memory, which is read as one chunk."""
    columns, unusable = columns_of(fields, where)

    def read(wanted: Sequence[int]) -> Iterator[Chunk]:
        arrays = [columns[k].read(has_labels(unusable, k)) for k in wanted]
        yield Chunk.of(arrays, np.arange(len(arrays[0])))

    names = [column.name for column in columns]
    kinds = [kind_of(column.field.values) for column in columns]
    return Table(names, unusable, read, fields=fields, chains=fields.chains, kinds=kinds)


def matching(pattern: str, names: Sequence[str]) -> list[str]:
    """The `names` that `pattern` matches as a whole."""
    return [name for name in names if re.fullmatch(pattern, name)]
