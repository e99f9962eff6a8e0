"""Dependence of any form between a variable and a few others, found by nearest neighbours.

If a response is independent of some variables, two samples that are close in those variables have
unrelated responses. If it is a function of them, the two agree. So the correlation of each response
with its nearest neighbour's estimates the fraction of its variance that those variables explain, as
in the coefficient of Azadkia and Chatterjee (2021).
"""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy

from .._quadrature.nested.pool import inclusion_probabilities
from .._surrogate.input_transform import standardising

SEARCHED_SAMPLES = 4000
STRETCHES = 20  # A neighbour is from another stretch of the rows, and so not the chain's next draw.
MOST_SUBSETS = {1: 400, 2: 450, 3: 120, 4: 70}  # Of each size. They bound the time to seconds.
MOST_VARIABLES = 12  # With more, no neighbour is near in all the other variables.
CHANCE = 6  # So many standard errors of a correlation are put down to chance.
FEWEST_PAIRS = 50
MIRRORED = 0.9  # In so many of their pairs of rows, Sobol' coordinates change their sign.


def sobol_coordinates(scores: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Whether each column of normal `scores`, at these ascending `rows`, is of Sobol' points.

    The binary digits of such a column follow from those of a few others, though the points stand
    for independent inputs. Their order shows them: rows 2k and 2k + 1 lie in opposite halves.
    """
    first = np.flatnonzero((rows[:-1] % 2 == 0) & (np.diff(rows) == 1))
    if len(first) < FEWEST_PAIRS:
        return np.zeros(scores.shape[1], bool)
    variances, axes = np.linalg.eigh(scores.T @ scores)
    whitener = axes / np.sqrt(variances.clip(1e-12 * len(rows))) @ axes.T
    products = (scores[first] @ whitener) * (scores[first + 1] @ whitener)
    mirrored = np.mean(products < 0, axis=0) >= MIRRORED
    # A discrete column has ties at its median, so its pairs prove nothing by themselves.
    sides = np.sign(scores - np.median(scores, axis=0))
    straddling = np.all(sides[first] * sides[first + 1] <= 0, axis=0)
    return mirrored | (straddling & mirrored.any())


def _subsets(order: np.ndarray) -> Iterator[np.ndarray]:
    """Sets of variables by rising size. Those early in the `order` are tried first."""
    count = len(order)
    sizes = MOST_SUBSETS | ({count - 1: count} if count <= MOST_VARIABLES else {})
    for size, most in sizes.items():
        if 0 < size < count:
            yield from map(np.array, itertools.islice(itertools.combinations(order, size), most))


def explained_fractions(
    variables: np.ndarray, responses: np.ndarray, weights: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """How much of each variable's responses a set of the other variables explains.

    `responses` has one or more blocks of a column per variable. Entry (i, j) of the result is for
    the responses of variable i, and the best set that holds variable j.
    """
    rng = np.random.default_rng(0)
    chances = inclusion_probabilities(weights, SEARCHED_SAMPLES)
    rows = np.flatnonzero(rng.random(len(chances)) < chances)
    count = variables.shape[1]
    explained = np.zeros((count, count))
    if len(rows) < STRETCHES:
        return explained
    weights = weights[rows] / chances[rows]
    weights /= weights.sum()
    # The jitter breaks ties at random.
    positions = variables[rows] + 1e-6 * rng.random((len(rows), count))
    responses = standardising(responses[rows], weights)(responses[rows])
    asking = np.arange(len(rows)) * STRETCHES // len(rows) % 2 == 0
    others = np.flatnonzero(~asking)

    for subset in _subsets(order):
        tree = scipy.spatial.KDTree(positions[np.ix_(others, subset)])
        neighbours = others[tree.query(positions[np.ix_(asking, subset)])[1]]
        pair_weights = weights[asking] * weights[neighbours]
        pair_weights /= pair_weights.sum()
        products = pair_weights @ (responses[asking] * responses[neighbours])
        correlations = products.reshape(-1, count).max(axis=0)
        chance = CHANCE * np.linalg.norm(pair_weights)
        # Neighbours are never quite alike, so a correlation errs on the low side.
        fractions = np.where(correlations > chance, correlations + chance, 0).clip(max=1)
        # A further set is named only if it explains far more than those before it.
        fractions[fractions < 2 * explained.max(axis=1)] = 0
        fractions[subset] = 0
        explained[:, subset] = np.maximum(explained[:, subset], fractions[:, None])
    return explained
