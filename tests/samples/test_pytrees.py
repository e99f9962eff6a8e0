import collections
import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import implicitq_jax as iq
from tests.support import FILES

Layer = collections.namedtuple("Layer", "weight bias")
RNG = np.random.default_rng(0)
LAYERS = [Layer(RNG.normal(size=(300, 2, 1)), RNG.normal(size=300)) for _ in range(2)]


def product(layers):
    return layers[0].weight[..., 1, 0] * layers[1].bias


def networks(count):
    keys = jax.random.split(jax.random.key(0), count)
    return eqx.filter_vmap(lambda key: eqx.nn.MLP(1, "scalar", 2, 1, key=key))(keys)


def test_every_call_gives_an_integrand_the_structure():
    samples = iq.Pytree(LAYERS)
    halves = [iq.Pytree(jax.tree.map(lambda a, k=k: a[k : k + 150], LAYERS)) for k in (0, 150)]
    first, second = (iq.build(half, degree=2) for half in halves)
    rules = [
        iq.build(samples, degree=2),
        iq.build(halves, degree=2),
        iq.build(samples, basis=product),
        iq.merge(first, second),
        iq.update(first, halves[1]),
        iq.refine(first.to_dict(), samples, degree=2),
    ]
    expected = product(LAYERS).mean()
    assert [rule.integrate(product) for rule in rules] == pytest.approx([expected] * 6, rel=1e-9)
    assert iq.moments(samples, product) == pytest.approx(expected, rel=1e-9)
    traced = jax.jit(lambda given: iq.compress(given, degree=2).integrate(product))
    assert traced(samples) == pytest.approx(expected, abs=1e-4)


def test_a_kernel_gets_two_points_in_the_structure():
    def of_products(first, second):
        return product(first) * product(second)

    rule = iq.thin(iq.Pytree(LAYERS), 4, of_products)
    assert rule.integrate(product) == pytest.approx(product(LAYERS).mean(), abs=1e-6)
    with pytest.raises(iq.InputError, match=r"iq\.Pytree"):
        iq.thin({"a": np.arange(9.0)}, 2, lambda x, y: x["a"] * y["a"])


def test_an_ensemble_keeps_its_members_and_its_types():
    members = {
        "w": jnp.asarray(RNG.normal(size=(32, 64, 3)), jnp.bfloat16),
        "steps": np.arange(32, dtype=np.int16),
    }
    rule = iq.build(iq.Pytree(members), basis=lambda member: member["steps"])
    nodes = rule.to_dict()
    assert rule.nodes.shape[1] == 193 and rule.mean(nodes["steps"]) == pytest.approx(15.5)
    for name, array in members.items():
        assert nodes[name].dtype == array.dtype and type(nodes[name]) is type(array)
        assert (nodes[name] == array[rule.indices]).all()


def test_a_module_is_integrated_and_optimised():
    ensemble = networks(6)
    outputs = np.array(eqx.filter_vmap(lambda net: net(jnp.ones(1)))(ensemble))
    rule = iq.build(iq.Pytree(ensemble), degree=1)
    assert rule.integrate(lambda net: net(jnp.ones(1))) == pytest.approx(outputs.mean(), rel=1e-5)
    student = eqx.nn.MLP(1, "scalar", 2, 0, key=jax.random.key(1))
    loss = lambda own, net: (own(jnp.ones(1)) - net(jnp.ones(1))) ** 2  # noqa: E731
    best = iq.minimize(loss, student, iq.Pytree(ensemble))
    assert best.converged and best.params(np.ones(1)) == pytest.approx(outputs.mean(), rel=1e-4)


def test_an_integrand_for_float32_needs_no_float64():
    start = jnp.float32(0)
    rule = iq.build([[1.0, 2.0], [3.0, 6.0]], degree=1)
    total = rule.integrate(lambda x: jax.lax.scan(lambda s, v: (s + v, None), start, x)[0])
    assert total == pytest.approx(6)


def test_a_saved_rule_keeps_the_structure_unless_that_holds_code():
    linear = eqx.filter_vmap(lambda key: eqx.nn.Linear(1, 1, key=key))
    tree = {"layers": LAYERS, "head": linear(jax.random.split(jax.random.key(0), 300)), "n": 3}
    rule = iq.build(iq.Pytree(tree), degree=1)
    rule.save("rule.npz")
    for copy in iq.load("rule.npz"), pickle.loads(pickle.dumps(rule)):
        assert eqx.tree_equal(copy.to_dict(), rule.to_dict())
    iq.build(iq.Pytree(networks(6)), degree=1).save("code.npz")
    with pytest.warns(UserWarning, match="holds a function"):
        assert iq.load("code.npz").to_dict()["layers"][0]["weight"].shape[1:] == (2, 1)


def test_a_rule_file_of_version_3_opens_with_its_structure():
    rule = iq.load(FILES / "rule-v3-pytree.npz")
    assert rule.integrate(lambda x: x["a"] * x["b"][0]) == pytest.approx([2.25, 3])
    assert rule.to_dict()["b"][0].dtype == np.int32


@pytest.mark.parametrize(
    "bare",
    [
        networks(6),
        networks(6).layers[0],
        [{"w": np.ones((6, 2))}, {"w": np.ones((6, 3))}],
        [np.ones((6, 2, 2)), np.ones((6, 2))],
        (np.ones((6, 2)), np.ones(6)),
    ],
)
@pytest.mark.parametrize("call", [iq.build, iq.compress])
def test_a_bare_container_that_is_refused_points_to_pytree(bare, call):
    with pytest.raises(iq.InputError, match="iq.Pytree"):
        call(bare, degree=1)


@pytest.mark.parametrize(
    ("bare", "count"),
    [
        ([{"w": RNG.normal(size=(6, 2))} for _ in range(2)], 12),
        ([jnp.ones((6, 2)), jnp.zeros((6, 2))], 12),
        ({"w": RNG.normal(size=(32, 64, 3)), "b": RNG.normal(size=(32, 64))}, 2048),
    ],
)
def test_an_ambiguous_container_is_read_as_before_with_a_warning(bare, count):
    with pytest.warns(UserWarning, match="iq.Pytree"):
        assert f"of {count:,} samples" in repr(iq.build(bare, degree=1))


def test_a_function_that_expects_the_dict_is_told_of_pytree():
    draws = {"rate": RNG.uniform(size=50), "shift": RNG.normal(size=50)}
    with pytest.raises(iq.InputError, match="iq.Pytree"):
        iq.build(draws, degree=1).integrate(lambda x: x["rate"])
    with pytest.raises(iq.InputError, match="iq.Pytree"):
        iq.minimize(lambda p, x: (p - x["rate"]) ** 2, 0.0, draws)
    with pytest.raises(iq.InputError, match="iq.Pytree"):
        iq.propagate(lambda x: x["rate"], draws)


@pytest.mark.parametrize(
    ("tree", "options", "words"),
    [
        ({"a": np.ones(3), "b": np.ones(4)}, {}, r"b: \(4,\)"),
        ({"a": np.ones(3), "b": np.array(1.0)}, {}, "leading entry"),
        ({"a": np.ones(3), "b": [1.0, 2.0, 3.0]}, {}, "one array"),
        ({"a": 1}, {}, "no array"),
        ({"a": np.ones(3, complex)}, {}, "complex"),
        ({"a": jax.random.split(jax.random.key(0), 3)}, {}, "key"),
        ({"a": np.array([[1, 2], [3, np.nan]])}, {}, r"row 1, column 'a\[1\]'"),
        ({"a": np.ones(3), "b": np.ones(3)}, {"columns": ["a"]}, "whole"),
    ],
)
def test_a_bad_pytree_is_refused(tree, options, words):
    with pytest.raises(iq.InputError, match=words):
        iq.build(iq.Pytree(tree), degree=1, **options)


def test_joined_sets_keep_their_fractions_and_must_share_their_constants():
    whole = iq.Pytree({"x": np.array([0, 1, 1, 0])})
    halves = iq.Pytree({"x": np.array([0.25, 0.75, 0.25, 0.75])})
    first, second = (iq.build(each, degree=2) for each in (whole, halves))
    for rule in iq.merge(first, second), iq.update(first, halves):
        assert rule.integrate(lambda point: point["x"] ** 2) == pytest.approx(0.40625)
    with pytest.raises(iq.InputError, match="same type"):
        iq.moments([whole, halves], lambda point: point["x"])

    scaled = [iq.Pytree({"x": np.arange(3.0), "scale": scale}) for scale in (1.0, 3.0)]
    with pytest.raises(iq.InputError, match="no array"):
        iq.update(iq.build(scaled[0], degree=1), scaled[1])
    with pytest.raises(iq.InputError, match="no array"):
        iq.build(scaled, degree=1)


@pytest.mark.parametrize(("seed", "ok"), [(2**24 - 1, True), (2**24 + 1, False)])
def test_an_integer_that_float32_rounds_spoils_a_traced_rule(seed, ok):
    samples = iq.Pytree({"x": jnp.arange(3.0), "seed": jnp.full(3, seed)})
    assert jax.jit(lambda samples: iq.compress(samples, degree=1).ok)(samples) == ok
