"""What every target offers, and sums of targets. A target is a statistic over all the samples."""

import dataclasses
import json
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._acquisition.batch import Focus
from .._analysis.analysis import Analysis
from .._analysis.figures import Figures
from .._core import AnyArray, InputError, Tolerance
from .._runs.outputs import Layout, shape_text, unflatten
from .smooth import OnRule

ONE_NUMBER: Layout = ((None, ()),)


class Estimate(NamedTuple):
    """A statistic's `value`, and its `error`: how far it may be from that over all the samples."""

    value: Any
    error: Any


class Evaluation(NamedTuple):
    """A target's `figures`, whose last axis runs over the entries of an output of this `layout`."""

    layout: Layout
    figures: Figures
    rounding: Any = 0.0  # An error of this size meets every tolerance.
    sampling_error: Any = None  # The standard error of the samples' own figure, if it is known.

    def estimate(self) -> Estimate:
        value, error, *_ = self.figures
        return Estimate(unflatten(self.layout, value.copy()), unflatten(self.layout, error.copy()))


class Target:
    """A statistic that a study can be aimed at. Targets can be added, and scaled by numbers.

    `target <= limit` and `target >= limit` are constraints for `optimize_design`.

    The error of a sum is the sum of the errors. It must meet the study's tolerance, unless each of
    its terms has one of its own.

    Examples:
        >>> print(iq.Mean(output="cost") + 2 * iq.Std(output="cost"))
        mean of cost + 2 * std of cost
    """

    __array_ufunc__ = None  # A NumPy number then leaves its product with a target to the target.

    def evaluate(self, analysis: Analysis) -> Evaluation:
        """The statistic and its error."""
        raise NotImplementedError

    def foci(self, analysis: Analysis, urgency: np.ndarray) -> list[Focus]:
        """What would help the figures, each of which has this ratio of error to tolerance."""
        raise NotImplementedError

    def smooth(self, outputs: OnRule) -> jax.Array:
        """The `link` of the statistic, in a form whose derivatives can guide a search."""
        raise NotImplementedError

    def link(self, value: AnyArray) -> AnyArray:
        """A rising map to a scale on which the statistic never levels off."""
        return value

    def inverse_link(self, linked: AnyArray) -> AnyArray:
        return linked

    def encoded(self) -> Any:
        """The target in JSON's types."""
        raise NotImplementedError

    def tolerance(self, default: Tolerance) -> Tolerance:
        """The target's own tolerance, or else the study's."""
        return default

    def as_sum(self) -> "Sum":
        return Sum([(1.0, self)])

    def estimate(self, analysis: Analysis) -> Estimate:
        return self.evaluate(analysis).estimate()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Target) and self.encoded() == other.encoded()

    def __hash__(self) -> int:
        return hash(json.dumps(self.encoded(), sort_keys=True))

    def __add__(self, other: Any) -> "Target":
        own = self.as_sum()
        if isinstance(other, Target):
            more = other.as_sum()
            return Sum([*own.terms, *more.terms], own.constant + more.constant)
        return Sum(own.terms, own.constant + _finite(other))

    def __mul__(self, other: Any) -> "Target":
        own = self.as_sum()
        scale = _finite(other)
        return Sum([(scale * factor, term) for factor, term in own.terms], scale * own.constant)

    def __truediv__(self, other: Any) -> "Target":
        return self * (1 / _finite(other) if other else math.inf)

    def __neg__(self) -> "Target":
        return self * -1

    def __sub__(self, other: Any) -> "Target":
        return self + (-other if isinstance(other, Target) else -_finite(other))

    def __rsub__(self, other: Any) -> "Target":
        return -self + other

    def __le__(self, limit: Any) -> "Constraint":
        return Constraint(self, _limit(limit), upper=True)

    def __ge__(self, limit: Any) -> "Constraint":
        return Constraint(self, _limit(limit), upper=False)

    __radd__ = __add__
    __rmul__ = __mul__
    __lt__ = __le__
    __gt__ = __ge__


@dataclasses.dataclass(frozen=True)
class Constraint:
    """A bound on every figure of a target. It is written `target <= limit` or `target >= limit`.

    Attributes:
        target: What is bounded.
        limit: The bound.
        upper: Whether the target must stay below it, and not above.

    Examples:
        >>> print(iq.Probability(above=350, output="stress") <= 1e-3)
        probability of stress > 350 is at most 0.001
    """

    target: Target
    limit: float
    upper: bool

    def __str__(self) -> str:
        return f"{self.target} is at {'most' if self.upper else 'least'} {self.limit:.10g}"

    def __bool__(self) -> bool:
        """Python would silently drop one side of `low <= target <= high`."""
        raise InputError(
            f"The constraint that the {self} is not true or false. For two limits, give two "
            "constraints: [target >= low, target <= high]."
        )


def _limit(given: Any) -> float:
    if isinstance(given, Target):
        raise InputError("A target cannot bound another. Bound their difference: a - b <= 0.")
    limit = real_numbers("The limit of a constraint", given)
    if limit.ndim or not np.isfinite(limit):
        raise InputError(f"The limit of a constraint is one finite number, unlike {given!r:.60}.")
    return float(limit)


def _finite(number: Any) -> float:
    if not (isinstance(number, numbers.Real) and math.isfinite(number)):
        cause = f"A target cannot be combined with {number!r:.60} like that."
        raise InputError(f"{cause} Add targets or finite numbers, and scale by finite numbers.")
    return float(number)


class Sum(Target):
    """A `constant`, plus some `terms`: each a factor and a statistic."""

    def __init__(self, terms: Iterable[tuple[float, Target]], constant: float = 0.0) -> None:
        self.terms = tuple(terms)
        self.constant = constant + 0.0

    def as_sum(self) -> "Sum":
        return self

    def encoded(self) -> Any:
        terms = [[factor, term.encoded()] for factor, term in self.terms]
        return {"kind": "Sum", "terms": terms, "constant": self.constant}

    def evaluate(self, analysis: Analysis) -> Evaluation:
        parts = [(factor, term.evaluate(analysis)) for factor, term in self.terms]
        layouts = list(dict.fromkeys(p.layout for _, p in parts if p.layout != ONE_NUMBER))
        shapes = list(dict.fromkeys(p.figures.value.shape[:-1] for _, p in parts))
        if len(layouts) > 1:
            cause = f"{self} adds outputs of the shapes {' and '.join(map(shape_text, layouts))}."
            raise InputError(f"{cause} Give each term an output= of the same shape.")
        if len(set(shapes) - {()}) > 1:
            raise InputError(f"The terms of {self} differ in their levels or limits. Give as many.")
        value = self.constant + sum(factor * part.figures.value for factor, part in parts)

        def total(of_part: Callable[[Evaluation], Any]) -> Any:
            return sum((abs(factor) * of_part(part) for factor, part in parts if factor), 0.0)

        error = total(lambda part: part.figures.error)
        floor = total(lambda part: part.figures.floor)
        undecided = total(lambda part: part.figures.undecided)
        rounding = total(lambda part: part.rounding)
        figures = Figures(*np.broadcast_arrays(value, error, floor, undecided))
        return Evaluation(layouts[0] if layouts else ONE_NUMBER, figures, rounding)

    def foci(self, analysis: Analysis, urgency: np.ndarray) -> list[Focus]:
        """Those of the term with the largest part in the error of the most urgent figure."""
        worst = urgency == urgency.max()
        figures = [term.evaluate(analysis).figures for _, term in self.terms]
        reducible = [
            np.nan_to_num(abs(factor) * (each.error - each.floor))
            for (factor, _), each in zip(self.terms, figures, strict=True)
        ]
        leading = int(np.argmax([(worst * each).max() for each in reducible]))
        errors = reducible[leading]
        own_urgency = urgency if urgency.shape == errors.shape else errors / (errors.max() or 1)
        return self.terms[leading][1].foci(analysis, own_urgency)

    def _only_term(self) -> tuple[float, Target] | None:
        """A scaled and shifted statistic, such as a yield, keeps that statistic's link."""
        return self.terms[0] if len(self.terms) == 1 and self.terms[0][0] else None

    def smooth(self, outputs: OnRule) -> jax.Array:
        if only := self._only_term():
            factor, term = only
            return np.sign(factor) * term.smooth(outputs)
        parts = (factor * term.inverse_link(term.smooth(outputs)) for factor, term in self.terms)
        return sum(parts, jnp.asarray(self.constant))

    def link(self, value: AnyArray) -> AnyArray:
        if not (only := self._only_term()):
            return value
        factor, term = only
        return np.sign(factor) * term.link((value - self.constant) / factor)

    def inverse_link(self, linked: AnyArray) -> AnyArray:
        if not (only := self._only_term()):
            return linked
        factor, term = only
        return factor * term.inverse_link(np.sign(factor) * linked) + self.constant

    def _text(self, text_of: Callable[[Target], str]) -> str:
        parts = [
            f"{factor:g} * {text_of(term)}".removeprefix("1 * ") for factor, term in self.terms
        ]
        parts += [f"{self.constant:g}"] if self.constant else []
        return " + ".join(parts).replace("+ -1 * ", "- ").replace("+ -", "- ")

    def __str__(self) -> str:
        return self._text(str)

    def __repr__(self) -> str:
        return self._text(repr)


def real_numbers(name: str, given: Any) -> np.ndarray:
    """A target's argument, as an array of floats."""
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiu" or not array.size or np.isnan(array).any():
        raise InputError(f"{name} must be one or more numbers, not {given!r:.80}.")
    return array.astype(float)
