"""What to run next, or why to stop. This reads the ledger and changes nothing."""

from typing import NamedTuple

from .._quadrature.nested.pool import NoRuleError
from .failures import clustered
from .ledger import Ledger, Plan
from .method import Goal, Method
from .result import Status

BAD_ROUNDS = 4
"""Rounds in a row in which most replacements fail, before giving up: that is hardly chance."""

IDLE_ROUNDS = 3
"""Rounds in a row that need no new run, before taking it that no larger space will need one."""


class Streaks(NamedTuple):
    """How many of the latest rounds were `bad`, as for `BAD_ROUNDS`, and how many `idle`."""

    bad: int = 0
    idle: int = 0

    def after(self, runs: int, failed: int, replacing: bool) -> "Streaks":
        """The streaks after one more round."""
        bad = replacing and 2 * failed >= max(1, runs)
        return Streaks(self.bad + 1 if bad else 0, 0 if runs else self.idle + 1)


def next_round(ledger: Ledger, method: Method, goal: Goal, streaks: Streaks) -> Plan | Status:
    """The next step of a study that has not converged."""
    if clustered(ledger) and (streaks.bad or not ledger.unfinished(method.name)):
        return Status.FAILING_REGION
    if streaks.bad >= BAD_ROUNDS:
        return Status.FAILING_REPLACEMENTS
    if streaks.idle >= IDLE_ROUNDS:
        return Status.EXHAUSTED
    try:
        return method.next_plan(ledger, goal)
    except NoRuleError:
        return Status.NO_RULE
