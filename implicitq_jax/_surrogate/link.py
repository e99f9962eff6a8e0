"""How outputs follow those of a cheap model: costly = link(cheap) + discrepancy.

That is the model of Kennedy and O'Hagan (2000), whose link is a factor ρ. Here it may also be a
quadratic or a cubic, if the runs clearly call for one. Its coefficients are those of universal
kriging: generalised least squares under the kernel of the discrepancy. So a smooth discrepancy does
not bias them.
"""

from typing import NamedTuple

import numpy as np

from .._core import AnyArray, namespace
from .gp.kernel import Kernel, gram
from .gp.process import Cholesky
from .input_transform import standardising
from .protocol import Outputs, TrainingSet

HIGHEST_DEGREE = 3
RUNS_PER_DEGREE = 8
CLEARLY_BETTER = 2.0  # An output follows another than its namesake if that explains so much more.
HIGHEST_LEVERAGE = 0.98  # A run that alone decides the link must still have a finite residual.


class Link(NamedTuple):
    """For each output, a polynomial in one of the cheap model's: that in its entry of `columns`."""

    columns: AnyArray
    shift: AnyArray
    gain: AnyArray
    low: AnyArray  # Beyond the range of the runs, the polynomial goes on as its linear term does.
    high: AnyArray
    coefficients: AnyArray  # A row for each power, from the first on.
    constant: AnyArray = np.zeros(1)

    def powers(self, cheap: AnyArray) -> AnyArray:
        """The powers from the first on, along the first axis. `cheap` has only the `columns`."""
        xp = namespace(cheap, self.shift)
        scores = (cheap - self.shift[None]) * self.gain[None]
        inside = xp.clip(scores, self.low[None], self.high[None])
        return xp.stack([scores, *(inside**power for power in range(2, HIGHEST_DEGREE + 1))])

    def __call__(self, cheap: AnyArray) -> AnyArray:
        terms = self.powers(cheap) * self.coefficients[:, None]
        return self.constant[None] + terms.sum(axis=0)


class FittedLink(NamedTuple):
    """A `link`, and what it leaves of the outputs at the runs."""

    link: Link
    discrepancy: Outputs
    inflation: Outputs  # Of each leave-one-out residual, if the run is left out of the link too.


def _counterparts(runs: TrainingSet, outputs: np.ndarray, cheap: Outputs) -> np.ndarray:
    """For each of the `outputs`, the cheap one that correlates best with it."""
    equal = np.full(len(cheap), 1 / len(cheap))
    costly = runs.values[:, outputs]
    correlations = standardising(costly, equal)(costly).T @ standardising(cheap, equal)(cheap)
    unexplained = np.nan_to_num(1 - (correlations / len(cheap)) ** 2, nan=1)
    if cheap.shape == runs.values.shape:
        unexplained[np.arange(len(outputs)), outputs] /= CLEARLY_BETTER
    return unexplained.argmin(axis=1)


def _regression(basis: np.ndarray, output: np.ndarray) -> np.ndarray:
    """The coefficients of the first few columns of `basis`. Each must earn twice Schwarz's term."""
    count = len(output)
    degrees = range(1, int(np.clip(count // RUNS_PER_DEGREE, 1, HIGHEST_DEGREE)) + 1)
    fits = [np.linalg.lstsq(basis[:, :degree], output)[0] for degree in degrees]
    squares = np.array([np.square(output - basis[:, : len(fit)] @ fit).sum() for fit in fits])
    rounding = np.finfo(float).eps * (output @ output)
    return fits[
        np.argmin(count * np.log(squares + rounding) + 2 * np.log(count) * np.array(degrees))
    ]


def fit_link(kernel: Kernel, runs: TrainingSet, outputs: np.ndarray, cheap: Outputs) -> FittedLink:
    """The link of some `outputs` of the `runs`, where a cheap model has the outputs `cheap`."""
    columns = _counterparts(runs, outputs, cheap)
    cheap = cheap[:, columns]
    values = runs.values[:, outputs]
    scaling = standardising(cheap, np.full(len(cheap), 1 / len(cheap)))
    scores = scaling(cheap)
    coefficients = np.zeros((HIGHEST_DEGREE, len(outputs)))
    link = Link(
        columns, scaling.shift, scaling.gain, scores.min(axis=0), scores.max(axis=0), coefficients
    )

    features = kernel.features(runs.points)
    cholesky = Cholesky.of(gram(features, features), np.exp(kernel.log_nugget[0]))
    precisions = np.diag(cholesky.inverse())
    leverages = np.zeros_like(values)
    for place, basis in enumerate(np.nan_to_num(link.powers(cheap)).T):
        whitened = cholesky.whiten(basis)
        found = _regression(whitened, cholesky.whiten(values[:, [place]])[:, 0])
        degree = len(found)
        coefficients[:degree, place] = found
        influence = cholesky.solve(basis[:, :degree]) @ np.linalg.pinv(whitened[:, :degree])
        leverages[:, place] = np.square(influence).sum(axis=1) / precisions
    return FittedLink(link, values - link(cheap), 1 / (1 - leverages.clip(0, HIGHEST_LEVERAGE)))
