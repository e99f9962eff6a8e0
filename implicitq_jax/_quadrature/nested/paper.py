"""The paper's Algorithm 3: add a sample, list the removals, keep the one with fewest new nodes.

It starts as the paper does for redrawn samples, with the old nodes at weight zero, which serves
the other two situations as well.
"""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._core.points import locate
from ..._core.weighted import WeightedPoints
from .. import vertices
from .coordinates import CHUNK_ROWS, Coordinates
from .pool import Pool

REMOVALS = 64
"""Removals listed per sample, the most promising first. Their full number is exponential in M."""


def _remove(values: np.ndarray, weights: Any, old: int, rng: np.random.Generator) -> np.ndarray:
    equations, units = vertices.independent(values)
    if len(weights) == equations.shape[1]:
        return weights
    walk = vertices.walk(equations, weights * units, rng, lambda nodes: (nodes >= old).sum())
    removals = np.array(list(itertools.islice(walk, REMOVALS)))
    new_nodes = np.count_nonzero(removals[:, old:], axis=1)
    return rng.choice(removals[new_nodes == new_nodes.min()]) / units


def one_by_one(
    pool: Pool,
    samples: Iterable[WeightedPoints],
    coordinates: Coordinates,
    rng: np.random.Generator,
) -> tuple[Pool, np.ndarray]:
    """The old nodes of `pool` and the samples that join them, with their weights."""
    old = pool.old
    points, rows, values = pool.points[:old], pool.rows[:old], pool.values[:old]
    weights = np.zeros(old)
    for batch in samples:
        for start in range(0, len(batch.rows), CHUNK_ROWS):
            part = batch.take(slice(start, start + CHUNK_ROWS))
            part_values = coordinates(part.points)
            for k, node in enumerate(locate(part.points, points[:old])):
                if node >= 0:
                    weights[node] += part.weights[k]
                elif part.weights[k] > 0:
                    points, rows = (
                        np.vstack([points, part.points[k]]),
                        np.append(rows, part.rows[k]),
                    )
                    values = np.vstack([values, part_values[k]])
                    weights = _remove(values, np.append(weights, part.weights[k]), old, rng)
                    stay = (weights > 0) | (np.arange(len(weights)) < old)
                    points, rows, values, weights = (
                        a[stay] for a in (points, rows, values, weights)
                    )
    prior = np.append(pool.prior[:old], weights[old:])
    return Pool(points, rows, values, prior, old, pool.moments), weights / weights.sum()
