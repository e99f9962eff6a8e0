"""The rounds of an adaptive study, as its plans record them.

A plan lists the points that a round adds. The runs in the order of the plans, and the tolerance
and aim that each plan records, determine every fit. So a study that resumes comes to the same end.
"""

import hashlib
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core import Tolerance, WeightedPoints, locate
from .._core.versions import code_digest
from .._runs.run import run_key
from .._runs.runs import ADAPTIVE, Plan, Request, Runs
from .._spaces import MAX_FUNCTIONS
from .._surrogate import FEWEST_FITTED
from .._targets.aim import Aim, MeanTolerance
from .._targets.protocol import Target
from .goal import DEFAULT_TOLERANCE, Goal
from .method import Fit

FIRST_ROUND = 16  # The number of runs grows along FIRST_ROUND · √2ᵏ,
LEAST_ROUND_GROWTH = 1.25  # to the first such number that is this many times the present one.
SLOWEST_RATE = 0.5  # Monte Carlo's error falls by this power of the runs.


class RoundEnd(NamedTuple):
    """The `successes` up to the end of a round, what it was for, and the `key` of their fit."""

    successes: Request
    tolerance: Tolerance
    aim: Aim
    key: bytes


def rounds_of(runs: Runs) -> tuple[Request, list[RoundEnd]]:
    """The successful runs in the order of the plans, and the rounds that can be fitted."""
    plans = runs.plans_of(ADAPTIVE)
    successes = runs.successes()
    listed = [(plan.nodes.points, plan.tolerance or DEFAULT_TOLERANCE, plan.aim) for plan in plans]
    # Runs that no plan lists join the unfinished round, or else make a round of their own.
    purpose = listed[-1][1:] if listed else (DEFAULT_TOLERANCE, None)
    unfinished = listed.pop()[0] if runs.unfinished(ADAPTIVE) else successes.points[:0]
    listed.append((np.concatenate([unfinished, successes.points]), *purpose))

    unlisted = {run_key(point): index for index, point in enumerate(successes.points)}
    order: list[int] = []
    ends = []
    digest = hashlib.sha256(code_digest())
    for points, tolerance, aim in listed:
        new = [unlisted.pop(key) for key in dict.fromkeys(map(run_key, points)) if key in unlisted]
        order += new
        digest.update(successes.points[new].tobytes())
        digest.update(runs.values(successes.points[new]).tobytes())
        if new and len(order) >= FEWEST_FITTED:
            digest.update(repr((tolerance, aim, len(order))).encode())
            ends.append(
                (len(order), tolerance, Aim.decoded(aim).within(runs.layout), digest.digest())
            )
    rows = successes.rows[order]
    points = successes.points[order]
    rounds = [
        RoundEnd(Request(rows[:size], points[:size]), tolerance, aim, key)
        for size, tolerance, aim, key in ends
    ]
    return Request(rows, points), rounds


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


def round_plan(runs: Runs, new: WeightedPoints, goal: Goal) -> Plan:
    """The plan of a round: the runs that no plan lists yet, and then the `new` points."""
    plans = runs.plans_of(ADAPTIVE)
    successes = runs.successes()
    listed = np.concatenate([new.points, *(plan.nodes.points for plan in plans)])
    unlisted = locate(successes.points, listed) < 0
    points = np.concatenate([successes.points[unlisted], new.points])
    rows = np.concatenate([successes.rows[unlisted], new.rows])
    nodes = WeightedPoints(points, np.zeros(len(rows)), rows)
    return Plan(
        len(runs) + len(new.rows),
        nodes,
        ADAPTIVE,
        planned_tolerance(runs, goal),
        goal.aim.encoded(),
    )
