"""What a fit decides: the best design, and the rivals that could still beat it.

The *incumbent* is the best design whose figures meet their limits even with their errors. A *rival*
is the best design under one realisation of the fit's error (Thompson, 1933). A design's *regret* is
the most by which a rival beats it, each in its own realisation.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._samples.designs import with_design
from .._surrogate import StackedPosterior
from .._surrogate.realisations import realised_terms
from .fit import Assessment, JointFit
from .landscape import Landscape
from .search import Iterate, Search, best_of

SPREAD = 32  # So many designs are looked at, and
STARTS = 3  # from so many of them the search starts, besides the latest design.
DISTANT_SEARCHES = 3  # So many rivals are also searched from elsewhere than the incumbent.
PIVOTS = 96
SAME_OPTIMUM = 0.1  # Two optima are one if no coordinate differs by more of its range.
MARGIN = 1.25  # The incumbent allows for so many errors, since runs at it will move its figures.
FLOORS = 2  # Any design allows for so many floors, since a probability moves in steps of one.
CORRECTIONS = 1, 1.5, 2.5  # The margins grow by these factors, until a design meets its limits.


class Rival(NamedTuple):
    """The `best` iterate that was found in the `landscape` of a realisation."""

    best: Iterate
    landscape: Landscape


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

    @functools.cached_property
    def rivals(self) -> list[Rival]:
        """Each is searched from the incumbent, and the most promising ones from elsewhere too."""
        exact = self.landscape.allowing_for(FLOORS * self.anchor.bounded().floor)
        realisations = realised_terms(self.posterior, self.fit.entries, self._pivots(), self._rng)
        distant = [each for each in self._optima if not self._is_near_incumbent(each)]
        others = np.vstack([self._spread, *distant])
        landscapes = list(map(exact.realised, realisations))
        near = [self._search.descend(each, self.incumbent) for each in landscapes]
        starts = [self._promising(each, others)[0] for each in landscapes]
        gaps = [start.merit() - own.merit() for start, own in zip(starts, near, strict=True)]
        for index in np.argsort(gaps)[:DISTANT_SEARCHES]:
            far = self._search.descend(landscapes[index], starts[index].design)
            near[index] = best_of([near[index], far])
        return list(map(Rival, near, landscapes))

    def _is_near_incumbent(self, design: np.ndarray) -> bool:
        ranges = np.ptp(self._spread, axis=0)
        return bool((np.abs(design - self.incumbent) <= SAME_OPTIMUM * ranges).all())

    def regrets(self, design: np.ndarray) -> np.ndarray:
        """By how much each rival beats a `design`. One that is not feasible does not."""
        regrets = np.zeros(len(self.rivals))
        for index, (best, landscape) in enumerate(self.rivals):
            if not best.violation():
                own, other = (landscape(each).values[0] for each in (design, best.design))
                regrets[index] = landscape.objective(own) - landscape.objective(other)
        return regrets

    def objective_range(self) -> float:
        landscape = self.landscape
        return np.ptp([landscape.objective(landscape(each).values[0]) for each in self._spread])

    def none_feasible(self) -> bool:
        """Whether no design meets the limits in any realisation."""
        return all(rival.best.violation() for rival in self.rivals)
