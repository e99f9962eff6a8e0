"""The error for bad input, and the checks and notices that every layer shares."""

import importlib
import numbers
import os
import sys
import warnings
from collections.abc import Collection
from types import FrameType, ModuleType
from typing import Any

_PACKAGE = os.path.dirname(__file__)


class InputError(ValueError):
    """Bad input. The message names the cause, the place and the remedy."""


InputError.__module__ = "implicitq_jax"


def warn(message: str) -> None:
    """Issue a warning that points at the caller's line, not at the library's."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def whole_number(name: str, value: Any, minimum: int) -> int:
    """`value` as an int, if it is an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a `value` that is not among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is unknown. Use {' or '.join(map(repr, choices))}.")


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a package of an extra, or say which extra is missing."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with the extra '{extra}'. "
            f'In a clone of implicitq_jax, run: pip install ".[{extra}]"'
        ) from error
