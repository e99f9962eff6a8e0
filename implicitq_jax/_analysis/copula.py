"""The samples as a Gaussian copula, from which some inputs can be drawn given the others.

Each input is a rising function of a latent normal variable, read from a table of the samples' own
quantiles. An input with few values is categorical, and so is a group of columns with few
combinations: it has one latent variable, and its values are ordered to suit the other inputs.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import linalg

from .._core import WeightedPoints, distinct
from .._core.arrays import spread_rows
from .._core.svd import svd
from .._surrogate.input_transform import standardising
from .dependence import explained_fractions, sobol_coordinates

TABLE_SIZE = 2**14  # A table of quantiles has this many steps.
TABLE_REACH = 5.0  # The table reaches this many standard deviations.
MAX_CATEGORIES = 64  # An input with more values than this is ordered by them.
NORMAL_TOLERANCE = 2e-4  # A normal input correlates this near 1 with its scores, beyond chance.
MIN_TIED_WEIGHT = 0.05  # A repeated value with less weight hardly weakens the correlations.
MIN_EIGENVALUE = 1e-10  # Inputs that are functions of each other would give an eigenvalue of 0.
DETERMINED = 1e-3  # An input is a function of the others if they leave less of its variance.
MIN_MISFIT_WEIGHT = 0.1  # A misfit counts this much even where samples and model hardly vary.
CHECKED_SAMPLES = 20_000  # The search for misfits reads about this many samples.
CHANCE_MISFIT = 40  # On n samples, a misfit of CHANCE_MISFIT / n is put down to chance.


class Margin(NamedTuple):
    """A latent normal variable, and the marginal distribution of the inputs that follow from it."""

    columns: np.ndarray
    table: np.ndarray  # The values of the `columns` at each step.
    scores: np.ndarray  # The normal score of each sample, standardised.
    attenuation: float = 1.0  # The scores' correlation with the variable. Ties bring it below 1.
    edges: np.ndarray | None = None  # The limits between its categories, if it is categorical.


def _margin(drawn: WeightedPoints, columns: np.ndarray, keys: np.ndarray) -> Margin:
    """The margin of `columns`, whose values are ordered by the `keys` of the samples."""
    _, first, ranks = np.unique(keys, return_index=True, return_inverse=True)
    masses = np.bincount(ranks, drawn.weights)
    values = drawn.points[first[:, None], columns]
    cdf = np.clip(np.cumsum(masses), 0, 1)
    edges = scipy.special.ndtri(np.concatenate([[0], cdf[:-1], [1]]))
    middles = scipy.special.ndtri(cdf - masses / 2).clip(-TABLE_REACH, TABLE_REACH)[ranks, None]
    scores = standardising(middles, drawn.weights)(middles)[:, 0]
    attenuation = -scores[first] @ np.diff(np.exp(-(edges**2) / 2)) / np.sqrt(2 * np.pi)
    steps = TABLE_REACH * ((2 * np.arange(TABLE_SIZE) + 1) / TABLE_SIZE - 1)
    table = values[np.searchsorted(edges, steps) - 1]
    if len(first) <= MAX_CATEGORIES:
        return Margin(columns, table, scores, attenuation or 1.0, edges)

    # A normal input gets a linear table, since noise in the ranks would blur a correlation near 1.
    scaling = standardising(drawn.points[:, columns], drawn.weights)
    standardised = scaling(drawn.points[:, columns])[:, 0]
    chance = min(10 * NORMAL_TOLERANCE, 3 * drawn.weights @ drawn.weights)
    if drawn.weights @ (standardised * scores) > 1 - NORMAL_TOLERANCE - chance:
        return Margin(columns, scaling.shift + steps[:, None] / scaling.gain, standardised)
    return Margin(columns, table, scores, attenuation if masses.max() > MIN_TIED_WEIGHT else 1.0)


def _category_keys(codes: np.ndarray, others: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Keys that order categories along the direction in which the `others` differ most by them."""
    masses = np.bincount(codes, weights)
    means = np.zeros((codes.max() + 1, others.shape[1] + 1))
    np.add.at(means[:, 1:], codes, others * weights[:, None])
    means /= masses[:, None]
    _, _, directions = svd(means * np.sqrt(masses)[:, None], full_matrices=False)
    return np.argsort(np.argsort(means @ directions[0], kind="stable"))[codes]


def _margins(drawn: WeightedPoints, groups: list[np.ndarray]) -> list[list[Margin]]:
    """The margins of each group: one per column, or one in all if the group is categorical."""
    single = [_margin(drawn, np.array([k]), keys) for k, keys in enumerate(drawn.points.T)]
    found = []
    for columns in groups:
        found.append([single[column] for column in columns])
        if any(margin.edges is None for margin in found[-1]):
            continue
        first, codes = distinct(drawn.points[:, columns])
        if len(first) <= MAX_CATEGORIES:
            others = np.delete(np.column_stack([each.scores for each in single]), columns, axis=1)
            found[-1] = [_margin(drawn, columns, _category_keys(codes, others, drawn.weights))]
    return found


def _misfits_of_sets(
    scores: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
    categorical: np.ndarray,
    order: np.ndarray,
) -> np.ndarray:
    """The `explained_fractions` of the residuals and of their sizes."""
    if not categorical.all():  # A repeated draw would be its own neighbour.
        rows, copy_of = distinct(scores)
        scores = scores[rows]
        residuals = residuals[rows]
        weights = np.bincount(copy_of, weights)
    # Bounded responses are steadier. A category's scatter varies under the copula too.
    bounded = np.tanh(standardising(residuals, weights)(residuals) / 2)
    responses = np.hstack([bounded, np.abs(bounded) * ~categorical])
    return explained_fractions(scores, responses, weights, order)


class Copula:
    """The copula of the samples that `drawn` stands for, with its latent `correlations`."""

    def __init__(self, drawn: WeightedPoints, groups: list[np.ndarray]) -> None:
        by_group = _margins(drawn, groups)
        self._margins = [margin for each in by_group for margin in each]
        self._weights = drawn.weights
        self._rows = drawn.rows
        self._dimension = drawn.points.shape[1]
        # The owner of a latent variable is the group of columns to which it belongs.
        self.owners = np.repeat(np.arange(len(groups)), [len(each) for each in by_group])
        scores = np.column_stack([each.scores / each.attenuation for each in self._margins])
        products = (scores.T * drawn.weights) @ scores
        np.fill_diagonal(products, 1)
        variances, axes = linalg.eigh(products)
        products = axes * np.maximum(variances, MIN_EIGENVALUE) @ axes.T
        self.correlations = products / np.sqrt(np.outer(np.diag(products), np.diag(products)))

    def points(self, latent: np.ndarray) -> np.ndarray:
        """The inputs for these rows of latent variables."""
        steps = ((latent.T / TABLE_REACH + 1) * (TABLE_SIZE / 2)).astype(int)
        points = np.empty((self._dimension, len(latent)))
        for margin, step in zip(self._margins, steps, strict=True):
            points[margin.columns] = margin.table.take(step, axis=0, mode="clip").T
        return points.T

    def conditioned(self, fresh: np.ndarray, given: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Turn the independent draws `fresh` into draws conditional on `given[:, kept]`."""
        rows = self.correlations[kept]
        slopes = np.linalg.solve(rows[:, kept], rows[:, ~kept])
        moved = given.copy()
        moved[:, ~kept] = fresh[:, ~kept] + (given - fresh)[:, kept] @ slopes
        return moved

    def redrawn_within(
        self, latent: np.ndarray, kept: np.ndarray, levels: np.ndarray
    ) -> np.ndarray:
        """`latent`, with each `kept` categorical variable drawn anew within its category.

        A category says less of the other inputs than its latent value does. `levels` are uniform.
        """
        places = np.flatnonzero(kept)
        if all(self._margins[place].edges is None for place in places):
            return latent
        latent = latent.copy()
        precision = np.linalg.inv(self.correlations[np.ix_(kept, kept)])
        for row, place in enumerate(places):
            edges = self._margins[place].edges
            if edges is None:
                continue
            std = precision[row, row] ** -0.5
            mean = latent[:, place] - latent[:, kept] @ precision[row] * std**2
            category = np.searchsorted(edges, latent[:, place])
            ends = edges[[category - 1, category]]
            low, high = scipy.special.ndtr((ends - mean) / std)
            drawn = mean + std * scipy.special.ndtri(low + levels[:, place] * (high - low))
            latent[:, place] = np.where(np.isfinite(drawn), drawn.clip(*ends), latent[:, place])
        return latent

    def misfits(self, totals: np.ndarray) -> np.ndarray:
        """For each group, how far its dependence on another departs from the copula.

        Under the copula, what the other scores leave unexplained of one is independent of each of
        them. The misfit is the fraction of that residual, or of its square, that a cubic in one
        score explains, or any function of a few, times the residual's variance plus the group's
        index in `totals`.
        """
        some = spread_rows(len(self._weights), CHECKED_SAMPLES)
        weights = self._weights[some] / self._weights[some].sum()
        all_scores = np.column_stack([margin.scores for margin in self._margins])
        scores = all_scores[some]
        root = np.sqrt(weights)[:, None]
        count = scores.shape[1]
        products = (scores.T * weights) @ scores + MIN_EIGENVALUE * np.eye(count)
        precision = np.linalg.inv(products)
        residuals = scores @ precision / np.diag(precision)
        variances = weights @ residuals**2
        residuals *= variances > DETERMINED
        responses = np.hstack([residuals, residuals**2])
        responses = standardising(responses, weights)(responses) * root
        explained = np.zeros((count, count))
        for place, score in enumerate(scores.T):
            cubics = linalg.orth(score[:, None] ** np.arange(4) * root, rcond=1e-8)
            fractions = np.square(cubics.T @ responses).sum(axis=0)
            explained[:, place] = fractions.reshape(2, -1).max(axis=0)
        explained -= CHANCE_MISFIT * weights @ weights
        categorical = np.array([margin.edges is not None for margin in self._margins])
        order = np.argsort(-totals[self.owners], kind="stable")
        of_sets = _misfits_of_sets(scores, residuals, weights, categorical, order)
        of_sets[sobol_coordinates(all_scores, self._rows)] = 0
        explained = np.maximum(explained, of_sets)
        explained *= np.clip(variances + totals[self.owners], MIN_MISFIT_WEIGHT, 1)[:, None]
        # The copula cannot keep an exact relation between categories, as that of one-hot columns.
        related = categorical & (variances <= DETERMINED) & scores.any(axis=0)
        np.fill_diagonal(explained, related)
        by_group = np.zeros(len(totals))
        np.maximum.at(by_group, self.owners, np.maximum(explained, explained.T).max(axis=1))
        return by_group
