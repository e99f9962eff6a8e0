"""The mean of the output."""

from dataclasses import dataclass

from .._analysis.analysis import Analysis
from .._runs.outputs import unflatten
from .protocol import Estimate, Target


@dataclass(frozen=True)
class Mean(Target):
    """The mean under the study's rule, whichever method has made that."""

    def estimate(self, analysis: Analysis) -> Estimate:
        layout = analysis.layout
        return Estimate(unflatten(layout, analysis.mean), unflatten(layout, analysis.mean_error))
