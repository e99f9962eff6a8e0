import math
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import implicitq_jax as iq
from implicitq_jax._core.versions import enable_x64
from tests.hard_data import KINDS, WEIGHTS
from tests.support import assert_exact, real_samples, with_ignored_columns

both_methods = pytest.mark.parametrize("method", ["tree", "sequential"])


@pytest.mark.parametrize("method", ["tree", pytest.param("sequential", marks=pytest.mark.heavy)])
@pytest.mark.parametrize(
    ("name", "top"), [("lotka_volterra", 4), ("kilpisjarvi", 8), ("eight_schools", 3), ("hmm", 5)]
)
def test_real_posteriors_are_exact_at_every_degree(name, top, method):
    samples = real_samples(name)
    for degree in range(1, top + 1):
        rule = iq.build(samples, degree=degree, method=method)
        assert_exact(rule, samples, degree=degree)
        rank = 4 if name == "hmm" else samples.shape[1]
        assert len(rule) == math.comb(rank + degree, degree)


@both_methods
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6)
@given(
    seed=st.integers(0, 2**32),
    count=st.sampled_from([3000, 1, 2, 30, 36, 400, 40_000]),
    weighting=st.sampled_from(list(WEIGHTS)),
    degree=st.sampled_from([4, 6]),
    x64=st.booleans(),
)
def test_hard_data_is_exact(kind, method, seed, count, weighting, degree, x64):
    rng = np.random.default_rng(seed)
    count = count if method == "tree" else min(count, 5000)  # Already several calls of the scan.
    samples, weights = KINDS[kind](rng, count), WEIGHTS[weighting](rng, count)
    with enable_x64(x64):
        rule = iq.build(samples, degree=degree, weights=weights, method=method)
    assert_exact(rule, samples, weights, degree=degree)
    assert len(rule) <= math.comb(3 + degree, 3)
    assert weights is None or weights[rule.indices].all()


@both_methods
@pytest.mark.parametrize(
    ("kind", "rank"), [("all constant", 1), ("one-hot", 3), ("curve", 13), ("sphere", 25)]
)
def test_rank_deficient_data_gives_fewer_nodes(kind, rank, method, rng):
    assert len(iq.build(KINDS[kind](rng, 3000), degree=4, method=method)) == rank


@both_methods
def test_a_value_that_occurs_once_becomes_a_node(method, rng):
    samples = KINDS["rare"](rng, 100_000)
    rule = iq.build(samples, degree=4, method=method)
    assert_exact(rule, samples, degree=4)
    assert rule.weights[rule.nodes[:, 1] == 1] == pytest.approx([1e-5], rel=1e-9)


@both_methods
@pytest.mark.parametrize("law", ["random", "standard_normal", "lognormal", "standard_cauchy"])
def test_one_dimension_to_degree_30(law, method, rng):
    samples = getattr(rng, law)(size=20_000)
    assert_exact(iq.build(samples, degree=30, method=method), samples, degree=30)


def test_high_degree_is_exact_in_an_orthogonal_basis_too(rng):
    samples = rng.uniform(-1, 1, 20_000)
    rule = iq.build(samples, degree=30)
    vander = np.polynomial.legendre.legvander
    assert np.allclose(
        rule.mean(vander(rule.nodes[:, 0], 30)), vander(samples, 30).mean(0), 0, 1e-13
    )


@both_methods
@pytest.mark.parametrize(("dimension", "degree"), [(100, 1), (30, 2)])
def test_many_dimensions(dimension, degree, method, rng):
    samples = rng.normal(size=(2000, dimension)).cumsum(axis=1)
    assert_exact(iq.build(samples, degree=degree, method=method), samples, degree=degree)


@with_ignored_columns
@pytest.mark.parametrize("size", [1, 2, 7])
def test_size_takes_the_first_monomials(size, rng):
    samples = KINDS["normal"](rng, 40_000) + 3
    rule = iq.build(samples, size=size)
    assert_exact(rule, samples, size=size)
    assert len(rule) == size


@both_methods
@pytest.mark.parametrize(
    "basis",
    [
        iq.Polynomials([[2, 0, 1], [0, 3, 0], [1, 1, 1]]),
        iq.Polynomials([[0, 0, 0], [0, 1, 0], [0, 2, 0], [0, 3, 0]]),
        iq.Legendre(0, 3, size=4),
        iq.Fourier(1, [1, 2, 3]),
        lambda x: jnp.array([1, jnp.exp(x[0]), jnp.abs(x[1] - 2), x[2] > 1]),
    ],
)
def test_any_basis_keeps_its_means(basis, method, rng):
    samples = KINDS["normal"](rng, 3000) + 2
    rule = iq.build(samples, basis=basis, method=method)
    with enable_x64(True):
        values = np.asarray(jax.vmap(basis)(samples))
    assert np.allclose(rule.weights @ values[rule.indices], values.mean(axis=0), 1e-12, 1e-13)
    assert len(rule) == np.linalg.matrix_rank(np.column_stack([values, np.ones(3000)]))


def test_a_basis_whose_closure_changed_is_traced_again(rng):
    samples, frequency = rng.random(500), [1.0]

    def basis(x):
        return jnp.sin(frequency[0] * x)

    iq.build(samples, basis=basis)
    frequency[0] = 9.0
    rule = iq.build(samples, basis=basis)
    assert rule.mean(np.sin(9 * rule.nodes)) == pytest.approx(np.sin(9 * samples).mean())


def test_global_settings_stay_as_they_were():
    code = (
        "import jax; before = dict(jax.config.values); import implicitq_jax as iq;"
        "iq.build([1., 2., 4.], degree=1); assert dict(jax.config.values) == before"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_an_inexact_rule_is_not_silent(rng, monkeypatch):
    from implicitq_jax._quadrature import recombination

    recombine = recombination._recombine
    monkeypatch.setattr(recombination, "_recombine", lambda sums: recombine(sums) ** 1.01)
    with pytest.warns(UserWarning, match="not exact"):
        assert not iq.build(rng.random((500, 3)), degree=4).ok


GOOD = np.arange(30.0).reshape(10, 3) ** 0.5


def _with(array, index, value):
    changed = np.array(array, float)
    changed[index] = value
    return changed


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (_with(GOOD, (7, 1), np.nan), {}, "row 7, column 1.*NaN"),
        (_with(GOOD, (2, 0), -np.inf), {}, "row 2, column 0.*infinite"),
        (np.ma.masked_equal(GOOD, 3), {}, "row 3, column 0"),
        (GOOD, {"weights": _with(np.ones(10), 4, -1)}, "row 4.*negative"),
        (GOOD, {"weights": _with(np.ones(10), 5, np.nan)}, "row 5.*NaN"),
        (GOOD, {"weights": np.zeros(10)}, "All weights are zero"),
        (GOOD, {"weights": np.ones(3)}, "one weight per row"),
        (np.empty((0, 3)), {}, "empty"),
        (np.ones((2, 5, 3)), {}, r"shape \(2, 5, 3\)"),
        ([[1, 2], [3]], {}, "equal length"),
        (GOOD * 1j, {}, "real numbers"),
        (GOOD, {"degree": None}, "exactly one.*none"),
        (GOOD, {"size": 3}, "degree= and size="),
        (GOOD, {"degree": 1.5}, "whole number"),
        (GOOD, {"method": "fast"}, "'tree' or 'sequential'"),
        (GOOD, {"alpha": "positive"}, "sequential"),
        (GOOD, {"degree": None, "basis": iq.Polynomials([[1, 2]])}, "2 columns"),
        (GOOD, {"degree": None, "basis": lambda x: np.sin(x)}, "jax.numpy"),
        (GOOD, {"degree": None, "basis": lambda x: 1 / (x - 3)}, "row 3.*infinite"),
        (np.ones((3, 5000)), {"degree": 2}, "transposed"),
    ],
)
def test_bad_input_names_its_cause(samples, options, message):
    with pytest.raises(iq.InputError, match=message):
        iq.build(samples, **{"degree": 1} | options)


def test_a_likely_transposed_array_gets_a_warning(rng):
    with pytest.warns(UserWarning, match="transposed"):
        iq.build(rng.random((3, 100)), degree=1)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"degree": 10}, "10,272,278,170.*degree=2"),
        ({"degree": 10**200}, "degree=2"),
        ({"size": 10**12}, "limit is 10,000"),
        ({"basis": iq.Fourier(10**9, 1)}, "limit is 10,000"),
    ],
)
def test_a_huge_space_is_refused(space, message):
    with pytest.raises(iq.InputError, match=message):
        iq.build(np.ones((50, 40)), **space)


def test_build_under_jit_points_to_compress():
    with pytest.raises(iq.InputError, match="iq.compress"):
        jax.jit(lambda x: iq.build(x, degree=1))(GOOD)
