"""What a search for a design has found."""

import dataclasses
import textwrap
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core import InputError, PathLike, html_table, text_table
from .._core.display import cell_text
from .._runs.reuse.donor import Donor
from .._study.result import Result, Status, write_report
from .._study.reuse import donor_of_answer
from .._targets.protocol import Constraint, Estimate
from .profiles import Profile


class DesignFailure(NamedTuple):
    """A run that gave no value.

    Attributes:
        design: Its design, as the model got it.
        row: Its row of the samples, or -1 for a reused run.
        point: That sample.
        reason: What went wrong.
    """

    design: dict[str, Any]
    row: int
    point: Any
    reason: str


class DesignExtras(NamedTuple):
    """What a `DesignResult` has beside its public fields."""

    objective_name: str
    constraints: tuple[Constraint, ...]
    profiles: list[Profile]
    donor: Donor  # All the runs, for a search that reuses them.


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DesignResult:
    """The design that `optimize_design` has found, and how far it can be trusted.

    It prints as a table.

    Attributes:
        design: The best design, as the model gets it. If none meets the limits, it is the nearest.
        objective: The objective there, as an `Estimate`. A plain function's error is 0.
        constraints: An `Estimate` of each constraint's target there, in their order.
        converged: Whether runs at the design have verified it, it meets every limit even with its
            errors, and neither the objective's error nor the gain from another design exceeds the
            tolerance.
        status: Why the search stands where it does, as a `Status` for programs.
        message: The same in words. It names each limit that the design may break.
        runs: The runs on record at all designs, failed ones included.
        failed: How many of them failed.
        failures: A `DesignFailure` for each of those.
        reused: How many of the `runs` came from `reuse=`.
        result: The `Result` at the design, or None if no run has succeeded there. Its figures come
            from the fit of all the runs, and its `rule`, `values` and `runs` from those there.
    """

    design: dict[str, Any]
    objective: Estimate
    constraints: tuple[Estimate, ...]
    converged: bool
    status: Status
    message: str
    runs: int
    failed: int
    failures: tuple[DesignFailure, ...]
    reused: int
    result: Result | None
    _extras: DesignExtras | None = None

    def report(self, path: PathLike) -> None:
        """Write one HTML page, with the objective and the limits along each design variable.

        The report of the `result` follows. It needs the extra `plot`.

        Examples:
            >>> best = iq.optimize_design(
            ...     lambda design, x: 1 + (design["a"] - x[0]) ** 2, np.linspace(0, 1, 1001),
            ...     bounds={"a": (0, 2)}, objective=iq.Mean(), max_runs=16,
            ... )
            >>> best.report("design.html")
        """
        write_report(self, path)

    def _repr_html_(self) -> str:
        return html_table(design_rows(self)) + html_table(figure_rows(self), notes_of(self))

    def __repr__(self) -> str:
        tables = "\n\n".join(map(text_table, [design_rows(self), figure_rows(self)]))
        return "\n".join([tables, *(textwrap.fill(note, 100) for note in notes_of(self))])


def extras_of(best: DesignResult) -> DesignExtras:
    extras = best._extras  # noqa: SLF001
    if extras is None:
        raise InputError("This result has no runs. Get one from optimize_design.")
    return extras


@donor_of_answer.register
def _donor(best: DesignResult) -> Donor:
    return extras_of(best).donor


def _value_text(value: Any) -> str:
    return cell_text(value) if isinstance(value, float) else str(getattr(value, "__name__", value))


def design_text(design: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {_value_text(value)}" for name, value in design.items())


def design_rows(best: DesignResult) -> list[list[str]]:
    return [["design", "value"], *([name, _value_text(v)] for name, v in best.design.items())]


def _flat(figure: Any) -> np.ndarray:
    return np.concatenate(list(map(np.ravel, jax.tree.leaves(figure))))


def figure_rows(best: DesignResult) -> list[list[str]]:
    """A header, the objective, and of each constraint the figure that is nearest to its limit."""
    extras = extras_of(best)
    value, error = best.objective
    rows = [["", "value", "error", "limit"]]
    rows.append([extras.objective_name, f"{value:.6g}", f"{error:.1e}", "least"])
    for constraint, estimate in zip(extras.constraints, best.constraints, strict=True):
        values, errors = map(_flat, estimate)
        worst = np.argmax(errors + (values if constraint.upper else -values))
        title = f"{constraint.target}{f' (worst of {len(values)})' * (len(values) > 1)}"
        limit = f"{'<=' if constraint.upper else '>='} {constraint.limit:.10g}"
        rows.append([title, f"{values[worst]:.6g}", f"{errors[worst]:.1e}", limit])
    return rows


def notes_of(best: DesignResult) -> list[str]:
    return [best.message, failure_note(best)] if best.failed else [best.message]


def failure_note(best: DesignResult) -> str:
    """What to say of a search in which some runs failed."""
    design, row, _, reason = best.failures[0]
    place = f"{design_text(design):.200}{f' and row {row}' * (row >= 0)}"
    return f"{best.failed} of {best.runs} runs failed. The first, at {place}: {reason}"
