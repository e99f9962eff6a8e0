"""The objective and the constraints as smooth functions of the design, by the surrogate.

A landscape has *heights*: first the objective, and then each figure's excess over its limit, all on
the scale of their targets' links. A design is feasible if no excess is positive. If failures can be
predicted, their chance is a last figure.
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
from .._rule import statistics
from .._runs.outputs import Layout
from .._surrogate import StackedPosterior
from .._surrogate.sliced import Slice, Term, mean_terms, sliced
from .._targets.protocol import Target
from .._targets.smooth import OnRule
from .._targets.statistic import ROUNDING
from .problem import Problem

LEAST_STD = 1e-5  # In an output's range. It keeps a slope in an output that does not scatter.
MOST_FAILING = 0.25  # A design is avoided if this fraction of its runs is predicted to fail.
NEAR_FAILING = 0.05  # From this fraction on, only a run can show that the model works there.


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
    scales: Float[Array, " outputs"],
) -> tuple[Float[Array, "figures nodes outputs"], Float[Array, " figures"]]:
    def figures(values: Array) -> tuple[Array, Array]:
        outputs = OnRule(layout, entries, values, weights, scales)
        found = jnp.concatenate([target.smooth(outputs).ravel() for target in targets])
        return found, found

    return jax.jacrev(figures, has_aux=True)(values)


class Surface(NamedTuple):
    """Some `entries` of the output at the nodes of a `rule`, for any design."""

    entries: tuple[int, ...]
    rule: WeightedPoints
    nodes: jax.Array  # The rule's points, on the device.
    offset: np.ndarray
    terms: Sequence[Term]
    scales: np.ndarray  # About the standard deviation of each entry, at the designs that matter.

    @classmethod
    def of(
        cls,
        posterior: StackedPosterior,
        entries: tuple[int, ...],
        rule: WeightedPoints,
        design: np.ndarray,
    ) -> "Surface":
        """That of the posterior mean, with the scales at one `design`."""
        nodes = jax.device_put(rule.points)
        terms = mean_terms(posterior, entries)
        values, _ = sliced(terms, len(entries), design, nodes)
        ranges = nonzero_or_one(np.ptp(posterior.runs.values[:, entries], axis=0))
        scales = statistics.std(rule.weights, values) + LEAST_STD * ranges
        return cls(entries, rule, nodes, posterior.skeleton.offset[list(entries)], terms, scales)

    def __call__(self, design: np.ndarray) -> Slice:
        values, slopes = sliced(self.terms, len(self.entries), design, self.nodes)
        return Slice(values + self.offset, slopes)


class BoundedFigures(NamedTuple):
    """For each figure that is bounded: its target, its limit, and 1 or -1 for upper or lower."""

    targets: list[Target]
    limits: np.ndarray
    signs: np.ndarray
    sizes: list[int]  # How many of them each constraint has.

    @classmethod
    def of(cls, problem: Problem, layout: Layout) -> "BoundedFigures":
        sizes = problem.sizes(layout)
        pairs = zip(problem.constraints, sizes, strict=True)
        repeated = [constraint for constraint, size in pairs for _ in range(size)]
        limits = np.array([each.limit for each in repeated])
        signs = np.array([1.0 if each.upper else -1.0 for each in repeated])
        return cls([each.target for each in repeated], limits, signs, sizes)

    def link(self, values: np.ndarray) -> np.ndarray:
        return np.array(
            [each.link(value) for each, value in zip(self.targets, values, strict=True)]
        )

    def excess(self, figures: Figures, errors: float) -> np.ndarray:
        """How far each of the `figures` passes its limit, if it is so many `errors` worse."""
        excess = self.signs * (figures.value - self.limits) + errors * figures.error
        return excess - ROUNDING * np.abs(self.limits)

    def margins(self, errors: np.ndarray) -> np.ndarray:
        """What these `errors` come to on the scale of the links, for figures at their limits.

        On that scale they are taken to be the same at a safer design.
        """
        at_limits = self.link(self.limits)
        either_way = [np.abs(self.link(self.limits + s * errors) - at_limits) for s in (1, -1)]
        return np.nan_to_num(np.minimum(*either_way), posinf=1e3)


@dataclasses.dataclass(frozen=True, eq=False)
class Landscape:
    """That of a `surface`: the posterior mean, or one realisation."""

    problem: Problem
    layout: Layout
    bounded: BoundedFigures
    surface: Surface
    failing: Sequence[Term]  # The chance that a run fails, if it can be predicted.
    bias: np.ndarray | float = 0.0  # What all the samples add to each figure on the rule.
    margins: np.ndarray | float = 0.0  # How far each figure must stay from its limit.

    def _figures(self, design: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The targets' linked figures, and their derivatives by the design and the outputs."""
        surface = self.surface
        values, slopes = surface(design)
        static = self.problem.targets(), self.layout, surface.entries
        found = _figures_and_jacobian(*static, values, surface.rule.weights, surface.scales)
        by_outputs, figures = map(np.asarray, found)
        by_outputs = np.nan_to_num(by_outputs)
        return figures + self.bias, np.tensordot(by_outputs, slopes), by_outputs

    def __call__(self, design: np.ndarray, slopes: bool = False) -> Heights:
        """Without `slopes`, a plain objective is spared its differences, and its gradient is 0."""
        values, gradients, by_outputs = self._figures(design)
        objective = self.problem.objective
        if not isinstance(objective, Target):
            values = np.append(objective(design), values)
            gradients = np.vstack([objective.gradient(design) if slopes else 0 * design, gradients])
        signs = self.bounded.signs
        values[1:] = signs * (values[1:] - self.bounded.link(self.bounded.limits)) + self.margins
        gradients[1:] *= signs[:, None]
        if self.failing:
            chances, of_chances = sliced(self.failing, 1, design, self.surface.nodes)
            weights = self.surface.rule.weights
            values = np.append(values, weights @ chances - MOST_FAILING)
            gradients = np.vstack([gradients, weights @ of_chances[:, 0]])
        return Heights(values, gradients, by_outputs)

    def may_fail(self, design: np.ndarray) -> bool:
        """Whether the design lies near ones at which the model fails."""
        return bool(self.failing) and self(design).values[-1] + MOST_FAILING > NEAR_FAILING

    def objective(self, height: float) -> float:
        """The objective in its own units, from its `height`."""
        objective = self.problem.objective
        return float(objective.inverse_link(height)) if isinstance(objective, Target) else height

    def calibrated(self, design: np.ndarray, objective: float, bounded: np.ndarray) -> "Landscape":
        """This landscape, shifted to have these values at one `design`."""
        linked = self.bounded.link(bounded)
        if isinstance(self.problem.objective, Target):
            linked = np.append(self.problem.objective.link(objective), linked)
        on_rule, _, _ = self._figures(design)
        # A probability of 0 or 1 says nothing of how far off the limit is.
        bias = np.nan_to_num(linked - on_rule, posinf=0, neginf=0)
        return dataclasses.replace(self, bias=self.bias + bias)

    def allowing_for(self, errors: np.ndarray) -> "Landscape":
        """This landscape with margins for these `errors` of the bounded figures."""
        return dataclasses.replace(self, margins=self.bounded.margins(errors))

    def realised(self, terms: Sequence[Term]) -> "Landscape":
        return dataclasses.replace(self, surface=self.surface._replace(terms=terms))
