"""What a study has found."""

import dataclasses
import textwrap
from typing import Any, NamedTuple

import numpy as np

from ... import _html
from ..._kernels.rule import Rule
from .outputs import flatten, labels

SHOWN = 12
"""Outputs that the printed table has room for."""


class Level(NamedTuple):
    """The estimate from one rule of `size` functions, which took `runs` successful runs."""

    size: int
    runs: int
    mean: Any
    std: Any
    error: Any


class Failure(NamedTuple):
    """A run that gave no value."""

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
        message: Why the study stands where it does.
        runs: The runs on record, failed ones included.
        failed: How many of them failed.
        failures: The `row`, `point` and `reason` of each of those.
        history: The `size`, `runs`, `mean`, `std` and `error` of every level.
        rule: The finest rule whose nodes have all been run.
        values: The outputs at its nodes, for `rule.skewness(values)` and the like.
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

    def _table(self) -> list[list[str]]:
        names = labels(flatten(self.mean)[0])
        mean, std, error, sampling = (
            flatten(part)[1] for part in (self.mean, self.std, self.error, self.sampling_error)
        )
        rows = [["", "mean", "std", "quadrature error", "sampling error"]]
        for k in np.sort(np.argsort(-error, kind="stable")[:SHOWN]):
            figures = f"{mean[k]:.8g}", f"{std[k]:.5g}", f"{error[k]:.1e}", f"{sampling[k]:.1e}"
            rows.append([names[k], *figures])
        return rows

    def _notes(self) -> list[str]:
        error, sampling = flatten(self.error)[1], flatten(self.sampling_error)[1]
        notes = [self.message]
        if len(error) > SHOWN:
            notes.append(f"Shown are the {SHOWN} of {len(error)} outputs with the largest errors.")
        notes.append("The sampling error assumes independent samples.")
        if sampling.any() and (error <= sampling).all():
            notes[-1] += " It is the larger error: more samples would help more than more runs."
        if self.failed:
            notes.append(self._failure_note())
        return notes

    def _failure_note(self) -> str:
        first = self.failures[0]
        return (
            f"{self.failed} of {self.runs} runs failed, and the estimate extrapolates over them. "
            f"The first, at row {first.row}: {first.reason}"
        )

    def _repr_html_(self) -> str:
        return _html.table(self._table(), self._notes())

    def __repr__(self) -> str:
        return "\n".join(
            [format_table(self._table()), *(textwrap.fill(n, 100) for n in self._notes())]
        )


def format_table(rows: list[list[str]]) -> str:
    """Aligned columns: names to the left, figures to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
