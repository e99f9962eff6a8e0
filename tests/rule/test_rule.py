import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import implicitq_jax as iq
from tests.support import FILES

SAMPLES = np.random.default_rng(0).gamma(3, size=(3000, 3))


@pytest.fixture(scope="module")
def rule():
    return iq.build(SAMPLES, degree=4)


@pytest.mark.parametrize(
    ("name", "oracle"),
    [
        ("mean", np.mean),
        ("var", np.var),
        ("std", np.std),
        ("skewness", stats.skew),
        ("kurtosis", lambda x, axis: stats.kurtosis(x, axis, fisher=False)),
        ("cov", lambda x, axis: np.cov(x.T, ddof=0)),
    ],
)
def test_statistics_of_the_nodes_are_those_of_the_samples(name, oracle, rule):
    found = getattr(rule, name)(rule.nodes)
    assert found.dtype == np.float64
    assert np.allclose(found, oracle(SAMPLES, axis=0), 1e-11, 1e-12)


def test_values_may_be_lists_fields_and_dicts(rule):
    assert rule.mean([x[0] for x in rule.nodes]) == pytest.approx(SAMPLES[:, 0].mean())
    assert rule.std([np.outer(x, x) for x in rule.nodes]).shape == (3, 3)
    assert rule.mean([{"a": x[1]} for x in rule.nodes]) == {
        "a": pytest.approx(SAMPLES[:, 1].mean())
    }
    assert rule.var(np.full(len(rule), 0.1)) == 0
    with pytest.raises(iq.InputError, match="one leading entry per node"):
        rule.mean(rule.nodes.T)


def test_integrate_keeps_float64(rule):
    found = rule.integrate(lambda x: jnp.sum(x**3))
    assert found == pytest.approx((SAMPLES**3).sum(axis=1).mean(), rel=1e-12)


def test_a_rule_is_an_immutable_pytree(rule):
    with pytest.raises(dataclasses.FrozenInstanceError):
        rule.ok = False
    with pytest.raises(ValueError, match="read-only"):
        rule.weights[0] = 1
    assert np.allclose(jax.jit(lambda r: r.mean(r.nodes))(rule), SAMPLES.mean(axis=0))
    assert "35 of 3,000 samples" in repr(rule)


@pytest.mark.parametrize(
    "space", [{"degree": 4}, {"basis": iq.Fourier(1, 2)}, {"basis": iq.Polynomials([[0, 3, 0]])}]
)
def test_a_saved_rule_loads_whole(space, tmp_path):
    rule = iq.build(SAMPLES, **space)
    rule.save(tmp_path / "rule")
    loaded = iq.load(tmp_path / "rule")
    assert jax.tree.structure(loaded) == jax.tree.structure(rule)
    assert jax.tree.all(jax.tree.map(np.array_equal, loaded, rule))


def test_a_file_of_version_1_loads():
    rule = iq.load(FILES / "rule-v1.npz")
    assert rule.names == ("a", "b")
    assert rule.nodes.tolist() == [[0, 0], [1, 0], [0, 2]]
    assert rule.weights == pytest.approx([0.25, 0.25, 0.5])


def test_other_files_are_refused(rule, tmp_path):
    path = tmp_path / "rule.npz"
    rule.save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    for content in (b"", b"a,b\n", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(iq.InputError, match="damaged"):
            iq.load(path)
    np.savez(path, **arrays | {"nodes": np.array([print], object)})
    with pytest.raises(iq.InputError):
        iq.load(path)
    np.savez(path, **arrays | {"version": 99})
    with pytest.raises(iq.InputError, match="version 99"):
        iq.load(path)


INTEGERS, FRACTIONS = {"k": np.arange(9)}, {"k": np.arange(9) + 0.5}


def test_compiled_code_is_not_shared_between_rules_of_other_variables(tmp_path):
    variables = jax.jit(lambda rule: rule.to_dict())
    iq.build(FRACTIONS, degree=1).save(tmp_path / "rule.npz")
    integers, fractions = iq.build(INTEGERS, degree=1), iq.load(tmp_path / "rule.npz")
    assert integers.names == fractions.names == ("k",)
    assert variables(integers)["k"].dtype.kind == "i"
    assert np.array_equal(variables(fractions)["k"], fractions.nodes[:, 0])
    assert list(variables(iq.build({"a": INTEGERS}, degree=1))) == ["a"]
    assert list(variables(iq.build({"a.k": INTEGERS["k"]}, degree=1))) == ["a.k"]


@pytest.mark.parametrize(
    "grow",
    [
        lambda rule: iq.merge(rule, iq.build(FRACTIONS, degree=9)),
        lambda rule: jax.jit(iq.merge)(rule, iq.build(FRACTIONS, degree=9)),
        lambda rule: iq.update(rule, FRACTIONS["k"]),
        lambda rule: jax.jit(iq.update)(rule, FRACTIONS),
        lambda rule: iq.refine([2.5], INTEGERS, degree=2),
    ],
)
def test_fractions_that_join_a_column_of_integers_are_kept(grow):
    rule = grow(iq.build(INTEGERS, degree=9))
    assert (rule.nodes % 1).any()
    assert np.array_equal(jax.jit(lambda r: r.to_dict()["k"])(rule), rule.nodes[:, 0])
