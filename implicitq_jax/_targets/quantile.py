"""Quantiles of the output."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._acquisition.batch import Focus
from .._analysis.analysis import Analysis
from .._analysis.ensemble import misclassification
from .._analysis.screening import Marks
from .._core import InputError
from .._runs.outputs import Layout, unflatten
from .protocol import Estimate, Evaluation, real_numbers
from .smooth import OnRule
from .statistic import Statistic, by_entry, tail_focus, urgent_places


def checked_levels(levels: Any) -> np.ndarray:
    """A caller's quantiles, as an array."""
    array = real_numbers("A quantile", levels)
    outside = array[(array < 0) | (array > 1)]
    if outside.size:
        raise InputError(f"A quantile lies in [0, 1], unlike {outside[0]:g}. For 95%, give 0.95.")
    return array


class Quantile(Statistic):
    """A quantile of an output: NumPy's default for equal weights, and else its `"inverted_cdf"`.

    Args:
        q: A number in [0, 1]. A list of them adds a leading axis.
        output: As for `Mean`, and so are `rtol` and `atol`.

    Examples:
        >>> high = iq.Quantile(0.999)
        >>> result = iq.propagate(np.exp, np.linspace(0, 2, 10_001), targets=[high])
        >>> print(f"{result.estimate(high).value[0]:.2f}")
        7.37
    """

    def __init__(
        self,
        q: Any,
        *,
        output: str | int | None = None,
        rtol: float | None = None,
        atol: float | None = None,
    ) -> None:
        self.q = checked_levels(q).tolist()
        super().__init__(output=output, rtol=rtol, atol=atol)

    def __str__(self) -> str:
        levels = ", ".join(f"{100 * level:g}%" for level in np.ravel(self.q))
        return f"{levels} quantile of {self.output_name()}"

    def marks(self, layout: Layout) -> list[Marks]:
        return [Marks.of(levels=self.q)] * len(self.selection(layout).entries)

    def evaluate(self, analysis: Analysis) -> Evaluation:
        entries, _ = self.selection(analysis.layout)
        tails = analysis.tails(entries, self.marks(analysis.layout))
        found = [each.quantile(np.ravel(self.q)) for each in tails]
        return self.evaluation(analysis, by_entry(found, np.shape(self.q)))

    def smooth(self, outputs: OnRule) -> jax.Array:
        by_level = jnp.array([self.selected(outputs).quantile(q) for q in np.ravel(self.q)])
        return by_level.reshape(*np.shape(self.q), -1)

    def foci(self, analysis: Analysis, urgency: np.ndarray) -> list[Focus]:
        entries, _ = self.selection(analysis.layout)
        found = []
        for level, place in urgent_places(urgency):
            simulation = analysis.simulation(entries[place], Marks.of(levels=self.q))
            if simulation:
                ensemble, limit = simulation.at_level(np.ravel(self.q)[level])
                importance = misclassification(ensemble.mean, ensemble.std, [limit])
                found.append(tail_focus(ensemble, simulation.candidates(ensemble, importance)))
        return found


def by_level(levels: Sequence[float], evaluation: Evaluation) -> dict[float, Estimate]:
    """The `evaluation` of `Quantile(levels)`, as an estimate for each level."""
    layout = evaluation.layout
    values, errors, *_ = evaluation.figures
    return {
        level: Estimate(unflatten(layout, value), unflatten(layout, error))
        for level, value, error in zip(levels, values.copy(), errors.copy(), strict=True)
    }
