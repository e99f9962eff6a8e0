"""What a search for a design has found."""

import dataclasses
import functools
import textwrap
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, PathLike, html_table, text_table
from .._runs.reuse.donor import Donor
from .._study.result import Failure, Result, Status, write_report
from .._targets.protocol import Estimate


class DesignExtras(NamedTuple):
    """What a `DesignResult` has beside its public fields."""

    objective: str
    constraints: tuple[Any, ...]
    donor: Donor
    profiles: Any


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DesignResult:
    design: dict[str, Any]
    objective: Estimate
    constraints: tuple[Estimate, ...]
    converged: bool
    status: Status
    message: str
    runs: int
