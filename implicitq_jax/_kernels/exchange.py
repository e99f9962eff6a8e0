"""Greedy selection and exchange of nodes, under the best positive weights.

Let G be the Gram matrix of the candidates under a kernel that is centred on the samples, plus 1.
For weights that sum to 1, wᵀ G w − 1 is the squared discrepancy. If v ≥ 0 minimises vᵀ G v − 2 Σ v,
then v / Σ v minimises the discrepancy, whose square is 1 / Σ v − 1.

On a set of nodes the unconstrained minimum is v = G⁻¹ 1. A candidate adds residual² / power to Σ v,
where the residual is 1 − G v and the power is the squared distance from the span of the nodes.
Each step adds the best candidate, and drops nodes as Lawson and Hanson do until v is positive. Once
all slots are full, the nodes leave in turn before a step, and come back unless another is better.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._core import Subset, nonzero_or_one

Index = Int[Array, ""]
NodeRows = Float[Array, "slots candidates"]  # Each slot's row of G.


class Gram(NamedTuple):
    """The matrix G, a row at a time. A candidate whose power is below its `floor` is not taken."""

    row: Callable[[Index], Float[Array, " candidates"]]
    diagonal: Float[Array, " candidates"]
    floor: Float[Array, " candidates"]


class ActiveSet(NamedTuple):
    """The nodes, and the least-squares problem on them."""

    nodes: Int[Array, " slots"]
    used: Bool[Array, " slots"]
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
        root=jnp.diag(zeros),
        optimum=zeros,
        feasible=zeros,
        residual=jnp.ones_like(gram.diagonal),
        power=gram.diagonal,
    )
    return active, jnp.zeros_like(zeros, shape=(size, len(gram.diagonal)))


def _add(
    gram: Gram, active: ActiveSet, rows: NodeRows, slot: Index, candidate: Index, wanted: Array
) -> tuple[ActiveSet, NodeRows]:
    """Put `candidate` into the free `slot`, if it is `wanted` and independent of the nodes."""
    row = gram.row(candidate)
    rows = rows.at[slot].set(row)
    coordinates = row[active.nodes] @ active.root
    # The running power has gathered rounding errors, so this one is computed anew.
    power = gram.diagonal[candidate] - coordinates @ coordinates
    taken = wanted & (power > gram.floor[candidate])
    column = (-active.root @ coordinates).at[slot].set(1)
    column = jnp.where(taken, column * lax.rsqrt(power), 0)
    feature = column @ rows
    active = active._replace(
        nodes=active.nodes.at[slot].set(candidate),
        used=active.used.at[slot].set(taken),
        root=active.root.at[:, slot].set(column),
        optimum=active.optimum + column.sum() * column,
        residual=active.residual - column.sum() * feature,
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
    """The nodes of `start` that keep a positive weight."""

    def add(slot: Index, state: tuple[ActiveSet, NodeRows]) -> tuple[ActiveSet, NodeRows]:
        return _add(gram, *state, slot, start.rows[slot], start.weights[slot] > 0)

    size = len(start.rows)
    active, rows = lax.fori_loop(0, size, add, _empty(gram, size))
    active = active._replace(feasible=jnp.where(active.used, start.weights, 0))
    return _make_positive(active, rows), rows


class Search(NamedTuple):
    active: ActiveSet
    rows: NodeRows
    best: Subset  # An exchange that drops further nodes can lose, so the best nodes are kept.
    steps: Index
    turn: Index  # The slot whose node leaves next.
    unchanged: Index  # How many nodes in a row have come back.


def select(gram: Gram, size: int, sweeps: int, start: Subset | None = None) -> Subset:
    """At most `size` candidates and their weights, after at most `sweeps` steps per slot."""

    def step(search: Search) -> Search:
        active = search.active
        full = active.used.all()
        active = lax.cond(full, lambda: _remove(active, search.rows, search.turn), lambda: active)
        slot = jnp.argmin(active.used)
        eligible = (active.power > gram.floor) & (active.residual > 0)
        gains = jnp.where(eligible, active.residual**2 / active.power, 0)
        candidate = jnp.argmax(gains)
        # A gain below the square of the floor is rounding.
        wanted = gains[candidate] > gram.floor[candidate] ** 2
        came_back = full & (candidate == active.nodes[slot])
        active, rows = _add(gram, active, search.rows, slot, candidate, wanted)
        active = _make_positive(active, rows)
        better = active.optimum.sum() >= search.best.weights.sum()
        best = Subset(
            jnp.where(better, active.nodes, search.best.rows),
            jnp.where(better, active.optimum, search.best.weights),
        )
        unchanged = jnp.where(came_back, search.unchanged + 1, 0)
        unchanged = jnp.where(wanted, unchanged, size)
        return Search(active, rows, best, search.steps + 1, (search.turn + full) % size, unchanged)

    def unfinished(search: Search) -> Array:
        return (search.steps < sweeps * size) & (search.unchanged < size)

    active, rows = _empty(gram, size) if start is None else _started(gram, start)
    zero = jnp.zeros((), int)
    search = Search(active, rows, Subset(active.nodes, active.optimum), zero, zero, zero)
    best = lax.while_loop(unfinished, step, search).best
    return Subset(best.rows, best.weights / best.weights.sum())
