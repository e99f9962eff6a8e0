"""The standard error of a mean over Markov chains.

The predictions along each chain are summed in batches, so that memory is bounded. Their
autocorrelation time is Geyer's initial monotone sequence over the halves of all chains, as in
Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

import numpy as np
import scipy

from .._core import ceil_div, nonzero_or_one, root_mean_square
from .._samples import Source
from .._surrogate import StackedPosterior
from .._surrogate.passes import LowRankMean

MIN_BATCHES = 1024  # The batches are counted over all chains, and many outputs get fewer.
MAX_BATCHES = 2**16
NUMBERS_AT_ONCE = 2**22  # The outputs are handled in groups with this many batch sums.
SHORTEST_HALF = 4  # Chains with fewer batches in each half are joined into one.


def _halves(chain_of: np.ndarray) -> np.ndarray:
    """The batches in each half of each chain, as rows of equal length."""
    _, starts, lengths = np.unique(chain_of, return_index=True, return_counts=True)
    # A chain that ended early must not cut the others short.
    long = 2 * lengths >= lengths.max()
    half = lengths[long].min() // 2
    if half < SHORTEST_HALF:
        half = len(chain_of) // 2
        return np.arange(2 * half).reshape(2, half)
    return (starts[long, None] + np.arange(2 * half)).reshape(-1, half)


def _long_run_variance(series: np.ndarray) -> np.ndarray:
    """Variance times autocorrelation time, for `series` of shape (outputs, chains, steps)."""
    _, chains, steps = series.shape
    means = series.mean(axis=2)
    size = scipy.fft.next_fast_len(2 * steps, real=True)
    power = np.abs(scipy.fft.rfft(series - means[..., None], size)) ** 2
    covariances = scipy.fft.irfft(power.mean(axis=1), size)[:, : steps - steps % 2] / steps
    within = covariances[:, :1] * steps / (steps - 1)
    total = covariances[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    correlations = 1 - (within - covariances) / nonzero_or_one(total)
    correlations[:, 0] = 1
    pairs = np.minimum.accumulate(correlations[:, ::2] + correlations[:, 1::2], axis=1)
    time = 2 * np.maximum(pairs, 0).sum(axis=1) - 1
    return total[:, 0] * np.maximum(time, 1 / np.log10(chains * steps))


def chain_errors(posterior: StackedPosterior, source: Source, std: np.ndarray) -> np.ndarray:
    """The Monte Carlo standard error of each output's mean, allowing for autocorrelation.

    `std` is a rough standard deviation of each output. The surrogate gives a better one.
    """
    batches = np.clip(4 * NUMBERS_AT_ONCE // len(std), MIN_BATCHES, MAX_BATCHES)
    starts = np.union1d([0], source.chains)
    lengths = np.diff(starts, append=source.extent or 0)
    batch_size = ceil_div(lengths.sum(), batches)
    first_batch = np.append(0, np.cumsum(-(-lengths // batch_size)))
    scaling = posterior.entry_scaling()

    sums = np.zeros((first_batch[-1], len(scaling.shift)))
    batch_weights = np.zeros(first_batch[-1])
    products = 0.0
    for block in LowRankMean.of(posterior).over(source):
        chain = np.searchsorted(starts, block.rows, "right") - 1
        batch = first_batch[chain] + (block.rows - starts[chain]) // batch_size
        entries = scaling(block.points)
        weights = block.given_weights()
        np.add.at(sums, batch, entries * weights[:, None])
        np.add.at(batch_weights, batch, weights)
        products += (entries.T * weights) @ entries
    used = np.flatnonzero(batch_weights)
    if len(used) < 2 * SHORTEST_HALF:
        return std / np.sqrt(source.effective_size())
    mean = sums.sum(axis=0)
    halves = used[_halves(np.searchsorted(first_batch, used, "right"))]
    deviations = (sums - batch_weights[:, None] * mean)[halves]

    unit = nonzero_or_one(std)
    mixing = posterior.standardised_mixing() / unit
    explained = ((products - np.outer(mean, mean)) @ mixing * mixing).sum(axis=0).clip(0)
    parts = np.array_split(mixing.T, ceil_div(len(std) * len(used), NUMBERS_AT_ONCE))
    series = (np.tensordot(part, deviations, (1, 2)) for part in parts)
    variances = np.concatenate(list(map(_long_run_variance, series)))
    times = len(used) * variances * source.effective_size() / nonzero_or_one(explained)
    residual = root_mean_square(posterior.leave_one_out() / unit, posterior.runs.weights)
    total = explained + residual**2
    # The residuals are independent if they are noise, and else as correlated as the predictions.
    correlated = np.sqrt(explained / nonzero_or_one(total))
    return unit * np.sqrt(total * (1 + correlated * (times - 1)) / source.effective_size())
