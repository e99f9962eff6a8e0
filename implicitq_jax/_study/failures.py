"""Telling failures that fill a region from failures that strike at random."""

import numpy as np

from .ledger import Ledger

FEWEST_FAILURES = 5
"""Fewer failures than this make no region: so few lie close together by chance."""

SHUFFLES = 1000
"""A region must hold fewer successes than that of each of this many random sets of runs."""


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
