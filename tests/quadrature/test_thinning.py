"""`thin`, judged by discrepancies and weights that NumPy and SciPy compute on their own."""

import itertools

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import nnls
from scipy.spatial.distance import cdist, pdist

import implicitq_jax as iq
from implicitq_jax._kernels.thinning import stages
from implicitq_jax._samples import source
from tests.support import FILES

# Nearly all tests share this shape and size, and so one compilation.
SAMPLES = np.random.default_rng(0).gamma(3.0, size=(300, 20))
SIZE = 12


def gaussian_matrix(samples):
    z = samples / np.where(np.ptp(samples, axis=0) > 0, samples.std(axis=0), 1)
    distances = pdist(z, "sqeuclidean")
    return np.exp(-cdist(z, z, "sqeuclidean") / np.median(distances[distances > 0]))


def discrepancy(matrix, rows, weights, sample_weights=None):
    signed = np.bincount(rows, weights, len(matrix))
    signed -= 1 / len(matrix) if sample_weights is None else sample_weights
    return np.sqrt(abs(signed @ matrix @ signed))


def best_weights(matrix, rows):
    """By non-negative least squares, in which a heavy equation fixes the sum."""
    root = np.linalg.cholesky(matrix[np.ix_(rows, rows)])
    target = np.linalg.solve(root, matrix[rows].mean(axis=1))
    return nnls(np.vstack([root.T, np.full(len(rows), 1e5)]), np.append(target, 1e5))[0]


def herded(matrix, size):
    rows = []
    for count in range(size):
        scores = matrix.mean(axis=0) - matrix[rows].sum(axis=0) / (count + 1)
        scores[rows] = -np.inf
        rows.append(scores.argmax())
    return discrepancy(matrix, rows, best_weights(matrix, rows))


def assert_sound(rule, samples):
    assert rule.ok and len(rule) <= SIZE
    assert isinstance(rule.weights, np.ndarray) and (rule.weights > 0).all()
    assert abs(rule.weights.sum() - 1) < 1e-14
    assert np.array_equal(rule.nodes, samples[rule.indices])
    assert len(np.unique(rule.nodes, axis=0)) == len(rule)


@pytest.fixture(scope="module")
def rule():
    return iq.thin(SAMPLES, SIZE)


def test_it_beats_herding_with_the_best_weights_and_states_its_discrepancy(rule):
    matrix = gaussian_matrix(SAMPLES)
    found = discrepancy(matrix, rule.indices, rule.weights)
    assert_sound(rule, SAMPLES)
    assert found < 0.97 * herded(matrix, SIZE)
    assert rule.residual == pytest.approx(found, rel=0.02)
    assert rule.weights == pytest.approx(best_weights(matrix, rule.indices), abs=1e-3)


def test_a_nearly_singular_gram_matrix_in_float32_loses_only_rounding():
    samples = np.sort(SAMPLES[:, :1], axis=0)
    rule = jax.jit(lambda x: iq.thin(x, 40))(samples)
    weights = np.array(rule.weights, float)
    assert rule.ok and rule.unused
    assert discrepancy(gaussian_matrix(samples), rule.indices, weights / weights.sum()) < 5e-4


def test_the_order_the_units_and_the_offsets_of_the_columns_do_not_matter(rule):
    changed = (SAMPLES[:, ::-1] + 1e6) * np.geomspace(1e-200, 1e200, 20)
    assert np.array_equal(iq.thin(changed, SIZE).indices, rule.indices)


def test_one_varying_column_among_constant_ones():
    samples = np.full_like(SAMPLES, 0.1)
    samples[:, 7] = np.sort(SAMPLES[:, 0])
    rule = iq.thin(samples, SIZE)
    assert_sound(rule, samples)
    assert discrepancy(gaussian_matrix(samples), rule.indices, rule.weights) < 2e-3


@pytest.mark.parametrize("counts", [[300], [200, 60, 30, 9, 1]])
def test_repeated_samples_become_one_node_each(counts):
    samples = np.repeat(SAMPLES[: len(counts)], counts, axis=0)
    rule = iq.thin(samples, SIZE)
    assert_sound(rule, samples)
    assert rule.weights == pytest.approx(np.divide(counts, 300), abs=1e-9)


def test_weights_count_as_repeats_and_a_weightless_row_as_nothing(rng):
    counts = rng.integers(4, size=300) * rng.choice([1, 10], 300, p=[0.9, 0.1])
    samples = np.where(counts[:, None] > 0, SAMPLES, 1e300)
    with np.errstate(divide="ignore"):
        rule = iq.thin(samples, SIZE, log_weights=np.log(counts) - 5000)
    assert_sound(rule, samples)
    assert counts[rule.indices].all()
    matrix = gaussian_matrix(np.repeat(samples, counts, axis=0))
    found = discrepancy(matrix, counts.cumsum()[rule.indices] - 1, rule.weights)
    assert found < herded(matrix, SIZE)


def test_samples_that_fit_are_all_kept():
    frame = pd.DataFrame({"a": [9.0, 1.0, 2.0, 1.0, 3.0], "b": 0.0, "w": [1, 1, 2, 5, 0]})
    rule = iq.thin(frame, SIZE, weights="w", columns="a", burn_in=1)
    assert rule.names == ("a",) and rule.indices.tolist() == [1, 2] and rule.residual == 0
    assert rule.weights == pytest.approx([0.75, 0.25])
    traced = jax.jit(lambda w: iq.thin(jnp.arange(3.0), 4, weights=w))(jnp.array([0.0, 1.0, 3.0]))
    assert traced.ok and traced.indices.tolist() == [1, 2, 1, 1]
    assert traced.weights.tolist() == [0.25, 0.75, 0, 0]


def test_a_second_call_compiles_nothing(rule, caplog):
    with jax.log_compiles():
        iq.thin(SAMPLES[::-1], SIZE, weights=SAMPLES[:, 0])
    assert not caplog.records


def test_a_stream_is_matched_as_a_whole_and_a_linear_kernel_gives_its_mean(rng, monkeypatch):
    """Only a few rows are candidates, whose own mean is off by about 0.03."""
    monkeypatch.setattr(stages, "CANDIDATES", 300)
    monkeypatch.setattr(source, "BLOCK_CELLS", 4 * 1500)
    samples = np.column_stack([np.arange(5000) % 2, np.sort(rng.normal(size=5000)) + 50])
    weights = rng.random(5000) * (np.arange(5000) >= 1500)
    batches = zip(np.split(samples, 5), np.split(weights, 5), strict=True)
    rule = iq.thin(list(batches), SIZE, jnp.dot)
    assert_sound(rule, samples)
    assert weights[rule.indices].all()
    # The error is the discrepancy, whose square is resolved to 2e-16 of the kernel's 2,500.
    assert rule.mean(rule.nodes) == pytest.approx(np.average(samples, 0, weights), abs=7e-7)


def test_under_vmap_in_float32_it_has_fixed_slots_and_flags_bad_input():
    samples = np.stack([SAMPLES + 1000, np.repeat(SAMPLES[:3], 100, axis=0), *[SAMPLES] * 4])
    weights = np.ones((6, 300))
    samples[2, 5, 5] = np.nan
    weights[3, 5] = -1
    weights[4, 5] = np.nan
    weights[5] = 0
    rules = jax.jit(jax.vmap(lambda x, w: iq.thin(x, SIZE, weights=w)))(samples, weights)
    assert rules.nodes.shape == (6, SIZE, 20) and rules.weights.dtype == np.float32
    assert rules.ok.tolist() == [True, True, False, False, False, False]
    matrix = gaussian_matrix(SAMPLES)
    assert discrepancy(matrix, rules.indices[0], rules.weights[0]) < 0.97 * herded(matrix, SIZE)
    assert rules.weights[1].tolist() == pytest.approx([1 / 3] * 3 + [0] * 9, abs=1e-5)
    assert np.array_equal(rules.nodes[1], samples[1].astype(np.float32)[rules.indices[1]])


@jax.jit
@jax.grad
def _slope_of_a_mean(samples):
    return iq.thin(samples, SIZE).integrate(lambda x: jnp.sin(x).sum())


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_it_lowers_for_accelerators_without_callbacks(platform):
    export = jax.export.export(_slope_of_a_mean, platforms=[platform])
    module = export(jax.ShapeDtypeStruct((10**5, 3), "f4")).mlir_module()
    code = "".join(line for line in module.splitlines() if not line.startswith("#loc"))
    assert "callback" not in code and "lapack" not in code


def test_derivatives_in_a_scan_are_those_of_the_best_weights_on_fixed_nodes(x64):
    points = SAMPLES[:40, :2]

    def mean(parameters):
        stretch, tilt, width = parameters

        def step(total, samples):
            kernel = lambda x, y: jnp.exp(-jnp.sum((x - y) ** 2) / width)  # noqa: E731
            rule = iq.thin(stretch * samples, 4, kernel, log_weights=tilt * samples[:, 0])
            return total + rule.integrate(lambda x: jnp.sin(x[0])), rule.indices

        return jax.lax.scan(step, 0.0, points[None])

    def oracle(stretch, tilt, width):
        matrix = np.exp(-cdist(points, points, "sqeuclidean") * stretch**2 / width)
        means = np.average(matrix[rows], 1, np.exp(tilt * points[:, 0]))
        system = np.block([[matrix[np.ix_(rows, rows)], np.ones((4, 1))], [np.ones(4), 0]])
        return np.linalg.solve(system, [*means, 1])[:4] @ np.sin(stretch * points[rows, 0])

    at = np.array([1.1, 0.1, 9.0])
    (value, (rows,)), slopes = jax.jit(jax.value_and_grad(mean, has_aux=True))(at)
    differences = [(oracle(*at + step) - oracle(*at - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert value == pytest.approx(oracle(*at), abs=1e-10)
    assert np.asarray(slopes) == pytest.approx(differences, abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((SAMPLES, 0), "size must be a whole number"),
        ((SAMPLES, 5000), "at most 1,024 nodes"),
        (([1.0, np.nan], 1), "row 1"),
        ((iter([SAMPLES]), SIZE), "more than once"),
        ((SAMPLES, SIZE, "rbf"), "function of two points"),
        ((SAMPLES, SIZE, jnp.multiply), r"shape \(20,\)"),
        ((SAMPLES, SIZE, lambda x, y: np.exp(x @ y)), "cannot be traced"),
        ((SAMPLES, SIZE, lambda x, y: jnp.log(x[0] + y[0] - 1)), "NaN or infinite"),
        ((SAMPLES, SIZE, lambda x, y: jnp.linalg.norm(x - y)), "positive semi-definite"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(iq.InputError, match=message):
        iq.thin(*arguments)


def test_a_thinned_rule_is_saved_as_one_and_cannot_be_merged(rule):
    rule.save("rule.npz")
    loaded = iq.load("rule.npz")
    assert repr(loaded) == repr(rule) and "under the Gaussian kernel" in repr(rule)
    released = iq.load(FILES / "rule-v3.npz")
    assert released.weights == pytest.approx([0.75, 0.25])
    for each in rule, loaded, released:
        with pytest.raises(iq.InputError, match="iq.thin"):
            iq.merge(each, each)
        with pytest.raises(iq.InputError, match="iq.thin"):
            iq.update(each, each.nodes)


def test_refine_relax_and_a_study_start_from_it(rule):
    finer = iq.refine(rule, SAMPLES, degree=1)
    assert np.array_equal(finer.indices[:SIZE], rule.indices)
    for each in finer, iq.relax(rule, SAMPLES, degree=1):
        assert each.mean(each.nodes) == pytest.approx(SAMPLES.mean(axis=0))
    study = iq.Study(SAMPLES)
    study.add(rule.nodes, rule.nodes.sum(axis=1))
    assert study.result().runs == SIZE
    assert not set(study.ask().rows) & set(rule.indices)


def test_a_size_that_ignores_columns_warns_once():
    samples = SAMPLES[:50, :3]
    start = iq.build(samples, size=4)
    for call in (
        lambda: iq.build(samples, size=3),
        lambda: jax.eval_shape(lambda: iq.compress(samples, size=3)),
        lambda: iq.refine(start, samples, size=3),
        lambda: iq.relax(start, samples, size=3),
    ):
        with pytest.warns(UserWarning, match=r"first 2 of the 3 columns.*iq\.thin") as notices:
            call()
        assert len(notices) == 1


def test_a_last_label_needs_no_monomial_of_its_own():
    frame = pd.DataFrame(itertools.product(range(5), "ab"), columns=["x", "kind"])
    assert iq.build(frame, columns=["x", "kind"], size=3).ok
