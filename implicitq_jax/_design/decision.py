"""What a fit decides: the best design, and the rivals that could still beat it.

The *incumbent* is the best design whose figures meet their limits even with their errors. A *rival*
is the best design under one realisation of the fit's error (Thompson, 1933). A design's *regret* is
the most by which a rival beats it, each in its own realisation.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._core import nonzero_or_one
from .._samples.designs import with_design
from .._surrogate import StackedPosterior
from .._surrogate.realisations import realised_terms
from .._targets.weighing import SAFETY
from .fit import Assessment, JointFit
from .landscape import Landscape
from .search import Iterate, Search, best_of

SPREAD = 32  # So many designs are looked at, and
STARTS = 3  # from so many of them the search starts, besides the latest design.
DISTANT_SEARCHES = 3  # So many rivals are also searched from elsewhere than the incumbent.
PIVOTS = 96
SAME_OPTIMUM = 0.1  # Two optima are one if no coordinate differs by more of its range.
NEIGHBOURHOOD = 0.25  # The runs show the fit's error within so many ranges of the incumbent.
FLOORS = 2  # Any design allows for so many floors, since a probability moves in steps of one.
MARGIN = 1.25  # The incumbent adds so many times the rest of the error, since runs will move it.
CORRECTIONS = 1, 1.5, 2.5  # The margins grow by these factors, until a design meets its limits.


class Rival(NamedTuple):
    """The `best` iterate that was found in the `landscape` of a realisation."""

    best: Iterate
    landscape: Landscape

    def gain_over(self, design: np.ndarray) -> float:
        """By how much it beats a `design`. One that is not feasible does not."""
        if self.best.violation():
            return 0.0
        own, other = (self.landscape(each).values[0] for each in (self.best.design, design))
        return self.landscape.objective(other) - self.landscape.objective(own)


class Decision:
    """That of a `fit`, whose `posterior` is weighted for the designs of the latest runs."""

    def __init__(
        self,
        fit: JointFit,
        posterior: StackedPosterior,
        latest: np.ndarray,
        verified: bool,
        rng: np.random.Generator,
    ) -> None:
        self.fit = fit
        self.posterior = posterior
        self._rng = rng
        designs = fit.setting.space.designs
        self._latest = latest
        self._verified = verified
        self._rough = rough = fit.landscape(posterior, latest)
        self._spread = designs.latin_hypercube(SPREAD, rng)
        self._search = Search.of(designs, rough, self._spread)
        starts = [latest, *(each.design for each in self._promising(rough, self._spread)[:STARTS])]
        optima = sorted((self._search.descend(rough, each) for each in starts), key=Iterate.rank)
        self._optima = [each.design for each in optima]
        # The anchor is the design that is assessed, and at which the landscape is made exact.
        self.anchor = fit.assess(latest if verified else self._optima[0])
        self.landscape = self._with_margins(self.anchor)

    def _promising(self, landscape: Landscape, designs: np.ndarray) -> list[Iterate]:
        return sorted((self._search.at(landscape, each) for each in designs), key=Iterate.merit)

    def exact_at(self, at: Assessment) -> Landscape:
        """The landscape that agrees with all the samples `at` one design."""
        is_latest = np.array_equal(at.design, self._latest)
        landscape = self._rough if is_latest else self.fit.landscape(self.posterior, at.design)
        return landscape.calibrated(at.design, at.objective().value, at.bounded().value)

    def _with_margins(self, at: Assessment, factor: float = 1.0) -> Landscape:
        _, error, floor, _ = at.bounded()
        return self.exact_at(at).allowing_for(factor * (FLOORS * floor + MARGIN * (error - floor)))

    @functools.cached_property
    def incumbent(self) -> np.ndarray:
        starts = np.unique([self.anchor.design, self._optima[0]], axis=0)
        best = best_of([self._search.descend(self.landscape, each) for each in starts]).design
        if not self.landscape.may_fail(best):
            return best
        space = self.fit.setting.space
        worked = np.unique(space.designs_in(self.fit.successes.points), axis=0)
        allowed = list(filter(space.designs.allows, worked)) or [best]
        return best_of([self._search.at(self.landscape, each) for each in allowed]).design

    def corrected(self) -> Assessment:
        """The incumbent, moved until all the samples bear out that it meets the limits."""
        found = self.fit.assess(self.incumbent)
        for factor in CORRECTIONS:
            if (self.fit.bounded.excess(found.bounded(), errors=1) <= 0).all():
                break
            moved = self._search.descend(self._with_margins(found, factor), found.design)
            if moved.violation():
                break
            found = self.fit.assess(moved.design)
        return found

    def _pivots(self) -> np.ndarray:
        """Nodes that matter, at designs between the incumbent and those of the spread."""
        rule = self.landscape.surface.rule
        influences = np.abs(self.landscape(self.incumbent).by_outputs).sum(axis=2)
        influences /= influences.sum(axis=1, keepdims=True) + 1e-300
        chances = influences.mean(axis=0) + rule.weights / 4
        nodes = rule.points[self._rng.choice(len(chances), PIVOTS, p=chances / chances.sum())]
        far = self._spread[np.arange(PIVOTS) % SPREAD]
        # Two thirds lie at all scales around the incumbent, and the rest anywhere.
        reaches = np.minimum(np.geomspace(0.02, 8, PIVOTS), 1)[:, None]
        return with_design(self.incumbent + reaches * (far - self.incumbent), nodes)

    def _distances(self, designs: np.ndarray) -> np.ndarray:
        """From the incumbent, in each coordinate's range."""
        return np.abs(designs - self.incumbent) / nonzero_or_one(np.ptp(self._spread, axis=0))

    def _rivals(self, far_gain: float) -> list[Rival]:
        """Those of new realisations, whose errors grow to `far_gain` away from the incumbent.

        Each is searched from the incumbent, and the most promising ones from elsewhere too.
        """
        pivots = self._pivots()
        distances = self._distances(self.fit.setting.space.designs_in(pivots))
        nearness = np.exp(-np.mean((distances / NEIGHBOURHOOD) ** 2, axis=1))
        gains = far_gain + (1 - far_gain) * nearness
        realisations = realised_terms(self.posterior, self.fit.entries, pivots, gains, self._rng)
        fitted = self.landscape.allowing_for(FLOORS * self.anchor.bounded().floor)
        landscapes = list(map(fitted.realised, realisations))
        distant = [each for each in self._optima if self._distances(each).max() > SAME_OPTIMUM]
        others = np.vstack([self._spread, *distant])
        found = [self._search.descend(each, self.incumbent) for each in landscapes]
        starts = [self._promising(each, others)[0] for each in landscapes]
        gaps = [start.merit() - own.merit() for start, own in zip(starts, found, strict=True)]
        for index in np.argsort(gaps)[:DISTANT_SEARCHES]:
            far = self._search.descend(landscapes[index], starts[index].design)
            found[index] = best_of([found[index], far])
        return list(map(Rival, found, landscapes))

    @functools.cached_property
    def rivals(self) -> list[Rival]:
        """Once none beats a design that may be returned, more are drawn with larger errors.

        Runs crowd around the incumbent, so the fit learns that valley and is too sure of others.
        """
        rivals = self._rivals(far_gain=1)
        contenders = [self.incumbent, self._latest] if self._verified else [self.incumbent]
        regret = min(max(each.gain_over(design) for each in rivals) for design in contenders)
        if regret <= self.anchor.allowed_regret():
            rivals += self._rivals(far_gain=SAFETY)
        return rivals

    def regrets(self, design: np.ndarray) -> np.ndarray:
        return np.array([each.gain_over(design) for each in self.rivals])

    def objective_range(self) -> float:
        landscape = self.landscape
        return np.ptp([landscape.objective(landscape(each).values[0]) for each in self._spread])

    def none_feasible(self) -> bool:
        """Whether no design meets the limits in any realisation."""
        return all(rival.best.violation() for rival in self.rivals)
