"""A caller's `objective=` and `constraints=`."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._analysis.figures import UNSEEN_EVENTS
from .._core import InputError, Tolerance
from .._runs.executors.model import reason_for
from .._runs.outputs import Layout
from .._targets.aim import Aim, checked_target
from .._targets.probability import Probability
from .._targets.protocol import Constraint, Target
from .._targets.smooth import OnRule
from .variables import DesignSpace

MOST_FIGURES = 32  # That the constraints may bound in all.
DIFFERENCE = 1e-5  # The step of a plain objective's central differences, in a variable's range.
EXAMPLE = "iq.Probability(above=350) <= 1e-3"


def checked_constraints(given: Any) -> tuple[Constraint, ...]:
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    for each in listed:
        if not isinstance(each, Constraint):
            raise InputError(f"{each!r:.80} is not a constraint. Bound a target, as in {EXAMPLE}.")
        checked_target(each.target)
    return tuple(listed)


def check_resolution(constraint: Constraint, effective_size: float) -> None:
    """Refuse a probability's limit that these samples could never show to hold."""
    target, limit = constraint.target, constraint.limit
    terms = target.as_sum().terms
    if len(terms) != 1 or not isinstance(terms[0][1], Probability) or not terms[0][0]:
        return
    log_odds = target.link(limit) * (1 if constraint.upper else -1)
    room = (1 + math.tanh(log_odds / 2)) / 2
    if room in (0, 1):
        cause = f"The constraint that the {constraint} has no probability between 0 and 1."
        raise InputError(f"{cause} For 1%, give 0.01. For the worst sample, bound iq.Quantile(1).")
    if room * effective_size <= UNSEEN_EVENTS:
        raise InputError(
            f"{effective_size:,.0f} samples cannot show that the {constraint}. That needs about "
            f"{100 / room:,.0f}. To bound the worst sample, bound iq.Quantile(1)."
        )


class PlainObjective(NamedTuple):
    """A caller's `function` of the design. It gets only designs that the bounds allow."""

    function: Callable[[dict[str, Any]], Any]
    designs: DesignSpace

    def __call__(self, design: np.ndarray) -> float:
        given = self.designs.as_dict(design)
        try:
            value = float(np.asarray(self.function(dict(given)), float).item())
        except Exception as error:
            remedy = "It must give one number for every design within the bounds, as a dict."
            raise InputError(
                f"The objective fails at {given!r:.200}: {reason_for(error).rstrip('.')}. {remedy}"
            ) from error
        if not math.isfinite(value):
            raise InputError(f"The objective is {value} at {given!r:.200}. Narrow the bounds.")
        return value

    def gradient(self, design: np.ndarray) -> np.ndarray:
        gradient = np.zeros(len(design))
        designs = self.designs
        for column, low, high in zip(designs.continuous, designs.low, designs.high, strict=True):
            before, after = np.array([design, design])
            before[column] = max(low, design[column] - DIFFERENCE * (high - low))
            after[column] = min(high, design[column] + DIFFERENCE * (high - low))
            gradient[column] = (self(after) - self(before)) / (after[column] - before[column])
        return gradient


def _ends(count: int) -> np.ndarray:
    """The fractions of the centre, of two opposite corners, and of each variable's two ends."""
    steps = np.vstack([np.zeros(count), np.ones(count), np.eye(count)]) / 2
    return np.vstack([0.5 - steps, 0.5 + steps[1:]])


class Problem(NamedTuple):
    """Minimise the `objective` to a `tolerance`, under the `constraints`."""

    objective: Target | PlainObjective
    constraints: tuple[Constraint, ...]
    tolerance: Tolerance

    @classmethod
    def of(
        cls, objective: Any, constraints: Any, tolerance: Tolerance, designs: DesignSpace
    ) -> "Problem":
        constraints = checked_constraints(constraints)
        if not callable(objective):
            return cls(checked_target(objective), constraints, tolerance)
        if isinstance(objective, type):
            raise InputError(f"The objective is a class. Give {objective.__name__}(...).")
        if not constraints:
            cause = "The objective is a plain function and there are no constraints"
            raise InputError(f"{cause}, so the model has no say. Add one, such as {EXAMPLE}.")
        plain = PlainObjective(objective, designs)
        for fractions in _ends(len(designs.variables)):
            plain(designs.at(fractions))
        return cls(plain, constraints, tolerance)

    def targets(self) -> tuple[Target, ...]:
        """The objective, if it is a target, and then that of each constraint."""
        bounded = tuple(each.target for each in self.constraints)
        return (self.objective, *bounded) if isinstance(self.objective, Target) else bounded

    def objective_tolerance(self) -> Tolerance:
        """A target may have one of its own."""
        objective = self.objective
        return (
            objective.tolerance(self.tolerance) if isinstance(objective, Target) else self.tolerance
        )

    def aim(self) -> Aim:
        return Aim(tuple(dict.fromkeys(self.targets())))

    def entries(self, layout: Layout) -> tuple[int, ...]:
        """Those of the output that the targets are taken of."""
        selections = (each.selection(layout).entries for each in self.aim().statistics())
        return tuple(sorted({entry for entries in selections for entry in entries}))

    def sizes(self, layout: Layout) -> list[int]:
        """How many figures each constraint bounds, for an output of this `layout`."""
        entries = self.entries(layout)
        if isinstance(self.objective, Target):
            count = _figure_count(self.objective, layout, entries)
            if count > 1:
                cause = f"The objective, the {self.objective}, has {count} figures."
                raise InputError(f"{cause} Make it one number, by naming an output=.")
        sizes = [_figure_count(each.target, layout, entries) for each in self.constraints]
        if sum(sizes) > MOST_FIGURES:
            raise InputError(
                f"The constraints bound {sum(sizes):,} figures, and the limit is {MOST_FIGURES}. "
                "Name an output=, or let the model also return the worst entry of its field."
            )
        return sizes


def _figure_count(target: Target, layout: Layout, entries: Sequence[int]) -> int:
    def figures(values: jax.Array) -> jax.Array:
        return target.smooth(OnRule(layout, entries, values, values[:, 0], values[0]))

    try:
        return jax.eval_shape(figures, np.ones((2, len(entries)))).size
    except (TypeError, ValueError) as error:
        cause = f"The terms of {target} differ in their shapes."
        raise InputError(f"{cause} Give each an output= of the same shape.") from error
