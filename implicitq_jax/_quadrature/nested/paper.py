"""The paper's Algorithm 3: add a sample, list the removals, keep the one with fewest new nodes.

It starts as the paper does for redrawn samples, with the old nodes at weight zero, which serves
the other two situations as well.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from ..._core import WeightedPoints, locate
from .. import vertices
from .coordinates import CHUNK_ROWS
from .pool import Pool

REMOVALS = 64
"""Removals listed per sample, the most promising first. Their full number is exponential in M."""


def _remove(
    values: np.ndarray, weights: np.ndarray, old: int, rng: np.random.Generator
) -> np.ndarray:
    equations, units = vertices.independent(values)
    if len(weights) == equations.shape[1]:
        return weights
    walk = vertices.walk(equations, weights * units, rng, old)
    removals = np.array(list(itertools.islice(walk, REMOVALS)))
    new_nodes = np.count_nonzero(removals[:, old:], axis=1)
    return rng.choice(removals[new_nodes == new_nodes.min()]) / units


def one_by_one(
    pool: Pool, samples: Iterable[WeightedPoints], rng: np.random.Generator
) -> tuple[Pool, np.ndarray]:
    """The old nodes of `pool` and the samples that join them, with their weights."""
    old = pool.old
    held, weights = pool.take(np.arange(len(pool.rows)) < old), np.zeros(old)
    for batch in samples:
        for start in range(0, len(batch.rows), CHUNK_ROWS):
            part = batch.take(slice(start, start + CHUNK_ROWS))
            values = pool.coordinates(part.points)
            for k, node in enumerate(locate(part.points, pool.points[:old])):
                if node >= 0:
                    weights[node] += part.weights[k]
                elif part.weights[k] > 0:
                    held = held.plus(part.points[[k]], part.rows[[k]], values[[k]], prior=[0])
                    weights = _remove(held.values, np.append(weights, part.weights[k]), old, rng)
                    stay = (weights > 0) | (np.arange(len(weights)) < old)
                    held, weights = held.take(stay), weights[stay]
    return held, weights / weights.sum()
