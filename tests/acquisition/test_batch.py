"""The choice of runs, by what it does to a process whose covariance is known."""

import numpy as np

from implicitq_jax._acquisition.batch import (
    Acquisition,
    Uncertainty,
    mean_importance,
    untuned_uncertainty,
)
from implicitq_jax._surrogate.gp.kernel import Kernel
from implicitq_jax._surrogate.gp.process import Prior
from tests.surrogate.inputs import SAMPLES, SPACE, space_of

UNKNOWN = [untuned_uncertainty(SPACE, SAMPLES[:3], residual=1.0)]
FREE = SPACE.candidates.take(slice(3, None))
NO_POINTS = SAMPLES[:0]


def choose(count, importance=mean_importance):
    rng = np.random.default_rng(0)
    acquisition = Acquisition(UNKNOWN, importance, 3 + count, rng)
    return acquisition.choose(FREE, count, NO_POINTS, made=3)


def test_a_batch_leaves_less_variance_in_the_mean_than_random_ones(rng):
    def variance(points):
        return UNKNOWN[0].posterior.condition(points)(SAMPLES, SAMPLES).mean()

    chosen = choose(12)
    random = [variance(rng.choice(FREE.points, 12, replace=False)) for _ in range(20)]
    assert len(set(chosen.rows)) == 12 and variance(chosen.points) < min(random)


def test_runs_go_where_the_target_says_they_matter():
    limit = np.quantile(SAMPLES[:, 0], 0.8)
    chosen = choose(8, lambda posterior, points: np.where(points[:, 0] > limit, 1, 1e-6))
    assert (chosen.points[:, 0] > limit).all()


def test_a_poor_fit_balances_the_inputs_that_its_kernel_ignores():
    samples = np.random.default_rng(0).normal(size=(2000, 12))
    space = space_of(samples)
    kernel = Kernel.untuned(space.plain)._replace(log_inverse_lengths=np.append(0, [-9] * 11))
    tuned = Uncertainty(Prior(kernel, samples[:1]))
    generic = Prior(Kernel.untuned(space.plain), samples[:1])

    def variance(residual):
        unknown = [tuned, untuned_uncertainty(space, samples[:1], residual)]
        acquisition = Acquisition(unknown, mean_importance, 41, np.random.default_rng(0))
        chosen = acquisition.choose(space.candidates.take(slice(1, None)), 40, samples[:0], made=1)
        return generic.condition(chosen.points)(samples, samples).mean()

    assert variance(residual=1.0) < variance(residual=0.0) / 2
