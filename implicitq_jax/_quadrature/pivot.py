"""The host's pivot, which `build` and `refine` share.

n independent points form a *support*. Any other point is a combination of them, and its row of
coefficients is its *shares*. Moving weight between a point and its shares keeps every moment. The
paper's α₁ and α₂ are the longest such steps that leave no weight negative. If a step empties a slot
of the support, the point takes that slot, and all shares change by a matrix of rank one.

Matrices of shares are C-contiguous and change in place. BLAS sees their transposes.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import blas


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


def exchange(entering: np.ndarray, slot: int, shares: np.ndarray) -> None:
    """Give `slot` to the point whose shares are `entering`, and keep the other `shares` true.

    `entering` becomes the *record* of the exchange: any row x is now x − x[slot] · record.
    """
    pivot = entering.item(slot)
    entering[slot] = pivot - 1
    blas.dscal(1 / pivot, entering)
    if len(shares):
        # By position, which is faster: the strides, the matrix, and leave to overwrite it.
        blas.dger(-1.0, entering, shares[:, slot].copy(), 1, 1, shares.T, 1, 1, 1)


def replay(records: np.ndarray, slots: Sequence[int], shares: np.ndarray) -> None:
    """Apply the `records` of many exchanges to `shares`, in one matrix product."""
    if not len(slots) or not len(shares):
        return
    # Each exchange reads a slot that the earlier ones have changed: a triangular system.
    earlier, read = records.take(slots, axis=1), shares.take(slots, axis=1)
    factors = blas.dtrsm(1.0, earlier.T, read.T, lower=True, diag=True, overwrite_b=True)
    blas.dgemm(-1.0, records.T, factors, 1.0, shares.T, overwrite_c=True)
