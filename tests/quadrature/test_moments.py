import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import eval_legendre

import implicitq_jax as iq
from benchmarks.yardstick import monomials


@pytest.mark.parametrize("count", [1, 1000, 70_001])
def test_moments_are_weighted_means_in_float64(count, rng):
    samples, weights = rng.uniform(-1, 1, (count, 3)), rng.random(count)
    expected = weights @ eval_legendre(monomials(3, 3), samples[:, None]).prod(2) / weights.sum()
    found = iq.moments(samples, iq.Legendre(-1, 1, degree=3), weights=weights)
    assert found.dtype == np.float64
    assert np.allclose(found, expected, 0, 1e-13)


@pytest.mark.parametrize("transform", [lambda f: f, jax.jit])
def test_a_weightless_sample_may_lie_where_the_basis_is_undefined(transform):
    mean = transform(lambda x, w: iq.moments(x, jnp.log, weights=w))
    assert mean(np.array([-1, 1, np.e]), np.array([0, 1, 3])) == pytest.approx([0.75])


def test_an_undefined_basis_value_is_reported_with_its_row():
    with pytest.raises(iq.InputError, match="row 2"):
        iq.moments([1, 2, -1], jnp.log)


def test_traced_moments_hold_no_matrix_of_all_values():
    mean = jax.jit(lambda x: iq.moments(x, iq.Legendre(0, 1, degree=6)))
    memory = mean.lower(jax.ShapeDtypeStruct((10**6, 5), "f4")).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 10**6 * 462 * 4 / 20
