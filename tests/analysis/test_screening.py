"""Screening and the test for failing regions, against sums over all the samples."""

import numpy as np
import pytest

from implicitq_jax._analysis.screening import Marks, Screen, Screened
from implicitq_jax._analysis.sketch import Sketch
from implicitq_jax._analysis.undecided import in_failing_cells

COUNT = 200_000


def screened(values, weights, marks):
    whole = Screened(
        values[:, None], np.arange(COUNT), weights, weights, values[:, None], values**2
    )
    screen = Screen([marks], depth=400)
    for part in np.array_split(np.arange(COUNT), 3):
        screen.add(whole.take(part))
    return screen.kept()


@pytest.mark.parametrize("order", [np.asarray, np.sort])
def test_a_few_samples_stand_for_all_and_none_near_a_mark_is_left_out(rng, order):
    values = order(rng.normal(size=COUNT))
    kept = screened(values, np.full(COUNT, 1 / COUNT), Marks.of([1.0]))
    assert len(kept.rows) < COUNT / 15 and kept.weights.sum() == pytest.approx(1)
    for distances in np.abs(values - 1), values, -values:
        assert np.isin(np.argsort(distances)[:300], kept.rows).all()
    assert kept.weights @ kept.points[:, 0] ** 2 == pytest.approx(np.mean(values**2), rel=0.05)


def test_weighted_samples_keep_their_tail(rng):
    values = rng.normal(size=COUNT)
    weights = np.exp(-values) / np.exp(-values).sum()
    kept = screened(values, weights, Marks.of(levels=[0.99]))
    for limit in 0, 1.3, 3:
        found = kept.weights @ (kept.points[:, 0] > limit)
        assert found == pytest.approx(weights @ (values > limit), rel=0.1)


def test_a_tail_mean_splits_the_sample_at_its_edge():
    sketch = Sketch(np.array([4.0, 1, 2, 3]), np.array([0.1, 0.4, 0.3, 0.2]))
    assert sketch.tail_mean(0.8, lower=False) == pytest.approx(3.5)
    assert sketch.tail_mean(0.5, lower=True) == pytest.approx(1.2)


def test_failures_claim_their_surroundings_only_if_they_cluster(rng):
    runs = rng.random((80, 2))
    points = rng.random((1000, 2))
    inside = runs[:, 0] > 0.8
    claimed = in_failing_cells(points, runs[~inside], runs[inside])
    assert np.mean(claimed == (points[:, 0] > 0.8)) > 0.93
    by_chance = [np.split(rng.permutation(runs), [64]) for _ in range(100)]
    assert sum(in_failing_cells(points, *each).any() for each in by_chance) <= 3
