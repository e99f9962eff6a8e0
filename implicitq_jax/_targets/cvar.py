"""The conditional value at risk (Rockafellar and Uryasev, 2000), or expected shortfall."""

import jax
import numpy as np

from .._acquisition.batch import Focus
from .._analysis.analysis import Analysis
from .._analysis.ensemble import chance_beyond
from .._analysis.screening import Marks
from .._core import InputError
from .._runs.outputs import Layout
from .protocol import Evaluation, real_numbers
from .smooth import OnRule
from .statistic import Statistic, by_entry, tail_focus, urgent_places


class CVaR(Statistic):
    """The mean of an output beyond a quantile. `CVaR(0.99)` is the mean of its highest 1%.

    Args:
        level: That of the quantile, between 0 and 1.
        lower: Take the lower tail. For the lowest 1%, the level may be 0.01 or 0.99.
        output: As for `Mean`, and so are `rtol` and `atol`.

    Examples:
        >>> worst = iq.CVaR(0.9)
        >>> result = iq.propagate(lambda x: x[0], np.linspace(0, 1, 1001), targets=[worst])
        >>> print(f"{result.estimate(worst).value:.2f}")
        0.95
    """

    def __init__(
        self,
        level: float,
        lower: bool = False,
        *,
        output: str | int | None = None,
        rtol: float | None = None,
        atol: float | None = None,
    ) -> None:
        checked = real_numbers("The level of a CVaR", level)
        if checked.ndim or not 0 < checked < 1:
            cause = f"The level of a CVaR is one number between 0 and 1, unlike {level!r:.60}."
            raise InputError(f"{cause} For the worst 1%, give 0.99.")
        if not isinstance(lower, bool | np.bool_):
            raise InputError(f"lower must be True or False, not {lower!r:.60}.")
        self.level = float(checked)
        self.lower = bool(lower)
        super().__init__(output=output, rtol=rtol, atol=atol)

    def quantile_level(self) -> float:
        return min(self.level, 1 - self.level) if self.lower else self.level

    def __str__(self) -> str:
        side = "lowest" if self.lower else "highest"
        weight = self.quantile_level() if self.lower else 1 - self.level
        return f"mean of the {side} {100 * weight:.6g}% of {self.output_name()}"

    def marks(self, layout: Layout) -> list[Marks]:
        return [Marks.of(levels=self.quantile_level())] * len(self.selection(layout).entries)

    def evaluate(self, analysis: Analysis) -> Evaluation:
        entries, _ = self.selection(analysis.layout)
        tails = analysis.tails(entries, self.marks(analysis.layout))
        found = [each.tail_mean(self.quantile_level(), self.lower) for each in tails]
        return self.evaluation(analysis, by_entry(found, ()))

    def smooth(self, outputs: OnRule) -> jax.Array:
        level = self.quantile_level()
        return self.selected(outputs).mean_between(*((0, level) if self.lower else (level, 1)))

    def foci(self, analysis: Analysis, urgency: np.ndarray) -> list[Focus]:
        """An error counts by its size, wherever the output may lie in the tail."""
        entries, _ = self.selection(analysis.layout)
        found = []
        for _, place in urgent_places(urgency):
            simulation = analysis.simulation(entries[place], self.marks(analysis.layout)[place])
            if simulation:
                ensemble, limit = simulation.at_level(self.quantile_level())
                margins = limit - ensemble.mean if self.lower else ensemble.mean - limit
                importance = ensemble.std * chance_beyond(margins, ensemble.std)
                found.append(tail_focus(ensemble, simulation.candidates(ensemble, importance)))
        return found
