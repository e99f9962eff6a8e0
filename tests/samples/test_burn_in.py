import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import implicitq_jax as iq
from tests.support import parse_csv, write_csv

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X = np.random.default_rng(0).normal(size=(3, 40, 2)) + 9 * (np.arange(40) < 10)[:, None]
LATE = X[:, 10:].reshape(-1, 2)
FRAME = pd.DataFrame(X.reshape(-1, 2), columns=["a", "b"])
CHAIN = np.repeat([0, 1, 2], 40)
POSTERIOR = xr.Dataset({"x": (("chain", "draw", "k"), X)})

FORMS = {
    "xarray": POSTERIOR,
    "draws first": POSTERIOR.transpose("draw", ...),
    "dict": {"x": X},
    "column": FRAME.assign(**{".chain": CHAIN}),
    "index": FRAME.set_index(pd.Index(CHAIN, name="chain")),
}


@pytest.mark.parametrize("burn_in", [10, 0.25])
@pytest.mark.parametrize("form", FORMS)
def test_the_start_of_each_chain_is_dropped(form, burn_in):
    rule = iq.build(FORMS[form], degree=1, burn_in=burn_in)
    assert rule.mean(rule.nodes) == pytest.approx(LATE.mean(axis=0))
    assert np.array_equal(rule.nodes, X.reshape(-1, 2)[rule.indices])


@given(st.lists(st.integers(0, 3), min_size=1, max_size=30), st.sampled_from([0, 1, 3, 0.3, 0.5]))
def test_chains_in_a_column_may_be_uneven_and_interleaved(chains, burn_in):
    frame = pd.DataFrame({"a": np.arange(len(chains)) / 7, "chain": chains})
    frame.to_csv("f.csv", index=False)
    groups = frame.groupby("chain")
    cut = burn_in if burn_in >= 1 else (burn_in * groups.a.transform("size") + 1e-9) // 1
    expected = frame.a[groups.cumcount() >= cut]
    if expected.empty:
        with pytest.raises(iq.InputError, match="burn-in"):
            iq.read_samples("f.csv", burn_in=burn_in)
    else:
        samples = iq.read_samples("f.csv", columns="a", burn_in=burn_in)
        assert samples.values[:, 0].tolist() == expected.tolist()


def test_chains_are_followed_across_chunks(monkeypatch):
    monkeypatch.setattr("implicitq_jax._samples.formats.binary.CHUNK_CELLS", 1)
    chain = np.repeat([1, 2], [1500, 1000])
    pd.DataFrame({"a": np.arange(2500.0), ".chain": chain}).to_parquet("f.parquet")
    samples = iq.read_samples("f.parquet", burn_in=0.8)
    assert samples.values[:, 0].tolist() == [*range(1200, 1500), *range(2300, 2500)]
    assert samples.chains == (0, 1500)


def test_a_file_is_a_chain(cli):
    paths = [write_csv(f"{k}.csv", chain, "a,b") for k, chain in enumerate(X)]
    rule = parse_csv(cli("build", *paths, "--degree", 1, "--burn-in", 0.25)[1])
    assert rule[:, 1] @ rule[:, 2:] == pytest.approx(LATE.mean(axis=0))
    later = iq.build(iq.read_samples(*paths), degree=1, burn_in=10)
    assert later.mean(later.nodes) == pytest.approx(LATE.mean(axis=0))


def test_weights_stay_with_their_samples_in_every_call():
    weights, linear = np.exp(X[..., 0]), iq.Polynomials([[1, 0], [0, 1]])
    options = {"weights": weights, "burn_in": 10}
    expected = np.average(LATE, 0, np.exp(LATE[:, 0]))
    assert iq.moments(POSTERIOR, linear, **options) == pytest.approx(expected)
    traced = jax.jit(lambda x: iq.moments({"x": x}, linear, **options))(X)
    assert traced == pytest.approx(expected, rel=1e-4)
    assert (iq.Study(POSTERIOR, **options).ask(size=3).rows % 40 >= 10).all()


@pytest.mark.parametrize(
    ("samples", "burn_in", "message"),
    [
        *(
            (FRAME, bad, "number of rows, or a fraction")
            for bad in (-1, 1.0, 2.5, "9", True, np.nan)
        ),
        (POSTERIOR, 40, "leaves none"),
        (list(X), 10, "Batches"),
    ],
)
def test_a_bad_burn_in_is_refused(samples, burn_in, message):
    with pytest.raises(iq.InputError, match=message):
        iq.build(samples, degree=1, burn_in=burn_in)
