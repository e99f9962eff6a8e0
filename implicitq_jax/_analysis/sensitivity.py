"""Which inputs matter: the caller's groups and outputs, their indices, and the checks on those."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, WeightedPoints, blas_threads, html_table, listing, text_table
from .._core.arrays import nonzero_or_one, root_mean_square, spread_rows
from .._core.schema import inputs_of, spans
from .._runs.entries import entries_named, parts_of
from .._runs.outputs import Layout
from .._samples import draw, select_columns
from .._surrogate import StackedPosterior
from .._surrogate.input_transform import standardising
from .analysis import Analysis
from .copula import Copula
from .scatter import split_variance
from .sobol import SobolIndices, sobol_indices

MOST_INPUTS = 400  # The time grows with their fourth power.
COPULA_SAMPLES = 2**17  # The copula is fitted to so many samples,
COPULA_CELLS = 2**22  # or to so many numbers in all,
COMPARED_SAMPLES = 2**14  # and its variance is checked on so many samples.
LARGE_MISFIT = 0.05  # A warning is due from this misfit of the copula's dependence on,
LARGE_DEPARTURE = 0.1  # from this relative error of its variance,
LARGE_UNEXPLAINED = 0.1  # and if the residuals hold this fraction of the variance.
SAME_OUTPUT = 1e-13  # An output that varies by less, relative to itself, is constant.
STANDARD_ERRORS = 3  # One error serves three indices, and is itself known from eight scrambles.
RESIDUAL_EFFECT = 0.5  # Residuals ρ in the form of an effect move its index s by 2 ρ √s. Few do.


class Sensitivity(NamedTuple):
    """Sobol' indices and Shapley effects, with an entry per input or group. It prints as a table.

    Attributes:
        names: The inputs or groups.
        first: What knowing this one alone explains, also through the inputs that depend on it.
        total: What is left when all the others are known. It is 0 for an input that is ignored.
        shapley: A fair part of what it explains with others. These sum to the fraction of the
            variance that the surrogate explains.
        error: How far any of the three may be off.
    """

    names: tuple[str, ...]
    first: np.ndarray
    total: np.ndarray
    shapley: np.ndarray
    error: np.ndarray

    def _repr_html_(self) -> str:
        return html_table(sensitivity_rows(self))

    def __repr__(self) -> str:
        return text_table(sensitivity_rows(self))


def sensitivity_rows(indices: Sensitivity) -> list[list[str]]:
    """A header, and a row for each input by falling Shapley effect."""
    names, *columns = indices
    order = np.argsort(-indices.shapley, kind="stable")
    rows = [[names[place], *(f"{each[place]:.3f}" for each in columns)] for place in order]
    return [["", "first-order", "total", "Shapley", "error"], *rows]


def _groups(names: Sequence[str], given: Any) -> dict[str, np.ndarray]:
    """The columns of each group, and of each input that is in none, in the order of the columns."""
    given = [] if given is None else given
    given = [given] if isinstance(given, str) or not np.iterable(given) else given
    pairs = given.items() if isinstance(given, Mapping) else ((None, each) for each in given)
    found: list[tuple[str, list[int]]] = []
    for name, members in pairs:
        members = [members] if isinstance(members, str) or not np.iterable(members) else members
        where = "The groups" if name is None else f"The group {name!r}"
        columns = select_columns(names, {}, members, where)
        labels = (each if isinstance(each, str) else names[int(each)] for each in members)
        found.append((", ".join(labels) if name is None else str(name), columns))
    counts = np.bincount([column for _, each in found for column in each], minlength=len(names))
    if counts.max() > 1:
        raise InputError(f"{names[int(counts.argmax())]!r} is in two groups. Leave it in one.")
    found += [(names[column], [column]) for column in np.flatnonzero(counts == 0).tolist()]
    groups = {name: np.array(each) for name, each in sorted(found, key=lambda pair: min(pair[1]))}
    if len(groups) < len(found):
        raise InputError("A group has the name of an input outside it. Name it otherwise.")
    return groups


def _pooling(posterior: StackedPosterior, layout: Layout, chosen: range) -> np.ndarray:
    """A factor for each output. Within an array they count by variance, and a dict's keys alike."""
    spread = np.zeros(posterior.runs.values.shape[1])
    values = posterior.runs.values[:, chosen]
    weights = posterior.runs.weights
    spread[chosen] = root_mean_square(values - standardising(values, weights).shift, weights)
    spread[spread <= SAME_OUTPUT * np.abs(posterior.runs.values[0])] = 0
    factors = (spread > 0).astype(float)
    if not factors.any():
        raise InputError("The output was the same in every run, so it has no variance to share.")
    for part in parts_of(layout).values():
        factors[part] /= nonzero_or_one(root_mean_square(spread[part, None], np.ones(len(part))))
    return factors


def _departure(values: np.ndarray, weights: np.ndarray, indices: SobolIndices) -> float:
    """The relative difference, beyond chance, of the copula's variance from that of `values`."""
    weights = weights / weights.sum()
    squares = np.square(values - weights @ values).sum(axis=1)
    variance = weights @ squares
    chance = np.hypot(np.linalg.norm(weights * (squares - variance)), indices.variance_error)
    return max(0, abs(indices.variance - variance) - 3 * chance) / max(indices.variance, variance)


def _warnings(
    names: Sequence[str], misfits: np.ndarray, departure: float, unexplained: float
) -> Iterator[str]:
    worst = [names[k] for k in np.argsort(-misfits, kind="stable") if misfits[k] > LARGE_MISFIT]
    if worst:
        yield (
            "The indices assume that the inputs depend on each other as in a Gaussian copula, and "
            f"the samples of {listing(worst)} do not. Their errors are raised. If they encode one "
            "categorical input, make them a group."
        )
    elif departure > LARGE_DEPARTURE:
        yield (
            f"The output's variance is {departure:.0%} off under the assumed Gaussian copula. "
            "The dependence is of another kind, or the tails are heavy. Errors are raised."
        )
    if unexplained > LARGE_UNEXPLAINED:
        yield f"The surrogate leaves {unexplained:.0%} of the variance to no input."


def _own_variance(analysis: Analysis, factors: np.ndarray) -> float:
    """The most that a random model's scatter may have, pooled by these `factors`."""
    if not analysis.stochastic:
        return 0.0
    model, _ = split_variance(analysis.posterior(), analysis.std)
    return float(np.square((model.value + model.error) * factors).sum())


def _copula_draw(analysis: Analysis) -> WeightedPoints:
    count = min(COPULA_SAMPLES, COPULA_CELLS // analysis.dimension)
    drawn = draw(analysis.samples(), count, np.random.default_rng(0))
    return drawn._replace(points=analysis.without_design(drawn.points)).take(drawn.weights > 0)


def sensitivity_of(analysis: Analysis, output: Any, groups: Any) -> tuple[Sensitivity, list[str]]:
    """`Result.sensitivity`, and its warnings."""
    if analysis.dimension > MOST_INPUTS:
        cause = f"There are {analysis.dimension:,} inputs, and indices are found for {MOST_INPUTS}"
        raise InputError(f"{cause} at most. Study the model on fewer columns.")
    inputs = inputs_of(analysis.names, analysis.dimension)
    coordinates = spans(inputs)
    groups = {
        name: np.concatenate([coordinates[place] for place in places])
        for name, places in _groups([each.name for each in inputs], groups).items()
    }
    chosen = entries_named(analysis.layout, output)
    analysis = analysis.off_samples()
    posterior = analysis.posterior()
    factors = _pooling(posterior, analysis.layout, chosen)
    # A few combinations of the fitted entries have the variances of all the pooled outputs.
    root = np.linalg.qr((posterior.skeleton.mixing * factors).T).R.T

    drawn = _copula_draw(analysis)
    some = drawn.take(spread_rows(len(drawn.rows), COMPARED_SAMPLES))
    at_samples = analysis.compiled_mean.entries(analysis.with_design(some.points))
    seen = np.vstack([at_samples, posterior.entry_values()])
    limits = seen.min(axis=0) - np.ptp(seen, axis=0), seen.max(axis=0) + np.ptp(seen, axis=0)

    def outputs(points: np.ndarray) -> np.ndarray:
        # The copula makes a few points unlike any sample, where a fit may run away.
        return analysis.compiled_mean.entries(analysis.with_design(points)).clip(*limits) @ root

    with blas_threads(analysis.dimension):
        copula = Copula(drawn, list(groups.values()))
        indices = sobol_indices(outputs, copula)
        departure = _departure(at_samples @ root, some.weights, indices)
        misfits = copula.misfits(indices.values[1])
    missed = posterior.runs.weights @ np.square(posterior.leave_one_out() * factors).sum(axis=1)
    unexplained = missed / (missed + indices.variance)
    scatter = min(missed, _own_variance(analysis, factors)) / (missed + indices.variance)
    notes = list(_warnings(list(groups), misfits, departure, unexplained - scatter))

    values = np.clip(indices.values, 0, 1) * (1 - unexplained)
    largest = values.max(axis=0)
    chance = drawn.weights @ drawn.weights
    # A random model's scatter is no error of the fit, but for what the runs have not averaged out.
    not_averaged = scatter * (posterior.runs.weights @ posterior.runs.weights)
    misfit = unexplained - scatter + min(scatter, not_averaged * analysis.dimension)
    of_fit = 2 * RESIDUAL_EFFECT * np.sqrt(misfit * largest) + misfit
    of_fit += 2 * STANDARD_ERRORS * np.sqrt(not_averaged * largest)
    of_copula = STANDARD_ERRORS * np.sqrt(chance * largest * (1 - largest))
    of_copula += chance * analysis.dimension
    of_sampling = STANDARD_ERRORS * indices.errors.max(axis=0)
    error = np.linalg.norm([of_sampling, of_fit, of_copula], axis=0)
    error += np.maximum(misfits, departure * np.sqrt(largest)) + posterior.unspanned().max()
    return Sensitivity(tuple(groups), values[0], values[1], values[2], error.clip(max=1)), notes
