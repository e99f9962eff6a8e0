"""From an exact rule on a large pool to one on as few new nodes as possible.

n independent points form a *basis*, and every other point has a null vector with it. Each step
takes a point's weight, or one in the basis, to zero by the paper's α₁ or α₂. Among many such
moves it picks the one that leaves the largest sum of log weights on the old nodes.

A small floor of each old weight is set aside first, so an old node that reaches zero keeps some
weight. It then costs one new node more, and *swaps* try to win that back: a point without weight
enters the basis, and another leaves.
"""

import collections
from typing import NamedTuple

import numpy as np
from scipy import linalg

WINDOW = 64
"""Points whose moves are compared."""

STEPS_PER_WINDOW = 24
"""The other points go to the back of the queue, or the window would fill up with bad moves."""

REFRESH = 800
"""Pivots between two fresh inverses of the basis."""

FIRM = 1e-8
"""A pivot below this share of its row is not trusted."""

FLOOR = 1e-4
"""The share of an old node's usual weight, 1 / leverage, that it keeps whatever happens."""

SWAPS = 1000
"""The most swaps at the end."""


class Move(NamedTuple):
    """Change the weight of `candidate` by `step`; `slot` leaves the basis, or -1 for none."""

    gain: float
    candidate: int
    step: float
    slot: int


def _first_basis(points: np.ndarray, weights: np.ndarray, old: int) -> tuple[np.ndarray, int]:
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
    """Weights above `floor` on points of unit length, and the inverse of a basis of them."""

    def __init__(self, points: np.ndarray, weights: np.ndarray, floor: np.ndarray) -> None:
        self.points, self.weights, self.floor = points, weights - floor, floor
        self.old = int(np.count_nonzero(floor))
        self.basis, self.independent = _first_basis(points, weights, self.old)
        self.rough_points = points.astype(np.float32)
        self.refresh()

    def refresh(self) -> None:
        self.inverse, self.pivots = np.asfortranarray(np.linalg.inv(self.points[self.basis])), 0

    def shares(self, candidates: np.ndarray) -> np.ndarray:
        """Each candidate as a combination of the basis."""
        return self.points[candidates] @ self.inverse

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """The derivative of the sum of log weights on the old nodes."""
        return (points < self.old) / (self.weights[points] + self.floor[points] + 1e-300)

    def wasted(self) -> np.ndarray:
        """The old nodes that have only their floor, if the basis has room for more of them."""
        if np.count_nonzero(self.basis < self.old) >= self.independent:
            return np.empty(0, int)
        return np.setdiff1d(np.flatnonzero(self.weights[: self.old] == 0), self.basis)

    def best(self, candidates: np.ndarray, shares: np.ndarray, signs: tuple[int, ...]) -> Move:
        """The best move that raises (sign 1) or lowers (-1) one candidate's weight."""
        each, moves = np.arange(len(candidates)), []
        speeds = shares * (1 / (self.weights[self.basis] + 1e-17))
        old = np.flatnonzero(self.basis < self.old)
        relative = (shares[:, old] * self.slopes(self.basis[old])).astype(np.float32)
        largest = np.maximum(shares.max(axis=1), -shares.min(axis=1))
        for sign in signs:
            slots = speeds.argmax(axis=1) if sign > 0 else speeds.argmin(axis=1)
            speed = sign * speeds[each, slots]
            room = np.where(speed > 0, 1 / np.maximum(speed, 1e-300), np.inf)
            own = (sign < 0) & (self.weights[candidates] <= room)
            steps = sign * np.where(own, self.weights[candidates], room)
            firm = own | ((speed > 0) & (np.abs(shares[each, slots]) > FIRM * largest))
            steps[~firm] = 0
            factors = np.maximum(1 - steps.astype(np.float32)[:, None] * relative, 1e-7)
            gains = np.log(factors).sum(axis=1) + np.log1p(steps * self.slopes(candidates))
            gains[~(firm & np.isfinite(gains))] = -np.inf
            k = int(gains.argmax())
            moves.append(Move(gains[k], k, steps[k], -1 if own[k] else int(slots[k])))
        return max(moves)

    def apply(self, move: Move, candidates: np.ndarray, shares: np.ndarray) -> None:
        """Make the move, and keep `shares` true to the new basis."""
        point, row = candidates[move.candidate], shares[move.candidate].copy()
        self.weights[self.basis] = np.maximum(self.weights[self.basis] - move.step * row, 0)
        self.weights[point] = max(0, self.weights[point] + move.step)
        self.weights[point if move.slot < 0 else self.basis[move.slot]] = 0
        if move.slot < 0:
            return
        self.basis[move.slot] = point
        pivot = row[move.slot]
        row[move.slot] -= 1
        row /= pivot
        column = self.inverse[:, move.slot].copy()
        self.inverse = linalg.blas.dger(-1, column, row, a=self.inverse, overwrite_a=True)
        linalg.blas.dger(-1, row, shares[:, move.slot].copy(), a=shares.T, overwrite_a=True)
        self.pivots += 1
        if self.pivots >= REFRESH or abs(pivot) < 1e-5:
            self.refresh()
            shares[:] = self.shares(candidates)

    def swap(self, candidates: np.ndarray, most: int) -> int:
        """Let up to `most` weightless `candidates` enter while that pays. Returns how many did."""
        shares = self.shares(candidates)
        for done in range(min(most, len(candidates))):
            move = self.best(candidates, shares, (1,))
            if not move.gain > 1e-2:
                return done
            self.apply(move, candidates, shares)
            candidates, shares = _without(move.candidate, candidates, shares)
        return most

    def promising(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Weightless points whose entry starts uphill, with chance having a say in which."""
        direction = self.inverse @ self.slopes(self.basis)
        rises = -self.rough_points @ (direction / (np.abs(direction).max() or 1)).astype(np.float32)
        rises[: self.old] = rises[self.basis] = rises[self.weights > 0] = 0
        rising = np.flatnonzero(rises > 0)
        rising = rising[np.argsort(-rises[rising] * rng.random(len(rising)))[:count]]
        return np.concatenate([rng.permutation(self.wasted())[:count], rising])


def _without(row: int, candidates: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    candidates[row], shares[row] = candidates[-1], shares[-1]
    return candidates[:-1], shares[:-1]


def thin(basis: np.ndarray, weights: np.ndarray, old: int, rng: np.random.Generator) -> np.ndarray:
    """Weights with the same moments and fewer new nodes, still positive on the first `old`.

    Rows of `basis` with weight zero are a reserve from which points may enter.
    """
    lengths = np.linalg.norm(basis, axis=1)
    floor = FLOOR * np.minimum(1 / lengths, weights * lengths)
    floor[old:] = 0
    simplex = Simplex(basis / lengths[:, None], weights * lengths, floor)
    surplus = np.setdiff1d(np.flatnonzero(weights > 0), simplex.basis)
    queue = collections.deque(rng.permutation(surplus))
    while queue:
        window = np.array([queue.popleft() for _ in range(min(WINDOW, len(queue)))])
        if len(wasted := simplex.wasted()):
            entering = rng.permutation(wasted)[:WINDOW] if queue else simplex.promising(WINDOW, rng)
            simplex.swap(entering, WINDOW if queue else 4)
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
    for _ in range(SWAPS // 4):
        if not len(simplex.wasted()):
            break
        swapped = simplex.swap(simplex.promising(width, rng), 4)
        if not swapped and (width := 4 * width) > 4 * len(basis):
            break
    return (simplex.weights + floor) / lengths
