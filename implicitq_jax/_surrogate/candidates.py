"""The candidates: a bounded draw that stands for all the samples. Runs are chosen from it."""

import numpy as np

from .._core import WeightedPoints, blas_threads, distinct, float64, in_parts, locate
from .._samples import InMemory, Samples, Source, draw
from .input_transform import InputSpace, standardising
from .protocol import PerPoint, Points

MOST_CANDIDATES = 12_000
FEWEST_CANDIDATES = 1000
CANDIDATE_CELLS = 2**20  # Rows times inputs. Wide samples get fewer rows, to bound a round's time.
MOST_REMOTE = 1e12  # Bounds the squared distance. A sample this remote is drawn for certain.


def candidate_count(dimension: int) -> int:
    """How many samples are drawn. A set of no more rows is taken whole, with its own weights."""
    return int(np.clip(CANDIDATE_CELLS // dimension, FEWEST_CANDIDATES, MOST_CANDIDATES))


def candidate_source(candidates: WeightedPoints, names: tuple[str, ...] | None) -> Source:
    """Weighted samples in memory, which keep their row numbers."""
    points, weights, rows, *_ = candidates.take(np.argsort(candidates.rows))
    return InMemory(Samples(points, names, weights, rows=rows, extent=int(rows[-1]) + 1))


def draw_candidates(source: Source, excluded: Points | None = None) -> WeightedPoints:
    """Distinct samples in random order, by importance sampling that favours remote ones."""
    excluded = np.empty((0, source.dimension)) if excluded is None else excluded
    count = candidate_count(source.dimension)
    rng = np.random.default_rng(0)
    drawn = draw(source, count, rng)
    standardise = standardising(drawn.points, drawn.weights)
    constant = np.ptp(drawn.points, axis=0) == 0

    def importance(points: Points) -> PerPoint:
        coordinates = standardise(points)
        squares = np.einsum("ij,ij->i", coordinates, coordinates) / source.dimension
        squares[coordinates[:, constant].any(axis=1)] = MOST_REMOTE
        return (1 + np.minimum(squares, MOST_REMOTE)) * (locate(points, excluded) < 0)

    if len(drawn.rows) == count or len(excluded):
        drawn = draw(source, count, rng, lambda points: in_parts(importance, points))
    first, copy_of = distinct(drawn.points)
    merged = drawn.take(first)._replace(weights=np.bincount(copy_of, drawn.weights, len(first)))
    merged = merged.take(merged.weights > 0)
    return merged.take(rng.permutation(len(merged.rows)))


def input_space(source: Source) -> InputSpace:
    """The candidates of these samples, with their transforms."""
    with float64(), blas_threads(source.dimension):
        return InputSpace.of(draw_candidates(source))
