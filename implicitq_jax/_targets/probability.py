"""The probability that the output lies beyond a limit, or between two."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import scipy

from .._acquisition.batch import Focus
from .._analysis.analysis import Analysis
from .._analysis.ensemble import misclassification
from .._analysis.screening import Marks
from .._core import AnyArray, InputError, listing, namespace
from .._core.pytrees import is_node, unwrapped
from .._runs.outputs import Layout, shaped, structure_of
from .._runs.structures import unnested
from .protocol import ONE_NUMBER, Evaluation, real_numbers
from .smooth import OnRule
from .statistic import Statistic, by_entry, tail_focus, urgent_places


def _is_limit(node: Any) -> bool:
    """Whether `node` is numbers, or a list or a tuple of those, as opposed to a branch."""
    if isinstance(node, list | tuple):
        return all(map(_is_limit, node))
    return not is_node(node)


def _is_nested(given: Any) -> bool:
    parts = given.values() if isinstance(given, Mapping) else [given]
    return not all(part is None or _is_limit(part) for part in parts)


def _checked(name: str, given: Any) -> Any:
    """A caller's limit, in plain numbers, lists and dicts. A pytree becomes a dict by path."""
    if _is_nested(given):
        given, _ = unnested(unwrapped(given), None)
    if isinstance(given, Mapping):
        return {key: real_numbers(name, each).tolist() for key, each in given.items()}
    return None if given is None else real_numbers(name, given).tolist()


def _could_be_by_output(limits: list[Any], layout: Layout) -> bool:
    output = shaped(layout, dict(layout))
    return (
        structure_of(layout) is not None
        and isinstance(output, list | tuple)
        and len(output) == len(limits)
    )


def _limits(name: str, given: Any, layout: Layout) -> np.ndarray:
    """A limit for each entry along the last axis. Axes that the output lacks come before it."""
    keys = [key for key, _ in layout]
    if isinstance(given, Mapping) and set(given) != set(keys):
        wanted = "no dict" if keys == [None] else f"a limit for each of {listing(keys)}"
        raise InputError(f"{name} has the keys {listing(list(given))}. Give {wanted}.")
    if isinstance(given, list) and _could_be_by_output(given, layout):
        raise InputError(
            f"{name} may be a limit for each of {listing(keys)}, or {len(given)} limits for all. "
            "For the first, wrap it in iq.Pytree. For the second, give a dict with those keys."
        )
    parts = []
    for key, shape in layout:
        limit = real_numbers(name, given[key] if isinstance(given, Mapping) else given)
        leading = limit.shape[: max(0, limit.ndim - len(shape))]
        try:
            parts.append(np.broadcast_to(limit, leading + shape).reshape(*leading, -1))
        except ValueError as error:
            cause = f"{name} has shape {limit.shape}, and the {key or 'output'} has {shape}."
            raise InputError(f"{cause} Give one number, or a limit for each entry.") from error
    if len({part.shape[:-1] for part in parts}) > 1:
        raise InputError(f"{name} has more limits for some outputs than for others. Give as many.")
    return np.concatenate(parts, axis=-1)


def _limit_text(limit: Any) -> str:
    return f"{limit:.10g}" if isinstance(limit, float) else "limit"


class Probability(Statistic):
    """The chance that an output is strictly `above` a limit, `below` one, or between both.

    A limit is a number, an array that broadcasts against the output, or a dict or `Pytree` of
    those. The error is at least the weight of one sample, or of three if none passes the limit.

    Args:
        output: As for `Mean`, and so are `rtol` and `atol`.

    Examples:
        >>> risk = iq.Probability(above=7.0)
        >>> result = iq.propagate(np.exp, np.linspace(0, 2, 10_001), targets=[risk], rtol=0.02)
        >>> print(f"{result.estimate(risk).value[0]:.3f}")
        0.027
    """

    def __init__(
        self,
        above: Any = None,
        below: Any = None,
        *,
        output: str | int | None = None,
        rtol: float | None = None,
        atol: float | None = None,
    ) -> None:
        if above is None and below is None:
            raise InputError(
                "Give a limit: above=, below=, or both for the chance of lying between."
            )
        self.above = _checked("above", above)
        self.below = _checked("below", below)
        super().__init__(output=output, rtol=rtol, atol=atol)
        if isinstance(self.above, float) and isinstance(self.below, float):
            self._interval(ONE_NUMBER)

    def __str__(self) -> str:
        name = self.output_name()
        if self.below is None:
            return f"probability of {name} > {_limit_text(self.above)}"
        start = "" if self.above is None else f"{_limit_text(self.above)} < "
        return f"probability of {start}{name} < {_limit_text(self.below)}"

    def _interval(self, layout: Layout) -> np.ndarray:
        """The lower and the upper limits, along a first axis."""
        low = _limits("above", -np.inf if self.above is None else self.above, layout)
        high = _limits("below", np.inf if self.below is None else self.below, layout)
        try:
            low, high = np.broadcast_arrays(low, high)
        except ValueError as cause:
            raise InputError("above and below differ in length. Give as many of each.") from cause
        if (low > high).any():
            raise InputError(
                "With both limits the output must lie between them, but above exceeds below. "
                "For the chance of lying outside, swap them and subtract from 1."
            )
        return np.array([low, high])

    def limits(self, layout: Layout) -> np.ndarray:
        """All the lower limits, and then all the upper ones, in a column for each entry."""
        entries, own_layout = self.selection(layout)
        return self._interval(own_layout).reshape(-1, len(entries))

    def marks(self, layout: Layout) -> list[Marks]:
        return list(map(Marks.of, self.limits(layout).T))

    def evaluate(self, analysis: Analysis) -> Evaluation:
        entries, layout = self.selection(analysis.layout)
        leading = self._interval(layout).shape[1:-1]
        limits = self.limits(analysis.layout)
        tails = analysis.tails(entries, self.marks(analysis.layout))
        found = []
        weights = []
        for column, distribution in zip(limits.T, tails, strict=True):
            low, high = column.reshape(2, -1)
            found.append(distribution.probability(low, high))
            weights.append(list(map(distribution.sample_weight, low, high)))
        figures = by_entry(found, leading)
        if analysis.stochastic:  # The event turns on the model's own chance too.
            return Evaluation(layout, figures)
        value = figures.value
        # These are the sums of the squared weights of the samples in the event, and of the others.
        inside = value * np.transpose(weights).reshape(value.shape)
        outside = np.maximum(1 / analysis.effective_size - inside, 0)
        sampling_error = np.sqrt((1 - value) ** 2 * inside + value**2 * outside)
        return Evaluation(layout, figures, sampling_error=sampling_error)

    def smooth(self, outputs: OnRule) -> jax.Array:
        low, high = self._interval(self.selection(outputs.layout).layout)
        return self.selected(outputs).log_odds(low, high)

    def link(self, value: AnyArray) -> AnyArray:
        return scipy.special.logit(np.clip(value, 0, 1))

    def inverse_link(self, linked: AnyArray) -> AnyArray:
        return (1 + namespace(linked).tanh(linked / 2)) / 2

    def foci(self, analysis: Analysis, urgency: np.ndarray) -> list[Focus]:
        entries, _ = self.selection(analysis.layout)
        limits = self.limits(analysis.layout)
        found = []
        for level, place in urgent_places(urgency):
            simulation = analysis.simulation(entries[place], Marks.of(limits[:, place]))
            if simulation:
                interval = limits[:, place].reshape(2, -1)[:, level]
                ensemble = simulation.simulator.ensemble(interval)
                importance = misclassification(ensemble.mean, ensemble.std, interval)
                found.append(tail_focus(ensemble, simulation.candidates(ensemble, importance)))
        return found
