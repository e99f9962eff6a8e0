"""Other tools, which are fitted to random runs."""

import warnings
from collections.abc import Callable

import numpy as np

from .studies import QUANTILES, SIZES, Record

CHAOS_TERMS = 1000
"""The polynomials among which the sparse expansion chooses."""


def on_random_runs(predict: Callable[..., np.ndarray]) -> Callable[..., Record]:
    """A tool that is fitted to a random subset, and then evaluated at all the samples."""

    def tool(samples: np.ndarray, values: np.ndarray, seed: int) -> Record:
        z = (samples - samples.mean(axis=0)) / samples.std(axis=0)
        order = np.random.default_rng(seed).permutation(len(z))
        fits = [predict(z[order[:size]], values[order[:size]], z) for size in SIZES]
        means = [each.mean(axis=0) for each in fits] - values.mean(axis=0)
        quantiles = np.array([np.quantile(each, QUANTILES, axis=0) for each in fits])
        quantiles -= np.quantile(values, QUANTILES, axis=0)
        return {"at sizes": means.tolist(), "quantiles": quantiles.tolist()}

    return tool


def gaussian_process(points: np.ndarray, values: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """scikit-learn's, with a length scale per input and a fitted noise."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    scales = np.full(points.shape[1], np.sqrt(points.shape[1]))
    signal = kernels.ConstantKernel(1, (1e-3, 1e7)) * kernels.RBF(scales, (1e-2, 1e5))
    kernel = signal + kernels.WhiteKernel(1e-3, (1e-10, 1))
    with warnings.catch_warnings(action="ignore"):
        fit = GaussianProcessRegressor(kernel, normalize_y=True).fit(points, values)
    return fit.predict(samples).reshape(len(samples), -1)


def sparse_chaos(points: np.ndarray, values: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """OpenTURNS', by least angle regression and corrected leave-one-out selection."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    laws = [ot.HistogramFactory().buildAsHistogram(column[:, None], 30) for column in samples.T]
    families = [ot.StandardDistributionPolynomialFactory(law) for law in laws]
    basis = ot.OrthogonalProductPolynomialFactory(
        families, ot.HyperbolicAnisotropicEnumerateFunction(len(laws), 0.8)
    )
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    strategies = ot.FixedStrategy(basis, CHAOS_TERMS), ot.LeastSquaresStrategy(selection)
    chaos = ot.FunctionalChaosAlgorithm(points, values, ot.JointDistribution(laws), *strategies)
    chaos.run()
    return np.asarray(chaos.getResult().getMetaModel()(samples))
