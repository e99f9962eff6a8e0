"""What a study has found."""

import dataclasses
import enum
import textwrap
from typing import Any, NamedTuple

import numpy as np

from .._core import html_table, text_table
from .._rule import Rule
from .outputs import entry_names, flatten

SHOWN_OUTPUTS = 12
"""Outputs that the printed table has room for."""


class Status(enum.StrEnum):
    """Why a study stands where it does. A member equals its value, such as `"converged"`.

    Attributes:
        CONVERGED: The error meets the tolerance.
        UNFINISHED: It does not, and a `Study` can ask for more runs.
        BUDGET: `max_runs` allows no finer rule.
        EXHAUSTED: The sizes or the samples have run out, or the limit of 10,000 is reached.
        FAILING_REGION: The model fails in a whole region.
        FAILING_REPLACEMENTS: Most runs have failed for several rounds.
        NO_RULE: No positive polynomial rule exists without the failed samples.
        BROKEN_EXECUTOR: The executor broke, through no sample's fault.
    """

    CONVERGED = enum.auto()
    UNFINISHED = enum.auto()
    BUDGET = enum.auto()
    EXHAUSTED = enum.auto()
    FAILING_REGION = enum.auto()
    FAILING_REPLACEMENTS = enum.auto()
    NO_RULE = enum.auto()
    BROKEN_EXECUTOR = enum.auto()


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


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The statistics of a model over the samples. It prints as a table.

    Attributes:
        mean: The estimate of the model's mean, shaped like its output, as are the next four.
        std: Its standard deviation.
        var: Its variance, which is never negative.
        error: The estimated quadrature error: how far `mean` is from the mean over all samples.
        sampling_error: The standard error of that mean itself, if the samples are independent.
        converged: Whether `error` meets the tolerance in every entry.
        message: Why the study stands where it does, in words.
        runs: The runs on record, failed ones included.
        failed: How many of them failed.
        failures: The `row`, `point` and `reason` of each of those.
        history: The `size`, `runs`, `mean`, `std` and `error` of every level.
        rule: The rule that gives these statistics. Its weights are positive.
        values: The outputs at its nodes, for `rule.skewness(values)` and the like.
        status: Why the study stands where it does, as a `Status` for programs.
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

    def _table(self) -> list[list[str]]:
        names = entry_names(flatten(self.mean).layout)
        parts = self.mean, self.std, self.error, self.sampling_error
        mean, std, error, sampling = (flatten(part).values for part in parts)
        rows = [["", "mean", "std", "quadrature error", "sampling error"]]
        for k in np.sort(np.argsort(-error, kind="stable")[:SHOWN_OUTPUTS]):
            figures = f"{mean[k]:.8g}", f"{std[k]:.5g}", f"{error[k]:.1e}", f"{sampling[k]:.1e}"
            rows.append([names[k], *figures])
        return rows

    def _notes(self) -> list[str]:
        error, sampling = flatten(self.error).values, flatten(self.sampling_error).values
        notes = [self.message]
        if len(error) > SHOWN_OUTPUTS:
            shown = f"{SHOWN_OUTPUTS} of {len(error)} outputs"
            notes.append(f"Shown are the {shown} with the largest errors.")
        notes.append("The sampling error assumes independent samples.")
        if sampling.any() and (error <= sampling).all():
            notes[-1] += " It is the larger error: more samples would help more than more runs."
        if self.failed:
            notes.append(failure_note(self))
        return notes

    def _repr_html_(self) -> str:
        return html_table(self._table(), self._notes())

    def __repr__(self) -> str:
        notes = (textwrap.fill(note, 100) for note in self._notes())
        return "\n".join([text_table(self._table()), *notes])


def failure_note(result: Result) -> str:
    """What to say of a result in which some runs failed."""
    first = result.failures[0]
    return (
        f"{result.failed} of {result.runs} runs failed, and the estimate extrapolates over them. "
        f"The first, at row {first.row}: {first.reason}"
    )
