"""The choice of runs, by what it does to a process whose covariance is known."""

import numpy as np

from implicitq_jax._acquisition.batch import Acquisition, prior_uncertainty
from implicitq_jax._targets.mean import Mean
from tests.surrogate.inputs import SAMPLES, SPACE

UNKNOWN = prior_uncertainty(SPACE, SAMPLES[:3])
FREE = SPACE.candidates.take(slice(3, None))
NO_POINTS = SAMPLES[:0]
MEAN = Mean()


def choose(count, importance=MEAN.importance, residual=0.0):
    rng = np.random.default_rng(0)
    acquisition = Acquisition(SPACE, UNKNOWN, importance, residual, 3 + count, rng)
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


def test_a_poor_fit_gets_a_run_from_each_radial_stratum():
    radii = np.linalg.norm((FREE.points - SAMPLES.mean(axis=0)) / SAMPLES.std(axis=0), axis=1)
    ranks = np.argsort(np.argsort(radii))[choose(16, residual=1.0).rows - 3]
    assert sorted((16 * (ranks + 0.5) / len(radii)).astype(int)) == list(range(16))
