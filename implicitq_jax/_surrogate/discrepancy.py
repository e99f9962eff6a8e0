"""The members of a stack that fit only what a cheap model leaves: the discrepancy.

They are stacked with the plain members. So a cheap model counts only as far as it predicts runs.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .checkpoints import Checkpoint
from .link import FittedLink
from .members import Members, Validated
from .protocol import PerPoint, TrainingSet
from .trend import Covariate, Trend, linked


class Discrepancy(NamedTuple):
    """The `members` for what the `trend` leaves of the runs."""

    members: Members
    trend: Trend
    fitted: FittedLink

    @classmethod
    def of(
        cls,
        covariate: Covariate | None,
        plain: Members,
        earlier: Checkpoint,
        latest: Checkpoint,
        runs: TrainingSet,
        outputs: np.ndarray,
    ) -> "Discrepancy | None":
        """That of some `outputs`, if there is a `covariate`, with members like the `plain` ones."""
        if covariate is None:
            return None
        families = latest.discrepancy_for(runs.values, outputs[0])
        earlier_families = earlier.discrepancy_for(runs.values, outputs[0])
        fitted = linked(plain.space, families, runs, outputs, covariate(runs.points, slice(None)))
        members = replace(plain, families=families, earlier=earlier_families)
        return cls(members, Trend(covariate, fitted.link, runs.points), fitted)

    def fit(self, weights: PerPoint) -> list[Validated]:
        """The members, fitted to runs that have these `weights`."""
        runs = TrainingSet(self.trend.points, self.fitted.discrepancy, weights)
        found = self.members.fit(runs).values()
        return [Validated(fit, residuals * self.fitted.inflation) for fit, residuals in found]
