"""Greedy selection and exchange of nodes, under the best positive weights.

Let G be the Gram matrix of the candidates under a kernel that is centred on the samples, plus 1.
For weights that sum to 1, wᵀ G w − 1 is the squared discrepancy. If v ≥ 0 minimises vᵀ G v − 2 Σ v,
then v / Σ v minimises the discrepancy, whose square is 1 / Σ v − 1.

On a set of nodes the unconstrained minimum is v = G⁻¹ 1. A candidate adds residual² / power to Σ v,
where the residual is 1 − G v and the power is the squared distance from the span of the nodes.
Each step adds the best candidate, and drops nodes as Lawson and Hanson do until v is positive. Once
all slots are full, the steps are those of a tabu search: each makes the best exchange of a node for
a candidate, even at a loss, and may not undo a recent one. That leads out of local minima.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from .._core import Subset, nonzero_or_one

WINDOW = 16  # The slots that one exchange considers. Four times as many gain about 2%.
CANDIDATE_TENURE = 10  # A node that has left stays out for so many steps, which prevents cycles.
SLOT_TENURE = 2  # A new node stays for so many steps, or one slot would take all the exchanges.
FLOOR = 2  # A node's own power is below one nugget. A candidate must have more than so many.

Index = Int[Array, ""]
NodeRows = Float[Array, "slots candidates"]  # Each slot's row of G.


class Gram(NamedTuple):
    """The matrix G, a row at a time. The `nugget` is added to its diagonal, to outweigh rounding."""

    row: Callable[[Index], Float[Array, " candidates"]]
    diagonal: Float[Array, " candidates"]
    nugget: Float[Array, " candidates"]


class ActiveSet(NamedTuple):
    """The nodes, and the least-squares problem on them."""

    nodes: Int[Array, " slots"]
    used: Bool[Array, " slots"]
    matrix: Float[Array, "slots slots"]  # G on the nodes.
    root: Float[Array, "slots slots"]  # G⁻¹ = root rootᵀ. It is zero in the unused slots.
    optimum: Float[Array, " slots"]  # G⁻¹ 1, which may have negative entries.
    feasible: Float[Array, " slots"]  # The latest weights that had none.
    residual: Float[Array, " candidates"]
    power: Float[Array, " candidates"]


def _empty(gram: Gram, size: int) -> tuple[ActiveSet, NodeRows]:
    zeros = jnp.zeros_like(gram.diagonal, shape=size)
    active = ActiveSet(
        nodes=jnp.zeros(size, int),
        used=jnp.zeros(size, bool),
        matrix=jnp.diag(zeros),
        root=jnp.diag(zeros),
        optimum=zeros,
        feasible=zeros,
        residual=jnp.ones_like(gram.diagonal),
        power=gram.diagonal,
    )
    return active, jnp.zeros_like(zeros, shape=(size, len(gram.diagonal)))


def _refined(matrix: Array, root: Array, guess: Float[Array, " slots"]) -> Float[Array, " slots"]:
    """G⁻¹ 1 by a step of iterative refinement, whose error is in proportion to that of `guess`."""
    return guess + root @ ((1 - matrix @ guess) @ root)


def _add(
    gram: Gram, active: ActiveSet, rows: NodeRows, slot: Index, candidate: Index, wanted: Array
) -> tuple[ActiveSet, NodeRows]:
    """Put `candidate` into the free `slot`, if it is `wanted` and independent of the nodes."""
    row = gram.row(candidate)
    rows = rows.at[slot].set(row)
    nodes = active.nodes.at[slot].set(candidate)
    nugget = gram.nugget[candidate]
    border = row[nodes].at[slot].add(nugget)
    matrix = active.matrix.at[slot].set(border).at[:, slot].set(border)
    column = (-active.root @ (border @ active.root)).at[slot].set(1)
    # Gram-Schmidt needs a second round, or its rounding grows from node to node.
    column -= active.root @ (matrix @ column @ active.root)
    power = column @ matrix @ column
    taken = wanted & (power > (1 + FLOOR) * nugget)
    column = jnp.where(taken, column * lax.rsqrt(power), 0)
    root = active.root.at[:, slot].set(column)
    optimum = _refined(matrix, root, active.optimum)
    feature, fitted = jnp.stack([column, optimum]) @ rows
    active = active._replace(
        nodes=nodes,
        used=active.used.at[slot].set(taken),
        matrix=matrix,
        root=root,
        optimum=optimum,
        residual=1 - fitted,
        power=(active.power - feature**2).at[candidate].multiply(~wanted),
    )
    return active, rows


def _remove(active: ActiveSet, rows: NodeRows, slot: Index) -> ActiveSet:
    """Free `slot`. A Householder reflection gathers all that its node adds in one column."""
    direction = active.root[slot] / jnp.linalg.norm(active.root[slot])
    column = active.root @ direction
    feature = column @ rows
    normal = direction.at[slot].add(jnp.where(direction[slot] < 0, -1, 1))
    reflected = active.root - jnp.outer(active.root @ normal, normal / jnp.abs(normal[slot]))
    used = active.used.at[slot].set(False)
    return active._replace(
        used=used,
        root=jnp.where(used[:, None] & used[None], reflected, 0),
        optimum=jnp.where(used, active.optimum - column.sum() * column, 0),
        feasible=jnp.where(used, active.feasible, 0),
        residual=active.residual + column.sum() * feature,
        power=active.power + feature**2,
    )


def _make_positive(active: ActiveSet, rows: NodeRows) -> ActiveSet:
    """Move the feasible weights to the optimum, and drop each node whose weight reaches zero."""

    def blocking(active: ActiveSet) -> Bool[Array, " slots"]:
        return active.used & (active.optimum <= 0)

    def drop_first(active: ActiveSet) -> ActiveSet:
        fall = active.feasible - active.optimum
        ratios = jnp.where(blocking(active), active.feasible / nonzero_or_one(fall), jnp.inf)
        slot = jnp.argmin(ratios)
        feasible = jnp.maximum(active.feasible - ratios[slot] * fall, 0)
        return _remove(active._replace(feasible=feasible), rows, slot)

    active = lax.while_loop(lambda active: blocking(active).any(), drop_first, active)
    return active._replace(feasible=active.optimum)


def _started(gram: Gram, start: Subset) -> tuple[ActiveSet, NodeRows]:
    """The nodes of `start` that have weight, or none if rounding makes their matrix indefinite."""
    rows = lax.map(gram.row, start.rows)
    matrix = rows[:, start.rows] + jnp.diag(gram.nugget[start.rows])
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    used = start.weights > 0
    factor = jnp.linalg.cholesky(jnp.where(used[:, None] & used[None], matrix, identity))
    root = solve_triangular(factor, identity, lower=True).T
    used &= jnp.isfinite(root).all()
    root = jnp.where(used[:, None] & used[None], root, 0)
    feasible = jnp.where(used, start.weights, 0)
    optimum = _refined(matrix, root, feasible)
    power = gram.diagonal - jnp.sum((root.T @ rows) ** 2, axis=0)
    active = ActiveSet(start.rows, used, matrix, root, optimum, feasible, 1 - optimum @ rows, power)
    return _make_positive(active, rows), rows


class Search(NamedTuple):
    active: ActiveSet
    rows: NodeRows
    best: Subset  # The nodes with the least discrepancy so far, and their v.
    least: Float[Array, ""]  # The square of that discrepancy.
    step: Index
    held: Int[Array, " candidates"]  # The last step at which each was a node, or equal to one.
    filled: Int[Array, " slots"]  # The step at which each slot got its node.
    stuck: Bool[Array, ""]


class Move(NamedTuple):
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
    return _remove(active, search.rows, move.slot), move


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
    active, rows = _add(gram, active, search.rows, *move)
    search = search._replace(
        active=_make_positive(active, rows),
        rows=rows,
        step=search.step + 1,
        filled=search.filled.at[move.slot].set(search.step),
        stuck=~full & ~move.possible,
    )
    return _keep_best(search)


def select(gram: Gram, size: int, steps: int, start: Subset | None = None) -> Subset:
    """At most `size` candidates and their weights, after at most so many `steps` from `start`."""
    active, rows = _empty(gram, size) if start is None else _started(gram, start)
    best = Subset(active.nodes, active.optimum) if start is None else start
    search = Search(
        active,
        rows,
        best,
        least=jnp.nan_to_num(_loss(active.matrix, best.weights), nan=jnp.inf),
        step=jnp.zeros((), int),
        held=jnp.full(len(gram.diagonal), -steps, int),
        filled=jnp.full(size, -steps, int),
        stuck=jnp.array(False),
    )
    search = lax.while_loop(
        lambda search: (search.step < steps) & ~search.stuck,
        functools.partial(_step, gram),
        _keep_best(search),
    )
    return Subset(search.best.rows, search.best.weights / search.best.weights.sum())
