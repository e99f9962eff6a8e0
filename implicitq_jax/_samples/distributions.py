"""Samples of distributions: scrambled Sobol' points, joined by a Gaussian copula."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import psutil
import scipy

from .._core import InputError, listing, whole_number

SOBOL_BITS = 30  # SciPy's default. A sequence has 2³⁰ points, on a grid of that many steps.
CELLS_AT_ONCE = 2**21  # The temporary arrays have about so many numbers.
ROUNDING = 1e-10  # A correlation matrix may be so far from symmetric, or from positive.

InverseCdf = Callable[[np.ndarray], np.ndarray]


def _inverse_cdf(name: Any, distribution: Any) -> InverseCdf:
    """The quantile function of a distribution of either of SciPy's interfaces."""
    place = f"distributions[{name!r}]"
    function: Any = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    remedy = "Give a distribution of one number, such as scipy.stats.norm(100, 15)."
    if not callable(function):
        raise InputError(f"{place} is {distribution!r:.60}, which has no quantiles. {remedy}")
    try:
        median = np.asarray(function(0.5), float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place} lacks its parameters. {remedy}") from error
    if median.ndim:
        raise InputError(f"{place} has parameters of shape {median.shape}. {remedy}")
    if not np.isfinite(median):
        raise InputError(f"{place} has the median {median}. Check its parameters.")
    return function


def _quantiles(name: Any, inverse_cdf: InverseCdf, levels: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        values = inverse_cdf(levels)
    if not np.isfinite(values).all():
        cause = f"distributions[{name!r}] gives samples that are not finite."
        raise InputError(f"{cause} Check its parameters, or draw the logarithm.")
    return values


def _is_integer(distribution: Any) -> bool:
    """Whether the distribution is discrete, on whole numbers."""
    family = getattr(distribution, "dist", distribution)
    if not isinstance(family, scipy.stats.rv_discrete):
        return False
    values = np.append(getattr(family, "xk", []), distribution.ppf(0.5))
    return bool((values % 1 == 0).all())


def _matrix_of_pairs(pairs: Mapping[Any, float], names: list[Any]) -> np.ndarray:
    matrix = np.eye(len(names))
    for pair, value in pairs.items():
        if not (isinstance(pair, tuple) and len(set(pair) & set(names)) == len(pair) == 2):
            remedy = f"Each key is a pair of two of {listing(names)}."
            raise InputError(f"correlation has the key {pair!r}. {remedy}")
        first, second = map(names.index, pair)
        if not -1 <= value <= 1:
            raise InputError(f"correlation is {value} for {pair!r}. It must lie in [-1, 1].")
        if pairs.get(pair[::-1], value) != value:
            raise InputError(f"correlation has two values for {pair!r}. Give one.")
        matrix[[first, second], [second, first]] = value
    return matrix


def _in_order(frame: Any, names: list[Any]) -> Any:
    """A dataframe of correlations, in the inputs' order. Without names it is read by position."""
    places = list(range(len(names)))
    labels = list(getattr(frame, "columns", ()))
    if places in (names, labels) and set(labels) != set(names):
        return frame
    if set(labels) != set(names) or set(frame.index) != set(names):
        cause = f"correlation has the rows {listing(list(frame.index))} and the columns"
        raise InputError(f"{cause} {listing(labels)}. Label both with {listing(names)}.")
    return frame.loc[names, names]


def _correlation_root(correlation: Any, names: list[Any]) -> np.ndarray:
    """The symmetric square root of the caller's correlation matrix."""
    count = len(names)
    remedy = f"Give a matrix of {count} by {count}, or a dict from pairs of inputs to numbers."
    try:
        if isinstance(correlation, Mapping):
            correlation = _matrix_of_pairs(correlation, names)
        elif hasattr(correlation, "loc"):
            correlation = _in_order(correlation, names)
        matrix = np.asarray(correlation, float)
    except InputError:
        raise
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(f"correlation is not made of numbers. {remedy}") from error
    if matrix.shape != (count, count):
        raise InputError(f"correlation has shape {matrix.shape}. {remedy}")
    symmetric = np.allclose(matrix, matrix.T, rtol=0, atol=ROUNDING)
    if not (symmetric and np.allclose(np.diag(matrix), 1, rtol=0, atol=ROUNDING)):
        raise InputError(
            "correlation must be symmetric, with ones on its diagonal. "
            "Divide a covariance by the standard deviations."
        )
    eigenvalues, axes = np.linalg.eigh(matrix)
    if not eigenvalues[0] > -ROUNDING:
        cause = f"No inputs can have these correlations: an eigenvalue is {eigenvalues[0]:.3g}."
        raise InputError(f"{cause} Make the largest of them smaller.")
    return axes * np.sqrt(eigenvalues.clip(0)) @ axes.T


def _check_size(size: int, dimension: int) -> None:
    most_inputs = scipy.stats.qmc.Sobol.MAXDIM
    if size > 2**SOBOL_BITS or dimension > most_inputs:
        limits = f"{2**SOBOL_BITS:,} samples of {most_inputs:,} inputs"
        raise InputError(f"A Sobol' sequence has at most {limits}. Draw fewer.")
    needed = 8 * size * dimension
    memory = psutil.virtual_memory().total
    if needed > memory:
        cause = f"The samples would take {needed / 1e9:.0f} GB, of {memory / 1e9:.0f} GB in all."
        raise InputError(f"{cause} Draw batches with different seeds, and pass them as a stream.")


def _levels(size: int, dimension: int, root: np.ndarray | None, seed: int) -> Iterator[np.ndarray]:
    """The samples of the copula, a power of two at a time. None lies on the border of the cube."""
    sobol = scipy.stats.qmc.Sobol(dimension, bits=SOBOL_BITS, seed=seed)
    rows = 2 ** int(np.log2(min(size, CELLS_AT_ONCE // dimension)))
    for start in range(0, size, rows):
        levels = sobol.random(min(rows, size - start)) + 2.0 ** -(SOBOL_BITS + 1)
        if root is not None:
            levels = scipy.special.ndtr(scipy.special.ndtri(levels) @ root)
        yield levels.clip(np.finfo(float).eps, 1 - np.finfo(float).eps)


def draw(
    distributions: Sequence[Any] | Mapping[str, Any],
    size: int,
    correlation: Any = None,
    seed: int = 0,
) -> Any:
    """Scrambled Sobol' samples of some distributions, joined by a Gaussian copula.

    Args:
        distributions: A list or a dict of `scipy.stats` distributions, one for each input.
        size: How many samples. To know a probability p to 5%, draw about 400 / p.
        correlation: That of the inputs' normal scores: a matrix, or a dict such as
            `{("load", "moment"): 0.5}`. For normal inputs it is their own. The default is none.
        seed: The same seed gives the same samples.

    Returns:
        For a list, an array with a row per sample. For a dict, a dict of columns.

    Examples:
        >>> from scipy import stats
        >>> samples = iq.draw({"load": stats.gumbel_r(100, 10), "area": stats.norm(2, 0.1)}, 4096)
        >>> print(f"{samples['area'].mean():.3f}")
        2.000
    """
    if not isinstance(distributions, Mapping | list | tuple) or not distributions:
        example = "[scipy.stats.norm(100, 15)]"
        raise InputError(f"distributions must be a list or a dict of some, such as {example}.")
    by_name: dict[Any, Any] = dict(
        distributions if isinstance(distributions, Mapping) else enumerate(distributions)
    )
    size = whole_number("size", size, 1)
    seed = whole_number("seed", seed, 0)
    _check_size(size, len(by_name))
    inverse_cdfs = {name: _inverse_cdf(name, each) for name, each in by_name.items()}
    root = None if correlation is None else _correlation_root(correlation, list(by_name))

    samples = np.empty((size, len(by_name)))
    start = 0
    for levels in _levels(size, len(by_name), root, seed):
        rows = slice(start, start + len(levels))
        for column, (name, inverse_cdf) in enumerate(inverse_cdfs.items()):
            samples[rows, column] = _quantiles(name, inverse_cdf, levels[:, column])
        start += len(levels)
    if not isinstance(distributions, Mapping):
        return samples
    return {
        name: column.astype(np.int64) if _is_integer(distribution) else column
        for (name, distribution), column in zip(by_name.items(), samples.T, strict=True)
    }
