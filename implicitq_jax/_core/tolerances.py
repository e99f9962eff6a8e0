"""What counts as exact, as rounding, and as accurate enough."""

import dataclasses
import numbers
from typing import Any

import numpy as np

from .errors import InputError


def moment_tolerance(dtype: Any = np.float64) -> float:
    """The largest moment error of a rule that is `ok`."""
    return 1e-10 if np.finfo(dtype).bits == 64 else 1e-4


def rank_tolerance(dtype: Any = np.float64) -> float:
    """Singular values below this share of the largest are rounding: 1e-13 in float64."""
    return float(np.finfo(dtype).eps) ** 0.83


def collinear_tolerance(dtype: Any) -> float:
    """A column that earlier ones explain to this share of its spread is taken to be collinear.

    It lies well above rounding, also that of a file with 15 digits, and well below the moment
    error that a rule may have.
    """
    return float(np.finfo(dtype).eps) ** 0.75


@dataclasses.dataclass(frozen=True)
class Tolerance:
    """A caller's `rtol=` and `atol=`."""

    rtol: float
    atol: float

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if not (isinstance(value, numbers.Real) and float(value) >= 0):
                raise InputError(f"{name} must be a number of at least 0, not {value!r}.")
            object.__setattr__(self, name, float(value))

    def allowed(self, value: Any) -> Any:
        """The largest error in `value` that meets the tolerance."""
        return np.maximum(self.atol, self.rtol * np.abs(value))
