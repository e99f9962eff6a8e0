"""Where a random model's runs help the tail of an output most."""

import numpy as np

from .._acquisition.allocation import by_need, neighbours
from .._acquisition.batch import Focus
from .._analysis.analysis import Analysis
from .._analysis.ensemble import chance_beyond
from .._analysis.screening import Marks
from .._analysis.sketch import Sketch
from .._core import in_parts
from .._surrogate.local_scale import LocalScale


def scatter_focus(analysis: Analysis, output: int, marks: Marks) -> Focus:
    """Whether a run passes a limit, which it does with the chance p, scatters by √(p (1 − p))."""
    posterior = analysis.posterior()
    points, values, weights = posterior.runs
    candidates = posterior.space.candidates
    residuals = posterior.leave_one_out(output)[:, None]
    scale = LocalScale(
        posterior.metric, posterior.metric(points), residuals, neighbours(len(points))
    )
    scatter = in_parts(lambda part: scale(part), candidates.points)[:, 0]
    predictions = in_parts(lambda part: posterior.mean(part, [output]), candidates.points)[:, 0]
    quantiles = Sketch(values[:, output], weights).quantile(np.array(marks.levels))
    need = np.zeros(len(predictions))
    for limit in [*marks.limits, *quantiles]:
        chances = chance_beyond(predictions - limit, scatter)
        own = np.sqrt(chances * (1 - chances))
        need += own / (candidates.weights @ own or 1)
    return Focus([], candidates=by_need(candidates, need, predictions))
