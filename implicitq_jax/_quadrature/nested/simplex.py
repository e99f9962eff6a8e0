"""Moves between rules with the same moments, ranked by what they do for the old nodes.

A move takes one point's weight, or one in the support, to zero by the paper's α₁ or α₂. Its *gain*
is the change in the sum of log weights on the old nodes.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core import ceil_div
from ..pivot import exchange, longest_steps, replay

REFRESH = 800
"""Pivots between two fresh inverses of the support, which stop rounding from adding up."""

FIRM, SMALL_PIVOT = 1e-8, 1e-5
"""A pivot below the first share of its row may be rounding. One below the second amplifies it."""

LEAST_GAIN = 1e-2
"""A swap must raise the product of the old weights by this share, or swaps could go on for ever."""

INDEPENDENT = 1e-7
"""An old node is independent of others if it is this far from their span."""

LISTED_VALUES, LISTS = 16_000, 2
"""Gains are worked out in the order of a bound on them: for lists of moves with so many shares in
all, and for only so many lists."""

LEAST_REMAINDER = 1e-7
"""A weight that shrinks by more counts as shrinking by this, so that every gain is finite."""


class Move(NamedTuple):
    """Change the weight of `candidate` by `step`; `slot` leaves the support, or -1 for none."""

    gain: float
    candidate: int
    step: float
    slot: int


def _independent_old(old: np.ndarray) -> np.ndarray:
    """As many independent rows of `old` as there are."""
    if len(old) <= old.shape[1]:
        distances = np.abs(np.diag(np.linalg.qr(old.T, mode="r")))
        if (distances > INDEPENDENT**0.5).all():
            return np.arange(len(old))
    r, order = linalg.qr(old.T, mode="r", pivoting=True)
    return order[: np.count_nonzero(np.abs(np.diag(r)) > INDEPENDENT)]


def _first_support(points: np.ndarray, weights: np.ndarray, old: int) -> tuple[np.ndarray, int]:
    """Independent points, as many as possible of them old, and how many are."""
    rank = points.shape[1]
    held = _independent_old(points[:old]) if old else np.empty(0, int)
    if len(held) == rank:
        return held, rank
    complement = linalg.qr(points[held].T)[0][:, len(held) :] if len(held) else np.eye(rank)
    others, needed = np.delete(np.arange(len(points)), held), rank - len(held)
    # Points without weight serve only if the others do not span the space.
    for among in others[weights[others] > 0], others:
        if len(among) < needed:
            continue
        rest = (points[among] @ complement) * np.sqrt(weights[among] + 1e-30)[:, None]
        places, _, upper = linalg.lu(rest, p_indices=True)
        if np.abs(np.diag(upper)).min() > 1e-12 or among is others:
            return np.concatenate([held, among[np.argsort(places)[:needed]]]), len(held)
    raise np.linalg.LinAlgError("There are fewer points than functions.")


class Simplex:
    """Weights above `floor` on points of unit length, and the inverse of a support of them."""

    def __init__(self, points: np.ndarray, weights: np.ndarray, floor: np.ndarray) -> None:
        self.points, self.weights, self.floor = points, weights - floor, floor
        self.old = int(np.count_nonzero(floor))
        self.support, self.independent = _first_support(points, weights, self.old)
        self.refresh()

    def refresh(self) -> None:
        self._inverse = np.linalg.inv(self.points[self.support])
        self._records: list[np.ndarray] = []
        self._slots: list[int] = []
        self.pivots = 0

    def inverse(self) -> np.ndarray:
        """The inverse of the support. Exchanges wait until it is needed, and then go at once."""
        replay(np.array(self._records), self._slots, self._inverse)
        self._records, self._slots = [], []
        return self._inverse

    def shares(self, candidates: np.ndarray) -> np.ndarray:
        """Each candidate as a combination of the support."""
        return self.points[candidates] @ self.inverse()

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """The derivative of the sum of log weights on the old nodes."""
        return (points < self.old) / (self.weights[points] + self.floor[points] + 1e-300)

    def wasted(self) -> np.ndarray:
        """The old nodes that have only their floor, if the support has room for more of them."""
        if np.count_nonzero(self.support < self.old) >= self.independent:
            return np.empty(0, int)
        return np.setdiff1d(np.flatnonzero(self.weights[: self.old] == 0), self.support)

    def _moves(
        self, candidates: np.ndarray, shares: np.ndarray, signs: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The step and the slot of every move, with a row per sign."""
        # The allowance keeps 0/0 out. Of weights that are zero, it picks the largest pivot.
        limits = longest_steps(self.weights[self.support] + 1e-17, shares, signs)
        held = self.weights[candidates]
        steps, slots = [], []
        for sign, (room, emptied) in zip(signs, limits, strict=True):
            own = (sign < 0) & (held <= room)
            steps.append(sign * np.where(own, held, room))
            slots.append(np.where(own, -1, emptied))
        return np.array(steps), np.array(slots)

    def best(self, candidates: np.ndarray, shares: np.ndarray, signs: tuple[int, ...]) -> Move:
        """The best move that raises (sign 1) or lowers (-1) one candidate's weight."""
        steps, slots = self._moves(candidates, shares, signs)
        slopes = self.slopes(self.support)
        pivots = shares[np.arange(len(candidates)), slots]
        own_gains = np.log1p(steps * self.slopes(candidates))
        # log(1 − x) ≤ −x gives the bound. For the slot that empties, the true term is used.
        loss = np.where(slots < 0, 0, steps * pivots * slopes[slots])
        emptied = np.log(np.maximum(1 - loss, LEAST_REMAINDER)) + loss
        bounds = (own_gains + emptied - steps * (shares @ slopes)).ravel()
        possible = np.flatnonzero(np.isfinite(bounds))
        ranked = possible[np.argsort(-bounds[possible])]

        best, old = Move(-np.inf, 0, 0.0, -1), np.flatnonzero(slopes)
        span = ceil_div(LISTED_VALUES, len(slopes))
        for start in range(0, len(ranked), span):
            moves = ranked[start : start + span]
            if bounds[moves[0]] <= best.gain or (start >= LISTS * span and best.gain > -np.inf):
                break
            which, step, slot = moves % len(candidates), steps.take(moves), slots.take(moves)
            rows = shares[which]
            firm = (slot < 0) | (np.abs(pivots.take(moves)) > FIRM * np.abs(rows).max(axis=1))
            losses = (rows.take(old, axis=1) * slopes[old] * step[:, None]).astype(np.float32)
            remainders = np.maximum(1 - losses, LEAST_REMAINDER)
            gains = np.log(remainders).sum(axis=1) + own_gains.take(moves)
            gains[~(firm & np.isfinite(gains))] = -np.inf
            k = gains.argmax()
            best = max(best, Move(gains[k], int(which[k]), step[k], int(slot[k])))
        return best

    def apply(self, move: Move, candidates: np.ndarray, shares: np.ndarray) -> None:
        """Make the move, and keep `shares` true to the new support."""
        point, row = candidates[move.candidate], shares[move.candidate].copy()
        self.weights[self.support] = np.maximum(self.weights[self.support] - move.step * row, 0)
        self.weights[point] = max(0, self.weights[point] + move.step)
        self.weights[point if move.slot < 0 else self.support[move.slot]] = 0
        if move.slot < 0:
            return
        self.support[move.slot] = point
        small = abs(row[move.slot]) < SMALL_PIVOT
        exchange(row, move.slot, shares)
        self._records.append(row)
        self._slots.append(move.slot)
        self.pivots += 1
        if self.pivots >= REFRESH or small:
            self.refresh()
            shares[:] = self.shares(candidates)

    def swap(self, candidates: np.ndarray, most: int) -> int:
        """Let up to `most` weightless `candidates` enter while that pays. Returns how many did."""
        shares = self.shares(candidates)
        for done in range(min(most, len(candidates))):
            move = self.best(candidates, shares, (1,))
            if not move.gain > LEAST_GAIN:
                return done
            self.apply(move, candidates, shares)
            candidates, shares = drop_candidate(move.candidate, candidates, shares)
        return most

    def promising(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Weightless points that raise the old weights, ranked by slope times a random factor."""
        direction = self.inverse() @ self.slopes(self.support)
        direction /= np.abs(direction).max() or 1
        rises = -(self._rough_points @ direction.astype(np.float32))
        rises[: self.old] = rises[self.support] = rises[self.weights > 0] = 0
        rising = np.flatnonzero(rises > 0)
        rising = rising[np.argsort(-rises[rising] * rng.random(len(rising)))[:count]]
        return np.concatenate([rng.permutation(self.wasted())[:count], rising])

    @functools.cached_property
    def _rough_points(self) -> np.ndarray:
        return self.points.astype(np.float32)


def drop_candidate(
    row: int, candidates: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The candidates and their shares, with the last in the place of `row`."""
    candidates[row], shares[row] = candidates[-1], shares[-1]
    return candidates[:-1], shares[:-1]
