import os
import signal

import dask.array as da
import dask.dataframe as dd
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


def test_a_nan_is_reported_with_its_row_in_the_whole():
    samples = SAMPLES.copy()
    samples[17_123, 1] = np.nan
    with pytest.raises(iq.InputError, match="row 17123, column 1"):
        iq.build(da.from_array(samples, chunks=(1000, 3)), degree=4)


def test_a_cluster_survives_a_killed_worker(tmp_path):
    marker, here = tmp_path / "killed", os.getpid()

    def deadly(block, block_id=None):
        if block_id[0] == 7 and os.getpid() != here and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    array = da.from_array(SAMPLES, chunks=(2000, 3)).map_blocks(deadly, meta=SAMPLES[:0])
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert_exact(iq.build(array, degree=2), SAMPLES, degree=2)
        assert marker.exists()
        result = iq.propagate(np.sum, SAMPLES, executor=client, atol=1e-6)
    assert result.converged and result.mean == pytest.approx(SAMPLES.sum() / 20_000)
