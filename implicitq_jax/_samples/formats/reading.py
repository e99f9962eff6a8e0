"""What is known of a table from the program that wrote it."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .table import Table


class Reading(NamedTuple):
    """How to read a producer's table. Columns are given by name.

    Attributes:
        what: What the table is, such as "a Cobaya chain". Without it there is only a `remark`.
        weights: The column of weights, or with `logs` of their logarithms.
        bookkeeping: The columns that are no parameters.
        chains: The row at which each Markov chain starts, if the table does not say.
        names: The names of the leading columns, if the table lacks them.
        table: What to read instead, if the file's rows are not the samples as they stand.
        indispensable: Whether the bookkeeping is not all numbers, so that a plain reading fails.
        skipped: Leading rows that are no samples, beyond the table's warm-up.
        cooling: For a chain at temperature T: the column of -log(posterior) / T, and 1 - T.
        remark: Sentences that end the notice.
        refusal: Why the rows are no samples, and what to give instead.
    """

    what: str = ""
    weights: str | None = None
    logs: bool = False
    bookkeeping: Sequence[str] = ()
    chains: tuple[int, ...] = ()
    names: Sequence[str] | None = None
    table: Table | None = None
    indispensable: bool = False
    skipped: int = 0
    cooling: tuple[str, float] | None = None
    remark: str = ""
    refusal: str = ""


Recogniser = Callable[[Table], Reading | None]
"""Gives the reading of a table if its producer wrote it."""

ONE_CHAIN = (0,)


def matching(pattern: str, names: Sequence[str]) -> list[str]:
    """The `names` that `pattern` matches as a whole."""
    return [name for name in names if re.fullmatch(pattern, name)]
