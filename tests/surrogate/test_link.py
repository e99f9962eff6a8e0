import numpy as np
import pytest

from implicitq_jax._core import PointIndex
from implicitq_jax._surrogate import TrainingSet
from implicitq_jax._surrogate.gp.kernel import Kernel
from implicitq_jax._surrogate.gp.process import GaussianProcess
from implicitq_jax._surrogate.input_transform import standardising
from implicitq_jax._surrogate.link import fit_link

POINTS = np.random.default_rng(0).normal(size=(40, 2))
CHEAP = np.column_stack([np.cos(9 * POINTS[:, 1]), POINTS[:, 0] + np.sin(7 * POINTS[:, 0])])
TRANSFORM = standardising(POINTS, np.full(40, 1 / 40))._replace(max_abs=np.ones(2))
KERNEL = Kernel.untuned(TRANSFORM)
FIRST = np.array([0])


def linked(values, kept=slice(None)):
    return fit_link(KERNEL, TrainingSet.of(POINTS[kept], values[kept, None]), FIRST, CHEAP[kept])


def test_a_smooth_discrepancy_does_not_bias_the_factor():
    link = linked(3 * CHEAP[:, 1] + POINTS[:, 0]).link
    assert link.columns.tolist() == [1]
    assert np.diff(link(np.array([[0.0], [1.0]]))[:, 0]) == pytest.approx(3, abs=0.02)


def test_a_curved_relation_is_learnt():
    assert np.ptp(linked((CHEAP[:, 1] + 3) ** 2).discrepancy) < 1e-9


def test_inflated_residuals_are_those_of_leaving_a_run_out_of_the_link_too(rng):
    values = 3 * CHEAP[:, 1] + 0.1 * rng.normal(size=40)
    whole = linked(values)
    process = GaussianProcess(KERNEL).fit(TrainingSet.of(POINTS, whole.discrepancy))
    without = linked(values, slice(1, None))
    rest = GaussianProcess(KERNEL).fit(TrainingSet.of(POINTS[1:], without.discrepancy))
    predicted = rest.mean(POINTS[:1]) + without.link(CHEAP[:1, 1:])
    residual = (process.leave_one_out() * whole.inflation)[0, 0]
    assert residual == pytest.approx(values[0] - predicted.item())


def test_an_index_finds_its_own_points_and_no_others():
    assert PointIndex(POINTS).locate(np.vstack([POINTS[[7, 0]], [0, 0]])).tolist() == [7, 0, -1]
