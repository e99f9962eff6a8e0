import os
import signal
import warnings

import dask
import dask.array as da
import dask.dataframe as dd
import narwhals.stable.v2
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import implicitq_jax as iq
from tests.support import assert_exact

SAMPLES = np.sort(np.random.default_rng(0).normal(size=(20_000, 3)), axis=0)
WEIGHTS = np.arange(20_000.0).clip(5000) - 5000


def test_an_array_with_weights():
    array = da.from_array(SAMPLES, chunks=(1000, 2))
    rule = iq.build(array, degree=4, weights=da.from_array(WEIGHTS, chunks=777))
    assert_exact(rule, SAMPLES, WEIGHTS, degree=4)
    means = iq.moments(array, iq.Polynomials([[2, 0, 1]]), weights=WEIGHTS)
    assert means == pytest.approx([np.average(SAMPLES[:, 0] ** 2 * SAMPLES[:, 2], weights=WEIGHTS)])
    assert_exact(iq.refine([], array, degree=2), SAMPLES, degree=2)


def test_a_dataframe_with_empty_partitions():
    frame = dd.from_pandas(pd.DataFrame(SAMPLES, columns=list("abc")), npartitions=10)
    assert_exact(iq.build(frame[frame.a > 0], degree=4), SAMPLES[SAMPLES[:, 0] > 0], degree=4)


@pytest.mark.parametrize(
    ("fault", "options", "message"),
    [
        (np.nan, {}, "row 17123, column 'b, row 5': the value is NaN"),
        (-1.0, {"weights": "b, row 5"}, "weights, row 17123"),
        ("oops", {}, "row 17123, column 'b, row 5': 'oops'"),
    ],
)
@pytest.mark.parametrize("call", [iq.build, iq.refine], ids=["on the workers", "on the client"])
def test_a_fault_is_reported_with_its_row_in_the_whole(call, fault, options, message):
    def spoiled(part):
        column = part["b, row 5"].astype(type(fault) if isinstance(fault, float) else object)
        return part.assign(**{"b, row 5": column.mask(part.index == 17_123, fault)})

    frame = pd.DataFrame(np.abs(SAMPLES), columns=["a", "b, row 5", "c"])
    samples = dd.from_pandas(frame, npartitions=20).map_partitions(spoiled, meta=frame[:0])
    start = [[np.ones(3 - len(options))]] if call is iq.refine else []
    with pytest.raises(iq.InputError, match=message):
        call(*start, samples, degree=1, **options)


def test_a_fault_in_a_basis_is_reported_with_its_row_in_the_whole():
    array = da.from_array(np.abs(np.arange(20_000.0) - 17_123), chunks=1000)
    with pytest.raises(iq.InputError, match="row 17123: a basis function"):
        iq.build(array, basis=lambda x: 1 / x)
    with pytest.raises(iq.InputError, match="row 17123: the basis"):
        iq.moments(array, lambda x: 1 / x)


def test_threads_give_one_notice_and_never_silence_other_warnings(monkeypatch):
    silenced = []

    def spy(*arguments, read=narwhals.stable.v2.from_native, **options):
        silenced.append(("ignore", None, Warning, None, 0) in warnings.filters)
        return read(*arguments, **options)

    monkeypatch.setattr(narwhals.stable.v2, "from_native", spy)
    samples = dd.from_pandas(pd.DataFrame(SAMPLES, columns=["a", "b", "lp__"]), npartitions=16)
    with dask.config.set(num_workers=8), pytest.warns(UserWarning, match="lp__") as notices:
        iq.build(samples, degree=1)
        assert ("ignore", None, Warning, None, 0) not in warnings.filters
    assert len(notices) == 1 and len(silenced) > 16 and not any(silenced)


def test_a_cluster_survives_a_killed_worker(tmp_path):
    marker, here = tmp_path / "killed", os.getpid()

    def deadly(block, block_id=None):
        if block_id[0] == 7 and os.getpid() != here and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    array = da.from_array(SAMPLES, chunks=(2000, 3)).map_blocks(deadly, meta=SAMPLES[:0])
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert_exact(iq.build(array, degree=2), SAMPLES, degree=2)
        assert marker.exists()
        result = iq.propagate(np.sum, SAMPLES, executor=client, atol=1e-6)
    assert result.converged and result.mean == pytest.approx(SAMPLES.sum() / 20_000)
