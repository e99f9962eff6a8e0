import numpy as np
import pytest

import implicitq_jax as iq
from benchmarks.yardstick import monomials
from tests.support import assert_exact


def algorithm_1(values, alpha):
    """The paper's pseudocode, line by line."""
    n = values.shape[1]
    rows, weights = np.arange(n), np.full(n, 1 / n)
    for k in range(n, len(values)):
        rows, weights = np.append(rows, k), np.append(weights * k, 1) / (k + 1)
        c = np.linalg.svd(values[rows].T)[2][-1]
        c *= np.sign(c[-1])
        first, second = (weights / c)[c > 0].min(), (weights / c)[c < 0].max()
        step = {"positive": first, "negative": second, "smallest": min(first, second, key=abs)}
        weights = weights - step[alpha] * c
        rows, weights = rows[weights > 1e-14], weights[weights > 1e-14]
    return rows, weights


@pytest.mark.parametrize("alpha", ["smallest", "positive", "negative"])
def test_the_scan_picks_the_nodes_of_the_papers_algorithm(alpha, rng):
    samples = rng.normal(size=(150, 3))
    rows, weights = algorithm_1(np.prod(samples[:, None] ** monomials(3, 2), axis=2), alpha)
    rule = iq.build(samples, degree=2, method="sequential", alpha=alpha)
    assert rule.indices.tolist() == rows.tolist()
    assert rule.weights == pytest.approx(weights)


@pytest.mark.parametrize("alpha", ["smallest", "positive", "negative"])
def test_ties_stay_exact(alpha, rng):
    samples = rng.integers(-1, 2, (3000, 3))
    assert_exact(iq.build(samples, degree=2, method="sequential", alpha=alpha), samples, degree=2)


def test_two_weights_can_reach_zero_at_once():
    rule = iq.build([-1.0, 1.0, 0.0], degree=1, method="sequential", alpha="negative")
    assert rule.nodes.tolist() == [[0.0]]
