"""The objective and the limits along each design variable, with the others held at a design."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._targets.protocol import Target
from .landscape import Landscape
from .variables import DesignSpace, Interval

PLACES = 21  # A profile has about so many values of its variable.


class Profile(NamedTuple):
    """The surrogate's figures at some `values` of the variable of this `name`."""

    name: str
    values: list[Any]
    chosen: int  # The place of the design's own value.
    continuous: bool
    objective: np.ndarray
    bounded: list[np.ndarray]  # For each constraint, its figure that is nearest to the limit.


def _figures(landscape: Landscape, designs: Sequence[np.ndarray]) -> tuple[np.ndarray, list[Any]]:
    heights = np.array([landscape(design).values for design in designs])
    problem = landscape.problem
    bounded = []
    start = 1
    for constraint, size in zip(problem.constraints, landscape.bounded.sizes, strict=True):
        target: Target = constraint.target
        excess = heights[:, start : start + size].max(axis=1)
        linked = target.link(constraint.limit) + (excess if constraint.upper else -excess)
        bounded.append(np.asarray(target.inverse_link(linked)))
        start += size
    return np.array(list(map(landscape.objective, heights[:, 0]))), bounded


def profiles(landscape: Landscape, designs: DesignSpace, design: np.ndarray) -> list[Profile]:
    """One for each variable. The `landscape` must have no margins."""
    found = []
    for place, (variable, span) in enumerate(zip(designs.variables, designs.spans, strict=True)):
        count = max(PLACES, 2 * len(variable.input.labels))
        others = map(variable.at, np.linspace(0, 1, count))
        coordinates = np.unique([design[span], *others], axis=0)
        along = [designs.with_value(design, place, each) for each in coordinates]
        values = list(map(variable.value, coordinates))
        chosen = int((coordinates == design[span]).all(axis=1).argmax())
        continuous = isinstance(variable, Interval)
        name = variable.input.name
        found.append(Profile(name, values, chosen, continuous, *_figures(landscape, along)))
    return found
