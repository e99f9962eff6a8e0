"""Telling failures that fill a region from failures that strike at random."""

import numpy as np

from .._core import WeightedPoints, locate
from .._surrogate.chart import Chart
from .._surrogate.kernel import squared_distances
from .ledger import Ledger

FEWEST_FAILURES = 5
"""Fewer failures than this make no region: so few lie close together by chance."""

SHUFFLES = 1000
"""A region must hold fewer successes than that of each of this many random sets of runs."""

PLAIN_FAILURES = 12
"""So many failures show by themselves whether they fill a region."""


def _inside(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    return (points >= corners.min(axis=0)) & (points <= corners.max(axis=0))


def clustered(ledger: Ledger) -> bool:
    """Whether the box around the failures holds few successes, and chance cannot explain it."""
    failed, fine = ledger.failures().points, ledger.successes().points
    if min(len(failed), len(fine)) < FEWEST_FAILURES:
        return False
    intruders = _inside(fine, failed).all(axis=1).sum()
    if intruders > len(failed) / 2:
        return False
    everything, rng = np.concatenate([failed, fine]), np.random.default_rng(0)
    for _ in range(SHUFFLES):
        chosen, others = np.split(rng.permutation(everything), [len(failed)])
        if _inside(others, chosen).all(axis=1).sum() <= intruders:
            return False
    return True


def probes(ledger: Ledger, drawn: WeightedPoints, chart: Chart) -> WeightedPoints:
    """The samples of `drawn` next to the first few failures, until those are seen to be chance.

    A study may meet its tolerance in so few runs that a region shows only as a failure or two. They
    count as chance once more of their nearest samples have succeeded than have failed.
    """
    failed, nothing = ledger.failures().points, drawn.take(slice(0))
    if not 0 < len(failed) < PLAIN_FAILURES:
        return nothing
    squares = squared_distances(chart(failed), chart(drawn.points))
    failure = locate(drawn.points, failed)
    succeeded = locate(drawn.points, ledger.successes().points) >= 0
    squares[failure[failure >= 0], failure >= 0] = np.inf
    nearest = squares.argmin(axis=1)
    unrun = np.flatnonzero((failure < 0) & ~succeeded)
    if succeeded[nearest].sum() > (failure[nearest] >= 0).sum() or not len(unrun):
        return nothing
    return drawn.take(np.unique(unrun[squares[:, unrun].argmin(axis=1)]))


def region(ledger: Ledger) -> str:
    """The few bounds that best set the failures apart from the successes, in words."""
    failed, fine = ledger.failures().points, ledger.successes().points
    names = ledger.source.names or [f"x[{column}]" for column in range(failed.shape[1])]
    limits = np.concatenate([failed.min(axis=0), failed.max(axis=0)])
    beyond = np.hstack([fine < failed.min(axis=0), fine > failed.max(axis=0)])
    bounds: list[str] = []
    # Five bounds are enough to read, and each must shut out 4% of the successes.
    while len(bounds) < 5 and beyond.sum(axis=0).max(initial=0) > len(fine) / 25:
        bound = beyond.sum(axis=0).argmax()
        side, column = divmod(bound, failed.shape[1])
        bounds.append(f"{names[column]} {('>=', '<=')[side]} {limits[bound]:.4g}")
        beyond = beyond[~beyond[:, bound]]
    return f"where {' and '.join(bounds)}" if bounds else "all over the samples' range"
