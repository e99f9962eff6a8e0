import jax
import numpy as np
import pytest

import implicitq_jax as iq
from benchmarks.yardstick import moment_error
from tests.hard_data import KINDS, WEIGHTS

both_methods = pytest.mark.parametrize("method", ["tree", "sequential"])
COUNTS = {"tree": 20_000, "sequential": 600}  # Enough for several passes, or many blocks.


@pytest.mark.parametrize(("method", "count"), [("tree", 20), ("sequential", 20), *COUNTS.items()])
def test_hard_data_is_exact_in_n_slots(count, method, rng, x64):
    for kind, make in KINDS.items():
        for weigh in WEIGHTS.values():
            samples, weights = make(rng, count), weigh(rng, count)
            rule = iq.compress(samples, degree=4, weights=weights, method=method)
            assert rule.ok, kind
            assert rule.weights.shape == (35,) and rule.weights.min() >= 0
            assert np.array_equal(rule.nodes, samples[rule.indices])
            assert weights is None or weights[rule.indices].all()
            assert moment_error(rule.nodes, rule.weights, samples, 4, weights=weights) < 1e-10, kind


@both_methods
def test_rank_deficient_data_leaves_slots_unused(method, rng, x64):
    rule = iq.compress(KINDS["curve"](rng, COUNTS[method]), degree=4, method=method)
    assert np.count_nonzero(rule.weights) == 13


@both_methods
@pytest.mark.parametrize("fault", ["nan", "inf", "negative", "all zero"])
def test_bad_values_clear_ok(fault, method, rng, x64):
    samples, weights = rng.random((COUNTS[method], 3)), np.ones(COUNTS[method])
    if fault in ("nan", "inf"):
        samples[5, 1] = float(fault)
    elif fault == "negative":
        weights[5] = -1e-20
    else:
        weights *= 0
    assert not iq.compress(samples, degree=4, weights=weights, method=method).ok


def test_the_rule_has_the_samples_dtype(rng, x64):
    rule = jax.eval_shape(lambda x: iq.compress(x, size=5), rng.random((99, 2), np.float32))
    assert rule.nodes.dtype == rule.weights.dtype == np.float32
