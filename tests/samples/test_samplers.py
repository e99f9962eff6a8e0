"""Files and objects from the samplers themselves. Each one's own mean is the oracle."""

import warnings

import numpy as np
import pytest

import implicitq_jax as iq
from tests.support import mean_of, read_noting

pytestmark = pytest.mark.filterwarnings("ignore")


def log_likelihood(x):
    return -0.5 * ((x[0] - 1) ** 2 / 0.09 + (x[1] + 0.5) ** 2 / 0.25)


def from_cube(u):
    return 6 * u - 3


def rule_mean(samples, **options):
    """The mean and the names of a rule, which must come with one notice."""
    with warnings.catch_warnings(record=True, action="always") as notices:
        rule = iq.build(samples, degree=1, **options)
    assert sum("read as" in str(notice.message) for notice in notices) == 1
    return rule.mean(rule.nodes), rule.names


@pytest.mark.parametrize("temperature", [1, 3])
def test_cobaya(temperature):
    import cobaya

    prior = {"prior": {"min": -3, "max": 3}, "proposal": 0.3, "ref": 0}
    mcmc = {"max_samples": 150, "temperature": temperature, "seed": 1, "Rminus1_stop": 0}
    info = {
        "likelihood": {"g": lambda a, b: log_likelihood([a, b])},
        "params": {"a": prior, "b": prior},
        "sampler": {"mcmc": mcmc | {"measure_speeds": False}},
    }
    _, sampler = cobaya.run(info | {"output": "run", "debug": 50})
    chain = sampler.products()["sample"]
    samples, [notice] = read_noting("run.1.txt")
    assert samples.names == ("a", "b") and samples.chains == (0,) and "Cobaya" in notice
    assert mean_of(samples) == pytest.approx(chain.mean(), rel=1e-6)
    assert rule_mean(chain)[0] == pytest.approx(chain.mean(), rel=1e-6)


def test_getdist(rng):
    import getdist

    x = [rng.normal(size=(length, 2)) for length in (60, 40)]
    weights = [np.exp(each[:, 0]) for each in x]
    made = {"names": ["a", "weight*"], "sampler": "mcmc"}
    for k in 0, 1:
        one = getdist.MCSamples(samples=x[k], weights=weights[k], loglikes=x[k][:, 1], **made)
        one.saveAsText("run", chain_index=k)
    whole = getdist.loadMCSamples("./run", no_cache=True, settings={"ignore_rows": 0.2})
    samples, [notice] = read_noting("run.paramnames", "run_1.txt", "run_2.txt", burn_in=0.2)
    assert samples.names == ("a", "weight") and samples.chains == (0, 60) and "GetDist" in notice
    assert mean_of(samples) == pytest.approx(whole.getMeans())
    both = getdist.MCSamples(
        samples=x, weights=weights, loglikes=[each[:, 1] for each in x], **made
    )
    mean, names = rule_mean(both, burn_in=0.2)
    assert names == ("a", "weight") and mean == pytest.approx(whole.getMeans())


@pytest.fixture(scope="module")
def nested(tmp_path_factory):
    """The folder and the result of a run of UltraNest."""
    import ultranest

    folder = tmp_path_factory.mktemp("ultranest")
    np.random.seed(0)
    place = {"log_dir": str(folder), "resume": "overwrite"}
    sampler = ultranest.ReactiveNestedSampler(["a", "b"], log_likelihood, from_cube, **place)
    quick = {"min_num_live_points": 64, "min_ess": 20, "max_num_improvement_loops": 0}
    return folder, sampler.run(**quick, frac_remain=0.3, show_status=False, viz_callback=False)


def test_ultranest(nested):
    folder, result = nested
    samples, [notice] = read_noting(folder / "chains" / "weighted_post.txt")
    weighted = result["weighted_samples"]
    assert samples.names == ("a", "b") and not samples.chains and "UltraNest" in notice
    assert mean_of(samples) == pytest.approx(np.average(weighted["points"], 0, weighted["weights"]))
    for raw in "results/points.hdf5", "chains/run.txt":
        with pytest.raises(iq.InputError, match="weighted_post.txt"):
            iq.read_samples(folder / raw)


def test_anesthetic(nested):
    import anesthetic

    run = anesthetic.read_chains(str(nested[0]))
    for frame in run, run.drop_labels(), run.posterior_points():
        expected = [frame.a.mean(), frame.b.mean()]
        frame.to_csv("run.csv")
        samples, [notice] = read_noting("run.csv", columns=["a", "b"] if frame is run else None)
        assert mean_of(samples)[:2] == pytest.approx(expected) and "anesthetic" in notice
    expected = [run.a.mean(), run.b.mean()]
    run.to_parquet("run.parquet")
    assert mean_of(iq.read_samples("run.parquet")) == pytest.approx(expected)
    for frame in run, run.drop_labels(), run[["a", "b"]]:
        mean, names = rule_mean(frame)
        assert names == ("a", "b") and mean == pytest.approx(expected)
    assert rule_mean(run.a)[0] == pytest.approx(expected[:1])
    run[["a"]].to_csv("one.csv")
    assert mean_of(iq.read_samples("one.csv")) == pytest.approx(expected[:1])


def test_dynesty(rng):
    import dynesty

    sampler = dynesty.NestedSampler(log_likelihood, from_cube, 2, 30, bound="single", rstate=rng)
    sampler.run_nested(print_progress=False, dlogz=1)
    results = sampler.results
    expected = results.importance_weights() @ results.samples
    assert rule_mean(results)[0] == pytest.approx(expected)
    assert rule_mean(sampler)[0] == pytest.approx(expected)
    np.savez("run.npz", **{key: results[key] for key in ("samples", "logwt", "logl", "logvol")})
    assert mean_of(iq.read_samples("run.npz")) == pytest.approx(expected)


def test_emcee(rng):
    import emcee

    backend = emcee.backends.HDFBackend("run.h5")
    sampler = emcee.EnsembleSampler(6, 2, log_likelihood, backend=backend)
    with pytest.raises(iq.InputError, match="no steps"):
        iq.build(sampler, degree=1)
    steps = sampler.sample(rng.normal(size=(6, 2)), iterations=50)
    for _ in range(30):  # The run is cut short, so the file has room to spare.
        next(steps)
    expected = sampler.get_chain(discard=10, flat=True).mean(axis=0)
    np.savez("run.npz", chain=sampler.get_chain(), log_prob=sampler.get_log_prob())
    for path in "run.h5", "run.npz":
        samples, [notice] = read_noting(path, burn_in=10)
        assert samples.values.shape == (120, 2) and samples.chains == tuple(range(0, 180, 30))
        assert mean_of(samples) == pytest.approx(expected) and "emcee" in notice
    assert rule_mean(sampler, burn_in=10)[0] == pytest.approx(expected)
    assert rule_mean(backend, burn_in=1 / 3)[0] == pytest.approx(expected)
    chain, logs = sampler.get_chain(), sampler.get_log_prob()
    tilted = np.average(chain.reshape(-1, 2), 0, np.exp(logs).ravel())
    assert rule_mean(sampler, log_weights=logs)[0] == pytest.approx(tilted)

    second = emcee.backends.HDFBackend("run.h5", name="second")
    emcee.EnsembleSampler(4, 2, log_likelihood, backend=second).run_mcmc(chain[0, :4], 3)
    with pytest.raises(iq.InputError, match="'mcmc', 'second'.*--sheet"):
        iq.read_samples("run.h5")
    assert len(iq.read_samples("run.h5", sheet="second")) == 12


def test_bilby(rng):
    import bilby
    import pandas as pd

    x = rng.normal(size=(40, 2))
    own = {"log_likelihood": -(x[:, 0] ** 2), "log_prior": -1.0, "snr": x[:, 0] + 1j}
    posterior = pd.DataFrame({"a": x[:, 0], "b": x[:, 1]} | own)
    priors = bilby.prior.PriorDict({name: bilby.prior.Uniform(-9, 9) for name in "ab"})
    made = {"search_parameter_keys": ["a", "b"], "priors": priors, "posterior": posterior}
    result = bilby.result.Result("run", ".", **made)
    result.save_to_file("run.json", extension="json")
    result.save_to_file("packed.json", extension="json", gzip=True)
    for path in "run.json", "packed.json":
        samples, [notice] = read_noting(path)
        assert samples.names == ("a", "b") and np.array_equal(samples.values, x)
    assert rule_mean(result)[0] == pytest.approx(x.mean(axis=0))
    result.save_to_file("run.hdf5", extension="hdf5")
    samples, [notice] = read_noting("run.hdf5")
    assert np.array_equal(samples.values[:, :2], x) and "--columns a,b" in notice
