"""The samples whose outputs no run can give, because the model fails there.

A failed run is one. If failures lie next to each other more often than chance explains, so is every
sample whose nearest run has failed. That is tried in the inputs, and in the predicted output, since
a solver often breaks down where its output is extreme.
"""

import numpy as np
import scipy

from .._core import in_parts
from .._surrogate.gp.kernel import squared_distances
from .._surrogate.protocol import Points

SIGNIFICANCE = 0.01


def in_failing_cells(points: Points, succeeded: Points, failed: Points) -> np.ndarray:
    """Whether each point's nearest run has failed. All are False if the failures look random."""
    tried = np.concatenate([failed, succeeded])
    centre = tried.mean(axis=0)
    tried = tried - centre
    squares = squared_distances(tried[: len(failed)], tried)
    np.fill_diagonal(squares, np.inf)
    adjacent = np.count_nonzero(squares.argmin(axis=1) < len(failed))
    rate = (len(failed) - 1) / (len(tried) - 1)
    # This is the binomial tail. Neighbours are mostly mutual, so each counts by a half.
    halves = adjacent / 2, (len(failed) - adjacent) / 2 + 1
    if not adjacent or scipy.special.betainc(*halves, rate) > SIGNIFICANCE:
        return np.zeros(len(points), bool)
    nearest = in_parts(lambda part: squared_distances(part - centre, tried).argmin(axis=1), points)
    return nearest < len(failed)
