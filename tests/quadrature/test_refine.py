import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import implicitq_jax as iq
from benchmarks.problems import LAWS
from benchmarks.yardstick import moment_error
from implicitq_jax._quadrature.nested import thin
from tests.hard_data import KINDS, WEIGHTS
from tests.support import real_samples, with_ignored_columns

both_methods = pytest.mark.parametrize("method", ["fast", "paper"])


def assert_nested(rule, start, samples, weights=None, **space):
    table = samples.reshape(len(samples), -1)
    old = np.reshape(getattr(start, "nodes", start), (-1, table.shape[1]))
    assert rule.ok and np.array_equal(rule.nodes[: len(old)], old)
    assert (rule.weights[: len(old)] >= 0).all() and (rule.weights[len(old) :] > 0).all()
    assert rule.weights.sum() == pytest.approx(1, abs=1e-14)
    found = rule.indices >= 0
    assert found[len(old) :].all()
    assert np.array_equal(rule.nodes[found], table[rule.indices[found]])
    assert len(np.unique(rule.nodes, axis=0)) - len(np.unique(old, axis=0)) == len(rule) - len(old)
    assert moment_error(rule.nodes, rule.weights, table, weights=weights, **space) <= 1e-10


@with_ignored_columns
@pytest.mark.parametrize("name", [*LAWS, "kilpisjarvi"])
def test_doubling_wastes_no_node(name, rng):
    samples = LAWS[name](10_000, rng) if name in LAWS else real_samples(name)
    rule = samples[:1]
    for size in (3, 5, 9, 17, 33, 65, 129, 257):
        rule, start = iq.refine(rule, samples, size=size), rule
        assert_nested(rule, start, samples, size=size)
        assert len(rule) <= int(1.01 * size) and rule.unused == 0


@pytest.mark.heavy
@pytest.mark.parametrize("kind", ["normal", "log-normal"])
def test_a_large_space_whose_lightest_points_go_in_bulk(kind, rng, monkeypatch):
    monkeypatch.setattr(thin, "BULK_RANK", 400)
    samples = KINDS[kind](rng, 8000)
    start = iq.build(samples, size=220)
    rule = iq.refine(start, samples, size=455)
    assert_nested(rule, start, samples, size=455)
    assert not rule.unused
    assert len(rule) <= 455 * 1.05


@with_ignored_columns
def test_steps_of_one_node(rng):
    samples = rng.random((3000, 3))
    rule = iq.build(samples, size=1)
    for size in range(2, 11):
        rule, start = iq.refine(rule, samples, size=size), rule
        assert_nested(rule, start, samples, size=size)
        assert len(rule) <= size + 1


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(
    seed=st.integers(0, 2**32),
    count=st.sampled_from([3000, 20, 40_000]),
    weighting=st.sampled_from(list(WEIGHTS)),
)
def test_hard_data(kind, seed, count, weighting):
    rng = np.random.default_rng(seed)
    samples, weights = KINDS[kind](rng, count), WEIGHTS[weighting](rng, count)
    start = iq.build(samples, degree=4, weights=weights)
    rule = iq.refine(start, samples, degree=6, weights=weights)
    assert_nested(rule, start, samples, weights, degree=6)
    assert len(rule) <= len(start) + 84


@both_methods
@pytest.mark.parametrize("situation", ["larger space", "more samples", "redrawn"])
def test_the_papers_three_situations(situation, method, rng):
    samples = rng.normal(size=(600, 3))
    first = {"larger space": samples, "more samples": samples[:200], "redrawn": samples + 0.01}
    start = iq.build(first[situation], degree=1 if situation == "larger space" else 2)
    rule = iq.refine(start, samples, degree=2, method=method)
    assert_nested(rule, start, samples, degree=2)
    assert len(rule) <= 11
    assert (rule.indices[: len(start)] == -1).all() == (situation == "redrawn")


@pytest.mark.parametrize("kind", ["outside", "far", "duplicated", "many", "none"])
def test_any_start_stays_and_gets_weight(kind, rng):
    samples, points = rng.random((3000, 3)), rng.random((60, 3))
    start = {
        "outside": 3 * points[:8] - 1,
        "far": 100 * points[:8],
        "duplicated": points[[0, 1, 0, 2, 1]],
        "many": points,
        "none": points[:0],
    }[kind]
    rule = iq.refine(start, samples, degree=4)
    assert_nested(rule, start, samples, degree=4)
    assert rule.unused == 0
    assert len(rule) <= {"far": 39, "duplicated": 37, "many": 80}.get(kind, 35)


def test_a_start_that_suffices_gets_no_new_node(rng):
    samples = rng.random((3000, 3))
    start = iq.build(samples, degree=4)
    for degree in (2, 4):
        rule = iq.refine(start, samples, degree=degree)
        assert_nested(rule, start, samples, degree=degree)
        assert len(rule) == len(start)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_a_table_keeps_its_rows_among_repeated_samples(library, rng):
    samples = dict(zip("abc", np.repeat(rng.random((3, 200)), 4, axis=1), strict=True))
    start = iq.refine([], samples, degree=2, exclude=np.arange(0, 800, 4))
    rule = iq.refine(start.to_frame(library), samples, degree=4, exclude=start.indices[3:4])
    assert np.array_equal(rule.indices[:10], start.indices) and rule.weights[3] == 0


@pytest.mark.parametrize("kind", ["constant", "collinear", "sphere"])
def test_a_point_off_the_samples_surface_has_no_weight(kind, rng):
    samples = KINDS[kind](rng, 3000)
    start = samples[:3] + [[0], [0], [0.1]]
    rule = iq.refine(start, samples, degree=4)
    assert_nested(rule, start, samples, degree=4)
    assert rule.unused == 1 and rule.weights[2] == 0 and "1 of them without weight" in repr(rule)


@both_methods
def test_excluded_rows_count_but_never_become_nodes(method, rng):
    samples = rng.normal(size=(600, 3))
    start = iq.build(samples, degree=1)
    exclude = [start.indices[1], *np.setdiff1d(np.arange(0, 600, 2), start.indices)]
    rule = iq.refine(start, samples, degree=2, exclude=exclude, method=method)
    assert_nested(rule, start, samples, degree=2)
    assert not np.isin(rule.indices[rule.weights > 0], exclude).any()


def test_the_few_rows_left_are_found_among_many(rng):
    samples = rng.normal(size=(100_000, 3))
    left = iq.build(samples[::-1], degree=2).indices
    exclude = np.setdiff1d(np.arange(100_000), 99_999 - left)
    assert_nested(iq.refine([], samples, degree=2, exclude=exclude), [], samples, degree=2)


@pytest.mark.parametrize("cut", [-9, 0])
def test_an_impossible_exclusion_is_an_error(cut, rng):
    samples = rng.normal(size=(3000, 3))
    with pytest.raises(iq.InputError, match="No positive rule exists"):
        iq.refine([], samples, degree=2, exclude=samples[:, 0] > cut)


@pytest.mark.parametrize(
    "basis",
    [iq.Fourier(1, [1, 2, 3]), iq.Polynomials([[2, 0, 1], [0, 3, 0], [1, 1, 1]]), jnp.sqrt],
)
def test_every_basis(basis, rng):
    samples = rng.random((3000, 3))
    rule = iq.refine([samples[0], [-1, 0.5, 0.5]], samples, basis=basis)
    assert rule.integrate(basis) == pytest.approx(iq.moments(samples, basis), abs=1e-11)


@both_methods
def test_the_seed_fixes_the_rule(method, rng):
    samples = rng.random((300, 3))
    one, two = (iq.refine(samples[:4], samples, degree=2, method=method, seed=5) for _ in "12")
    assert np.array_equal(one.nodes, two.nodes) and np.array_equal(one.weights, two.weights)


@pytest.mark.parametrize(("law", "shape"), [("uniform", ()), ("beta", (10, 10)), ("normal", ())])
def test_the_papers_example(law, shape, rng):
    samples, rule = getattr(rng, law)(*shape, size=100_000), [0, 0.5, 1]
    for degree in (4, 8, 16):
        rule, start = iq.refine(rule, samples, degree=degree), rule
        assert_nested(rule, start, samples, degree=degree)
        assert len(rule) == degree + 1


@pytest.mark.parametrize(
    ("start", "options", "message"),
    [
        (np.ones((2, 2)), {}, "2 columns"),
        ([[0, np.nan, 0]], {}, "start points, row 0"),
        ([], {"exclude": [500]}, "row 500"),
        ([], {"exclude": [0.5]}, "row numbers"),
        ([], {"method": "tree"}, "'fast' or 'paper'"),
    ],
)
def test_bad_input_names_its_cause(start, options, message, rng):
    with pytest.raises(iq.InputError, match=message):
        iq.refine(start, rng.random((50, 3)), degree=2, **options)


def test_an_svd_that_does_not_converge_is_made_another_way(monkeypatch):
    real = scipy.linalg.svd
    drivers = set()

    def fragile(*arguments, lapack_driver="gesdd", **options):
        drivers.add(lapack_driver)
        if lapack_driver == "gesdd":
            raise np.linalg.LinAlgError("SVD did not converge")
        return real(*arguments, lapack_driver=lapack_driver, **options)

    samples = np.random.default_rng(0).integers(3, size=(300, 2)).astype(float)
    start = iq.build(samples, degree=1)
    monkeypatch.setattr(scipy.linalg, "svd", fragile)
    rule = iq.refine(start, samples, degree=4)
    assert "gesvd" in drivers
    assert rule.mean(rule.nodes**4) == pytest.approx(np.mean(samples**4, axis=0))
