"""What a study has found."""

import dataclasses
import enum
import functools
import textwrap
from typing import Any, NamedTuple

import numpy as np

from .._analysis.analysis import Analysis
from .._analysis.prediction import predictions
from .._analysis.sensitivity import Sensitivity, sensitivity_of
from .._analysis.surrogate import Surrogate
from .._core import InputError, PathLike, html_table, text_table, warn
from .._rule import Rule
from .._runs.entries import entry_labels, entry_names
from .._runs.outputs import Axes, flatten
from .._runs.reuse.donor import Donor
from .._targets.aim import checked_target
from .._targets.probability import Probability
from .._targets.protocol import ONE_NUMBER, Estimate, Evaluation, Target
from .._targets.quantile import Quantile

SHOWN_OUTPUTS = 12  # A printed result has rows for so many.


class Status(enum.StrEnum):
    """Why a study stands where it does. A member equals its value, such as `"converged"`.

    Attributes:
        CONVERGED: The error meets the tolerance, and has been confirmed.
        UNFINISHED: Not yet, and a `Study` can ask for more runs.
        BUDGET: `max_runs` allows no finer rule.
        EXHAUSTED: The sizes or the samples have run out, or the limit of 10,000 is reached.
        FAILING_REGION: The model fails in a whole region.
        FAILING_REPLACEMENTS: Most runs have failed for several rounds.
        NO_RULE: No positive polynomial rule exists without the failed samples.
        BROKEN_EXECUTOR: The executor broke, through no sample's fault.
        UNRESOLVED: More runs would not bring a target within its tolerance, because the samples are
            too few, or because runs near its limit have failed.
        INFEASIBLE: `optimize_design` has found no design that meets the limits.
    """

    CONVERGED = enum.auto()
    UNFINISHED = enum.auto()
    BUDGET = enum.auto()
    EXHAUSTED = enum.auto()
    FAILING_REGION = enum.auto()
    FAILING_REPLACEMENTS = enum.auto()
    NO_RULE = enum.auto()
    BROKEN_EXECUTOR = enum.auto()
    UNRESOLVED = enum.auto()
    INFEASIBLE = enum.auto()


class Level(NamedTuple):
    """The estimate from `runs` successful runs. A polynomial rule's `size` counts its functions."""

    size: int
    runs: int
    mean: Any
    std: Any
    error: Any


class Failure(NamedTuple):
    """A run that gave no value: its `row` of the samples or -1, its `point`, and the `reason`."""

    row: int
    point: np.ndarray
    reason: str


class Scatter(NamedTuple):
    """The parts of a random model's `std`, each an `Estimate`. Their squares add up to `var`.

    Attributes:
        model: The model's own scatter at one sample, as a root mean square over the samples.
        inputs: The standard deviation, over the samples, of the model's mean at each.
    """

    model: Estimate
    inputs: Estimate


class Extras(NamedTuple):
    """A result's `analysis`, what it was asked for, the `chains` allowed for, and its `axes`."""

    analysis: Analysis
    quantiles: dict[float, Estimate]
    chains: int
    axes: Axes
    targets: dict[Target, Evaluation]
    donor: Donor  # The runs, for a study that reuses them.


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The statistics of a model over the samples. It prints as a table.

    Attributes:
        mean: The estimate of the model's mean, shaped like its output, as are the next four.
        std: Its standard deviation.
        var: Its variance, which is never negative.
        error: The estimated quadrature error: how far `mean` is from the mean over all samples.
        sampling_error: The standard error of that mean itself. It allows for autocorrelation if
            the samples came as chains.
        converged: Whether the error of every target is tolerated, and runs that the fit had not
            seen have confirmed it. Where the mean is a target, as it is by default, `std` is then
            known to 15%, unless the message says otherwise of an output that hardly varies.
        message: Why the study stands where it does, in words.
        runs: The runs on record, failed ones included.
        failed: How many of them failed.
        failures: The `row`, `point` and `reason` of each of those.
        history: The `size`, `runs`, `mean`, `std` and `error` of every level.
        rule: The rule that gives these statistics. Its weights are positive.
        values: The outputs at its nodes, for `rule.skewness(values)` and the like.
        status: Why the study stands where it does, as a `Status` for programs.
        axes: For labelled or interpolated outputs, a tuple with the labels along each axis of
            `mean`, or None for an axis without any; for a dict, one by key. Otherwise None.
        reused: How many of the `runs` came from `reuse=`.
        scatter: With `stochastic=True`, how much of `std` is due to the `model` itself and how much
            to the `inputs`, as a `Scatter`. Otherwise None, as it is with fewer than six runs.
        low_fidelity_runs: The runs of the `low_fidelity` model, failed ones included. They are not
            among the `runs`.
    """

    mean: Any
    std: Any
    var: Any
    error: Any
    sampling_error: Any
    converged: bool
    message: str
    runs: int
    failed: int
    failures: tuple[Failure, ...]
    history: tuple[Level, ...]
    rule: Rule
    values: Any
    status: Status = Status.UNFINISHED
    _extras: Extras | None = None
    axes: Any = None
    reused: int = 0
    scatter: Scatter | None = None
    low_fidelity_runs: int = 0

    def estimate(self, target: Target) -> Estimate:
        """Any target's value over all the samples, with its error, whether or not it was aimed at.

        Examples:
            >>> result = iq.propagate(lambda x: x[0] ** 2, np.linspace(0, 1, 1001))
            >>> print(f"{result.estimate(iq.Mean() + 2 * iq.Std()).value:.2f}")
            0.93
        """
        extras = extras_of(self)
        known = extras.targets.get(checked_target(target))
        return (known or target.evaluate(extras.analysis)).estimate()

    def quantile(self, q: Any) -> Estimate:
        """Quantiles of the output over all the samples, from the surrogate and what it misses.

        They are NumPy's: its default for equal weights, and `"inverted_cdf"` for others.

        Args:
            q: A number in [0, 1]. A list of them adds a leading axis.

        Examples:
            >>> result = iq.propagate(lambda x: x[0] ** 2, np.linspace(0, 1, 1001))
            >>> result.quantile([0.1, 0.9]).value.round(3).tolist()
            [0.01, 0.81]
        """
        return self.estimate(Quantile(q))

    def probability(self, *, above: Any = None, below: Any = None) -> Estimate:
        """The chance that each output is strictly `above` a limit, `below` one, or between both.

        A limit is a number, an array that broadcasts against the output, or a dict of those. The
        error is at least the weight of one sample, and of three beyond the samples' reach.

        Examples:
            >>> result = iq.propagate(lambda x: x[0] ** 2, np.linspace(0, 1, 1001))
            >>> print(f"{result.probability(above=0.5).value:.2f}")
            0.29
        """
        return self.estimate(Probability(above, below))

    def predict(self, points: Any, *, error: bool = False) -> Any:
        """The surrogate's outputs, with a leading entry per point. It warns of far points.

        Args:
            points: In any form of samples. Named columns are matched by name. A posterior gives
                an xarray with its chains and draws.
            error: Give an `Estimate`, whose error holds at about 95% of the samples.

        Examples:
            >>> result = iq.propagate(lambda x: x[0] ** 2, np.linspace(0, 1, 1001))
            >>> result.predict([0.2, 0.3]).round(3).tolist()
            [0.04, 0.09]
            >>> bool(result.predict(0.2, error=True).error[0] < 1e-3)
            True
        """
        figures = predictions(extras_of(self).analysis, points, error)
        return Estimate(*figures) if error else figures[0]

    @functools.cached_property
    def surrogate(self) -> Surrogate:
        """`predict` as a JAX function of one point.

        Examples:
            >>> result = iq.propagate(lambda x: x[0] ** 2, np.linspace(0, 1, 1001))
            >>> print(f"{jax.grad(result.surrogate)(0.3):.2f}")
            0.60
        """
        return Surrogate(extras_of(self).analysis)

    def sensitivity(self, output: str | int | None = None, groups: Any = None) -> Sensitivity:
        """First-order and total Sobol' indices and Shapley effects. The inputs may be dependent.

        The inputs are taken to depend on each other as in a Gaussian copula. That is checked on the
        samples, with a warning where it fails.

        Args:
            output: A key of the output, or an entry's name or place. By default all are pooled:
                the entries of an array by their variances, and the keys of a dict alike.
            groups: Inputs that count as one: a list of variables such as `["theta"]`, or a dict
                from a name to its columns. Every other column stands alone.

        Examples:
            >>> samples = np.random.default_rng(0).normal(size=(10_000, 2))
            >>> result = iq.propagate(lambda x: x[0] + 2 * x[1], samples, atol=0.01)
            >>> result.sensitivity().shapley.round(1).tolist()
            [0.2, 0.8]
        """
        indices, notes = sensitivity_of(extras_of(self).analysis, output, groups)
        for note in notes:
            warn(note)
        return indices

    def report(self, path: PathLike) -> None:
        """Write the answer, its figures and the failures as one HTML page that needs no network.

        It needs the extra `plot`.

        Examples:
            >>> iq.propagate(lambda x: x[0] ** 2, np.linspace(0, 1, 1001)).report("study.html")
        """
        write_report(self, path)

    def _tables(self) -> tuple[list[list[list[str]]], list[str]]:
        """That of any targets and that of the outputs; and the notes below them."""
        _, quantiles, chains, axes, targets, _ = self._extras or (None, {}, 0, (), {}, None)
        of_targets = [target_rows(targets)] if targets else []
        return [*of_targets, rows_of(self, quantiles, axes)], notes_of(self, chains)

    def _repr_html_(self) -> str:
        (*first, last), notes = self._tables()
        return "".join(map(html_table, first)) + html_table(last, notes)

    def __repr__(self) -> str:
        tables, notes = self._tables()
        text = "\n\n".join(map(text_table, tables))
        return "\n".join([text, *(textwrap.fill(note, 100) for note in notes)])


def extras_of(result: Result) -> Extras:
    """What `result` has beside its public fields."""
    extras = result._extras  # noqa: SLF001
    if extras is None:
        raise InputError("This result has no runs to fit. Get one from propagate or a Study.")
    return extras


def target_rows(targets: dict[Target, Evaluation]) -> list[list[str]]:
    """A header, and a row for each figure of each target, up to those with the largest errors."""
    rows = [["target", "value", "error"]]
    for target, (layout, (values, errors, *_), *_) in targets.items():
        names = entry_names(layout)
        for place in np.sort(np.argsort(-errors, axis=None, kind="stable")[:SHOWN_OUTPUTS]):
            *level, entry = at = np.unravel_index(place, errors.shape)
            which = [names[entry].removeprefix("output")] * (layout != ONE_NUMBER)
            which += [f"number {index + 1}" for index in level]
            title = f"{target} ({', '.join(which)})" if which else str(target)
            rows.append([title, f"{values[at]:.6g}", f"{errors[at]:.1e}"])
    return rows


def rows_of(result: Result, quantiles: dict[float, Estimate], axes: Axes) -> list[list[str]]:
    """A header, and a row for each of the outputs with the largest errors."""
    columns = [
        ("mean", ".8g", result.mean),
        ("std", ".5g", result.std),
        ("quadrature error", ".1e", result.error),
        ("sampling error", ".1e", result.sampling_error),
    ]
    if result.scatter:
        columns.insert(2, ("from inputs", ".3g", result.scatter.inputs.value))
        columns.insert(3, ("own scatter", ".3g", result.scatter.model.value))
    for level, (value, error) in quantiles.items():
        columns += [(f"{100 * level:g}%", ".6g", value), ("error", ".1e", error)]
    layout, errors = flatten(result.error)
    names = entry_names(layout)
    flat = [(form, flatten(figure).values) for _, form, figure in columns]
    shown = np.sort(np.argsort(-errors, kind="stable")[:SHOWN_OUTPUTS])
    titles = {k: f"{names[k]} {entry_labels(layout, axes, k)}".strip() for k in shown}
    rows = [[titles[k], *(f"{values[k]:{form}}" for form, values in flat)] for k in shown]
    return [["", *(title for title, _, _ in columns)], *rows]


def notes_of(result: Result, chains: int) -> list[str]:
    """What is said below those rows. The message comes first."""
    error = flatten(result.error).values
    sampling = flatten(result.sampling_error).values
    notes = [result.message]
    if len(error) > SHOWN_OUTPUTS:
        shown = f"{SHOWN_OUTPUTS} of {len(error)} outputs"
        notes.append(f"Shown are the {shown} with the largest errors.")
    allowance = f"allows for autocorrelation in {chains} chain{'s' * (chains > 1)}"
    notes.append(f"The sampling error {allowance if chains else 'assumes independent samples'}.")
    if sampling.any() and (error <= sampling).all():
        notes[-1] += " It is the larger error: more samples would help more than more runs."
    return [*notes, failure_note(result)] if result.failed else notes


def failure_note(result: Result) -> str:
    """What to say of a result in which some runs failed."""
    first = result.failures[0]
    place = f"row {first.row}" if first.row >= 0 else "a point that is no sample"
    return (
        f"{result.failed} of {result.runs} runs failed, and the estimate extrapolates over them. "
        f"The first, at {place}: {first.reason}"
    )


@functools.singledispatch
def write_report(result: object, path: PathLike) -> None:
    """Write the page of a result's `report`. `_report/` registers how, from a layer above."""
    raise TypeError(f"There is no report for {type(result).__name__}.")
