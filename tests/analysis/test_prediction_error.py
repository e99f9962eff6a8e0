"""The error of a prediction, against the model at all the samples."""

import numpy as np
import pytest

import implicitq_jax as iq
from tests.study.test_adaptive import luck
from tests.study.test_propagate import SAMPLES
from tests.support import told


def model(x):
    return {"kink": abs(x[0] - x[1]) + x[2], "noisy": [x[0] + 0.1 * luck(x), 7.0]}


def test_the_error_holds_where_tuning_has_fitted_chance(rng):
    samples = rng.normal(size=(2000, 40))
    mixing = rng.normal(size=(40, 10)) / 6

    def model(x):
        return np.maximum(0, x @ mixing).sum(axis=-1)

    value, error = iq.propagate(model, samples, rtol=0, max_runs=91).predict(samples, error=True)
    assert 0.9 < np.mean(np.abs(value - model(samples)) <= error) < 0.995


def test_the_error_covers_most_samples_but_not_all():
    result = iq.propagate(model, SAMPLES, rtol=0, max_runs=91)
    value, error = found = result.predict(SAMPLES, error=True)
    assert isinstance(found, iq.Estimate) and error["noisy"].shape == (4000, 2)
    assert np.array_equal(value["kink"], result.predict(SAMPLES)["kink"])
    kink, noisy = ([model(x)[key] for x in SAMPLES] for key in ("kink", "noisy"))
    assert 0.9 <= np.mean(np.abs(value["kink"] - kink) <= error["kink"]) <= 0.995
    assert 0.9 <= np.mean((np.abs(value["noisy"] - noisy) <= error["noisy"])[:, 0]) <= 0.995
    assert error["noisy"][:, 1].max() < 1e-12


@pytest.mark.parametrize("method", ["adaptive", "polynomial"])
def test_a_prediction_that_is_held_near_the_runs_has_the_rest_in_its_error(method):
    result = told(lambda x: 3 * x[0], SAMPLES, runs=20, method=method)
    with pytest.warns(match="far outside"):
        value, error = result.predict([10, 0.5, 0.5], error=True)
    assert value < 5 and value + error == pytest.approx(30, rel=1e-3)
