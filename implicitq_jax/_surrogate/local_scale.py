"""The local size of residuals, for a model that is rougher in some places than in others."""

from typing import NamedTuple

import numpy as np

from .gp.kernel import squared_distances
from .protocol import Outputs, Points
from .voronoi import Metric

NEIGHBOURS = 3  # So many of the nearest nodes count about alike.


class LocalScale(NamedTuple):
    """The root mean square of `residuals` at nearby `nodes`, by Shepard's inverse distances.

    Beyond the nearest few, a node's weight falls with the sixth power of its distance.
    """

    metric: Metric
    nodes: Points  # In the metric's coordinates.
    residuals: Outputs
    neighbours: int = NEIGHBOURS

    def __call__(self, points: Points) -> Outputs:
        return self._smoothed(squared_distances(self.metric(points), self.nodes))

    def leave_one_out(self) -> Outputs:
        """The scale at each node, from the residuals of the others."""
        squares = squared_distances(self.nodes, self.nodes)
        np.fill_diagonal(squares, np.inf)
        return self._smoothed(squares)

    def _smoothed(self, squares: np.ndarray) -> Outputs:
        bandwidth = np.partition(squares, self.neighbours - 1, axis=1)[:, [self.neighbours - 1]]
        nearness = 1 / (1 + squares / (bandwidth + 1e-300))
        weights = nearness * nearness * nearness
        unit = np.abs(self.residuals).max(axis=0) + 1e-300
        means = weights @ (self.residuals / unit) ** 2 / weights.sum(axis=1, keepdims=True)
        return unit * np.sqrt(means)
