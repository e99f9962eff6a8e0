"""The host's ratio test: the paper's α₁ and α₂, the longest steps that leave no weight negative."""

from collections.abc import Iterator

import numpy as np


def longest_steps(
    weights: np.ndarray, directions: np.ndarray, signs: tuple[int, ...] = (1,)
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Per sign and row of `directions`: the longest α in w − sign·α·row, and the w it empties.

    α is infinite if no weight falls. A weight may be zero where no direction is.
    """
    with np.errstate(divide="ignore", over="ignore"):
        speeds = directions * (1 / weights)
    for sign in signs:
        slots = speeds.argmax(axis=1) if sign > 0 else speeds.argmin(axis=1)
        fastest = sign * speeds[np.arange(len(speeds)), slots]
        yield np.where(fastest > 0, 1 / np.maximum(fastest, 1e-300), np.inf), slots
