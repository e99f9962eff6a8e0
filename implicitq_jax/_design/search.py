"""The inner search: the best design of a landscape, near some start.

The continuous variables are moved by sequential quadratic programming. The discrete ones are then
moved by sequential integer linear programming (Loh and Papalambros, 1991): the effect of each
single change is measured, and the best combination is tried. Where no design is feasible, the sum
of the squared excesses is minimised instead.
"""

import contextlib
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from .._core import nonzero_or_one
from .landscape import Landscape
from .variables import DesignSpace

EVALUATIONS = 20  # A descent may take so many,
EVALUATIONS_PER_VARIABLE = 4  # and so many more. On a rough fit, a line search may never end.
FEASIBLE = 1e-11  # A smaller excess, in its units, is rounding.
CLEARANCE = 1e-5  # A descent aims so far inside each limit, since it may end a little outside.
PRECISION = 0.01  # A search ends once it gains less than this fraction of the tolerance.
DISCRETE_STEPS = 12
TRUSTED_STEP = 0.25  # With a discrete step, a continuous variable moves by this much of its range.
PENALTY = 1e3  # Of an excess, in an integer programme.


class TooManyStepsError(Exception):
    """It ends a descent."""


class Iterate(NamedTuple):
    """A `design`, and the `heights` that a landscape has there, in the search's units."""

    design: np.ndarray
    heights: np.ndarray

    def violation(self) -> float:
        excess = self.heights[1:]
        return float(np.linalg.norm(excess[excess > FEASIBLE]))

    def merit(self) -> float:
        """The lower this is, the better a start the point is."""
        return self.heights[0] + 2 * self.violation()

    def rank(self) -> tuple[float, float]:
        """The better of two points has the lesser rank."""
        return self.violation(), self.heights[0]


def best_of(points: Sequence[Iterate]) -> Iterate:
    return min(points, key=Iterate.rank)


class Search:
    """Searches among the `designs`. The `units` of the heights are how far they vary."""

    def __init__(self, designs: DesignSpace, units: np.ndarray, precision: float) -> None:
        self._designs = designs
        self.units = units
        self._precision = precision

    @classmethod
    def of(cls, designs: DesignSpace, landscape: Landscape, spread: np.ndarray) -> "Search":
        """That for landscapes like this one. The designs in `spread` give the units."""
        heights = np.array([landscape(design).values for design in spread])
        lower, upper = np.quantile(heights, [0.1, 0.6], axis=0)
        units = np.where(upper > lower, upper - lower, nonzero_or_one(np.ptp(heights, axis=0)))
        least = heights[:, 0].min()
        change = landscape.objective(least + units[0]) - landscape.objective(least)
        allowed = landscape.problem.objective_tolerance().allowed(landscape.objective(least))
        precision = np.clip(PRECISION * np.nan_to_num(allowed / change), 1e-9, CLEARANCE / 2)
        return cls(designs, units, precision)

    def at(self, landscape: Landscape, design: np.ndarray) -> Iterate:
        return Iterate(design, landscape(design).values / self.units)

    def descend(self, landscape: Landscape, start: np.ndarray) -> Iterate:
        best = self._continuous(landscape, start)
        for _ in range(DISCRETE_STEPS):
            better = self._discrete_step(landscape, best)
            if better is None:
                break
            best = better
        return best

    def _linearised(
        self, landscape: Landscape, design: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The heights, and their derivatives by the fractions."""
        designs = self._designs
        values, gradients, _ = landscape(design, slopes=True)
        by_fractions = gradients[:, designs.continuous] * (designs.high - designs.low)
        # SciPy's SLSQP misreads a gradient whose entries are not adjacent in memory.
        return values / self.units, np.ascontiguousarray(by_fractions / self.units[:, None])

    def _continuous(self, landscape: Landscape, start: np.ndarray) -> Iterate:
        """The best of all the iterates, with the discrete variables of the `start`."""
        designs = self._designs
        tried = [self.at(landscape, start)]
        if not len(designs.continuous):
            return tried[0]

        @functools.lru_cache(4)
        def cached(fractions: bytes) -> tuple[np.ndarray, np.ndarray]:
            design = designs.with_fractions(start, np.frombuffer(fractions))
            values, slopes = self._linearised(landscape, design)
            tried.append(Iterate(design, values))
            return np.append(values[0], values[1:] + CLEARANCE), slopes

        def for_steps(count: int) -> Linearised:
            most = len(tried) + count

            def heights(fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
                if len(tried) > most:
                    raise TooManyStepsError
                return cached(fractions.tobytes())

            return heights

        allowance = EVALUATIONS + EVALUATIONS_PER_VARIABLE * len(designs.continuous)
        with contextlib.suppress(TooManyStepsError):
            _least_objective(for_steps(allowance), designs.fractions(start), self._precision)
        if tried[-1].violation():
            with contextlib.suppress(TooManyStepsError):
                _least_violation(for_steps(allowance // 2), designs.fractions(tried[-1].design))
        return best_of(tried)

    def _discrete_step(self, landscape: Landscape, point: Iterate) -> Iterate | None:
        """A better point, if one is found. A long step that fails is followed by shorter ones."""
        neighbours = self._designs.neighbours(point.design)
        if not neighbours:
            return None
        places = np.array([place for place, _ in neighbours])
        singles = [self.at(landscape, design) for _, design in neighbours]
        effects = np.array([each.heights - point.heights for each in singles]).T
        _, slopes = self._linearised(landscape, point.design)
        fractions = self._designs.fractions(point.design)
        found = [best_of(singles)]
        most = len(set(places))
        while most:
            chosen = _best_changes(point.heights, effects, places, most, slopes, fractions)
            if not len(chosen):
                break
            design = point.design.copy()
            for index in chosen:
                span = self._designs.spans[places[index]]
                design[span] = singles[index].design[span]
            found.append(self._continuous(landscape, design))
            most = 0 if found[-1].rank() < point.rank() else len(chosen) // 2
        best = best_of(found)
        return self._continuous(landscape, best.design) if best.rank() < point.rank() else None


Linearised = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _least_objective(heights: Linearised, start: np.ndarray, precision: float) -> None:
    slack = {
        "type": "ineq",
        "fun": lambda x: -heights(x)[0][1:],
        "jac": lambda x: -heights(x)[1][1:],
    }
    with warnings.catch_warnings():  # SLSQP may step over a bound by a rounding, and says so.
        warnings.simplefilter("ignore", RuntimeWarning)
        scipy.optimize.minimize(
            lambda x: heights(x)[0][0],
            start,
            jac=lambda x: heights(x)[1][0],
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[slack] if len(heights(start)[0]) > 1 else [],
            options={"ftol": precision},
        )


def _least_violation(heights: Linearised, start: np.ndarray) -> None:
    def squares(fractions: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradients = heights(fractions)
        excess = np.maximum(values[1:], 0)
        return excess @ excess / 2, excess @ gradients[1:]

    options = {"ftol": CLEARANCE**3, "gtol": CLEARANCE**3, "maxls": 8}
    bounds = [(0, 1)] * len(start)
    scipy.optimize.minimize(squares, start, jac=True, bounds=bounds, options=options)


def _best_changes(
    heights: np.ndarray,
    effects: np.ndarray,
    places: np.ndarray,
    most: int,
    slopes: np.ndarray,
    fractions: np.ndarray,
) -> np.ndarray:
    """Which single changes to make together, if their `effects` on the `heights` add up.

    The unknowns are whether each change is made, the continuous moves, and the excesses.
    """
    changes = len(places)
    excesses = len(heights) - 1
    model = np.hstack([effects, slopes, -np.eye(1 + excesses)[:, 1:]])
    costs = model[0] + np.append(np.zeros(model.shape[1] - excesses), np.full(excesses, PENALTY))
    # These rows count the changes of each variable, and of all.
    counts = np.vstack([places == np.unique(places)[:, None], np.ones(changes)])
    counts = np.pad(counts, [(0, 0), (0, model.shape[1] - changes)])
    limits = np.concatenate([-heights[1:], np.ones(len(counts) - 1), [most]])
    low = [np.zeros(changes), -np.minimum(fractions, TRUSTED_STEP), np.zeros(excesses)]
    high = [np.ones(changes), np.minimum(1 - fractions, TRUSTED_STEP), np.full(excesses, np.inf)]
    solution = scipy.optimize.milp(
        costs,
        integrality=np.arange(len(costs)) < changes,
        bounds=(np.concatenate(low), np.concatenate(high)),
        constraints=(np.vstack([model[1:], counts]), -np.inf, limits),
        options={"node_limit": 1000},
    ).x
    return np.empty(0, int) if solution is None else np.flatnonzero(solution[:changes] > 0.5)
