"""Studies whose rounds are judged on the candidates, and confirmed on all the samples."""

import numpy as np
import pytest

import implicitq_jax as iq

SAMPLES = np.random.default_rng(0).normal(size=(40_000, 3))


def smooth(x):
    return np.exp(0.3 * x[..., 0]) + np.sin(0.5 * x[..., 1]) * x[..., 2]


@pytest.mark.parametrize(("count", "most_passes"), [(5000, 2), (40_000, 5)])
def test_a_stream_is_read_a_few_times_and_every_level_is_for_all_of_it(count, most_passes):
    passes = []

    def stream():
        passes.append(1)
        return iter(np.array_split(SAMPLES[:count], 7))

    result = iq.propagate(smooth, stream, rtol=1e-4)
    values = smooth(SAMPLES[:count])
    assert result.converged and len(result.history) > 3 and len(passes) <= most_passes
    # The mean over the candidates alone is off by about 4e-3.
    assert result.history[-2].error < 1e-3
    assert all(abs(level.mean - values.mean()) <= level.error for level in result.history)
    assert result.history[-2].std == pytest.approx(values.std(), rel=1e-3)
    assert result.rule.mean(result.rule.nodes) == pytest.approx(SAMPLES[:count].mean(0), abs=1e-10)


def test_asking_and_telling_makes_the_same_study_and_resumes():
    whole = iq.propagate(smooth, SAMPLES, rtol=0, max_runs=32)
    for _ in whole.history:
        study = iq.Study(SAMPLES, store="runs.db")
        rows, points = study.ask()
        study.tell(rows, smooth(points))
    result = iq.Study(SAMPLES, store="runs.db").result()
    assert sorted(result.rule.indices) == sorted(whole.rule.indices)
    means = [[level.mean for level in each.history] for each in (result, whole)]
    assert means[0] == pytest.approx(means[1], rel=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_a_tail_that_the_candidates_thin_out_is_still_paid_for(seed):
    samples = np.random.default_rng(seed).normal(size=(200_000, 2))
    values = np.exp(1.5 * samples[:, 0] + 0.5 * np.abs(samples[:, 1]))
    result = iq.propagate(lambda x: np.exp(1.5 * x[0] + 0.5 * abs(x[1])), samples, rtol=0.005)
    assert result.converged and abs(result.mean - values.mean()) <= 0.005 * values.mean()
    assert result.std == pytest.approx(values.std(), rel=0.15)
