"""A model that takes a batch of points, and returns a batch of outputs."""

import dataclasses
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ..._core import InputError, ceil_div, pad_rows
from ..._core.pytrees import Pytree, entry_of, leading_length
from ..._spaces import MAX_FUNCTIONS
from ..outputs import UnsupportedOutputError
from ..told import per_run
from .model import Model, Outcome


def largest_batch(vectorized: Any) -> int | None:
    """The most points in one call, from a caller's `vectorized=`. None means single points."""
    if isinstance(vectorized, bool | np.bool_):
        return MAX_FUNCTIONS if vectorized else None
    if not isinstance(vectorized, numbers.Integral) or int(vectorized) < 1:
        remedy = "Give True, or the most points that the model may get in one call."
        raise InputError(f"vectorized is {vectorized!r:.40}. {remedy}")
    return int(vectorized)


def padded_size(count: int) -> int:
    """The first of 1, 2, 3, 4, 6, 8, 12, 16, 24, ... that holds `count`: less than 1.5 times it."""
    power_of_two = 1 << (count - 1).bit_length()
    between = 3 * power_of_two // 4
    return between if between >= count else power_of_two


@dataclasses.dataclass(eq=False)
class VectorizedModel(Model):
    """Its `function` gets up to `most` points at once, in batches of only a few sizes."""

    most: int = MAX_FUNCTIONS
    dimension: int = 1

    def __post_init__(self) -> None:
        # On a batch as long as a point's axis, a model of one point could seem to be batched.
        arrays = jax.tree.leaves(self.argument(np.zeros((1, self.dimension))))
        self._avoided = {length for array in arrays for length in np.shape(array)[1:]} - {1}
        while self.most in self._avoided:
            self.most -= 1

    def calls(self, count: int, workers: Callable[[], int]) -> list[range]:
        size = min(self.most, ceil_div(count, workers()))
        return [range(start, min(start + size, count)) for start in range(0, count, size)]

    def task(self, points: np.ndarray) -> tuple[Callable[[Any], Any], Any]:
        size = min(self.most, padded_size(len(points)))
        while size in self._avoided:
            size += 1
        return Call(self.function, size), self.argument(pad_rows(points, size, "edge"))

    def outcomes(self, outcome: Outcome, count: int) -> Sequence[Outcome]:
        if outcome.error is not None:
            return [outcome] * count
        return outcome.output[:count]


@dataclasses.dataclass(frozen=True)
class Call:
    """What a worker does with a batch of `size` points. It gives an outcome for each."""

    function: Callable[[Any], Any]
    size: int

    def __call__(self, batch: Any) -> list[Outcome]:
        outputs = jax.block_until_ready(self.function(batch))
        if self._has_list_of_arrays(outputs, batch):
            outputs = Pytree(outputs)
        try:
            parts = per_run(outputs, self.size, [], pytrees=True)
        except InputError as error:
            cause = f"With vectorized=, the model gets a batch of {self.size} points."
            return [Outcome(error=UnsupportedOutputError(f"{cause} {error}"))] * self.size
        return [Outcome(None if each is None else Pytree(each)) for each in parts]

    def _has_list_of_arrays(self, outputs: Any, batch: Any) -> bool:
        """Whether a list with an entry per point only happens to have as many batched arrays.

        Only a call with another number of points can tell, so the model is then called once more.
        """

        def is_square(node: Any) -> bool:
            return isinstance(node, list) and len(node) == leading_length(node) == self.size

        if not any(map(is_square, jax.tree.leaves(outputs, is_leaf=is_square))):
            return False
        other = entry_of(batch, np.zeros(1 + (self.size == 1), int))
        return len(jax.tree.leaves(self.function(other))) == len(jax.tree.leaves(outputs))
