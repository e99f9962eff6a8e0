"""The mean of the output."""

import jax
import numpy as np

from .._acquisition.batch import Focus
from .._analysis.analysis import Analysis
from .._analysis.figures import Figures
from .protocol import Evaluation
from .smooth import OnRule
from .statistic import Statistic, moment_focus


class Mean(Statistic):
    """The mean of an output over all the samples. It is what a study is aimed at by default.

    Args:
        output: A key of the output, or an entry's name or place. The default is every entry.
        rtol: With this or `atol`, the target has a tolerance of its own in place of the study's.
        atol: The error must be at most `max(atol, rtol * abs(value))`.

    Examples:
        >>> result = iq.propagate(lambda x: {"a": x[0], "b": 2 * x[0]}, np.linspace(0, 1, 1001))
        >>> print(f"{result.estimate(iq.Mean(output='b')).value:.3f}")
        1.000
    """

    def __str__(self) -> str:
        return f"mean of {self.output_name()}"

    def evaluate(self, analysis: Analysis) -> Evaluation:
        entries, _ = self.selection(analysis.layout)
        value, error, *_ = analysis.mean
        return self.evaluation(analysis, Figures(value[entries], error[entries]))

    def smooth(self, outputs: OnRule) -> jax.Array:
        return self.selected(outputs).mean()

    def foci(self, analysis: Analysis, urgency: np.ndarray) -> list[Focus]:
        return [moment_focus(analysis, self.selection(analysis.layout).entries, urgency)]
