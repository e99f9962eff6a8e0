import jax
import jax.numpy as jnp
import numpy as np
import pytest

import implicitq_jax as iq
from benchmarks.yardstick import moment_error
from tests.hard_data import KINDS, WEIGHTS
from tests.support import assert_exact


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("implicitq_jax._samples.source.BLOCK_CELLS", 4 * 2000)


def batches(array, seed=0):
    cuts = np.sort(np.random.default_rng(seed).integers(len(array), size=20))
    return np.split(array, [0, 1, *cuts.clip(1)])


@pytest.mark.parametrize("kind", KINDS)
def test_a_sorted_stream_of_hard_data_is_exact(kind, rng, small_blocks):
    samples, weights = KINDS[kind](rng, 15_000), WEIGHTS["twelve orders"](rng, 15_000)
    samples, weights[3000:8000] = samples[np.argsort(samples[:, 0])], 0
    rule = iq.build(zip(batches(samples), batches(weights), strict=True), degree=4)
    assert_exact(rule, samples, weights, degree=4)
    assert len(rule) <= 35


@pytest.mark.parametrize("method", ["tree", "sequential"])
def test_a_drifting_stream_gives_the_rule_of_the_whole_array(method, rng, small_blocks):
    samples = rng.normal(size=(30_000, 3)).cumsum(axis=0) * np.geomspace(1e-6, 1, 30_000)[:, None]
    samples[:5000, 1] = 0

    def through_one_buffer():
        buffer = np.empty((1000, 3))
        for part in np.split(samples, 30):
            buffer[:] = part
            yield buffer

    rule = iq.build(through_one_buffer(), degree=4, method=method)
    assert_exact(rule, samples, degree=4)
    assert np.array_equal(rule.indices, iq.build(samples, degree=4, method=method).indices)


@pytest.mark.parametrize("form", ["whole", "batched", "logs"])
def test_moments_of_a_weighted_stream(form, rng, small_blocks):
    samples, weights = rng.random((9000, 3)), rng.random(9000) * np.geomspace(1, 1e9, 9000)
    options = {
        "whole": {"weights": weights},
        "batched": {"weights": iter(batches(weights))},
        "logs": {"log_weights": np.log(weights) + 900},
    }[form]
    found = iq.moments(iter(batches(samples)), jnp.sin, **options)
    assert found == pytest.approx(np.average(np.sin(samples), 0, weights), rel=1e-12)


def test_a_memory_map_is_read_and_left_as_it_is(rng, tmp_path, small_blocks):
    samples = rng.random((9000, 3), np.float32)
    np.save(tmp_path / "x.npy", samples)
    for mode in ("r", "c"):
        mapped = np.load(tmp_path / "x.npy", mmap_mode=mode)
        if mode == "c":
            mapped[-5:] = samples[-5:] = 2
        assert_exact(iq.build(mapped, degree=4), samples, degree=4)


def test_faults_are_reported_with_their_place_in_the_stream(rng, small_blocks):
    parts = list(rng.random((1000, 10, 3)))
    parts[900][4, 2] = np.nan
    with pytest.raises(iq.InputError, match="row 9004, column 2"):
        iq.build(iter(parts), degree=4)
    with pytest.raises(iq.InputError, match="Batch 1, from row 10, has 2 columns"):
        iq.build([parts[0], parts[1][:, :2]], degree=4)
    with pytest.raises(iq.InputError, match="no samples"):
        iq.build(iter([]), degree=4)
    with pytest.warns(UserWarning, match="one column"):
        iq.build(iter(parts[0]), degree=1)


def test_refine_and_propagate_need_a_source_that_can_be_read_again(rng, small_blocks):
    samples = rng.random((9000, 3))
    start = iq.build(samples, degree=2)
    for source in (batches(samples), lambda: iter(batches(samples))):
        assert_exact(iq.refine(start, source, degree=4), samples, degree=4)
    assert iq.propagate(np.sum, batches(samples)).mean == pytest.approx(samples.sum() / 9000)
    with pytest.raises(iq.InputError, match="only once"):
        iq.refine(start, iter(batches(samples)), degree=4)
    with pytest.raises(iq.InputError, match="same in every pass"):
        iq.refine(start, lambda parts=iter(batches(samples)): parts, degree=4)  # noqa: B008


def test_update_and_merge_give_the_rule_of_all_samples(rng):
    samples, weights = rng.normal(size=(3000, 3)), rng.random(3000) * np.arange(3000)
    parts = [(samples[rows], weights[rows]) for rows in np.split(np.arange(3000), [4, 2000])]
    rules = [iq.build(x, degree=4, weights=w) for x, w in parts]
    assert_exact(iq.merge(*rules), samples, weights, degree=4)
    assert_exact(iq.update(rules[0], parts[1:]), samples, weights, degree=4)
    start = iq.merge(*rules[:2])
    kept = iq.update(start, parts[2][0], weights=parts[2][1], keep=True)
    assert_exact(kept, samples, weights, degree=4)
    assert np.array_equal(kept.nodes[: len(start)], start.nodes)


def test_indices_go_beyond_32_bits(rng):
    rule = iq.build(rng.random((1024, 3)), degree=4)
    for _ in range(23):
        rule = iq.merge(rule, rule)
    assert iq.update(rule, np.full(3, 9.0), weights=[1e9]).indices.max() == 2**33


def test_rules_of_different_spaces_do_not_merge(rng):
    one, other = (iq.build(rng.random((99, 3)), degree=degree) for degree in (2, 4))
    for merge in (iq.merge, jax.jit(iq.merge)):
        with pytest.raises(iq.InputError, match="another space"):
            merge(one, other)


def test_a_rule_as_the_carry_of_a_scan(rng, x64):
    chain = rng.normal(size=(200, 25, 2)).cumsum(axis=0)

    @jax.jit
    def compressed(chain):
        start = iq.compress(chain[0], degree=3)
        rule = jax.lax.scan(lambda rule, x: (iq.update(rule, x), None), start, chain[1:-1])[0]
        return iq.merge(rule, iq.compress(chain[-1], degree=3))

    rule, samples = compressed(chain), chain.reshape(-1, 2)
    assert rule.ok and np.array_equal(rule.nodes, samples[rule.indices])
    assert moment_error(rule.nodes, rule.weights, samples, 3) < 1e-10
    chain[100, 3, 1] = np.nan
    assert not compressed(chain).ok
