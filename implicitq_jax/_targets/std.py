"""The standard deviation of the output."""

import jax
import numpy as np

from .._acquisition.batch import Focus
from .._analysis.analysis import Analysis
from .._analysis.figures import Figures
from .._core import nonzero_or_one
from .._surrogate.protocol import PerPoint, Points, Posterior
from .protocol import Evaluation
from .smooth import OnRule
from .statistic import Statistic, moment_focus

CENTRAL_IMPORTANCE = 0.3  # That of a sample at the mean, beside one a standard deviation from it.


class Std(Statistic):
    """The standard deviation of an output over all the samples. Its arguments are those of `Mean`.

    Examples:
        >>> result = iq.propagate(lambda x: x[0], np.linspace(0, 1, 1001), targets=[iq.Std()])
        >>> print(f"{result.estimate(iq.Std()).value:.3f}")
        0.289
    """

    def __str__(self) -> str:
        return f"std of {self.output_name()}"

    def evaluate(self, analysis: Analysis) -> Evaluation:
        entries, _ = self.selection(analysis.layout)
        value, error, *_ = analysis.std
        return self.evaluation(analysis, Figures(value[entries], error[entries]))

    def smooth(self, outputs: OnRule) -> jax.Array:
        return self.selected(outputs).std()

    def foci(self, analysis: Analysis, urgency: np.ndarray) -> list[Focus]:
        """An error in the output moves the variance in proportion to the deviation there."""
        entries, _ = self.selection(analysis.layout)
        worst = entries[int(urgency.argmax())]
        fit = analysis.posterior()

        def importance(posterior: Posterior, points: Points) -> PerPoint:
            deviations = fit.mean(points, [worst])[:, 0] - analysis.mean.value[worst]
            scores = deviations / nonzero_or_one(analysis.std.value[worst])
            return posterior.error_scale(points) * np.hypot(scores, CENTRAL_IMPORTANCE)

        return [moment_focus(analysis, entries, urgency)._replace(importance=importance)]
