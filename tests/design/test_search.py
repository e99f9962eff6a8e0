"""The inner search on landscapes in closed form, and the landscapes of a fit."""

import itertools

import numpy as np
import pytest

from implicitq_jax._core import Tolerance, float64
from implicitq_jax._design.landscape import Heights
from implicitq_jax._design.search import Search
from implicitq_jax._design.variables import DesignSpace
from implicitq_jax._samples import as_source
from implicitq_jax._surrogate import StackedSurrogate, TrainingSet, input_space
from implicitq_jax._surrogate.realisations import realised_terms
from implicitq_jax._surrogate.sliced import mean_terms, sliced


def knapsack(weights, loads):
    """Minimise Σ weight · x, with Σ load / x at most 1."""

    def landscape(x, slopes=False):
        values = np.array([weights @ x, loads @ (1 / x) - 1])
        return Heights(values, np.array([weights, -loads / x**2]), None)

    return landscape


def descend(bounds, landscape):
    designs = DesignSpace(bounds)
    return Search(designs, np.ones(2), 1e-9).descend(landscape, designs.centre())


def test_twenty_continuous_variables_reach_the_optimum_of_lagrange(rng):
    weights, loads = rng.uniform(1, 2, (2, 20)) / 20
    found = descend({f"x{k}": (0.2, 5) for k in range(20)}, knapsack(weights, loads))
    assert not found.violation()
    assert found.heights[0] == pytest.approx(np.sqrt(weights * loads).sum() ** 2, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_integers_come_near_the_best_of_all_combinations(seed):
    weights, loads = np.random.default_rng(seed).uniform(0.3, 1.5, (2, 5))
    found = descend({f"x{k}": range(1, 10) for k in range(5)}, knapsack(weights, loads))
    every = np.array(list(itertools.product(range(1, 10), repeat=5)))
    assert not found.violation()
    assert found.heights[0] <= 1.01 * (every @ weights)[(1 / every) @ loads <= 1].min()


def test_without_a_feasible_design_the_search_ends_at_the_least_excess():
    found = descend({"a": (1, 2), "b": range(1, 4)}, knapsack(np.ones(2), np.array([2.0, 3.0])))
    assert found.design.tolist() == [2, 3] and found.violation() == pytest.approx(1)


def test_slices_have_the_fits_values_and_slopes_and_realisations_span_the_truth(rng):
    def model(z):
        return np.column_stack([np.exp(np.sin(3 * z[:, 0]) * z[:, 1]), z[:, 0] ** 2 - z[:, 2]])

    points = rng.uniform(0.2, 1.2, (1000, 3))
    surrogate = StackedSurrogate(input_space(as_source(points, None, None)), Tolerance(1e-3, 0))
    posterior = surrogate.fit(TrainingSet.of(points[:24], model(points[:24])))
    nodes = points[100:164, 1:]

    def at(design):
        return np.column_stack([np.full(len(nodes), design), nodes])

    def values(terms):
        return sliced(terms, 2, np.array([0.7]), nodes).values + posterior.skeleton.offset

    with float64():
        terms = mean_terms(posterior, [0, 1])
        slopes = sliced(terms, 2, np.array([0.7]), nodes).slopes[..., 0]
        assert values(terms) == pytest.approx(posterior.mean(at(0.7)), abs=1e-6)
        terms = realised_terms(posterior, [0, 1], at(0.7), np.ones(len(at(0.7))), rng)
        realised = np.array(list(map(values, terms)))
    differences = (posterior.mean(at(0.701)) - posterior.mean(at(0.699))) / 0.002
    assert slopes == pytest.approx(differences, abs=1e-3)
    missed = np.std((posterior.mean(at(0.7)) - model(at(0.7)))[:, 0])
    assert missed / 3 < np.sqrt(realised[..., 0].var(axis=0).mean()) < 30 * missed
