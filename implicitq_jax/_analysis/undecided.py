"""The samples whose outputs no run can give, because the model fails there.

A failed run is one. If failures lie next to each other more often than chance explains, so is every
sample whose nearest run has failed. That is tried in the inputs, and in the predicted output, since
a solver often breaks down where its output is extreme.
"""

import numpy as np

from .._core import in_parts
from .._surrogate.gp.kernel import squared_distances
from .._surrogate.protocol import Points

NEIGHBOURS = 4
SHUFFLES = 1000
SIGNIFICANCE = 0.01


def in_failing_cells(points: Points, succeeded: Points, failed: Points) -> np.ndarray:
    """Whether each point's nearest run has failed. All are False if the failures look random."""
    tried = np.concatenate([failed, succeeded])
    centre = tried.mean(axis=0)
    tried = tried - centre
    has_failed = np.arange(len(tried)) < len(failed)
    if not _clustered(tried, has_failed):
        return np.zeros(len(points), bool)
    nearest = in_parts(lambda part: squared_distances(part - centre, tried).argmin(axis=1), points)
    return has_failed[nearest]


def _clustered(tried: Points, has_failed: np.ndarray) -> bool:
    """Schilling's nearest-neighbour test (1986), with a p-value from shuffled failures."""
    squares = squared_distances(tried, tried)
    np.fill_diagonal(squares, np.inf)
    neighbours = np.argsort(squares, axis=1)[:, : min(NEIGHBOURS, len(tried) - 1)]

    def failed_pairs(labels: np.ndarray) -> int:
        return int(labels[neighbours[labels]].sum())

    rng = np.random.default_rng(0)
    by_chance = np.array([failed_pairs(rng.permutation(has_failed)) for _ in range(SHUFFLES)])
    return bool(np.mean(by_chance >= failed_pairs(has_failed)) <= SIGNIFICANCE)
