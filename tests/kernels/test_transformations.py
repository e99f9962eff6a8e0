import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest

import implicitq_jax as iq
from benchmarks.yardstick import moment_error
from tests.hard_data import KINDS, WEIGHTS

both_methods = pytest.mark.parametrize("method", ["tree", "sequential"])
NOISE = np.random.default_rng(0).normal(size=(1500, 2))
THETA = np.array([0.3, 0.8, 0.2, 1.1])


def inputs(theta):
    """Samples and weights that depend on the first three parameters."""
    x = theta[0] + theta[1] * NOISE + 0.2 * jnp.sin(theta[0] * NOISE[:, ::-1])
    return x, jnp.exp(theta[2] * NOISE[:, 0])


def inside(theta, x):
    return theta[3] ** 2 * x[0] * x[1] + x[1] ** 2


def over_all(theta):
    x, weights = inputs(theta)
    return jnp.average(jax.vmap(lambda point: inside(theta, point))(x), weights=weights)


@both_methods
def test_derivatives_inside_the_space_are_those_over_all_samples(method, x64):
    def compressed(theta):
        x, weights = inputs(theta)
        rule = iq.compress(x, degree=2, weights=weights, method=method)
        return rule.integrate(lambda point: inside(theta, point))

    def derivatives(f):
        return jax.jit(lambda t: (jax.grad(f)(t), jax.jacfwd(f)(t), jax.hessian(f)(t)))(THETA)

    for found, expected in zip(derivatives(compressed), derivatives(over_all), strict=True):
        assert np.allclose(found, expected, 1e-8, 1e-10)


@both_methods
def test_every_statistic_matches_finite_differences_with_a_custom_basis(method, x64):
    def statistics(theta):
        x, weights = inputs(theta)
        basis = lambda p: jnp.concatenate([p, jnp.sin(theta[3] * p)])  # noqa: E731
        rule = iq.compress(x, basis=basis, weights=weights, method=method)
        values = jnp.exp(0.3 * theta[3] * rule.nodes.sum(axis=1))
        names = "mean", "var", "std", "cov", "skewness", "kurtosis"
        found = jnp.array([getattr(rule, name)(values) for name in names])
        return found, (found, rule.indices)

    both = jax.jit(jax.jacrev(statistics, has_aux=True))
    jacobian, (_, rows) = both(THETA)
    for axis, step in enumerate(1e-6 * np.eye(4)):
        (up, up_rows), (down, down_rows) = both(THETA + step)[1], both(THETA - step)[1]
        assert np.array_equal(rows, up_rows) and np.array_equal(rows, down_rows)
        assert np.allclose(jacobian[:, axis], (up - down) / 2e-6, 1e-6, 1e-6)


@both_methods
def test_vmap_and_scan_of_a_gradient(method, x64):
    def gradient(weights):
        def mean(x):
            return iq.compress(x, degree=2, weights=weights, method=method).integrate(jnp.prod)

        return jax.grad(lambda scale: mean(scale * NOISE))(1.0)

    batch = np.random.default_rng(1).random((3, 1500))
    expected = 2 * batch @ NOISE.prod(axis=1) / batch.sum(axis=1)
    assert np.allclose(jax.jit(jax.vmap(gradient))(batch), expected, 1e-8)
    assert np.allclose(
        jax.lax.scan(lambda _, w: (None, gradient(w)), None, batch)[1], expected, 1e-8
    )


def test_gradients_are_finite_on_hard_data(rng, x64):
    @jax.jit
    @jax.grad
    def gradient(inputs):
        rule = iq.compress(inputs[0], degree=3, weights=inputs[1])
        return rule.integrate(lambda x: jnp.sin(x).sum()) + rule.std(rule.nodes).sum()

    for kind, make in KINDS.items():
        slopes = gradient((make(rng, 400), WEIGHTS["mostly zero"](rng, 400)))
        assert all(np.isfinite(slope).all() for slope in slopes), kind


def test_moments_have_the_derivatives_of_a_mean(x64):
    def mean(theta):
        x, weights = inputs(theta)
        return iq.moments(x, lambda point: inside(theta, point), weights=weights)

    batch = np.stack([THETA, 2 * THETA])
    found, expected = (jax.jit(jax.vmap(jax.hessian(f)))(batch) for f in (mean, over_all))
    assert np.allclose(found, expected, 1e-10)


def test_a_built_rule_is_differentiable_in_the_integrand():
    rule = iq.build(NOISE, degree=2)
    slope = jax.grad(lambda a: rule.integrate(lambda x: a**2 * x[0] ** 2))(1.5)
    assert slope == pytest.approx(3 * np.mean(NOISE[:, 0] ** 2), rel=1e-5)


@pytest.mark.parametrize(("method", "count"), [("tree", 1_000_000), ("sequential", 30_000)])
@pytest.mark.heavy
def test_float32_is_exact_to_four_digits(method, count, rng):
    samples = rng.normal(size=(count, 5)).astype(np.float32)
    rule = iq.compress(samples, degree=5, method=method)
    assert rule.ok and rule.weights.dtype == np.float32 and rule.weights.min() >= 0
    assert moment_error(rule.nodes, rule.weights, samples, 5) <= 1e-4


def test_in_float32_ok_tells_exact_rules_from_the_others(rng):
    for kind, make in KINDS.items():
        for weigh in WEIGHTS.values():
            samples, weights = make(rng, 5000).astype(np.float32), weigh(rng, 5000)
            rule = iq.compress(samples, degree=4, weights=weights)
            error = moment_error(rule.nodes, rule.weights, samples, 4, weights=weights)
            assert rule.ok == (kind != "nearly collinear"), kind
            assert error <= 1e-4 or not rule.ok, kind


def _mean(method):
    return lambda x: iq.compress(x, degree=5, method=method).integrate(lambda p: jnp.sin(p).sum())


def test_the_gradient_stores_no_matrix_of_all_values():
    lowered = jax.jit(jax.grad(_mean("tree"))).lower(jax.ShapeDtypeStruct((10**6, 5), "f4"))
    assert lowered.compile().memory_analysis().temp_size_in_bytes < 10**6 * 252 * 4 / 4


@both_methods
@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_it_lowers_for_accelerators_without_callbacks(platform, method):
    for function in (_mean(method), jax.grad(_mean(method))):
        export = jax.export.export(jax.jit(function), platforms=[platform])
        module = export(jax.ShapeDtypeStruct((10_000, 3), "f4")).mlir_module()
        code = "".join(line for line in module.splitlines() if not line.startswith("#loc"))
        assert "stablehlo.while" in code and "callback" not in code and "lapack" not in code
