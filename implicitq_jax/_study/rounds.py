"""The rounds of an adaptive study, as its plans record them.

A plan lists the runs that a round adds. The runs in the order of the plans, and the tolerance
and aim that each plan records, determine every fit. So a study that resumes comes to the same end.

Runs that were handed in, reused or made asynchronously get their plan afterwards. Each fit is thus
checked by the runs that arrived after it.
"""

import hashlib
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core import Tolerance, WeightedPoints
from .._core.versions import code_digest
from .._runs.run import Run
from .._runs.runs import ADAPTIVE, Plan, Request, Runs
from .._spaces import MAX_FUNCTIONS
from .._surrogate import FEWEST_FITTED
from .._targets.aim import Aim, MeanTolerance
from .._targets.protocol import Target
from .goal import DEFAULT_TOLERANCE, Goal
from .method import Fit

FIRST_ROUND = 16  # The number of runs grows along FIRST_ROUND · √2ᵏ,
LEAST_ROUND_GROWTH = 1.25  # to the first such number that is this many times the present one.
ARRIVAL_GROWTH = 1 / 16  # An asynchronous round has at least this fraction of all the runs,
FEWEST_ARRIVALS = 4  # and so many.
SLOWEST_RATE = 0.5  # Monte Carlo's error falls by this power of the runs.


class RoundEnd(NamedTuple):
    """The `successes` up to the end of a round, what it was for, and the `key` of their fit."""

    successes: Request
    tolerance: Tolerance
    aim: Aim
    key: bytes
    plans: int  # How many plans lead up to it.


def rounds_of(runs: Runs) -> tuple[Request, list[RoundEnd]]:
    """The successful runs in the order of the plans, and the rounds that can be fitted."""
    plans = runs.plans_of(ADAPTIVE)
    unlisted = {key: run for key, run in runs.by_key.items() if run.values is not None}
    listed = [(plan.keys, plan.tolerance or DEFAULT_TOLERANCE, plan.aim) for plan in plans]
    # Runs that no plan lists join the unfinished round, or else make a round of their own.
    purpose = listed[-1][1:] if listed else (DEFAULT_TOLERANCE, None)
    unfinished = listed.pop()[0] if runs.unfinished(ADAPTIVE) else []
    listed.append(([*unfinished, *unlisted], *purpose))
    added = [[unlisted.pop(key) for key in keys if key in unlisted] for keys, _, _ in listed]
    rows, points = successes = runs.request(itertools.chain(*added))
    values = runs.values(points)

    rounds = []
    size = 0
    digest = hashlib.sha256(code_digest() + bytes([runs.stochastic]))
    for count, (new, (_, tolerance, aim)) in enumerate(zip(added, listed, strict=True), 1):
        digest.update(points[size : size + len(new)].tobytes())
        digest.update(values[size : size + len(new)].tobytes())
        size += len(new)
        if new and size >= FEWEST_FITTED:
            digest.update(repr((tolerance, aim, size)).encode())
            so_far = Request(rows[:size], points[:size])
            fitting_aim = Aim.decoded(aim).within(runs.layout)
            rounds.append(RoundEnd(so_far, tolerance, fitting_aim, digest.digest(), count))
    return successes, rounds


def round_size(made: int, goal: Goal, needed: int | None = None) -> int:
    """How many runs to add to those `made`: the caller's number, or else those `needed`."""
    if goal.sizes is not None:
        wanted = min((size for size in goal.sizes if size > made), default=made) - made
    elif goal.batch is not None:
        wanted = goal.batch
    elif needed is not None:
        wanted = max(needed, goal.workers())
    else:
        totals = (round(FIRST_ROUND * 2 ** (step / 2)) for step in itertools.count())
        total = next(total for total in totals if total >= LEAST_ROUND_GROWTH * made)
        wanted = max(total - made, goal.workers())
    return min(wanted, goal.max_runs - made, MAX_FUNCTIONS - made)


def runs_to_go(fits: Sequence[Fit], tolerance: MeanTolerance) -> float:
    """How many more runs would meet the `tolerance`, if the error goes on falling as it has."""
    last = fits[-1]
    shortfall = last.shortfall(tolerance)
    if shortfall <= 1:
        return 0
    rate = SLOWEST_RATE
    earlier = [fit for fit in fits if LEAST_ROUND_GROWTH * fit.size <= last.size]
    if earlier and shortfall < (before := earlier[-1].shortfall(tolerance)) < np.inf:
        rate = max(rate, np.log(before / shortfall) / np.log(last.size / earlier[-1].size))
    with np.errstate(over="ignore"):
        return last.size * (np.power(shortfall, 1 / rate) - 1)


def planned_tolerance(runs: Runs, goal: Goal) -> Tolerance:
    """The tolerance that the next round serves: the caller's, or else that of the round before."""
    latest = runs.latest(ADAPTIVE)
    return goal.tolerance or (latest and latest.tolerance) or DEFAULT_TOLERANCE


def recorded_targets(runs: Runs) -> tuple[Target, ...]:
    """Those of the latest round. A study whose caller names none goes on with them."""
    latest = runs.latest(ADAPTIVE)
    return Aim.decoded(latest.aim if latest else None).within(runs.layout).targets


def unlisted_runs(runs: Runs) -> list[Run]:
    """Those that no adaptive plan lists, but for failures that a retry could not ask for."""
    listed = {key for plan in runs.plans_of(ADAPTIVE) for key in plan.keys}
    unlisted = (run for key, run in runs.by_key.items() if key not in listed)
    return [run for run in unlisted if run.row >= 0 or run.values is not None]


def closing_plan(runs: Runs, goal: Goal) -> Plan | None:
    """The plan that makes a round of the runs that have arrived unplanned, if one is due."""
    arrived = unlisted_runs(runs)
    if goal.asynchronous:
        due = len(arrived) >= max(FEWEST_ARRIVALS, ARRIVAL_GROWTH * len(runs))
    else:
        due = bool(arrived) and not runs.unfinished(ADAPTIVE)
    return round_plan(runs, arrived, goal) if due else None


def round_plan(runs: Runs, listed: Sequence[Run], goal: Goal) -> Plan:
    """The plan of a round with the `listed` runs, whether they have been made or not."""
    rows, points = runs.request(listed)
    return Plan(
        len(runs) + sum(run.key not in runs.by_key for run in listed),
        WeightedPoints(points, np.zeros(len(rows)), rows),
        ADAPTIVE,
        planned_tolerance(runs, goal),
        goal.aim.encoded(),
        [run.repeat for run in listed],
    )
