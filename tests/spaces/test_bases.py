import jax
import numpy as np
import pytest
from scipy.special import eval_legendre

import implicitq_jax as iq
from benchmarks.yardstick import monomials


@pytest.mark.parametrize(("dimension", "size"), [(1, 20), (3, 27), (5, 60)])
def test_legendre_products_come_in_graded_reverse_lexicographic_order(dimension, size, rng, x64):
    lower = -np.arange(dimension)
    points = rng.uniform(lower, 2, (4, dimension))
    unit = 2 * (points - lower) / (2 - lower) - 1
    expected = eval_legendre(monomials(dimension, size=size), unit[:, None]).prod(axis=2)
    assert np.allclose(jax.jit(jax.vmap(iq.Legendre(lower, 2, size=size)))(points), expected)


def test_polynomials_keep_the_given_order():
    basis = iq.Polynomials([[0, 2], [0, 0], [3, 1]])
    assert basis(np.array([2, 5])).tolist() == [25, 1, 40]


def test_fourier_functions_are_orthogonal_over_a_period(x64):
    grid = np.stack(np.meshgrid(np.arange(8) / 8 * 2, np.arange(8) / 8 * 3), -1).reshape(-1, 2)
    values = jax.jit(jax.vmap(iq.Fourier(2, [2, 3])))(grid)
    assert np.allclose(values.T @ values / 64, np.diag([1] + [0.5] * 12))


@pytest.mark.parametrize(
    "make",
    [
        lambda: iq.Polynomials([[1, -1]]),
        lambda: iq.Polynomials([[0.5]]),
        lambda: iq.Polynomials([]),
        lambda: iq.Legendre(1, 1, degree=2),
        lambda: iq.Legendre(0, 1),
        lambda: iq.Legendre([0, 0], [1, 1, 1], size=2),
        lambda: iq.Fourier(2, 0),
        lambda: iq.Fourier(-1, 1),
    ],
)
def test_bad_arguments_are_refused(make):
    with pytest.raises(iq.InputError):
        make()
