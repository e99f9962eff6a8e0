"""Greedy selection and exchange of nodes. `active_set.py` has the notation.

Each step adds the candidate that lowers the discrepancy most, under the best weights. Once all
slots are full, the steps are those of a tabu search: each makes the best exchange of a node for a
candidate, even at a loss, and may not undo a recent one. That leads out of local minima.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._core import Subset
from .active_set import (
    FLOOR,
    ActiveSet,
    Gram,
    Index,
    NodeRows,
    empty,
    made_positive,
    started,
    with_node,
    without_node,
)

WINDOW = 16  # The slots that one exchange considers. Four times as many gain about 2%.
CANDIDATE_TENURE = 10  # A node that has left stays out for so many steps, which prevents cycles.
SLOT_TENURE = 2  # A new node stays for so many steps, or one slot would take all the exchanges.


class Search(NamedTuple):
    """The state of the loop."""

    active: ActiveSet
    rows: NodeRows
    best: Subset  # The nodes with the least discrepancy so far, and their v.
    least: Float[Array, ""]  # The square of that discrepancy.
    step: Index
    held: Int[Array, " candidates"]  # The last step at which each was a node, or equal to one.
    filled: Int[Array, " slots"]  # The step at which each slot got its node.
    stuck: Bool[Array, ""]


class Move(NamedTuple):
    """A candidate for a free slot."""

    slot: Index
    candidate: Index
    possible: Bool[Array, ""]


def _gains(gram: Gram, residual: Array, power: Array) -> Array:
    """What each candidate would add to Σ v, or −∞ if its weight would not be positive."""
    eligible = (power > FLOOR * gram.nugget) & (residual > 0)
    return jnp.where(eligible, residual**2 / (power + gram.nugget), -jnp.inf)


def _best_addition(gram: Gram, search: Search) -> tuple[ActiveSet, Move]:
    """The nodes as they are, and the best candidate for a free slot."""
    active = search.active
    gains = _gains(gram, active.residual, active.power)
    candidate = jnp.argmax(gains)
    # A gain below the square of the nugget is rounding.
    possible = gains[candidate] > gram.nugget[candidate] ** 2
    return active, Move(jnp.argmin(active.used), candidate, possible)


def _best_exchange(gram: Gram, search: Search) -> tuple[ActiveSet, Move]:
    """The nodes without one of the next `WINDOW` slots, and the candidate to take its place."""
    active = search.active
    size = len(active.nodes)
    width = min(WINDOW, size)
    slots = (search.step * width + jnp.arange(width)) % size
    directions = active.root[slots] / jnp.linalg.norm(active.root[slots], axis=1, keepdims=True)
    columns = directions @ active.root.T
    features = columns @ search.rows
    parts = columns.sum(axis=1, keepdims=True)  # Without its node, Σ v loses this part squared.
    residuals = active.residual[None] + parts * features
    powers = active.power[None] + features**2
    changes = jax.vmap(_gains, (None, 0, 0))(gram, residuals, powers) - parts**2

    may_enter = search.step - search.held > CANDIDATE_TENURE
    may_leave = search.step - search.filled[slots] > min(SLOT_TENURE, size - 1)
    changes = jnp.where(may_leave[:, None] & may_enter[None], changes, -jnp.inf)
    place = jnp.argmax(changes.max(axis=1))
    candidate = jnp.argmax(changes[place])
    move = Move(slots[place], candidate, changes[place, candidate] > -jnp.inf)
    return without_node(active, search.rows, move.slot), move


def _loss(matrix: Float[Array, "slots slots"], weights: Float[Array, " slots"]) -> Float[Array, ""]:
    """The squared discrepancy. 1 / Σ v − 1 would be cheaper, but has the full error of v."""
    weights = weights / weights.sum()
    return weights @ (matrix - 1) @ weights


def _keep_best(search: Search) -> Search:
    """`search` with its present nodes as the best, if they are."""
    active = search.active
    loss = _loss(active.matrix, active.optimum)
    better = loss <= search.least
    best = Subset(
        jnp.where(better, active.nodes, search.best.rows),
        jnp.where(better, active.optimum, search.best.weights),
    )
    return search._replace(best=best, least=jnp.where(better, loss, search.least))


def _step(gram: Gram, search: Search) -> Search:
    held = jnp.where(search.active.power <= FLOOR * gram.nugget, search.step, search.held)
    search = search._replace(held=held)
    full = search.active.used.all()
    active, move = lax.cond(
        full, lambda: _best_exchange(gram, search), lambda: _best_addition(gram, search)
    )
    active, rows = with_node(gram, active, search.rows, *move)
    search = search._replace(
        active=made_positive(active, rows),
        rows=rows,
        step=search.step + 1,
        filled=search.filled.at[move.slot].set(search.step),
        stuck=~full & ~move.possible,
    )
    return _keep_best(search)


def select(gram: Gram, size: int, steps: int, start: Subset | None = None) -> Subset:
    """At most `size` candidates and their weights, after at most so many `steps` from `start`."""
    active, rows = empty(gram, size) if start is None else started(gram, start)
    best = Subset(active.nodes, active.optimum) if start is None else start
    search = Search(
        active,
        rows,
        best,
        least=jnp.nan_to_num(_loss(active.matrix, best.weights), nan=jnp.inf),
        step=jnp.zeros((), int),
        held=jnp.full(len(gram.diagonal), -CANDIDATE_TENURE - 1, int),
        filled=jnp.full(size, -SLOT_TENURE - 1, int),
        stuck=jnp.array(False),
    )
    search = lax.while_loop(
        lambda search: (search.step < steps) & ~search.stuck,
        functools.partial(_step, gram),
        _keep_best(search),
    )
    return Subset(search.best.rows, search.best.weights / search.best.weights.sum())
