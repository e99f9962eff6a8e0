"""Codes for a missing cell: those that the caller gives, and those that a column seems to have."""

import collections
import math
import numbers
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, listing
from .formats.cells import number

_NINES = [f"0{'9' * whole}.{'9' * part}" for whole in range(10) for part in range(5)]
_ROUNDED = ["9" * nines + "0" * zeros for nines in range(2, 6) for zeros in range(1, 4)]
_REPEATED = [digit * length for digit in "78" for length in range(3, 7)]
_HUGE = [f"{digits}e{power}" for digits in (1, 9.9, 9.99, 9.999) for power in range(6, 308)]
_FLOAT_LIMITS = np.finfo(np.float32).max, np.finfo(np.float64).max, 9.969209968386869e36  # netCDF's
_LARGEST = [f"{limit:.{digits}g}" for limit in _FLOAT_LIMITS for digits in range(3, 18)]
_LIMITS = [6999, 7999, 32767, 32768, 65535, 2**31 - 1, 2**31, 1e308]
_OF_PEST = [1.1e30, 1.1e35, 1.1e270]
_CODES = np.array(
    [float(each) for each in _NINES + _ROUNDED + _REPEATED + _HUGE + _LARGEST + _LIMITS + _OF_PEST]
)
"""What loggers, surveys, weather services and solvers write for a missing number, with any sign."""

with np.errstate(over="ignore"):
    # Single precision rounds a long row of nines up to an ordinary power of ten.
    _SINGLE = _CODES.astype(np.float32)[(_CODES < 99_999.5) | (_CODES >= 1e6)].astype(float)

MIN_CODE = 99  # A smaller value must be negative, or have three nines: ratings may well end at 9.
ORDINARY = -999, 1e15  # Between these a code may be a measurement, and counts only if it repeats.


class Missing(NamedTuple):
    """A caller's `missing=`. Each of the `values` is for a named column, or with None for all."""

    words: frozenset[str] = frozenset()
    values: tuple[tuple[str | None, float], ...] = ()

    @classmethod
    def of(cls, given: Any) -> "Missing":
        """The codes in `given`, which is a code, a dict of codes by column, or a list of those."""
        words = set()
        values = []
        for column, code in _by_column(given, None):
            value = number(code, ".") if isinstance(code, str) else float(code)
            if value is not None:
                values.append((column, value))
            elif column is None:
                words.add(code.strip())
            else:
                raise InputError(f"The missing code {code!r} is text, so give it for all columns.")
        return cls(frozenset(words), tuple(values))

    def check_columns(self, names: Sequence[str], where: str) -> None:
        unknown = [name for name, _ in self.values if name is not None and name not in names]
        if unknown:
            cause = f"{where}: there is no column {unknown[0]!r} to have a missing code."
            raise InputError(f"{cause} Choose among {listing(names)}.")

    def masked(self, values: np.ndarray, names: Sequence[str | None]) -> np.ndarray:
        """`values` with NaN for each code. Columns whose name is None stay as they are."""
        for column, code in self.values:
            own = np.array([name is not None and column in (None, name) for name in names])
            with np.errstate(over="ignore"):  # A file of float32 holds the code rounded.
                coded = (values == code) | (values == float(np.float32(code)))
            values = np.where(coded & own, np.nan, values)
        return values


def _by_column(given: Any, column: str | None) -> Iterator[tuple[str | None, Any]]:
    if isinstance(given, str | numbers.Real):
        yield column, given
    elif isinstance(given, Mapping):
        for name, codes in given.items():
            yield from _by_column(codes, str(name))
    elif np.iterable(given):
        for code in given:
            yield from _by_column(code, column)
    elif given is not None:
        raise InputError(f"A missing code is a number or a word, not {given!r:.60}.")


def missing_word_advice(name: str, word: str) -> str:
    """Advice on a `word` among the numbers of a file's column."""
    option = f"--missing {shlex.quote(word)} (missing= in Python)"
    return f"If {word!r:.60} marks a missing cell in {name!r}, pass {option}."


def are_usual_codes(values: np.ndarray) -> np.ndarray:
    """Whether each value is a usual code, if perhaps rounded to single precision."""
    values = np.asarray(values, float)
    size = np.abs(values)
    usual = (np.isin(size, _CODES) | np.isin(size, _SINGLE)) & np.isfinite(size)
    small_nines = ((size > 0.995) & (size < 1)) | ((size > 9.95) & (size < 10))  # 0.999, 9.99, …
    return usual & ((values <= -9) | (size >= MIN_CODE) | small_nines)


@np.errstate(over="ignore")
def far_from(code: float, low: float, high: float) -> bool:
    """Whether `code` stands apart from values that range from `low` to `high`."""
    alone_below_zero = code <= -MIN_CODE and low >= 0
    return bool(alone_below_zero or max(code - high, low - code) > high - low)


def _is_round(code: float) -> bool:
    """Whether `code` may as well be a setting, such as a Reynolds number of 1e6."""
    return 1e6 <= code < 0.99e20 and f"{code:e}".startswith(("1.000000", "9.900000"))


class MissingCodeDetector:
    """Finds usual codes that lie far from the rest of their column, as rows go by."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        # The range of each column leaves out the codes at its ends, which are counted instead.
        self._low = np.full(len(names), math.inf)
        self._high = np.full(len(names), -math.inf)
        self._counts = collections.Counter[tuple[int, float]]()

    def update(self, values: np.ndarray) -> None:
        if not len(values):
            return
        ends = np.array([values.min(axis=0), values.max(axis=0)], float)
        for index in np.flatnonzero(are_usual_codes(ends).any(axis=0)).tolist():
            ends[:, index] = self._range_without_codes(values[:, index], index)
        self._low = np.fmin(self._low, ends[0])
        self._high = np.fmax(self._high, ends[1])

    def _range_without_codes(self, column: np.ndarray, index: int) -> np.ndarray:
        """The ends of `column`, once the codes there have been counted and taken off."""
        while len(column):
            ends = np.array([column.min(), column.max()], float)
            codes = ends[are_usual_codes(ends)]
            if not len(codes):
                return ends
            coded = column == codes[0]
            self._counts[index, float(codes[0])] += int(coded.sum())
            column = column[~coded]
        return np.full(2, np.nan)

    @np.errstate(over="ignore")
    def _far(self, index: int, code: float) -> bool:
        low = self._low[index]
        high = self._high[index]
        if low > high:  # The column has no other value.
            return not _is_round(code) and (abs(code) > 9.9 or abs(code) < 1)
        gap = max(code - high, low - code)
        if _is_round(code):  # Settings on a logarithmic grid lie a decade or two apart.
            return bool(low < high and gap / 1000 > high - low)
        # Nines may lie just past the range of what is measured, as 99.9 does for a temperature.
        just_past = f"{code:.7g}".count("9") >= 3 and gap > high / 4 - low / 4
        return far_from(code, low, high) or just_past

    def has_only_codes(self, name: str) -> bool:
        index = list(self._names).index(name)
        return bool(self._low[index] > self._high[index])

    def is_data_elsewhere(self, code: float) -> bool:
        """Whether `code` lies among the ordinary values of some column."""
        return bool(((self._low <= code) & (code <= self._high)).any())

    def found(self) -> list[tuple[str, float, int]]:
        """The column's name, the code and its count, for each code that has been found."""
        return [
            (self._names[index], code, count)
            for (index, code), count in sorted(self._counts.items())
            if (count > 1 or not ORDINARY[0] < code < ORDINARY[1]) and self._far(index, code)
        ]
