import numpy as np
import pytest

import implicitq_jax as iq
from benchmarks.problems import LAWS
from benchmarks.yardstick import moment_error


@pytest.mark.parametrize("law", LAWS)
def test_56_nodes_match_252_moments(law, rng, tmp_path):
    samples = LAWS[law](10_000, rng)
    rule = iq.relax(iq.build(samples, degree=3), samples, degree=5)
    assert len(rule) == 56 and rule.weights.min() > 0
    assert moment_error(rule.nodes, rule.weights, samples, 5) <= 1e-10
    assert (rule.nodes >= samples.min(axis=0)).all() and (rule.nodes <= samples.max(axis=0)).all()
    gaps = np.linalg.norm((rule.nodes[:, None] - samples) / samples.std(axis=0), axis=2)
    assert rule.distances == pytest.approx(gaps.min(axis=1), rel=0.05)
    rule.save(tmp_path / "rule.npz")
    assert repr(iq.load(tmp_path / "rule.npz")) == repr(rule) and "deviations" in repr(rule)
    finer = iq.refine(rule, samples, degree=6)
    assert finer.ok and np.array_equal(finer.nodes[:56], rule.nodes)


def test_in_one_dimension_it_finds_the_gauss_rule():
    samples = np.linspace(-1, 1, 20_001)
    rule = iq.relax(iq.build(samples, size=4), samples, degree=7)
    assert np.sort(rule.nodes[:, 0]) == pytest.approx(
        np.polynomial.legendre.leggauss(4)[0], abs=1e-3
    )


def test_discrete_columns_and_bounds_are_kept(rng):
    samples = np.column_stack([rng.normal(size=(3000, 2)), rng.choice([0.5, 1.5], 3000)])
    start = iq.build(samples, degree=4)
    rule = iq.relax(start, samples, degree=5, bounds=(-2.8, 2.8))
    assert np.array_equal(rule.nodes[:, 2], start.nodes[:, 2]) and np.abs(rule.nodes).max() <= 2.8
    assert moment_error(rule.nodes, rule.weights, samples, 5) <= 1e-10


@pytest.mark.parametrize("options", [{"degree": 6}, {"degree": 2, "bounds": (0, 0.1)}])
def test_a_space_out_of_reach_is_an_error(options, rng):
    samples = rng.random((3000, 3))
    with pytest.raises(iq.InputError, match="out of reach for 10 nodes"):
        iq.relax(iq.build(samples, degree=2), samples, **options)
