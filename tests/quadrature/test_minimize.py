import collections

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize

import implicitq_jax as iq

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
