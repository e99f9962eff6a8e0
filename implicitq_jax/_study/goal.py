"""What a caller wants of a study: its targets, tolerance and budget, and the size of its rounds."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, Tolerance, whole_number
from .._targets.aim import Aim
from .bounds import Bound, checked_bounds

DEFAULT_TOLERANCE = Tolerance(rtol=1e-3, atol=0.0)
UNLIMITED = 2**62  # The budget of a caller who makes the runs.


class Goal(NamedTuple):
    """When a study is done, and how its rounds grow."""

    tolerance: Tolerance | None  # With None, the caller decides when to stop.
    max_runs: int = UNLIMITED
    aim: Aim = Aim()
    bounds: tuple[Bound, ...] = ()
    sizes: Sequence[int] | None = None  # Without these or a `batch`, the method sizes the rounds.
    revisit: bool = False  # Plan the one size in `sizes`, even if a larger one has been reached.
    batch: int | None = None
    workers: Callable[[], int] = lambda: 1  # How many runs can be made at once.
    finish_round: bool = False  # Finish a round first, even one begun for another tolerance.
    asynchronous: bool = False  # Whether runs are chosen while others are still being made.
    stochastic: bool = False  # Whether the caller says that the model is random.
    low_fidelity: bool = False  # Whether the caller has a cheap model that can be run.
    relax: bool = False  # Whether runs may lie between the samples.

    def adaptive_options(self) -> list[str]:
        """What the study is to be that only an adaptive one can be."""
        options = {
            "stochastic": self.stochastic,
            "asynchronous": self.asynchronous,
            "given a low-fidelity model": self.low_fidelity,
            "relaxed": self.relax,
        }
        return [name for name, wanted in options.items() if wanted]

    @classmethod
    def of(
        cls,
        rtol: float | None,
        atol: float,
        max_runs: int = UNLIMITED,
        aim: Aim | None = None,
        sizes: Any = None,
        batch: Any = None,
        output_bounds: Any = None,
        asynchronous: Any = False,
        stochastic: Any = False,
        relax: Any = False,
    ) -> "Goal":
        """The goal that `propagate`'s arguments name."""
        default = 0.0 if atol else DEFAULT_TOLERANCE.rtol
        tolerance = Tolerance(default if rtol is None else rtol, atol)
        if sizes is not None:
            sizes = [whole_number("a size", size, 1) for size in np.ravel(sizes)]
            if not sizes:
                raise InputError("sizes is empty. Give at least one size, or leave it out.")
        max_runs = whole_number("max_runs", max_runs, 1)
        batch = checked_batch(batch, sizes)
        bounds = checked_bounds(output_bounds)
        return cls(
            tolerance,
            max_runs,
            aim or Aim(),
            bounds,
            sizes,
            batch=batch,
            asynchronous=checked_flag("asynchronous", asynchronous),
            stochastic=checked_flag("stochastic", stochastic),
            relax=checked_flag("relax", relax),
        )


def checked_flag(name: str, given: Any) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {given!r:.60}.")
    return bool(given)


def checked_batch(batch: Any, sizes: Any) -> int | None:
    """A caller's `batch=`, which cannot go with sizes."""
    if batch is not None and sizes is not None:
        raise InputError("A size and a batch both say how many runs a round has. Give only one.")
    return None if batch is None else whole_number("batch", batch, 1)
