"""The transformations of inputs and outputs, the candidates, and the tests of extrapolation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from implicitq_jax._acquisition.batch import untried
from implicitq_jax._samples import as_source
from implicitq_jax._surrogate import Limits, input_space
from implicitq_jax._surrogate.box_cox import BoxCox
from implicitq_jax._surrogate.extrapolation import far_from_samples, unspanned_weights
from implicitq_jax._surrogate.skeleton import skeleton_of
from tests.surrogate.inputs import POINTS, RUNS, SAMPLES, SPACE, TOLERANCE, space_of


@given(st.floats(-1, 2), st.sampled_from([-1e-100, 1e100]))
def test_box_cox_is_that_of_scipy_and_has_an_inverse(power, unit):
    power = round(power, 3)
    values = unit * RUNS.values
    box_cox = BoxCox.of(values, np.array([power]))
    positive = RUNS.values[:, 0]
    assert box_cox.logged.tolist() == [True, False]
    assert box_cox(values)[:, 0] == pytest.approx(
        special.boxcox(positive / stats.gmean(positive), power)
    )
    assert box_cox.inverse(box_cox(values)) / unit == pytest.approx(RUNS.values)


def test_an_output_that_vanishes_in_places_is_not_logged():
    values = np.array([[1.0, 1.0], [1e-12, 1e-200], [0.5, 0.5]])
    assert BoxCox.of(values, np.zeros(1)).logged.tolist() == [True, False]


def test_a_prediction_that_has_broken_down_stays_within_the_limits():
    limits = Limits.of(np.array([[0.0], [2.0]]))
    predictions = np.array([[np.nan], [np.inf], [3.5], [1]])
    assert limits.clip(predictions).ravel().tolist() == [-1, 3, 3, 1]
    excess = limits.excess(predictions).ravel()
    assert np.isfinite(excess).all() and excess[:2].min() > 1e6 and excess[2:].tolist() == [0.5, 0]


def test_smearing_gives_the_mean_of_a_log_normal():
    logs = stats.norm.ppf((np.arange(2000) + 0.5) / 2000, scale=0.5)[:, None]
    box_cox = BoxCox.of(np.exp(logs), np.zeros(1)).unbiased(0 * logs, logs, np.full(2000, 1 / 2000))
    assert box_cox.inverse(np.zeros((1, 1))).item() == pytest.approx(np.exp(0.5**2 / 2), rel=1e-3)


@pytest.mark.parametrize("transform", [SPACE.plain, SPACE.logged])
def test_a_transform_standardises_and_its_whitener_decorrelates(transform):
    coordinates = transform(SAMPLES)
    assert coordinates.mean(axis=0) == pytest.approx(np.zeros(3), abs=1e-12)
    assert coordinates.std(axis=0) == pytest.approx(np.ones(3))
    assert np.cov((coordinates @ transform.whitener).T, bias=True) == pytest.approx(np.eye(3))
    assert np.isfinite(transform(-SAMPLES)).all()


def test_only_positive_inputs_that_a_logarithm_does_not_skew_are_logged(rng):
    normal = rng.normal(size=500)
    samples = np.column_stack([np.exp(normal), normal, rng.random(500), np.full(500, 3.0)])
    space = space_of(samples)
    assert (space.logged.floor > 0).tolist() == [True, False, False, False]
    assert not space.plain(samples)[:, 3].any()


def test_candidates_merge_repeated_samples_and_keep_their_weight():
    source = as_source(np.repeat(SAMPLES[:3], [1, 2, 5], axis=0), None, None, None)
    space = input_space(source)
    by_row = np.argsort(space.candidates.rows)
    assert space.candidates.weights[by_row] == pytest.approx(np.array([1, 2, 5]) / 8)
    assert sorted(untried(source, space, SAMPLES[1:2], at_least=1).points.tolist()) == sorted(
        SAMPLES[[0, 2]].tolist()
    )


def test_a_rare_remote_sample_is_among_the_candidates(rng):
    samples = rng.normal(size=(100_000, 2))
    samples[77_777] = 300
    candidates = input_space(as_source(samples, None, None, None)).candidates
    assert len(candidates.rows) < 20_000
    assert candidates.weights[candidates.rows == 77_777] == pytest.approx([1e-5], rel=0.1)


def test_a_point_off_the_correlation_is_far_although_it_is_inside_the_box(rng):
    samples = rng.normal(size=(500, 1)) + 0.05 * rng.normal(size=(500, 2))
    far = far_from_samples(space_of(samples))
    assert far(np.array([[1, 1], [1, -1], [9, 9.0]])).tolist() == [False, True, True]


def test_runs_in_a_corner_of_one_input_leave_it_unspanned(rng):
    samples = rng.random((1000, 2))
    runs = np.array([[0, 0], [1, 0.2]])
    expected = [0, np.mean(samples[:, 1] > 0.3)]
    assert unspanned_weights(space_of(samples).candidates, runs) == pytest.approx(expected)


@pytest.mark.parametrize("width", [7, 5000])
def test_a_skeleton_spans_outputs_of_low_rank_whatever_their_scales(width, rng):
    values = POINTS @ rng.normal(size=(3, width)) * 10 ** rng.uniform(-9, 9, width)
    values[:, 0] = 0.1
    skeleton = skeleton_of(values, TOLERANCE)
    changes = values - values[0]
    assert len(skeleton.entries) == 3
    assert changes[:, skeleton.entries] @ skeleton.mixing == pytest.approx(changes, rel=1e-6, abs=0)
