"""Markov chains among rows: where each starts, and which rows are its burn-in."""

import collections
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import InputError

CHAIN_COLUMNS = ".chain", "chain__"
"""These number the chains, whoever wrote the table."""

LIKELY_CHAIN_COLUMNS = "chain", "chain_id", "chain_idx", "chains", "walker", "walker_id"
"""These are taken to do so once the caller asks for a burn-in, or the producer is known."""

BurnIn = int | float


def checked_burn_in(burn_in: Any) -> BurnIn:
    """A number of rows, or a fraction below 1."""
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


def chain_column(names: Sequence[str], likely: bool) -> int | None:
    """The place of the column that says which chain a row is in."""
    known = CHAIN_COLUMNS + (LIKELY_CHAIN_COLUMNS if likely else ())
    places = {name.lower(): place for place, name in enumerate(names)}
    return next((places[name] for name in known if name in places), None)


def chain_numbers(starts: Sequence[int], rows: np.ndarray) -> np.ndarray:
    """The chain of each of `rows`, if the chains start at `starts`."""
    return np.searchsorted(starts, rows, "right")


class ChainCutter:
    """Follows the chains of one table as its rows go by. They may be interleaved.

    A burn-in that is a fraction needs every row to be `count`ed first.
    """

    def __init__(self, burn_in: BurnIn) -> None:
        self._burn_in = burn_in
        self._lengths, self._seen = collections.Counter[Any](), collections.Counter[Any]()
        self._last: Any = None
        self._interleaved = False

    @staticmethod
    def _grouped(chain_of: np.ndarray) -> tuple[list[Any], np.ndarray, np.ndarray]:
        """The chains, the place among them of each row's, and their numbers of rows."""
        keys = chain_of.astype(str) if chain_of.dtype == object else np.nan_to_num(chain_of, nan=-1)
        chains, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
        return chains.tolist(), which, counts

    def count(self, chain_of: np.ndarray) -> None:
        chains, _, counts = self._grouped(chain_of)
        self._lengths.update(dict(zip(chains, counts.tolist(), strict=True)))

    def _cut(self, chain: Any) -> int:
        if isinstance(self._burn_in, int):
            return min(self._burn_in, 2**62)
        return int(round(self._burn_in * self._lengths[chain], 6))

    def step(self, chain_of: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of the next rows are past the burn-in, and at which a stretch of a chain starts."""
        if not len(chain_of):
            return np.zeros(0, bool), np.zeros(0, int)
        chains, which, counts = self._grouped(chain_of)
        earlier = np.array([self._seen[chain] for chain in chains])
        positions = np.empty(len(which), int)
        positions[np.argsort(which, kind="stable")] = np.arange(len(which))
        positions += (earlier - (np.cumsum(counts) - counts))[which]
        changes = np.append(chains[which[0]] != self._last, which[1:] != which[:-1])
        self._interleaved |= bool(positions[changes].any())
        self._seen.update(dict(zip(chains, counts.tolist(), strict=True)))
        self._last = chains[which[-1]]
        kept = positions >= np.array([self._cut(chain) for chain in chains])[which]
        return kept, np.flatnonzero(changes & (not self._interleaved))
