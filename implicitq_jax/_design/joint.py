"""The joint space of designs and samples, over which one surrogate is fitted."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._acquisition.cover import Cover
from .._core import PathLike, WeightedPoints, blas_threads, float64, inputs_of, named
from .._runs.executors.model import Model
from .._runs.reuse.donor import Donor
from .._runs.runs import Runs
from .._runs.views.view import View
from .._samples import Source
from .._samples.designs import JointSource, at_design, with_design
from .._study.models import model_of, point_argument
from .._study.reuse import donors_of
from .._surrogate import InputSpace, Points, candidate_source, input_space
from .._targets.aim import Aim
from .variables import DesignSpace

PAIRED_DESIGNS = 1021  # The samples take turns at so many designs. It is a prime.
RUNS_PER_COORDINATE = 2  # Of a first round.
COUNTED_INPUTS = 10  # Only so many of the samples' inputs count among those coordinates.
FEWEST_FIRST = 12


class JointSpace:
    """The `designs`, the `samples`, and a `source` that pairs each sample with some design."""

    def __init__(self, designs: DesignSpace, samples: Source) -> None:
        self.designs = designs
        self.samples = samples
        samples.log_sums()  # A first pass counts a stream, and finds its chains.
        taken = {each.name for each in designs.inputs}
        inputs = inputs_of(samples.names, samples.dimension)
        if any(each.name in taken for each in inputs):
            inputs = tuple(each._replace(name=f"point.{each.name}") for each in inputs)
        self._paired = designs.latin_hypercube(PAIRED_DESIGNS, np.random.default_rng(0))
        self.source = JointSource(samples, self._designs_of, named([*designs.inputs, *inputs]))

    def _designs_of(self, rows: np.ndarray) -> np.ndarray:
        return self._paired[rows % PAIRED_DESIGNS]

    @functools.cached_property
    def of_samples(self) -> InputSpace:
        return input_space(self.samples)

    @functools.cached_property
    def of_pairs(self) -> InputSpace:
        """Few samples are repeated, so that they meet many designs."""
        candidates = self.of_samples.candidates
        count = max(len(candidates.rows), PAIRED_DESIGNS)
        repeated = candidates.take(np.arange(count) % len(candidates.rows))
        pairs = paired(self._designs_of(np.arange(count)), repeated)
        with float64(), blas_threads(self.source.dimension):
            return InputSpace.of(pairs._replace(weights=pairs.weights / pairs.weights.sum()))

    def donors(self, reuse: Any, store: PathLike | None) -> list[Donor]:
        """A caller's `reuse=`. Its runs have no row, since those count only the pairs."""
        if reuse is None or (isinstance(reuse, list) and not reuse):
            return []
        pairs = self.of_pairs.candidates
        numbered = pairs._replace(rows=np.arange(len(pairs.rows)))
        donors = donors_of(reuse, candidate_source(numbered, self.source.names), store, Aim())
        return [each._replace(runs=[run._replace(row=-1) for run in each.runs]) for each in donors]

    @functools.cached_property
    def cover(self) -> Cover:
        """The rare inputs, which the runs at all the designs meet between them."""
        return Cover(self.of_samples, list(self.samples.frequencies))

    @functools.cached_property
    def single_cover(self) -> Cover:
        """The rare values of single inputs, which the runs at one design meet to verify it."""
        return Cover(self.of_samples, list(self.samples.frequencies), joint=False)

    def first_size(self) -> int:
        """The runs of a first round, if the budget allows."""
        coordinates = self.designs.width + min(self.samples.dimension, COUNTED_INPUTS)
        return max(FEWEST_FIRST, RUNS_PER_COORDINATE * (coordinates + 1))

    def unexplored(self, runs: Runs) -> np.ndarray:
        """Designs beyond all the `runs`, as there are after the bounds have been widened.

        They count if they fill more of a variable's range than a first round could leave out.
        """
        tried = self.designs_in(runs.tried())
        beyond = np.hstack([self._paired < tried.min(axis=0), self._paired > tried.max(axis=0)])
        is_gap = beyond.mean(axis=0) > 1.25 / self.first_size()
        return self._paired[beyond[:, is_gap].any(axis=1)]

    def at(self, design: np.ndarray) -> Source:
        return at_design(design, self.samples)

    def designs_in(self, points: Points) -> np.ndarray:
        return points[..., : self.designs.width]

    def samples_in(self, points: Points) -> Points:
        return points[..., self.designs.width :]

    def is_at(self, design: np.ndarray, points: Points) -> np.ndarray:
        return (self.designs_in(points) == design).all(axis=1)

    def model(
        self, function: Callable[[Any, Any], Any], view: View, as_dict: bool, most: int | None
    ) -> Model:
        """A `function` of a design and a point, or of batches of at `most` so many."""
        of_sample = point_argument(self.samples, as_dict)

        def argument(points: Points) -> tuple[Any, Any]:
            return self.designs.as_dict(self.designs_in(points)), of_sample(self.samples_in(points))

        dimension = self.source.dimension
        return model_of(Unpacking(function), argument, self.samples, view, most, dimension)


@dataclasses.dataclass(frozen=True)
class Unpacking:
    """A function of two arguments as one of a pair. It can be pickled if the `model` can."""

    model: Callable[[Any, Any], Any]

    def __call__(self, pair: tuple[Any, Any]) -> Any:
        return self.model(*pair)


def paired(designs: np.ndarray, samples: WeightedPoints) -> WeightedPoints:
    """The `samples`, each after its design. A single design serves all of them."""
    return samples._replace(points=with_design(designs, samples.points))
