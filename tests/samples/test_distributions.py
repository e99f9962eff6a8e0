"""`iq.draw`. The oracles are SciPy's own distribution functions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import implicitq_jax as iq

LOAD = stats.gumbel_r(100, 10)
STRENGTH = stats.lognorm(0.2, scale=300)


def test_each_input_has_its_distribution_more_evenly_than_by_chance():
    samples = iq.draw([LOAD, STRENGTH], 3000)
    assert samples.shape == (3000, 2)
    for column, distribution in zip(samples.T, (LOAD, STRENGTH), strict=True):
        assert stats.kstest(column, distribution.cdf).statistic < 0.002  # Chance gives 0.016.
    assert np.array_equal(samples, iq.draw((LOAD, STRENGTH), 3000))
    assert not np.isin(samples, iq.draw([LOAD, STRENGTH], 3000, seed=1)).any()


FRAME = pd.DataFrame([[1, 0, 0], [0, 1, -0.6], [0, -0.6, 1]], list("cab"), list("cab"))


@pytest.mark.parametrize(
    "correlation", [{("b", "a"): -0.6}, [[1, -0.6, 0], [-0.6, 1, 0], [0, 0, 1]], FRAME]
)
def test_the_correlation_is_that_of_the_normal_scores(correlation):
    samples = iq.draw({"a": LOAD, "b": STRENGTH, "c": stats.norm()}, 4096, correlation)
    scores = stats.norm.ppf([LOAD.cdf(samples["a"]), STRENGTH.cdf(samples["b"])])
    found = np.corrcoef([*scores, samples["c"]])
    assert found == pytest.approx(np.array([[1, -0.6, 0], [-0.6, 1, 0], [0, 0, 1]]), abs=0.005)


def test_a_dict_keeps_its_names_and_its_integers_in_a_rule():
    samples = iq.draw({"count": stats.poisson(3), "load": LOAD}, 1024)
    nodes = iq.build(samples, degree=1).to_dict()
    assert nodes["count"].dtype.kind == "i" and set(nodes) == {"count", "load"}
    assert np.mean(samples["count"] == 2) == pytest.approx(stats.poisson(3).pmf(2), abs=0.002)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((LOAD, 10), "a list or a dict"),
        (([], 10), "a list or a dict"),
        (({"a": 3.0}, 10), r"distributions\['a'\] is 3.0"),
        (([stats.gamma], 10), "lacks its parameters"),
        (([stats.norm(0, -1)], 10), "Check its parameters"),
        (([stats.norm([0, 1])], 10), r"shape \(2,\)"),
        (([LOAD], 0), "size"),
        (([LOAD], 2**31), "at most 1,073,741,824 samples"),
        (([LOAD] * 9000, 2**30), "GB"),
        (([LOAD] * 2, 10, [[2, 0], [0, 2]]), "ones on its diagonal"),
        (([LOAD] * 2, 10, [[1, np.nan], [np.nan, 1]]), "symmetric"),
        (([LOAD] * 2, 10, 0.5), "2 by 2"),
        (([LOAD] * 2, 10, {(0, 2): 0.5}), r"the key \(0, 2\)"),
        (([LOAD] * 2, 10, {(0, 1): 0.5, (1, 0): 0.4}), "two values"),
        (([LOAD] * 2, 10, {(0, 1): np.nan}), r"must lie in \[-1, 1\]"),
        (({"a": LOAD, "b": LOAD}, 10, pd.DataFrame(np.eye(2), [*"ba"], [*"bA"])), "Label both"),
        (([stats.pareto(0.01)], 4096), "not finite"),
        (([LOAD] * 3, 10, {(0, 1): 0.9, (1, 2): 0.9, (0, 2): -0.9}), "No inputs can have"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(iq.InputError, match=message):
        iq.draw(*arguments)
