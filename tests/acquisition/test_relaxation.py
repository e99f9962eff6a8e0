"""Moved runs stay where samples could be, and match their moments better."""

import numpy as np
import pytest

from implicitq_jax._acquisition.relaxation import Relaxation
from implicitq_jax._acquisition.support import Support
from implicitq_jax._core import float64
from implicitq_jax._samples import as_source
from implicitq_jax._surrogate import input_space

COUNT = 4000


def support_of(samples):
    return Support(input_space(as_source(samples, None, None, None)))


def shaken(samples):
    """The first 200 samples after moves far larger than any that a study makes."""
    support = support_of(samples)
    moves = np.random.default_rng(1).normal(size=(200, len(support.projector))) @ support.projector
    with float64():
        ends = support.moved(samples[:200], moves)
    assert (ends != samples[:200]).any(axis=1).mean() > 0.5
    assert (ends >= samples.min(axis=0)).all() and (ends <= samples.max(axis=0)).all()
    return ends


@pytest.mark.parametrize("dimension", [3, 12])
def test_shares_still_sum_to_one(dimension, rng):
    ends = shaken(rng.dirichlet(np.full(dimension, 2.0), COUNT))
    assert np.abs(ends.sum(axis=1) - 1).max() < 1e-12


def test_fractions_do_not_sum_to_more_than_one(rng):
    assert shaken(rng.dirichlet(np.ones(4), COUNT)[:, :3]).sum(axis=1).max() <= 1


def test_whole_numbers_and_levels_keep_their_values_and_their_ties(rng):
    counts = rng.poisson(5000, COUNT)
    part = rng.random(COUNT)
    levels = rng.choice([0.1, 0.25], COUNT)
    samples = np.column_stack([counts, levels, part, counts - part, rng.lognormal(0, 2, COUNT)])
    ends = shaken(samples)
    assert np.array_equal(ends[:, :2], samples[:200, :2])
    assert ends[:, 2] + ends[:, 3] == pytest.approx(ends[:, 0], abs=1e-8)


@pytest.mark.parametrize("dimension", [4, 30])
def test_a_curve_is_not_left(dimension, rng):
    samples = rng.normal(size=(COUNT, dimension))
    samples[:, 1] = samples[:, 0] ** 2 + 0.05 * samples[:, 1]
    ends = shaken(samples)
    assert np.abs(ends[:, 1] - ends[:, 0] ** 2).max() < 0.35


@pytest.mark.parametrize(("dimension", "shift"), [(2, 5.0), (40, 1.0)])
def test_no_run_falls_between_two_modes(dimension, shift, rng):
    samples = rng.normal(size=(COUNT, dimension)) + shift * rng.choice([-1, 1], (COUNT, 1))
    along = np.abs(shaken(samples).sum(axis=1)) / np.sqrt(dimension)
    assert along.min() > shift * np.sqrt(dimension) - 4


def test_fewer_runs_than_inputs_get_the_mean_and_the_total_variance(rng):
    samples = rng.normal(size=(COUNT, 40))
    with float64():
        ends = Relaxation(support_of(samples)).moved(samples[:16], samples[:0], None, 1.0)
    assert np.linalg.norm(ends.mean(axis=0)) < 0.2 * np.linalg.norm(samples[:16].mean(axis=0))
    assert np.mean(ends**2) == pytest.approx(1, abs=0.03)
