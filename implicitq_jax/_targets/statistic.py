"""What the single statistics share: their output, their tolerance, and how a tail aims the runs."""

import numbers
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._acquisition.batch import Focus, Uncertainty, uncertainties
from .._analysis.analysis import Analysis
from .._analysis.ensemble import Ensemble
from .._analysis.figures import Figures
from .._analysis.screening import Marks
from .._core import InputError, Tolerance, WeightedPoints
from .._runs.entries import entries_named, parts_of
from .._runs.outputs import Layout
from .._surrogate.protocol import PerPoint
from .protocol import ONE_NUMBER, Evaluation, Target
from .smooth import OnRule

ROUNDING = 1e-13  # Relative to the largest value of an output.
MOST_FOCI = 4  # A round serves at most so many figures of one target.


class Selection(NamedTuple):
    """Some `entries` of the flat output, and the `layout` in which a caller sees them."""

    entries: range
    layout: Layout


class Statistic(Target):
    """A statistic of each entry of an `output`, or with None of all."""

    def __init__(
        self,
        *,
        output: str | int | None = None,
        rtol: float | None = None,
        atol: float | None = None,
    ) -> None:
        if isinstance(output, bool) or not isinstance(output, str | numbers.Integral | None):
            remedy = "Give a key of the output, or the name or the place of an entry."
            raise InputError(f"output is {output!r:.60}. {remedy}")
        self.output = int(output) if isinstance(output, numbers.Integral) else output
        checked = Tolerance(0 if rtol is None else rtol, 0 if atol is None else atol)
        self.rtol = None if rtol is None else checked.rtol
        self.atol = None if atol is None else checked.atol

    def arguments(self) -> dict[str, Any]:
        """Those that are not left at their defaults."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def encoded(self) -> Any:
        return {"kind": type(self).__name__} | self.arguments()

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.arguments().items())
        return f"{type(self).__name__}({arguments})"

    def output_name(self) -> str:
        if isinstance(self.output, int):
            return f"output[{self.output}]"
        return self.output or "output"

    def has_tolerance(self) -> bool:
        return self.rtol is not None or self.atol is not None

    def tolerance(self, default: Tolerance) -> Tolerance:
        return Tolerance(self.rtol or 0, self.atol or 0) if self.has_tolerance() else default

    def selection(self, layout: Layout) -> Selection:
        """What the statistic is taken of.

        Raises:
            InputError: If the target does not fit an output of this `layout`.
        """
        entries = entries_named(layout, self.output)
        if self.output is None:
            return Selection(entries, layout)
        shapes = dict(zip(parts_of(layout), (shape for _, shape in layout), strict=True))
        whole_part = isinstance(self.output, str) and self.output in shapes
        return Selection(entries, ((None, shapes[str(self.output)]),) if whole_part else ONE_NUMBER)

    def selected(self, outputs: OnRule) -> OnRule:
        return outputs.take(self.selection(outputs.layout).entries)

    def marks(self, layout: Layout) -> list[Marks]:
        """Where the tail of each selected entry is cut. There are none if it is not of a tail."""
        return []

    def evaluation(self, analysis: Analysis, figures: Figures) -> Evaluation:
        """The evaluation of `figures` that have the units of the output."""
        entries, layout = self.selection(analysis.layout)
        rounding = ROUNDING * np.abs(analysis.values[:, entries]).max(axis=0)
        return Evaluation(layout, Figures(*np.broadcast_arrays(*figures)), rounding)


def by_entry(figures: Iterable[Figures], leading: tuple[int, ...]) -> Figures:
    """The `figures` of each entry side by side, after axes of the shape `leading`."""
    return Figures(*(each.reshape(*leading, -1) for each in Figures.stacked(figures, axis=-1)))


def urgent_places(urgency: np.ndarray) -> Iterator[tuple[int, int]]:
    """The level and the entry of the figures that are furthest from their tolerance.

    If all meet it, the runs check those that are nearest to it.
    """
    table = urgency.reshape(-1, urgency.shape[-1])
    count = np.count_nonzero(table > 1) or table.size
    for place in np.argsort(-table, axis=None, kind="stable")[: min(count, MOST_FOCI)]:
        yield divmod(int(place), table.shape[1])


def moment_focus(analysis: Analysis, entries: Sequence[int], urgency: np.ndarray) -> Focus:
    """The focus on the means of some `entries`."""
    posterior = analysis.posterior()
    errors = np.zeros(analysis.values.shape[1])
    errors[entries] = (urgency + 1e-9) * posterior.skeleton.allowed[entries]
    return Focus(uncertainties(posterior, errors))


def tail_focus(ensemble: Ensemble, candidates: WeightedPoints) -> Focus:
    """The focus on `candidates`, whose weights say how much a standardised error matters."""
    stack = ensemble.fit.stack
    covariance = stack.condition(candidates.points[:0])

    def standardising(_: object, points: np.ndarray) -> PerPoint:
        return (covariance.diagonal(points) + covariance.noise) ** -0.5

    return Focus([Uncertainty(stack)], standardising, candidates)
