"""A caller's `bounds=`: the design variables, and their coordinates in a joint point."""

import bisect
import numbers
from collections.abc import Iterator, Mapping, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._core import Input, InputError
from .._core.schema import EXACT_INTEGERS, spans

MOST_VARIABLES = 50
MOST_LABELS = 50  # Of one variable. Each is a coordinate, and needs runs of its own.
STEPS = (-16, -4, -1, 1, 4, 16)  # From one of some numbers, a search tries those so many away.
FORMS = "Give (low, high) for an interval, a range for integers, or a list of choices."


class Variable(Protocol):
    """One entry of a design. Its coordinates are those of its `input`."""

    @property
    def input(self) -> Input: ...

    def at(self, fraction: float) -> np.ndarray:
        """The coordinates of the value at this `fraction` of all that it may take."""

    def value(self, coordinates: np.ndarray) -> Any:
        """What the model gets."""

    def allows(self, coordinates: np.ndarray) -> bool: ...

    def alternatives(self, coordinates: np.ndarray) -> list[np.ndarray]:
        """The coordinates of some other values, if the variable is discrete."""
        return []


@dataclass(frozen=True)
class Interval(Variable):
    name: str
    low: float
    high: float

    @property
    def input(self) -> Input:
        return Input(self.name)

    def at(self, fraction: float) -> np.ndarray:
        return np.clip([self.low + fraction * (self.high - self.low)], self.low, self.high)

    def value(self, coordinates: np.ndarray) -> float:
        return coordinates.item()

    def allows(self, coordinates: np.ndarray) -> bool:
        return self.low <= coordinates.item() <= self.high


@dataclass(frozen=True)
class Numbers(Variable):
    """One of some rising numbers. The fit takes it for a point of an interval."""

    name: str
    choices: Sequence[Any]

    @property
    def input(self) -> Input:
        whole = isinstance(self.choices, range) or all(isinstance(c, int) for c in self.choices)
        return Input(self.name, "i" if whole else "f")

    def _at_place(self, place: int) -> np.ndarray:
        return np.array([self.choices[min(max(place, 0), len(self.choices) - 1)]], float)

    def _place(self, coordinates: np.ndarray) -> int:
        return min(bisect.bisect_left(self.choices, coordinates.item()), len(self.choices) - 1)

    def at(self, fraction: float) -> np.ndarray:
        return self._at_place(int(fraction * len(self.choices)))

    def value(self, coordinates: np.ndarray) -> Any:
        return self.choices[self._place(coordinates)]

    def allows(self, coordinates: np.ndarray) -> bool:
        return self.value(coordinates) == coordinates.item()

    def alternatives(self, coordinates: np.ndarray) -> list[np.ndarray]:
        place = self._place(coordinates)
        far = len(self.choices) // 16  # A long range needs long steps too.
        steps = [*STEPS, *(step for step in (-far, far) if far > max(STEPS))]
        others = {self._at_place(place + step).item() for step in steps} - {coordinates.item()}
        return [np.array([each]) for each in sorted(others)]


@dataclass(frozen=True)
class Labels(Variable):
    """One of some things that have no order, by their labels. It is one-hot encoded."""

    name: str
    choices: Mapping[str, Any]

    @property
    def input(self) -> Input:
        return Input(self.name, labels=tuple(self.choices))

    def at(self, fraction: float) -> np.ndarray:
        count = len(self.choices)
        return np.eye(count)[min(int(fraction * count), count - 1)]

    def value(self, coordinates: np.ndarray) -> Any:
        return list(self.choices.values())[coordinates.argmax()]

    def allows(self, coordinates: np.ndarray) -> bool:
        return True

    def alternatives(self, coordinates: np.ndarray) -> list[np.ndarray]:
        return list(np.eye(len(self.choices))[coordinates == 0])


def _is_number(given: Any) -> bool:
    return isinstance(given, numbers.Real) and not isinstance(given, bool)


def _labels(name: str, choices: list[Any]) -> Labels:
    """A store knows a choice by its text, so that must be the same in every process."""
    by_label = {str(getattr(each, "__name__", each)): each for each in choices}
    if len(by_label) < len(choices) or any(" at 0x" in label for label in by_label):
        cause = f"The choices of {name!r} cannot be told apart by their text."
        raise InputError(f"{cause} Give distinct names, and look the things up in the model.")
    if len(by_label) > MOST_LABELS:
        raise InputError(f"{name!r} has {len(by_label)} choices. Give at most {MOST_LABELS}.")
    return Labels(name, dict(sorted(by_label.items())))


def _check_numbers(name: str, values: Sequence[Any]) -> None:
    for each in values:
        if not abs(each) < (EXACT_INTEGERS if isinstance(each, int) else np.inf):
            cause = f"The bounds of {name!r} have {each!r:.40}."
            raise InputError(f"{cause} Give finite numbers, and integers below 2^53.")


def _variable(name: Any, given: Any) -> Variable:
    if not (isinstance(name, str) and name):
        raise InputError(f"A design variable is called {name!r:.40}. Name each with a text.")
    where = f"The bounds of {name!r} are {given!r:.60}"
    given = given.tolist() if np.ndim(getattr(given, "shape", 0)) == 1 else given
    if not isinstance(given, tuple | list | range | AbstractSet) or not given:
        raise InputError(f"{where}. {FORMS}")
    if isinstance(given, range):
        _check_numbers(name, [given[0], given[-1]])
        return Numbers(name, given if given.step > 0 else given[::-1])
    choices = [each.item() if isinstance(each, np.generic) else each for each in given]
    is_pair = len(choices) == 2 and not isinstance(given, AbstractSet)
    if not all(map(_is_number, choices)):
        if is_pair and any(map(_is_number, choices)):
            raise InputError(f"{where}. Give two finite numbers, or a set of two choices.")
        return _labels(name, choices)
    _check_numbers(name, choices)
    if isinstance(given, tuple) and not is_pair:
        raise InputError(f"{where}, which is no pair. {FORMS}")
    if not is_pair:
        return Numbers(name, sorted(set(choices)))
    low, high = choices
    if isinstance(given, list):
        remedy = f"Write ({low}, {high}) for an interval, or {{{low}, {high}}} for two choices."
        raise InputError(f"{where}, which may mean two things. {remedy}")
    if low > high:
        raise InputError(f"{where}, and the lower one exceeds the upper one. Give (low, high).")
    return Interval(name, float(low), float(high))


class DesignSpace:
    """All the designs. A design is the coordinates of its `variables`, side by side."""

    def __init__(self, bounds: Any) -> None:
        if not (isinstance(bounds, Mapping) and bounds):
            example = '{"width": (1, 4), "ribs": range(2, 9), "material": ["steel", "oak"]}'
            raise InputError(f"bounds is {bounds!r:.60}. Give a dict, such as {example}.")
        if len(bounds) > MOST_VARIABLES:
            cause = f"There are {len(bounds)} design variables, and the limit is {MOST_VARIABLES}."
            raise InputError(f"{cause} Fix some of them in the model.")
        self.variables = [_variable(*each) for each in bounds.items()]
        self.inputs = [each.input for each in self.variables]
        self.spans = [slice(span.start, span.stop) for span in spans(self.inputs)]
        self.width = self.spans[-1].stop
        intervals = {
            span.start: each
            for each, span in zip(self.variables, self.spans, strict=True)
            if isinstance(each, Interval) and each.low < each.high
        }
        self.continuous = np.array(list(intervals), int)  # Their coordinates.
        self.low = np.array([each.low for each in intervals.values()])
        self.high = np.array([each.high for each in intervals.values()])

    def _parts(self, design: np.ndarray) -> Iterator[tuple[Variable, np.ndarray]]:
        return zip(self.variables, (design[span] for span in self.spans), strict=True)

    def at(self, fractions: Sequence[float] | np.ndarray) -> np.ndarray:
        """The design that has each variable at this fraction of its values."""
        pairs = zip(self.variables, fractions, strict=True)
        return np.concatenate([variable.at(fraction) for variable, fraction in pairs])

    def centre(self) -> np.ndarray:
        return self.at([0.5] * len(self.variables))

    def latin_hypercube(self, count: int, rng: np.random.Generator) -> np.ndarray:
        strata = np.array([rng.permutation(count) for _ in self.variables]).T
        fractions = (strata + rng.random(strata.shape)) / count
        return np.reshape(list(map(self.at, fractions)), (count, self.width))

    def near(self, design: np.ndarray, distance: float, rng: np.random.Generator) -> np.ndarray:
        """A random design whose continuous variables lie about so many ranges from these."""
        steps = distance * rng.normal(size=len(self.continuous))
        reflected = 1 - np.abs(1 - np.abs(self.fractions(design) + steps))
        return self.with_fractions(design, reflected)

    def fractions(self, design: np.ndarray) -> np.ndarray:
        """Where the continuous variables lie in their ranges."""
        return (design[self.continuous] - self.low) / (self.high - self.low)

    def with_fractions(self, design: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        moved = design.copy()
        # At a fraction of 0 or 1, or within rounding of one, this gives the bound itself.
        fractions = np.where(np.abs(fractions - 0.5) > 0.5 - 1e-10, fractions.round(), fractions)
        between = (1 - fractions) * self.low + fractions * self.high
        moved[self.continuous] = np.clip(np.nan_to_num(between), self.low, self.high)
        return moved

    def with_value(self, design: np.ndarray, place: int, coordinates: np.ndarray) -> np.ndarray:
        """`design` with other `coordinates` for the variable at this `place`."""
        changed = design.copy()
        changed[self.spans[place]] = coordinates
        return changed

    def neighbours(self, design: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Designs that differ in one discrete variable, each after the place of that variable."""
        return [
            (place, self.with_value(design, place, other))
            for place, (variable, coordinates) in enumerate(self._parts(design))
            for other in variable.alternatives(coordinates)
        ]

    def allows(self, design: np.ndarray) -> bool:
        return all(variable.allows(coordinates) for variable, coordinates in self._parts(design))

    def as_dict(self, designs: np.ndarray) -> dict[str, Any]:
        """One design as a model gets it. Several have an array for each variable."""
        if designs.ndim == 1:
            return {each.input.name: each.value(own) for each, own in self._parts(designs)}
        rows = list(map(self.as_dict, designs))
        return {
            name: np.fromiter((row[name] for row in rows), object if labels else _TYPES[kind])
            for name, kind, labels in self.inputs
        }


_TYPES = {"f": float, "i": int}
