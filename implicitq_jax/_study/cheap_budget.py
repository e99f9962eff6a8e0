"""Splitting a budget between a model and a cheap version that costs c of its runs.

With n costly runs and m further cheap ones, the mean has a variance of about σ² / n + τ² / m. Here
σ is what the fit misses where the cheap model has run, and τ is what the cheap model's own fit
misses. At a given cost that is least for m / n = τ / (σ √c), as in multifidelity Monte Carlo
(Peherstorfer, Willcox and Gunzburger, 2016). Each costly run has a cheap one at its point too.
"""

import bisect
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._spaces import MAX_FUNCTIONS
from .._surrogate import StackedPosterior

TRIAL_FRACTION = 0.2  # The largest fraction of the budget that goes to the cheap model.
PROVEN_FRACTION = 0.5  # That fraction for a cheap model that has proven itself.
PROVEN_GAIN = 2.0  # It has proven itself once it promises so many times less error.
FEWEST_PER_RUN = 3  # With fewer cheap runs for each costly one, no gain could show.


class Outlook(NamedTuple):
    """The best `ratio` m / n, and the factor by which the error would fall with it."""

    ratio: float  # It is 0 for a cheap model that does not pay.
    gain: float
    fewest_per_run: int = 0  # So many cheap runs go with each costly one, if the budget allows.

    @classmethod
    def of(cls, posterior: StackedPosterior, error: np.ndarray, cost: float) -> "Outlook":
        """That for the entry whose `error` is furthest from its tolerance."""
        if not (posterior.covariate and posterior.groups):
            return UNTRIED
        stack, place = posterior.stack_of_worst(error)
        assert stack.comparison is not None and stack.trend is not None
        plain = stack.comparison.plain[place]
        sigma = stack.comparison.with_trend[place]
        tau = stack.trend.misses.std[place]
        with np.errstate(all="ignore"):
            ratio = np.nan_to_num(tau / (sigma * np.sqrt(cost)), posinf=np.inf)
            gain = np.nan_to_num(plain / (sigma * np.sqrt(1 + cost) + tau * np.sqrt(cost)))
        return cls(float(ratio), float(gain)) if gain > 1 else cls(0.0, float(gain))


UNTRIED = Outlook(math.inf, gain=1.0, fewest_per_run=FEWEST_PER_RUN)


@dataclass(frozen=True)
class Split:
    """How a `budget` is split, after some costly and cheap runs have been made."""

    budget: float
    cost: float
    outlook: Outlook
    costly_made: int
    cheap_made: int
    drawn: int  # The size of the random draw so far.
    most_drawn: int

    def _fraction(self) -> float:
        return PROVEN_FRACTION if self.outlook.gain > PROVEN_GAIN else TRIAL_FRACTION

    def _wanted(self, costly: int) -> float:
        """The cheap runs that go with so many `costly` ones."""
        drawn = max(self.drawn, min(self.outlook.ratio * costly, self.most_drawn))
        fraction = self._fraction()
        # A study may stop at any round, so the fraction also holds of what has been spent by then.
        by_spending = fraction / (1 - fraction) * costly / self.cost
        by_spending = max(by_spending, self.outlook.fewest_per_run * costly)
        by_budget = fraction * self.budget / self.cost
        return max(self.cheap_made, min(costly + drawn, by_spending, by_budget))

    def most_costly(self) -> int:
        """The costly runs at the end. One more is made even without its pair."""
        counts = range(self.costly_made + 1, int(min(self.budget, MAX_FUNCTIONS)) + 1)
        fitting = bisect.bisect(counts, self.budget, key=lambda n: n + self.cost * self._wanted(n))
        room = self.budget - self.costly_made - self.cost * self.cheap_made
        return self.costly_made + max(fitting, int(room >= 1))

    def cheap(self, costly: int) -> int:
        """The cheap runs that there are to be at the end of a round that leads to so many."""
        left = (self.budget - costly) / self.cost
        wanted = self._wanted(costly)
        if costly == self.most_costly() and self.outlook.ratio:  # Less than one costly run is left.
            most = min(self._fraction() * self.budget / self.cost, costly + self.most_drawn)
            wanted = max(wanted, most)
        return int(min(wanted, left) + 1e-9)
