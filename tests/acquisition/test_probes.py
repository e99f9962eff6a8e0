"""The probes, against the regions that they must meet."""

import itertools

import numpy as np
import pytest

from implicitq_jax._acquisition.cover import Cover
from implicitq_jax._acquisition.probes import Probes, explore
from implicitq_jax._runs.record import Record
from implicitq_jax._runs.runs import Request
from implicitq_jax._samples import as_source
from implicitq_jax._surrogate import StackedSurrogate, TrainingSet, input_space
from tests.surrogate.inputs import TOLERANCE, space_of


def cover_of(samples, indicators=()):
    return Cover(space_of(samples), list(indicators)).lacking(samples[:0]).points


def test_the_cover_meets_every_tail_and_corner_in_few_runs(rng):
    samples = rng.normal(size=(5000, 5)) + 0.5 * rng.normal(size=(5000, 1))
    runs = cover_of(samples)
    assert len(runs) <= 20
    for column, of_runs in zip(samples.T, runs.T, strict=True):
        low, high = np.quantile(column, [0.0025, 0.9975])
        assert of_runs.min() < low and of_runs.max() > high
    for pair in map(list, itertools.combinations(range(5), 2)):
        for signs in itertools.product([1, -1], repeat=2):
            limit = np.quantile((samples[:, pair] * signs).min(axis=1), 0.99)
            assert (runs[:, pair] * signs).min(axis=1).max() > limit


def test_runs_that_have_been_tried_count_even_if_they_are_no_samples(rng):
    samples = rng.normal(size=(2000, 3))
    cover = Cover(space_of(samples), [])
    runs = cover.lacking(samples[:0]).points
    assert 0 < len(cover.lacking(runs[:-1]).rows) <= 1
    assert not len(cover.lacking(1.01 * runs).rows)


def test_correlated_inputs_are_run_where_they_drift_apart(rng):
    samples = rng.normal(size=(4000, 3)) @ [[1, 1, 0], [0, 0.1, 0], [0, 0, 1]]
    gaps = samples @ [-1, 1, 0]
    assert (cover_of(samples) @ [-1, 1, 0]).max() > np.quantile(gaps, 0.995)


def test_a_tail_that_was_oversampled_is_run_far_out(rng):
    samples = rng.normal(size=(4000, 2))
    source = as_source(samples, np.where(samples[:, 0] > 2, 1e-3, 1), None, None)
    assert Cover(input_space(source), []).lacking(samples[:0]).points[:, 0].max() > 2.6


def test_a_heavy_tail_is_met_at_its_largest_sample(rng):
    samples = rng.pareto(1.5, (5000, 3))
    assert np.array_equal(cover_of(samples).max(axis=0), samples.max(axis=0))


def test_a_rare_value_in_the_middle_of_a_discrete_input_gets_several_runs(rng):
    grades = rng.choice(3, 3000, p=[0.5, 0.005, 0.495])
    assert (cover_of(np.c_[rng.normal(size=3000), grades])[:, 1] == 1).sum() == 4


def test_every_combination_of_a_few_categories_is_run(rng):
    flags = rng.random((3000, 4)) < 0.3
    runs = cover_of(np.c_[flags, rng.normal(size=3000)], indicators=range(4))
    assert len(np.unique(runs[:, :4], axis=0)) == 16


def test_the_cover_of_many_inputs_is_not_made_of_the_outermost_samples(rng):
    samples = rng.normal(size=(5000, 100))
    radii = np.linalg.norm(samples, axis=1)
    assert np.median(np.linalg.norm(cover_of(samples), axis=1)) < np.quantile(radii, 0.7)


@pytest.mark.parametrize("inputs", [40, 300, 2000])
def test_many_inputs_still_take_few_runs(inputs, rng):
    assert len(cover_of(rng.normal(size=(1000, inputs)))) <= 55


def test_exploring_runs_go_near_a_surprise_and_where_no_run_is(rng):
    samples = rng.random((1000, 2))
    space = space_of(samples)
    points = samples[samples[:, 0] < 0.6][:60]
    values = points[:, :1] + 50 * (np.arange(60) == 59)[:, None]
    posterior = StackedSurrogate(space, TOLERANCE, tunes=False).fit(TrainingSet.of(points, values))
    free = space.candidates.take(np.isin(samples[:, 0], points[:, 0], invert=True))
    drawn = explore(posterior, free, points, 20, rng).points
    far = np.arange(20) % 4 == 3
    assert len(np.unique(drawn, axis=0)) == 20 and (drawn[far, 0] > 0.65).all()
    assert np.median(np.linalg.norm(drawn[~far] - points[59], axis=1)) < 0.25


def test_a_failure_is_probed_next_to_it_and_halfway_to_a_success():
    samples = np.arange(100.0)[:, None] ** 1.01
    record = Record(as_source(samples, None, None, None))
    rows = np.arange(0, 100, 10)
    record.tell(Request(rows, samples[rows]), [None if row == 50 else 1.0 for row in rows], "")
    probes = Probes(record.source, space_of(samples))
    assert probes.due(record.runs, most=0).rows.tolist() == [49, 45]
