"""The samples among which the adaptive method chooses. A bounded draw stands for all of them."""

import numpy as np

from ..._core import WeightedPoints, distinct, locate
from ..._samples import Source, draw
from ..._surrogate.chart import standardising

CANDIDATES, CANDIDATE_CELLS, FEWEST_CANDIDATES = 12_000, 2**20, 1000
"""The draw has the first many rows. Of wide samples it has fewer, to bound a round's time."""

MOST_REMOTE = 1e12
"""Bounds the favour shown to a remote sample. Any that has this much is drawn for certain."""


def candidates(source: Source, taken: np.ndarray) -> WeightedPoints:
    """Distinct samples but for those `taken`, in random order. Remote ones are favoured."""
    count = int(np.clip(CANDIDATE_CELLS // source.dimension, FEWEST_CANDIDATES, CANDIDATES))
    rng = np.random.default_rng(0)
    drawn = draw(source, count, rng)
    chart = standardising(drawn.points, drawn.weights)
    constant = np.ptp(drawn.points, axis=0) == 0

    def favour(points: np.ndarray) -> np.ndarray:
        coordinates = chart(points)
        squares = np.einsum("ij,ij->i", coordinates, coordinates) / source.dimension
        squares[coordinates[:, constant].any(axis=1)] = MOST_REMOTE
        return (1 + np.minimum(squares, MOST_REMOTE)) * (locate(points, taken) < 0)

    if len(drawn.rows) == count or len(taken):
        drawn = draw(source, count, rng, favour)
    first, copy_of = distinct(drawn.points)
    merged = drawn.take(first)._replace(weights=np.bincount(copy_of, drawn.weights, len(first)))
    merged = merged.take(merged.weights > 0)
    return merged.take(rng.permutation(len(merged.rows)))
