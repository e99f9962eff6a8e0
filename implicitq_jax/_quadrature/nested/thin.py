"""From an exact rule on a large pool to one on as few new nodes as possible.

Each step removes one point. Among many such moves it picks the one that leaves the largest sum of
log weights on the old nodes. In a large space most points go sooner, in a few *culls*: the lightest
are dropped, and the others tilted to make up for them.

A small floor of each old weight is set aside first, so an old node that reaches zero keeps some
weight. It then costs one new node more, and *swaps* try to win that back: a point without weight
enters the support, and another leaves.
"""

import collections

import numpy as np

from .simplex import Simplex, drop_candidate
from .tilt import tilt

WINDOW = 64
"""Points whose moves are compared. More find better moves, and each step costs in proportion."""

STEPS_PER_WINDOW = 24
"""The other points go to the back of the queue, or the window would fill up with bad moves."""

FLOOR = 1e-4
"""The share of an old node's usual weight, 1 / leverage, that it keeps whatever happens."""

SWAP_ROUNDS, SWAPS_PER_ROUND = 250, 4
"""These bound the time spent on a node that cannot be saved. Each round ranks the points anew."""

CULLED_RANK = 800
"""A smaller pool is not culled, since that would save only a second and cost some accuracy."""

CULLS = 4, 2.5, 1.8
"""The pool is culled to so many points per function, one after the other."""

LEVERAGE_POWER = 0.25
"""A cull ranks by weight times leverage to this power. 0 drops the tails; 0.5 costs accuracy."""

OLD_PRIOR = 5
"""The multiple of its usual weight that a cull aims at for an old node. Less wastes more nodes."""

CULL_STEPS = 6
"""A cull whose tilt takes more exact steps is near the boundary of the feasible set, and undone."""


def _remove_surplus(simplex: Simplex, rng: np.random.Generator) -> None:
    """Move until only the support has weight."""
    surplus = np.setdiff1d(np.flatnonzero(simplex.weights + simplex.floor > 0), simplex.support)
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
            window, shares = drop_candidate(move.candidate, window, shares)
        queue.extend(window)


def _win_back(simplex: Simplex, rng: np.random.Generator) -> None:
    """Swap until no old node is wasted. Swaps favour outlying points, which cost accuracy."""
    width = WINDOW
    for _ in range(SWAP_ROUNDS):
        if not len(simplex.wasted()):
            break
        if not simplex.swap(simplex.promising(width, rng), SWAPS_PER_ROUND):
            if width > len(simplex.points):
                break
            width *= 4


def culled(values: np.ndarray, weights: np.ndarray, old: int) -> np.ndarray:
    """Weights with the same moments on fewer new points, and heavier on the old ones."""
    if values.shape[1] < CULLED_RANK:
        return weights
    moments, leverage = weights @ values, np.einsum("ij,ij->i", values, values)
    for per_function in CULLS:
        new = old + np.flatnonzero(weights[old:] > 0)
        count = int(per_function * len(moments))
        if not count / 2 < count - old < len(new):
            continue
        importance = weights[new] * leverage[new] ** LEVERAGE_POWER
        heaviest = new[np.argsort(-importance)[: count - old]]
        kept = np.concatenate([np.arange(old), heaviest])
        prior = weights[kept] * (weights[new].sum() / weights[heaviest].sum())
        prior[:old] = OLD_PRIOR / leverage[:old]
        found = tilt(values[kept], prior, moments, most_steps=CULL_STEPS)
        if found is None:
            break
        weights = np.bincount(kept, found, len(weights))
    return weights


def thin(values: np.ndarray, weights: np.ndarray, old: int, rng: np.random.Generator) -> np.ndarray:
    """Weights with the same moments and fewer new nodes, still positive on the first `old`.

    Rows of `values` with weight zero are a reserve from which points may enter.
    """
    lengths = np.sqrt(np.einsum("ij,ij->i", values, values))
    floor = FLOOR * np.minimum(1 / lengths, weights * lengths)
    floor[old:] = 0
    simplex = Simplex(values / lengths[:, None], weights * lengths, floor)
    _remove_surplus(simplex, rng)
    _win_back(simplex, rng)
    return (simplex.weights + floor) / lengths
