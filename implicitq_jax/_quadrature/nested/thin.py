"""From an exact rule on a large pool to one on as few new nodes as possible.

n independent points form a *support*, and every other point has a null vector with it. Each step
takes a point's weight, or one in the support, to zero by the paper's α₁ or α₂. Among many such
moves it picks the one that leaves the largest sum of log weights on the old nodes.

A small floor of each old weight is set aside first, so an old node that reaches zero keeps some
weight. It then costs one new node more, and *swaps* try to win that back: a point without weight
enters the support, and another leaves.
"""

import collections
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..pivot import longest_steps

WINDOW = 64
"""Points whose moves are compared. More find better moves, and each step costs in proportion."""

STEPS_PER_WINDOW = 24
"""The other points go to the back of the queue, or the window would fill up with bad moves."""

REFRESH = 800
"""Pivots between two fresh inverses of the support, which stop rounding from adding up."""

FIRM, SMALL_PIVOT = 1e-8, 1e-5
"""A pivot below the first share of its row may be rounding. One below the second amplifies it."""

LEAST_GAIN = 1e-2
"""A swap must raise the product of the old weights by this share, or swaps could go on for ever."""

FLOOR = 1e-4
"""The share of an old node's usual weight, 1 / leverage, that it keeps whatever happens."""

SWAP_ROUNDS, SWAPS_PER_ROUND = 250, 4
"""These bound the time spent on a node that cannot be saved. Each round ranks the points anew."""


class Move(NamedTuple):
    """Change the weight of `candidate` by `step`; `slot` leaves the support, or -1 for none."""

    gain: float
    candidate: int
    step: float
    slot: int


def _first_support(points: np.ndarray, weights: np.ndarray, old: int) -> tuple[np.ndarray, int]:
    """Independent points, as many as possible of them old, and how many are."""
    rank, held = points.shape[1], np.empty(0, int)
    complement = np.eye(rank)
    if old:
        q, r, order = linalg.qr(points[:old].T, pivoting=True)
        held = order[: np.count_nonzero(np.abs(np.diag(r)) > 1e-7)]
        complement = q[:, len(held) :]
    if len(held) == rank:
        return held, rank
    others = np.delete(np.arange(len(points)), held)
    rest = (points @ complement)[others] * np.sqrt(weights[others] + 1e-30)[:, None]
    order = np.argsort(linalg.lu(rest, p_indices=True)[0])
    return np.concatenate([held, others[order[: rank - len(held)]]]), len(held)


class Simplex:
    """Weights above `floor` on points of unit length, and the inverse of a support of them."""

    def __init__(self, points: np.ndarray, weights: np.ndarray, floor: np.ndarray) -> None:
        self.points, self.weights, self.floor = points, weights - floor, floor
        self.old = int(np.count_nonzero(floor))
        self.support, self.independent = _first_support(points, weights, self.old)
        self.rough_points = points.astype(np.float32)
        self.refresh()

    def refresh(self) -> None:
        self.inverse = np.asfortranarray(np.linalg.inv(self.points[self.support]))
        self.pivots = 0

    def shares(self, candidates: np.ndarray) -> np.ndarray:
        """Each candidate as a combination of the support."""
        return self.points[candidates] @ self.inverse

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """The derivative of the sum of log weights on the old nodes."""
        return (points < self.old) / (self.weights[points] + self.floor[points] + 1e-300)

    def wasted(self) -> np.ndarray:
        """The old nodes that have only their floor, if the support has room for more of them."""
        if np.count_nonzero(self.support < self.old) >= self.independent:
            return np.empty(0, int)
        return np.setdiff1d(np.flatnonzero(self.weights[: self.old] == 0), self.support)

    def best(self, candidates: np.ndarray, shares: np.ndarray, signs: tuple[int, ...]) -> Move:
        """The best move that raises (sign 1) or lowers (-1) one candidate's weight."""
        each, moves = np.arange(len(candidates)), []
        # The allowance keeps 0/0 out. Of weights that are zero, it picks the largest pivot.
        limits = longest_steps(self.weights[self.support] + 1e-17, shares, signs)
        old = np.flatnonzero(self.support < self.old)
        relative = (shares[:, old] * self.slopes(self.support[old])).astype(np.float32)
        largest = np.maximum(shares.max(axis=1), -shares.min(axis=1))
        for sign, (room, slots) in zip(signs, limits, strict=True):
            own = (sign < 0) & (self.weights[candidates] <= room)
            steps = sign * np.where(own, self.weights[candidates], room)
            firm = own | ((room < np.inf) & (np.abs(shares[each, slots]) > FIRM * largest))
            steps[~firm] = 0
            factors = np.maximum(1 - steps.astype(np.float32)[:, None] * relative, 1e-7)
            gains = np.log(factors).sum(axis=1) + np.log1p(steps * self.slopes(candidates))
            gains[~(firm & np.isfinite(gains))] = -np.inf
            k = int(gains.argmax())
            moves.append(Move(gains[k], k, steps[k], -1 if own[k] else int(slots[k])))
        return max(moves)

    def apply(self, move: Move, candidates: np.ndarray, shares: np.ndarray) -> None:
        """Make the move, and keep `shares` true to the new support."""
        point, row = candidates[move.candidate], shares[move.candidate].copy()
        self.weights[self.support] = np.maximum(self.weights[self.support] - move.step * row, 0)
        self.weights[point] = max(0, self.weights[point] + move.step)
        self.weights[point if move.slot < 0 else self.support[move.slot]] = 0
        if move.slot < 0:
            return
        self.support[move.slot] = point
        pivot = row[move.slot]
        row[move.slot] -= 1
        row /= pivot
        column = self.inverse[:, move.slot].copy()
        self.inverse = linalg.blas.dger(-1, column, row, a=self.inverse, overwrite_a=True)
        linalg.blas.dger(-1, row, shares[:, move.slot].copy(), a=shares.T, overwrite_a=True)
        self.pivots += 1
        if self.pivots >= REFRESH or abs(pivot) < SMALL_PIVOT:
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
            candidates, shares = _without(move.candidate, candidates, shares)
        return most

    def promising(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Weightless points that raise the old weights, ranked by slope times a random factor."""
        direction = self.inverse @ self.slopes(self.support)
        rises = -self.rough_points @ (direction / (np.abs(direction).max() or 1)).astype(np.float32)
        rises[: self.old] = rises[self.support] = rises[self.weights > 0] = 0
        rising = np.flatnonzero(rises > 0)
        rising = rising[np.argsort(-rises[rising] * rng.random(len(rising)))[:count]]
        return np.concatenate([rng.permutation(self.wasted())[:count], rising])


def _without(row: int, candidates: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    candidates[row], shares[row] = candidates[-1], shares[-1]
    return candidates[:-1], shares[:-1]


def thin(values: np.ndarray, weights: np.ndarray, old: int, rng: np.random.Generator) -> np.ndarray:
    """Weights with the same moments and fewer new nodes, still positive on the first `old`.

    Rows of `values` with weight zero are a reserve from which points may enter.
    """
    lengths = np.linalg.norm(values, axis=1)
    floor = FLOOR * np.minimum(1 / lengths, weights * lengths)
    floor[old:] = 0
    simplex = Simplex(values / lengths[:, None], weights * lengths, floor)
    surplus = np.setdiff1d(np.flatnonzero(weights > 0), simplex.support)
    queue = collections.deque(rng.permutation(surplus))
    while queue:
        window = np.array([queue.popleft() for _ in range(min(WINDOW, len(queue)))])
        wasted = simplex.wasted()
        if len(wasted):
            entering = rng.permutation(wasted)[:WINDOW] if queue else simplex.promising(WINDOW, rng)
            simplex.swap(entering, WINDOW if queue else SWAPS_PER_ROUND)
        shares = simplex.shares(window)
        for _ in range(STEPS_PER_WINDOW if queue else 1 + len(window) // 8):
            move = simplex.best(window, shares, (1, -1))
            if move.gain == -np.inf:
                raise np.linalg.LinAlgError("No move has a firm pivot.")
            simplex.apply(move, window, shares)
            window, shares = _without(move.candidate, window, shares)
        queue.extend(window)

    width = WINDOW
    # Swaps favour outlying points, which cost accuracy, so none is made without need.
    for _ in range(SWAP_ROUNDS):
        if not len(simplex.wasted()):
            break
        if not simplex.swap(simplex.promising(width, rng), SWAPS_PER_ROUND):
            if width > len(values):
                break
            width *= 4
    return (simplex.weights + floor) / lengths
