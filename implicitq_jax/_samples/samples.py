"""A table of samples in memory, and a caller's choice of its weights and columns."""

import dataclasses
import enum
import numbers
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError
from .._core.schema import recoded

BurnIn = int | float


class Recognition(enum.Enum):
    """How much is used of what is known about the program that wrote a table."""

    FULL = enum.auto()
    UNCOOLED = enum.auto()  # All but the temperature, which earlier releases did not always know.
    WEIGHTS = enum.auto()  # The program's weights and rows, with the columns of a plain table.
    NONE = enum.auto()


@dataclasses.dataclass(frozen=True, eq=False)
class Samples:
    """A table from `read_samples`, accepted wherever samples are.

    Attributes:
        values: The numbers, of shape (K, d).
        names: The names of the columns, or None. They are as for `Rule`.
        weights: A weight per row, or None for equal weights.
        log_weights: Their logarithms instead, if they were given so.
        rows: The data row of the files that each sample was, or None if none was left out.
        extent: How many data rows there were, counting those that were left out.
        chains: The data row at which each Markov chain starts, if the samples are known to be such.
    """

    values: np.ndarray
    names: tuple[str, ...] | None = None
    weights: np.ndarray | None = None
    log_weights: np.ndarray | None = None
    rows: np.ndarray | None = dataclasses.field(default=None, repr=False)
    extent: int = dataclasses.field(default=0, repr=False)
    chains: tuple[int, ...] = dataclasses.field(default=(), repr=False)
    # The last two fields are not public. `files` has the data row at which each file starts.
    # `reread` reads the files again, if recognising their program made a difference.
    files: tuple[int, ...] = dataclasses.field(default=(), repr=False)
    reread: Callable[[Recognition], "Samples"] | None = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.rows is None:
            object.__setattr__(self, "extent", len(self))

    def __len__(self) -> int:
        return len(self.values)


def relabelled(samples: Samples, names: tuple[str, ...] | None) -> Samples:
    """`samples` in the coordinates of `names`, which may have more labels than their own."""
    values = recoded(samples.values, samples.names, names)
    if values is samples.values:
        return samples
    return dataclasses.replace(samples, values=values, names=names)


def _checked_burn_in(burn_in: Any) -> BurnIn:
    """A burn-in is a number of rows, or a fraction below 1."""
    if burn_in is None:
        return 0
    if isinstance(burn_in, numbers.Real) and not isinstance(burn_in, bool):
        value = float(burn_in)
        if 0 < value < 1:
            return value
        # 1.0 could mean one row or all of them.
        ambiguous = value == 1 and not isinstance(burn_in, numbers.Integral)
        if value.is_integer() and value >= 0 and not ambiguous:
            return int(value)
    raise InputError(f"burn_in must be a number of rows, or a fraction below 1, not {burn_in!r}.")


class Choice(NamedTuple):
    """What a caller chooses of a table. With `logs`, the `weights` are logarithms.

    `also` tells from a column's name whether it is required, whatever `columns` says.
    """

    columns: Any = None
    weights: Any = None
    logs: bool = False
    also: Callable[[str], bool] | None = None
    burn_in: BurnIn = 0
    recognition: Recognition = Recognition.FULL

    @classmethod
    def of(
        cls, weights: Any, log_weights: Any, columns: Any = None, burn_in: Any = None
    ) -> "Choice":
        """The choice that these arguments make."""
        if weights is not None and log_weights is not None:
            raise InputError("Give either weights or log weights, not both.")
        columns = list(columns) if isinstance(columns, Iterator) else columns
        logs = log_weights is not None
        chosen_weights = log_weights if logs else weights
        return cls(columns, chosen_weights, logs, burn_in=_checked_burn_in(burn_in))

    def asked(self) -> list[Any]:
        """The names and numbers in `columns`."""
        if self.columns is None:
            return []
        return [self.columns] if isinstance(self.columns, str | int) else list(self.columns)

    def named(self) -> list[str]:
        """The columns that the caller gives by name, as dimensions or as weights."""
        return [name for name in (*self.asked(), self.weights) if isinstance(name, str)]

    def requires(self, name: str) -> bool:
        return bool(self.also and self.also(name))

    def weigh(self, samples: Samples, weights: Any) -> Samples:
        """`samples` with these `weights`, which are logarithms if the choice says so."""
        if self.logs:
            return dataclasses.replace(samples, weights=None, log_weights=weights)
        return dataclasses.replace(samples, weights=weights, log_weights=None)
