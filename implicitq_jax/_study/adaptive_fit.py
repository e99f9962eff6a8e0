"""The fit of an adaptive round, and the form in which a store keeps it."""

import dataclasses
import json
import zlib
from typing import Any

import numpy as np

from .._analysis.noise import worst_residual
from .._core import WeightedPoints
from .._rule import statistics
from .._runs.runs import Runs
from .._spaces import Space
from .._surrogate import StackedPosterior
from .._targets.weighing import Weighed
from .method import Fit
from .rounds import RoundEnd


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class AdaptiveFit(Fit):
    """The fit after the round with this `key`. All but its posterior follows from its `content`."""

    key: bytes
    content: bytes
    tuned: list[Any]  # The hyperparameters that this fit has added to the warm start.
    residual: float  # The leave-one-out residual that matters most, in standard deviations.
    suspects: WeightedPoints  # The samples at which this fit is least credible.
    holdout_error: np.ndarray  # How far the fit before has missed this round's runs.
    compressed: bool  # Whether it was weighed on candidates that stand for a larger set.

    def saved(self) -> dict[bytes, bytes]:
        return {self.key: self.content}

    def with_rule(self, rule: Weighed) -> "AdaptiveFit":
        """This fit as weighed on other samples. Its saved form stays as it is."""
        assert self.posterior is not None
        values = self.posterior.runs.values
        return dataclasses.replace(
            self,
            nodes=rule.nodes,
            space=rule.space,
            mean=statistics.mean(rule.nodes.weights, values),
            std=statistics.std(rule.nodes.weights, values),
            error=rule.error,
            error_of_std=rule.error_of_std,
            suspects=rule.suspects,
            working_set=None,
        )

    @classmethod
    def restored(cls, end: RoundEnd, runs: Runs) -> "AdaptiveFit | None":
        """The fit that was saved for this round, unless it is missing or damaged."""
        try:
            return cls.decoded(runs.fits.get(end.key, b""), end, runs)
        except zlib.error:
            return None

    @classmethod
    def decoded(cls, content: bytes, end: RoundEnd, runs: Runs) -> "AdaptiveFit":
        found = json.loads(zlib.decompress(content))
        rows, points = end.successes
        suspect_rows = np.array(found["suspect rows"], np.int64)
        suspects = np.reshape(found["suspects"], (-1, points.shape[1]))
        return cls.of(
            WeightedPoints(points, np.array(found["weights"]), rows, found["moment error"]),
            runs.values(points),
            size=len(rows),
            space=Space(points.shape[1], found["exact monomials"]),
            error=np.array(found["error"]),
            error_of_std=np.array(found["error of std"]),
            key=end.key,
            content=content,
            tuned=found["tuned"],
            residual=found["residual"],
            suspects=WeightedPoints(suspects, np.zeros(len(suspects)), suspect_rows),
            holdout_error=np.array(found["holdout error"]),
            compressed=found["compressed"],
        )


def encoded(
    posterior: StackedPosterior,
    rule: Weighed,
    holdout_error: np.ndarray,
    known: int,
    compressed: bool,
) -> bytes:
    """The `content` of a fit. The first `known` entries of its warm start are saved already."""
    found = {
        "weights": rule.nodes.weights.tolist(),
        "moment error": float(rule.nodes.residual),
        "exact monomials": rule.space.size,
        "error": rule.error.tolist(),
        "error of std": rule.error_of_std.tolist(),
        "tuned": posterior.warm_start()[known:],
        "residual": worst_residual(posterior, rule.error),
        "suspects": rule.suspects.points.tolist(),
        "suspect rows": rule.suspects.rows.tolist(),
        "holdout error": holdout_error.tolist(),
        "compressed": compressed,
    }
    return zlib.compress(json.dumps(found).encode(), 1)
