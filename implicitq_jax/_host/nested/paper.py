"""The paper's Algorithm 3: add a sample, list the removals, keep the one with fewest new nodes.

It starts as the paper does for redrawn samples, with the old nodes at weight zero, which serves
the other two situations as well.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from .. import vertices
from ..points import locate
from .coordinates import CHUNK, Coordinates
from .pool import Pool
from .survey import Draw

REMOVALS = 64
"""Removals listed per sample, the most promising first. Their full number is exponential in M."""


def _remove(
    basis: np.ndarray, weights: np.ndarray, old: int, rng: np.random.Generator
) -> np.ndarray:
    equations, units = vertices.independent(basis)
    if len(weights) == equations.shape[1]:
        return weights
    walk = vertices.walk(equations, weights * units, rng, lambda nodes: (nodes >= old).sum())
    removals = np.array(list(itertools.islice(walk, REMOVALS)))
    new_nodes = np.count_nonzero(removals[:, old:], axis=1)
    return rng.choice(removals[new_nodes == new_nodes.min()]) / units


def choose(
    pool: Pool, samples: Iterable[Draw], coordinates: Coordinates, rng: np.random.Generator
) -> tuple[Pool, np.ndarray]:
    """The old nodes of `pool` and the samples that join them, with their weights."""
    old = pool.old
    points, rows, basis, weights = (
        pool.points[:old],
        pool.rows[:old],
        pool.basis[:old],
        np.zeros(old),
    )
    for batch in samples:
        for start in range(0, len(batch.rows), CHUNK):
            part = Draw(*(array[start : start + CHUNK] for array in batch))
            among_old = locate(part.points, points[:old])
            for point, row, weight, values, node in zip(
                *part, coordinates(part.points), among_old, strict=True
            ):
                if node >= 0:
                    weights[node] += weight
                elif weight > 0:
                    points, rows = np.vstack([points, point]), np.append(rows, row)
                    basis = np.vstack([basis, values])
                    weights = _remove(basis, np.append(weights, weight), old, rng)
                    stay = (weights > 0) | (np.arange(len(weights)) < old)
                    points, rows, basis, weights = (a[stay] for a in (points, rows, basis, weights))
    prior = np.append(pool.prior[:old], weights[old:])
    return Pool(points, rows, basis, prior, old, pool.moments), weights / weights.sum()
