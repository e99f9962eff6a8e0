import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import implicitq_jax as iq
from benchmarks.yardstick import monomials


def brute_force(nodes, weights, size):
    """Every non-negative rule on `size` of the nodes, keyed by the nodes that it leaves out."""
    values = np.prod(nodes[:, None] ** monomials(nodes.shape[1], size=size), axis=2)
    rank, found = np.linalg.matrix_rank(values), {}
    for kept in map(list, itertools.combinations(range(len(nodes)), rank)):
        if np.linalg.matrix_rank(values[kept]) == rank:
            rule = np.zeros(len(nodes))
            rule[kept] = np.linalg.lstsq(values[kept].T, weights @ values)[0]
            if rule.min() > -1e-10:
                found[tuple(np.flatnonzero(rule < 1e-10).tolist())] = rule
    return found


def assert_same(removals, expected):
    assert sorted(removal.removed for removal in removals) == sorted(expected)
    for removal in removals:
        assert removal.weights == pytest.approx(expected[removal.removed], abs=1e-9)


@settings(max_examples=80)
@given(st.integers(0, 2**32))
def test_single_removals_of_signed_rules(seed):
    rng = np.random.default_rng(seed)
    nodes, weights = rng.normal(size=(5, 2)), rng.uniform(-0.3, 1, 5)
    assert_same(iq.removal.single(nodes, weights), brute_force(nodes, weights, 4))


def test_the_papers_normal_weights_have_no_removal_and_simpsons_have_two():
    assert iq.removal.single([0, 0.5, 1], [3, -4, 1.5]) == []
    removals = iq.removal.single([0, 0.5, 1], [1 / 6, 4 / 6, 1 / 6])
    assert sorted(removal.removed for removal in removals) == [(0, 2), (1,)]


@settings(max_examples=80)
@given(st.integers(0, 2**32), st.sampled_from([1, 3, 4, 6]), st.booleans())
def test_multiple_removals(seed, size, degenerate):
    rng = np.random.default_rng(seed)
    nodes, weights = rng.normal(size=(9, 2)), rng.random(9)
    if degenerate:
        nodes = rng.integers(-1, 2, (9, 2)).astype(float)
        weights = np.append(1.0, rng.integers(0, 2, 8))
    assert_same(iq.removal.multiple(nodes, weights, size=size), brute_force(nodes, weights, size))


def test_the_limit_caps_the_walk(rng):
    assert len(iq.removal.multiple(rng.random((60, 2)), np.ones(60), size=6, limit=7)) == 7


def test_bad_input_is_refused(rng):
    with pytest.raises(iq.InputError, match="negative"):
        iq.removal.multiple([0, 1, 2], [1, -1, 1], size=2)
    with pytest.raises(iq.InputError, match="removal.multiple"):
        iq.removal.single(rng.random((9, 2)), np.ones(9), size=3)
