"""AK-MCS (Echard, Gayton and Lemaire, 2011), on scikit-learn's Gaussian process.

It runs the sample with the least U = |mean| / sd, until every sample has U ≥ 2. As is usual, it
does not stop while it predicts no failure at all. To save time, the kernel is tuned whenever the
runs have grown by a tenth, and between two tunings only the samples of least U are searched. Of a
large set, a longer such list is drawn up whenever the runs have doubled. Before it stops, the
kernel is tuned and all the samples are searched.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

FIRST_RUNS = 12
SURE = 2.0
GROWTH = 1.1
MOST_EVALUATIONS = 60  # Of the likelihood in one tuning. The next goes on from there.
RESTARTED_RUNS = 150  # Up to so many runs, tuning also starts afresh.
SHORTLIST = 2000
LONG_LIST = 200_000
ROWS_AT_ONCE = 5000


class Outcome(NamedTuple):
    rows: list[int]
    probability: float
    stopped: bool  # By its criterion, and not by the budget.


def _optimum(objective: Any, start: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, float]:
    options = {"maxfun": MOST_EVALUATIONS}
    found = optimize.minimize(objective, start, jac=True, bounds=bounds, options=options)
    return found.x, found.fun


def _tuned(points: np.ndarray, values: np.ndarray, before: Any) -> Any:
    """The kernel tuned from the one `before`, or from a generic one if that is better."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import kernels

    lengths = np.full(points.shape[1], 2 * np.sqrt(points.shape[1]))
    generic = kernels.ConstantKernel(1, (1e-3, 1e6)) * kernels.RBF(lengths, (1e-2, 1e4))
    starts = [generic] * (len(points) <= RESTARTED_RUNS) + [before] * (before is not None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fits = [_process(start, _optimum).fit(points, values) for start in starts]
    return max(fits, key=lambda fit: fit.log_marginal_likelihood_value_).kernel_


def _process(kernel: Any, optimizer: Any = None) -> Any:
    from sklearn.gaussian_process import GaussianProcessRegressor

    return GaussianProcessRegressor(kernel, alpha=1e-8, optimizer=optimizer, normalize_y=True)


def _signed_u(process: Any, points: np.ndarray) -> np.ndarray:
    parts = np.array_split(points, 1 + len(points) // ROWS_AT_ONCE)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Predicted variances smaller than 0")
        mean, sd = np.hstack([process.predict(part, return_std=True) for part in parts])
    return mean / np.maximum(sd, 1e-300)


def _least(u: np.ndarray, count: int) -> np.ndarray:
    return np.argpartition(np.abs(u), min(count, len(u) - 1))[:count]


def ak_mcs(samples: np.ndarray, values: np.ndarray, seed: int, max_runs: int) -> Outcome:
    """The probability that the `values` are negative, from those at a few rows."""
    points = (samples - samples.mean(axis=0)) / samples.std(axis=0)
    rows = np.random.default_rng(seed).choice(len(points), FIRST_RUNS, replace=False).tolist()
    kernel = None
    long_list = np.empty(0, int)
    listed_at = 0
    sure = False
    while True:
        kernel = _tuned(points[rows], values[rows], kernel)
        process = _process(kernel).fit(points[rows], values[rows])
        if sure or len(rows) >= min(2 * listed_at, max_runs) or len(points) <= LONG_LIST:
            u = _signed_u(process, points)
            u[rows] = np.copysign(np.inf, values[rows])
            probability = float(np.mean(u < 0))
            stopped = bool(probability and np.abs(u).min() >= SURE)
            if stopped or len(rows) >= max_runs:
                return Outcome(rows, probability, stopped)
            long_list = _least(u, LONG_LIST)
            listed_at = len(rows)
            u = u[long_list]
        else:
            u = np.where(np.isin(long_list, rows), np.inf, _signed_u(process, points[long_list]))

        places = _least(u, SHORTLIST)
        listed = long_list[places]
        u = np.abs(u[places])
        next_tuning = min(GROWTH * len(rows), max_runs)
        sure = False
        while len(rows) < next_tuning and not sure:
            rows.append(int(listed[u.argmin()]))
            listed = np.delete(listed, u.argmin())
            process = _process(kernel).fit(points[rows], values[rows])
            u = np.abs(_signed_u(process, points[listed]))
            sure = u.min() >= SURE
