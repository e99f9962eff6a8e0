import collections
import dataclasses
import json
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import implicitq_jax as iq
from implicitq_jax._cli.results import print_result
from implicitq_jax._runs import structures
from implicitq_jax._runs.executors.vectorized import padded_size

Pair = collections.namedtuple("Pair", "peak curve")
SAMPLES = np.random.default_rng(0).uniform(size=(500, 2))
DRAWS = {"rates": [SAMPLES[:, 0]], "level": SAMPLES[:, 1]}
TIMES = np.array([0.0, 0.5, 1.0])


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class State:
    pair: Pair
    extras: tuple
    unit: str = dataclasses.field(default="m", metadata={"static": True})


def solve(point):
    rate = point["rates"][0]
    level = point["level"]
    return State(Pair(level * rate, level[..., None] + rate[..., None] * TIMES), (rate, None))


def assert_statistic(found, statistic, atol=1e-4):
    expected = jax.tree.map(lambda values: statistic(values, axis=0), solve(DRAWS))
    jax.tree.map(lambda *pair: np.testing.assert_allclose(*pair, atol=atol), found, expected)


@pytest.fixture(scope="module")
def result():
    return iq.propagate(solve, iq.Pytree(DRAWS))


def test_statistics_have_the_structure_of_the_output(result):
    assert result.converged and "pair.curve[2]" in repr(result)
    assert_statistic(result.mean, np.mean)
    assert_statistic(result.rule.mean(result.values), np.mean)
    assert_statistic(result.std, np.std, 1e-3)
    assert_statistic(result.quantile(0.5).value, np.median, 1e-3)
    assert result.estimate(iq.Mean(output="pair.peak")).value == result.mean.pair.peak


def test_predictions_take_and_give_the_structures(result):
    for points in DRAWS, iq.Pytree(DRAWS):
        assert_statistic(jax.tree.map(lambda a: a.mean(0), result.predict(points)), np.mean)
    slopes = jax.grad(lambda x: result.surrogate(x).pair.peak)({"rates": [0.3], "level": 0.6})
    assert [slopes["rates"][0], slopes["level"]] == pytest.approx([0.6, 0.3], abs=1e-2)
    with pytest.raises(iq.InputError, match="rates.0"):
        result.predict({"level": 0.3})


def test_a_store_restores_the_structure_in_another_process(capfd, monkeypatch):
    study = iq.Study(iq.Pytree(DRAWS), store="runs.db")
    for _ in range(3):
        rows, points = study.ask()
        study.tell(rows, solve(points))
    monkeypatch.setattr(structures, "_known", {})
    result = iq.Study(iq.Pytree(DRAWS), store="runs.db").result()
    assert_statistic(result.mean, np.mean)
    print_result(result, as_json=True)
    printed, _ = capfd.readouterr()
    assert json.loads(printed)["mean"]["extras.0"] == pytest.approx(SAMPLES[:, 0].mean())
    monkeypatch.delitem(globals(), "State")
    with pytest.warns(UserWarning, match="not been imported"):
        mean = iq.Study(iq.Pytree(DRAWS), store="runs.db").result().mean
    assert list(mean) == ["pair.peak", "pair.curve", "extras.0"]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lambda x: (x[0], 2 * x[0]), np.array([2.0, 4.0])),
        (lambda x: {"a": [x[0], 2 * x[0]]}, {"a": np.array([2.0, 4.0])}),
        (lambda x: iq.Pytree((x[0], 2 * x[0])), (2.0, 4.0)),
        (lambda x: (x[0], x), (2.0, np.array([2.0]))),
        (lambda x: {"a": {"b": jnp.bfloat16(x[0])}}, {"a": {"b": 2.0}}),
    ],
)
def test_a_sequence_that_numpy_can_stack_is_an_array_unless_wrapped(model, expected):
    mean = iq.propagate(model, [1.0, 3.0]).mean
    jax.tree.map(lambda *pair: np.testing.assert_allclose(*pair, strict=True), mean, expected)


def wave(x):
    return np.sin(9 * x[..., 0] * x[..., 1])


def recording(model, sizes):
    return lambda batch: sizes.append(len(batch)) or model(batch)


def test_a_round_is_one_call_and_gives_the_same_study():
    sizes = []
    single = iq.propagate(wave, SAMPLES, rtol=1e-9, max_runs=45)
    batched = iq.propagate(recording(wave, sizes), SAMPLES, rtol=1e-9, max_runs=45, vectorized=True)
    assert batched.rule.indices.tolist() == single.rule.indices.tolist()
    assert batched.mean == pytest.approx(single.mean, rel=1e-9)
    assert len(sizes) == len(single.history) and 45 <= sum(sizes) < 1.5 * 45


def test_padding_has_few_sizes_and_adds_less_than_half():
    sizes = {count: padded_size(count) for count in range(1, 257)}
    assert all(count <= size < 1.5 * count for count, size in sizes.items())
    assert len(set(sizes.values())) == 16


def test_batches_keep_to_the_limit_and_are_shared_among_workers():
    sizes = []
    options = {"rtol": 1e-9, "max_runs": 12, "batch": 12}
    iq.propagate(recording(wave, sizes), SAMPLES, vectorized=5, **options)
    with ThreadPoolExecutor(2) as pool:
        iq.propagate(recording(wave, sizes), SAMPLES, vectorized=True, executor=pool, **options)
    assert sizes == [5, 5, 3, 6, 6]


def test_a_vmapped_pytree_model_keeps_both_structures():
    traceable = jax.jit(jax.vmap(solve))
    assert_statistic(iq.propagate(traceable, iq.Pytree(DRAWS), vectorized=True).mean, np.mean)


@pytest.mark.parametrize("raises", [False, True])
def test_a_bad_row_fails_alone(raises):
    def model(batch):
        bad = batch[:, 0] == 3
        if raises and bad.any():
            raise ArithmeticError("no steady state")
        return np.where(bad, np.nan, batch[:, 0])

    with pytest.warns(UserWarning, match="1 of 7 runs failed"):
        result = iq.propagate(model, np.arange(7.0), vectorized=True, rtol=0)
    assert [failure.row for failure in result.failures] == [3]


def test_a_list_as_long_as_the_batch_is_read_by_what_it_holds():
    samples = [1.0, 3.0]
    arrays = iq.propagate(lambda x: [x[:, 0], 10 * x[:, 0]], samples, vectorized=True)
    runs = iq.propagate(lambda x: [row * [1, 10] for row in x], samples, vectorized=True)
    assert arrays.mean == [2, 20] and runs.mean.tolist() == [2, 20]


@pytest.mark.parametrize("model", [np.sum, lambda x: x[0], lambda x: (x[:, 0], x[0])])
def test_a_model_of_one_point_is_refused(model):
    with pytest.raises(iq.InputError, match="vectorized"):
        iq.propagate(model, np.random.default_rng(0).normal(size=(99, 8)), vectorized=True, batch=8)


@pytest.mark.parametrize("vectorized", [0, -2, 1.5, "yes"])
def test_a_bad_option_is_refused(vectorized):
    with pytest.raises(iq.InputError, match="vectorized"):
        iq.propagate(wave, SAMPLES, vectorized=vectorized)


@pytest.mark.parametrize("as_tree", [False, True])
def test_a_model_of_one_point_is_refused_whatever_the_limit_and_the_axes(as_tree):
    wide = np.random.default_rng(0).normal(size=(99, 8))
    samples = iq.Pytree({"w": wide, "b": wide[:, 0]}) if as_tree else wide
    model = (lambda point: point["w"][0]) if as_tree else (lambda point: point[0])
    with pytest.raises(iq.InputError, match="vectorized"):
        iq.propagate(model, samples, vectorized=8, batch=8)


@pytest.mark.parametrize("first", [False, True])
def test_a_store_keeps_the_form_of_a_tuple_when_vectorized_changes(first):
    def pair(x):
        return x[..., 0], wave(x)

    options = {"rtol": 1e-9, "store": "runs.db"}
    before = iq.propagate(pair, SAMPLES, max_runs=8, vectorized=first, **options)
    after = iq.propagate(pair, SAMPLES, max_runs=20, vectorized=not first, **options)
    assert (after.runs, after.failed) == (20, 0) and type(after.mean) is type(before.mean)
    assert after.mean[0] == pytest.approx(SAMPLES[:, 0].mean(), abs=1e-3)


@pytest.mark.parametrize("vectorized", [False, True])
def test_empty_branches_and_numbered_keys_are_kept(vectorized):
    def model(x):
        return {"y": {1: x}, "aux": None, "more": ()}

    mean = iq.propagate(model, iq.Pytree(np.array([1.0, 3.0])), vectorized=vectorized).mean
    assert mean == {"y": {1: 2}, "aux": None, "more": ()}


def test_an_unbatched_array_is_named():
    with pytest.raises(iq.InputError, match="'times'"):
        iq.propagate(lambda x: {"y": x, "times": TIMES}, [1.0, 3.0], vectorized=True)


@pytest.mark.parametrize("constants", [(1.0, 3.0), (jnp.tanh, jax.nn.relu)])
def test_a_store_notices_other_constants_in_the_samples(constants):
    def study(constant):
        samples = iq.Pytree({"x": np.arange(3.0), "constant": constant})
        return iq.propagate(lambda point: point["x"], samples, store="runs.db")

    study(constants[0])
    study(constants[0])
    with pytest.warns(UserWarning, match="Pytree's constants"):
        study(constants[1])


def test_limits_may_have_the_structure_of_the_output(result):
    found = result.probability(above=result.mean).value
    expected = jax.tree.map(lambda values: (values > values.mean(0)).mean(0), solve(DRAWS))
    jax.tree.map(lambda *pair: np.testing.assert_allclose(*pair, atol=0.01), found, expected)

    pairs = iq.propagate(lambda x: Pair(x, 10 * x), iq.Pytree(np.arange(4.0)))
    assert pairs.probability(above=iq.Pytree(Pair(0.5, 25))).value == pytest.approx((0.75, 0.25))
    with pytest.raises(iq.InputError, match="iq.Pytree"):
        pairs.probability(above=Pair(0.5, 25))


def test_the_surrogate_passes_on_a_nan(result):
    point = {"rates": [np.nan], "level": 0.6}
    for surrogate in result.surrogate, jax.jit(result.surrogate):
        assert np.isnan(surrogate(point).pair.peak)
