import collections
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax._src import xla_bridge
from scipy import optimize

import implicitq_jax as iq
from benchmarks.gradients import pendulum
from implicitq_jax._core.versions import enable_x64

SAMPLES = np.random.default_rng(0).normal(size=(20_000, 3)) * 0.3


def loss(params, x, xp=jnp):
    gain, shift = params["gain"], params["shift"]
    misfit = gain * xp.exp(x[0]) + xp.sin(shift[0] + x[1]) - 2
    return misfit**2 + (shift[1] - gain * xp.cos(x[2])) ** 2 + 0.2 * shift[0] ** 2


# The bounds are in passes over all the samples, of which a plain descent takes one per step.
# Rounding decides whether the last rule has 56 or 120 nodes, and they allow for the larger.
@pytest.mark.parametrize(("optimizer", "passes"), [(None, 0.25), (optax.adam(0.05), 2.5)])
def test_it_finds_the_optimum_over_all_samples(optimizer, passes):
    def mean(p):
        return loss({"gain": p[0], "shift": p[1:]}, SAMPLES.T, np).mean()

    best = optimize.minimize(mean, [1, 0, 0], tol=1e-9)
    found = iq.minimize(loss, {"gain": 1, "shift": jnp.zeros(2)}, SAMPLES, optimizer=optimizer)
    params = np.append(found.params["gain"], found.params["shift"])
    assert found.converged and np.linalg.norm(params - best.x) <= 1e-3 * np.linalg.norm(best.x)
    assert found.value == pytest.approx(best.fun, rel=1e-3)
    assert len(found.rule) < found.evaluations < passes * len(SAMPLES)


Named = collections.namedtuple("Named", "value grad")


@pytest.mark.parametrize(
    ("params", "optimizer"),
    [
        ({"value": 1.0, "grad": 1.0}, None),
        (Named(1.0, 1.0), None),
        ({"count": {"grad": 1.0}, "learning_rate": 1.0}, None),
        ({"value": 1.0, "grad": 1.0}, optax.sgd(0.2, momentum=0.3)),
        ({"grad": 1.0, "other": 1.0}, optax.sgd(0.2, momentum=0.3)),
    ],
)
def test_parameters_may_have_the_names_of_an_optimisers_state(params, optimizer):
    def distance(p, x):
        return jnp.sum((jnp.array(jax.tree.leaves(p)) - x[:2] - 2) ** 2)

    found = iq.minimize(distance, params, SAMPLES, optimizer=optimizer)
    assert found.converged and jax.tree.structure(found.params) == jax.tree.structure(params)
    assert jax.tree.leaves(found.params) == pytest.approx(SAMPLES[:, :2].mean(0) + 2, rel=1e-3)


def test_a_loss_inside_the_space_converges_at_once():
    found = iq.minimize(lambda p, x: jnp.sum((p - x) ** 2), np.ones(3), SAMPLES)
    assert found.converged and found.params == pytest.approx(SAMPLES.mean(axis=0), rel=1e-3)


def test_an_optimiser_that_gets_nowhere_is_reported():
    with pytest.warns(UserWarning, match="max_steps"):
        found = iq.minimize(
            lambda p, x: (p - x[0]) ** 2, 1.0, SAMPLES, optimizer=optax.sgd(0.0), max_steps=50
        )
    assert not found.converged


@pytest.mark.parametrize("bad", [lambda p, x: p * x, lambda p, x: jnp.log(p * x[0])])
def test_a_bad_loss_is_refused(bad):
    with pytest.raises(iq.InputError, match="loss"):
        iq.minimize(bad, 1.0, SAMPLES)


@pytest.mark.heavy
def test_a_float32_control_problem_with_many_inputs_converges():
    gusts = np.random.default_rng(0).normal(size=(5000, 50))
    with enable_x64(True):
        costs = jax.vmap(pendulum, (None, 0, None))
        mean = jax.jit(jax.value_and_grad(lambda u: costs(u, gusts, jnp.array([1.0, 0])).mean()))
        best = optimize.minimize(mean, np.zeros(50), jac=True, method="L-BFGS-B", tol=1e-12)
    start = jnp.array([1, 0], jnp.float32)
    found = iq.minimize(lambda u, x: pendulum(u, x, start), jnp.zeros(50), gusts)
    assert found.converged and found.params.dtype == np.float32
    assert np.linalg.norm(found.params - best.x) <= 1e-3 * np.linalg.norm(best.x)
    assert found.value == pytest.approx(best.fun, rel=1e-4)
    assert found.evaluations < best.nfev * len(gusts) / 4


@pytest.mark.heavy
def test_a_kink_is_not_taken_for_the_optimum(monkeypatch):
    monkeypatch.setattr(sys.modules[iq.minimize.__module__], "LARGEST_RULE", 8)
    with pytest.warns(UserWarning, match="smooth"):
        found = iq.minimize(lambda p, x: jnp.abs(p - jnp.exp(x[0])), 0.0, SAMPLES, max_size=8)
    assert not found.converged


@pytest.mark.parametrize("x64", [False, True])
def test_a_float32_convolution_needs_no_float64(x64):
    signal = jnp.arange(5, dtype=jnp.float32)[None, None]

    def misfit(taps, x):
        filtered = jax.lax.conv(signal, taps[None, None], (1,), "VALID")
        return jnp.sum((filtered - 1 - x[0]) ** 2)

    with enable_x64(x64):
        found = iq.minimize(misfit, jnp.zeros(2, jnp.float32), SAMPLES, optimizer=optax.lbfgs())
    level = 1 + SAMPLES[:, 0].mean()
    assert found.converged and found.params == pytest.approx([-level, level], rel=1e-3)


@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.sgd(0.3)])
def test_evaluations_are_counted_without_a_cpu_device(optimizer, monkeypatch):
    """JAX's callbacks ask for the CPU backend, which `JAX_PLATFORMS=cuda` does not start."""
    calls = []

    def counted(p, x):
        jax.debug.callback(lambda *_: calls.append(1), p, x)
        return plain(p, x)

    def plain(p, x):
        return jnp.cosh(p - x[0])

    def without_cpu(*arguments, backend=None, **keywords):
        if backend == "cpu":
            raise RuntimeError("Unknown backend cpu")
        return local_devices(*arguments, backend=backend, **keywords)

    iq.minimize(counted, 1.0, SAMPLES[:50, :1], optimizer=optimizer)
    jax.effects_barrier()
    local_devices = xla_bridge.local_devices
    monkeypatch.setattr(xla_bridge, "local_devices", without_cpu)
    monkeypatch.setattr(jax, "local_devices", without_cpu)
    assert iq.minimize(plain, 1.0, SAMPLES[:50, :1], optimizer=optimizer).evaluations == len(calls)


@pytest.mark.parametrize(("stiff", "unit", "start"), [(1, 1e9, 100), (1e9, 1, 0)])
def test_a_badly_scaled_parameter_is_not_left_behind(stiff, unit, start):
    def misfit(p, x):
        return stiff * (p[0] - 1 - x[1]) ** 2 + (p[1] / unit - 200 - x[0]) ** 2

    found = iq.minimize(misfit, np.array([0.0, start * unit]), SAMPLES)
    assert found.converged and found.params[1] / unit == pytest.approx(200, rel=1e-3)


def test_the_settings_of_a_module_stay():
    eqx = pytest.importorskip("equinox")

    class Repeated(eqx.Module):
        gain: jax.Array
        dropout: eqx.nn.Dropout = eqx.nn.Dropout(inference=True)
        count: int = 2
        name: str = "twice"

    def misfit(module, x):
        return (sum(module.dropout(module.gain) for _ in range(module.count)) - 3 - x[0]) ** 2

    found = iq.minimize(misfit, Repeated(jnp.zeros(())), SAMPLES).params
    assert found.gain == pytest.approx(1.5 + SAMPLES[:, 0].mean() / 2, rel=1e-3)
    assert (found.count, found.name) == (2, "twice")
