"""What a study needs of a method: to choose spaces, and to estimate errors.

The planner decides when to stop and how many runs are affordable, and the summary whether the
tolerance is met. Neither knows what the functions of a space are.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._core import WeightedPoints
from .._spaces import Space
from .ledger import Ledger, Plan, Request


class Assessment(NamedTuple):
    """What a method makes of a plan: a rule on points that were run, and its mean's flat error.

    `space` is None unless the rule is exact for one that a `Rule` can name.
    """

    nodes: WeightedPoints
    space: Space | None
    error: np.ndarray


class Method(Protocol):
    """A method reads the ledger and never changes it. The same ledger gives the same answers."""

    def next_size(self, ledger: Ledger) -> int:
        """How many functions the next rule should have; `ledger.reached()` if there is none."""

    def plan(self, ledger: Ledger, size: int, old: Request) -> Plan:
        """A rule for `size` functions on the points `old` and few more, none of which failed.

        Raises:
            NoRuleError: If no positive rule exists without the failed samples.
        """

    def assess(self, ledger: Ledger, plan: Plan, coarser: Sequence[Assessment]) -> Assessment:
        """Judge a complete `plan`, given the assessments of the smaller ones by rising size."""
