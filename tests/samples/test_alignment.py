"""Weights that carry labels reach the samples that have the same."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import implicitq_jax as iq
from tests.support import mean_of

RNG = np.random.default_rng(0)
X = RNG.normal(size=(6, 6))  # As many chains as draws, so that no shape gives the order away.
COORDS = {"chain": np.arange(6), "draw": np.arange(100, 106)}
A = xr.DataArray(X, COORDS, name="a")
LOGS = 2 * A.rename("lw")
TILTED = np.average(X, weights=np.exp(2 * X))
FRAME = pd.DataFrame({"a": X.ravel()})
SERIES = 2 * FRAME.a


def mean(samples, log_weights):
    return iq.moments(samples, iq.Polynomials([1]), log_weights=log_weights)[0]


@pytest.mark.parametrize("samples", [A, A.T], ids=["chains first", "draws first"])
@pytest.mark.parametrize(
    "logs",
    [
        LOGS,
        LOGS.T,
        LOGS.isel(draw=slice(None, None, -1), chain=[2, 0, 1, 5, 4, 3]),
        LOGS.stack(sample=("draw", "chain")),
        LOGS.reindex(draw=np.arange(90, 110), fill_value=0),
        LOGS.T.to_series(),
    ],
    ids=["same", "transposed", "shuffled", "stacked", "longer", "series"],
)
def test_xarray_weights_go_by_name_and_coordinate(samples, logs):
    assert mean(samples.to_dataset(), logs) == pytest.approx(TILTED)


def test_other_shapes_of_weights_for_a_posterior():
    assert mean(A.T, LOGS.T.values) == pytest.approx(TILTED)
    assert mean(A.stack(sample=("draw", "chain")), LOGS) == pytest.approx(TILTED)
    assert mean(A, xr.DataArray(2 * X.ravel())) == pytest.approx(TILTED)
    by_chain = xr.DataArray(np.log(np.arange(1, 7)), dims="chain")
    assert mean(A.T, by_chain) == pytest.approx(np.average(X.mean(axis=1), weights=range(1, 7)))


@pytest.mark.parametrize(
    "logs",
    [LOGS.assign_coords(draw=np.arange(1, 7)), LOGS[:, :5], LOGS.expand_dims(k=2)],
    ids=range(3),
)
def test_weights_that_do_not_match_are_refused(logs):
    with pytest.raises(iq.InputError, match="weights"):
        mean(A, logs)


def test_weights_are_found_in_sample_stats():
    import arviz

    statistics = LOGS.T[::-1].rename("log_weight").to_dataset()
    tree = xr.DataTree.from_dict({"posterior": A.to_dataset(), "sample_stats": statistics})
    fit = arviz.InferenceData(posterior=A.to_dataset(), sample_stats=statistics)
    for each in tree, fit:
        assert mean(each, "log_weight") == pytest.approx(TILTED)
    fit.to_netcdf("fit.nc")
    assert mean_of(iq.read_samples("fit.nc", log_weights="log_weight")) == pytest.approx([TILTED])
    with pytest.warns(UserWarning, match="log_weights='log_weight'"):
        assert mean(fit, None) == pytest.approx(X.mean())


def test_a_series_goes_by_its_index():
    shuffled = SERIES.sample(frac=1, random_state=0)
    assert mean(FRAME, shuffled) == pytest.approx(TILTED)
    assert mean(FRAME.loc[shuffled.index], SERIES) == pytest.approx(TILTED)
    assert mean({"a": FRAME.a}, shuffled) == pytest.approx(TILTED)
    assert mean({"a": FRAME.a, "w": shuffled}, "w") == pytest.approx(TILTED)
    backwards = dd.from_pandas(SERIES[::-1], npartitions=1, sort=False)
    assert mean(dd.from_pandas(FRAME, npartitions=1), backwards) == pytest.approx(TILTED)
    some = FRAME[FRAME.a > 0]
    assert mean(some, SERIES) == pytest.approx(np.average(some.a, weights=np.exp(2 * some.a)))


def test_labels_that_mean_nothing_draw_a_notice_and_others_a_refusal():
    labelled = FRAME.set_index(np.arange(36) * 2)
    with pytest.warns(UserWarning, match="by position"):
        assert mean(labelled, SERIES) == pytest.approx(TILTED)
    with pytest.warns(UserWarning, match="by position"):
        mean([labelled[:9], labelled[9:]], SERIES)
    with pytest.raises(iq.InputError, match="do not match"):
        mean(labelled, SERIES.set_axis(np.arange(36) * 3))
    with pytest.raises(iq.InputError, match="one weight per row"):
        mean(FRAME[5:].reset_index(drop=True), SERIES)
