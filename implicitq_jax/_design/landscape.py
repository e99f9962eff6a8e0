"""The objective and the constraints as smooth functions of the design, by the surrogate.

A landscape has *heights*: first the objective, and then each figure's excess over its limit, all on
the scale of their targets' links. A design is feasible if no excess is positive.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._analysis.figures import Figures
from .._core import WeightedPoints, nonzero_or_one
from .._runs.outputs import Layout
from .._surrogate import StackedPosterior
from .._surrogate.sliced import Slice, Term, mean_terms, sliced
from .._targets.protocol import Target
from .._targets.smooth import OnRule
from .problem import Problem

MOST_FAILING = 0.25  # A design is avoided if this fraction of its runs is predicted to fail.


class Heights(NamedTuple):
    values: Float[np.ndarray, " heights"]
    gradients: Float[np.ndarray, "heights design"]
    by_outputs: Float[np.ndarray, "figures nodes outputs"]  # The derivatives of the targets.


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _figures_and_jacobian(
    targets: tuple[Target, ...],
    layout: Layout,
    entries: tuple[int, ...],
    values: Float[Array, "nodes outputs"],
    weights: Float[Array, " nodes"],
    ranges: Float[Array, " outputs"],
) -> tuple[Float[Array, "figures nodes outputs"], Float[Array, " figures"]]:
    def figures(values: Array) -> tuple[Array, Array]:
        outputs = OnRule(layout, entries, values, weights, ranges)
        found = jnp.concatenate([target.smooth(outputs).ravel() for target in targets])
        return found, found

    return jax.jacrev(figures, has_aux=True)(values)


class Surface:
    """The predictions of some `entries` at the nodes of a `rule`, for any design."""

    def __init__(
        self, posterior: StackedPosterior, entries: tuple[int, ...], rule: WeightedPoints
    ) -> None:
        self.entries = entries
        self.rule = rule
        self.ranges = nonzero_or_one(np.ptp(posterior.runs.values[:, entries], axis=0))
        self._nodes = jax.device_put(rule.points)
        self._offset = posterior.skeleton.offset[list(entries)]
        self._terms = mean_terms(posterior, entries)
        # Each realisation looks at the same few designs first.
        self._mean = functools.lru_cache(256)(self._mean_at)

    def _mean_at(self, design: bytes) -> Slice:
        found = self.of_terms(self._terms, np.frombuffer(design), len(self.entries))
        return found._replace(values=found.values + self._offset)

    def of_terms(self, terms: Sequence[Term], design: np.ndarray, outputs: int) -> Slice:
        return sliced(terms, outputs, design, self._nodes)

    def __call__(self, design: np.ndarray, errors: Sequence[Term]) -> Slice:
        """The predictions, plus a realisation of their `errors`."""
        return self._mean(design.tobytes()).plus(self.of_terms(errors, design, len(self.entries)))


class Bounds(NamedTuple):
    """For each figure that is bounded: its target, its limit, and 1 or -1 for upper or lower."""

    targets: list[Target]
    limits: np.ndarray
    signs: np.ndarray

    @classmethod
    def of(cls, problem: Problem, layout: Layout) -> "Bounds":
        pairs = zip(problem.constraints, problem.sizes(layout), strict=True)
        repeated = [constraint for constraint, size in pairs for _ in range(size)]
        limits = np.array([each.limit for each in repeated])
        signs = np.array([1.0 if each.upper else -1.0 for each in repeated])
        return cls([each.target for each in repeated], limits, signs)

    def link(self, values: np.ndarray) -> np.ndarray:
        return np.array([each.link(value) for each, value in zip(self.targets, values, strict=True)])

    def excess(self, figures: Figures, errors: float) -> np.ndarray:
        """How far each of the `figures` passes its limit, if it is so many `errors` worse."""
        return self.signs * (figures.value - self.limits) + errors * figures.error

    def margins(self, errors: np.ndarray) -> np.ndarray:
        """What these `errors` come to on the scale of the links, for figures at their limits.

        On that scale they are taken to be the same at a safer design.
        """
        at_limits = self.link(self.limits)
        either_way = [np.abs(self.link(self.limits + s * errors) - at_limits) for s in (1, -1)]
        return np.nan_to_num(np.minimum(*either_way), posinf=1e3)


@dataclasses.dataclass(frozen=True, eq=False)
class Landscape:
    """That of the surrogate on a `surface`, or with `errors` that of one realisation."""

    problem: Problem
    layout: Layout
    bounds: Bounds
    surface: Surface
    failing: Sequence[Term]  # The chance that a run fails, if it can be predicted.
    errors: Sequence[Term] = ()
    bias: np.ndarray | float = 0.0  # What all the samples add to each figure on the rule.
    margins: np.ndarray | float = 0.0  # How far each figure must stay from its limit.

    def _figures(self, design: np.ndarray) -> Heights:
        """Those of the targets."""
        surface = self.surface
        values, slopes = surface(design, self.errors)
        static = self.problem.targets(), self.layout, surface.entries
        found = _figures_and_jacobian(*static, values, surface.rule.weights, surface.ranges)
        by_outputs, figures = map(np.asarray, found)
        by_outputs = np.nan_to_num(by_outputs)
        return Heights(figures + self.bias, np.tensordot(by_outputs, slopes), by_outputs)

    def __call__(self, design: np.ndarray) -> Heights:
        values, gradients, by_outputs = self._figures(design)
        objective = self.problem.objective
        if not isinstance(objective, Target):
            values = np.append(objective(design), values)
            gradients = np.vstack([objective.gradient(design), gradients])
        signs = self.bounds.signs
        values[1:] = signs * (values[1:] - self.bounds.link(self.bounds.limits)) + self.margins
        gradients[1:] *= signs[:, None]
        if self.failing:
            chances, slopes = self.surface.of_terms(self.failing, design, 1)
            weights = self.surface.rule.weights
            values = np.append(values, weights @ chances - MOST_FAILING)
            gradients = np.vstack([gradients, weights @ slopes[:, 0]])
        return Heights(values, gradients, by_outputs)

    def objective(self, height: float) -> float:
        """The objective in its own units, from its `height`."""
        objective = self.problem.objective
        return float(objective.inverse_link(height)) if isinstance(objective, Target) else height

    def calibrated(self, design: np.ndarray, objective: float, bounded: np.ndarray) -> "Landscape":
        """This landscape, shifted to have these values at one `design`."""
        linked = self.bounds.link(bounded)
        if isinstance(self.problem.objective, Target):
            linked = np.append(self.problem.objective.link(objective), linked)
        # A probability of 0 or 1 says nothing of how far off the limit is.
        bias = np.nan_to_num(linked - self._figures(design).values, posinf=0, neginf=0)
        return dataclasses.replace(self, bias=self.bias + bias)

    def allowing_for(self, errors: np.ndarray) -> "Landscape":
        """This landscape with margins for these `errors` of the bounded figures."""
        return dataclasses.replace(self, margins=self.bounds.margins(errors))

    def realised(self, errors: Sequence[Term]) -> "Landscape":
        return dataclasses.replace(self, errors=errors)
