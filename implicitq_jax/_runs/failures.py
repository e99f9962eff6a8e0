"""Telling failures that fill a region from failures that strike at random."""

import numpy as np

from .._core import locate
from .runs import Runs

FEWEST_FAILURES = 5  # Fewer failures make no region: so few lie close together by chance.
SHUFFLES = 1000  # A region holds fewer successes than that of each of so many random sets of runs.
ENOUGH_FAILURES = 12  # So many failures show by themselves whether they fill a region.


def _inside(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    return (points >= corners.min(axis=0)) & (points <= corners.max(axis=0))


def lost_labels(runs: Runs) -> list[int]:
    """The indicators of the categories whose samples have all failed."""
    source = runs.source
    if not source.frequencies:
        return []
    failed = runs.given_up()
    fine = runs.successes().points
    columns = [k for k in source.frequencies if failed[:, k].any() and not fine[:, k].any()]

    def untried(points: np.ndarray) -> np.ndarray:
        return points[:, columns] * (locate(points, failed) < 0)[:, None]

    return np.compress(source.mean_of(untried) == 0, columns).tolist() if columns else []


def fills_region(runs: Runs) -> bool:
    """Whether the failures make a region that no estimate can cover."""
    return clustered(runs) or bool(lost_labels(runs))


def clustered(runs: Runs) -> bool:
    """Whether the box around the failures holds few successes, and chance cannot explain it."""
    failed = runs.failures().points
    fine = runs.successes().points
    if min(len(failed), len(fine)) < FEWEST_FAILURES:
        return False
    intruders = _inside(fine, failed).all(axis=1).sum()
    if intruders > len(failed) / 2:
        return False
    everything = np.concatenate([failed, fine])
    rng = np.random.default_rng(0)
    for _ in range(SHUFFLES):
        chosen, others = np.split(rng.permutation(everything), [len(failed)])
        if _inside(others, chosen).all(axis=1).sum() <= intruders:
            return False
    return True
