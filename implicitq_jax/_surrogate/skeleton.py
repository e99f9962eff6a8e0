"""The skeleton of a large output: an interpolative decomposition, to fit only a few entries."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._core import Tolerance
from .extrapolation import Limits
from .input_transform import standardising
from .protocol import Outputs

RUNS_PER_ENTRY = 4  # A rule can be given the means of about one entry per four runs.
ENTRY_LIMITS = (8, 64)  # Bound that number of entries. Each adds to the time of a pass.
SHORTLIST = 2000  # Entries among which a pivoted QR chooses at a time. A whole field would be slow.
SPANNED = 1e-13  # An entry that the chosen ones explain to this fraction of its spread is left.
LEAST_UNEXPLAINED = 1e-6  # Of a run by the entries, so that rounding in its remainder stays small.
UNAIMED_PRIORITY = 1e-6  # Of an output that no target names, beside one that a target does.
SMALLEST_MEAN = 0.1  # In standard deviations. A mean near 0 must not draw all the effort.


class Skeleton(NamedTuple):
    """Outputs are `offset + outputs[:, entries] @ mixing`, plus a `remainder` per run.

    The entries come in the order of their priority, and each output may have the error `allowed`.
    The remainder is that of a mixing fitted without the run. No output leaves its `limits`.
    """

    entries: np.ndarray
    allowed: np.ndarray
    offset: np.ndarray
    mixing: np.ndarray
    remainder: Outputs
    limits: Limits

    def outputs(self, entries: Outputs, which: slice | list[int] = slice(None)) -> Outputs:
        """The outputs `which`, at points where the skeleton has these `entries`."""
        mixed = self.offset[which] + entries @ self.mixing[:, which]
        return mixed.clip(self.limits.low[which], self.limits.high[which], out=mixed)

    def over_tolerance(self, error: np.ndarray) -> np.ndarray:
        """Each entry's error over the one that it is allowed, given the `error` of all outputs."""
        return (error / self.allowed)[self.entries]


def pivot_columns(remainder: Outputs, priority: np.ndarray, most: int) -> np.ndarray:
    """Greedily choose the columns with most left to explain, and project them out in place."""
    count = len(remainder)
    entries = np.empty(0, int)
    rng = np.random.default_rng(0)
    while len(entries) < most:
        left = np.sqrt(np.einsum("ij,ij->j", remainder, remainder) / count)
        unexplained = np.flatnonzero(left > SPANNED)
        if not len(unexplained):
            break
        ranked = unexplained[np.argsort(-(priority * left)[unexplained], kind="stable")]
        # Neighbours in a field are alike, so half of the shortlist is taken at random.
        worst, others = np.split(ranked, [SHORTLIST // 2])
        listed = np.concatenate([worst, rng.permutation(others)[: SHORTLIST // 2]])
        weighted = remainder[:, listed] * priority[listed]
        q, r, order = linalg.qr(weighted, mode="economic", pivoting=True)
        wanted = min(most - len(entries), len(r), most // 2 if len(ranked) > SHORTLIST else most)
        sizes = np.abs(np.diag(r)[:wanted]) / priority[listed[order[:wanted]]] / np.sqrt(count)
        taken = max(1, int(np.cumprod(sizes > SPANNED).sum()))
        entries = np.append(entries, listed[order[:taken]])
        remainder -= q[:, :taken] @ (q[:, :taken].T @ remainder)
        remainder[:, entries] = 0
    return entries


def skeleton_of(values: Outputs, tolerance: Tolerance, aimed: Sequence[int] = ()) -> Skeleton:
    """The skeleton of these outputs. An entry's priority is its spread over its tolerance.

    Any entries that the study is `aimed` at come before all others.
    """
    count = len(values)
    standardise = standardising(values, np.full(count, 1 / count))
    mean = standardise.shift
    spread = 1 / standardise.gain
    allowed = tolerance.allowed(np.maximum(np.abs(mean), SMALLEST_MEAN * spread))
    allowed = allowed if allowed.all() and np.isfinite(allowed).all() else spread
    if aimed:
        ratios = allowed / spread
        others = ~np.isin(np.arange(len(spread)), aimed)
        allowed = np.where(others, spread * ratios[~others].max() / UNAIMED_PRIORITY, allowed)
    remainder = standardise(values)
    most = min(count // 2, int(np.clip(count // RUNS_PER_ENTRY, *ENTRY_LIMITS)))
    entries = pivot_columns(remainder, spread / allowed, most)

    scaled = standardise(values)
    q, r = np.linalg.qr(scaled[:, entries])
    # Constant outputs leave no entry, and the oldest SciPy cannot solve an empty system.
    mixing = linalg.solve_triangular(r, q.T @ scaled) if len(entries) else scaled[:0]
    mixing = mixing * spread / spread[entries, None]
    mixing[:, entries] = np.eye(len(entries))
    unexplained = np.maximum(1 - 1 / count - np.square(q).sum(axis=1), LEAST_UNEXPLAINED)
    ranges = np.ptp(values, axis=0)
    remainder = np.clip(remainder * spread / unexplained[:, None], -ranges, ranges)
    offset = mean - mean[entries] @ mixing
    return Skeleton(entries, allowed, offset, mixing, remainder, Limits.of(values))
