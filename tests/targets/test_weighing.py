"""The rule that a fit leads to, against the means over all the samples."""

import numpy as np
import pytest

from implicitq_jax._acquisition.cover import Cover
from implicitq_jax._core import float64
from implicitq_jax._samples import as_source
from implicitq_jax._surrogate import StackedSurrogate, TrainingSet
from implicitq_jax._targets.calibration import WeightCalibration
from implicitq_jax._targets.weighing import weigh
from tests.support import moment_error
from tests.surrogate.inputs import SAMPLES, SPACE, TOLERANCE, model


@pytest.mark.parametrize("probed", [True, False])
def test_the_rule_is_positive_exact_for_its_space_and_within_its_error(probed):
    probes = Cover(SPACE, []).lacking(SAMPLES[:100]).rows
    rows = np.append(np.arange(100), probes if probed else probes[:0])
    runs = TrainingSet.of(SAMPLES[rows], model(SAMPLES[rows]))
    calibration = WeightCalibration(as_source(SAMPLES, None, None, None), SPACE.candidates)
    with float64():
        posterior = StackedSurrogate(SPACE, TOLERANCE).fit(runs)
        nodes, space, error, error_of_std, _ = weigh(posterior, rows, calibration)
    assert (nodes.weights > 0).all() and nodes.weights.sum() == pytest.approx(1)
    assert space.size == (10 if probed else 4)
    assert moment_error(nodes.points, nodes.weights, SAMPLES, 2 if probed else 1) < 1e-10
    missed = np.abs(nodes.weights @ runs.values - model(SAMPLES).mean(axis=0))
    # Without probes the error is not trusted, and at 1e-7 the CPU's rounding decides if it covers.
    slack = 0 if probed else 1e-7
    assert (missed <= error + slack).all() and (error < 0.01 * runs.values.std(axis=0)).all()
    std = np.sqrt(np.cov(runs.values.T, aweights=nodes.weights, bias=True).diagonal())
    assert std == pytest.approx(model(SAMPLES).std(axis=0), rel=1e-4)
    assert (error_of_std < 1e-3 * std).all()
