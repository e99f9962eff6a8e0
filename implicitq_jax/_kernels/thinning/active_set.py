"""The best positive weights on a set of nodes, kept up to date as nodes come and go.

Let G be the Gram matrix of the candidates under a kernel that is centred on the samples, plus 1.
For weights that sum to 1, wᵀ G w − 1 is the squared discrepancy. If v ≥ 0 minimises vᵀ G v − 2 Σ v,
then v / Σ v minimises the discrepancy, whose square is 1 / Σ v − 1.

On a set of nodes the unconstrained minimum is v = G⁻¹ 1. A candidate adds residual² / power to Σ v,
where the residual is 1 − G v and the power is the squared distance from the span of the nodes.
Where v is not positive, nodes are dropped as in Lawson and Hanson's non-negative least squares.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from ..._core import Subset, nonzero_or_one

FLOOR = 2  # The least power of a candidate, in nuggets. That of a node's copy is below one.

Index = Int[Array, ""]
NodeRows = Float[Array, "slots candidates"]  # Each slot's row of G.


class Gram(NamedTuple):
    """The matrix G, a row at a time. A `nugget` on its diagonal outweighs rounding."""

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


def empty(gram: Gram, size: int) -> tuple[ActiveSet, NodeRows]:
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


def with_node(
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


def without_node(active: ActiveSet, rows: NodeRows, slot: Index) -> ActiveSet:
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


def made_positive(active: ActiveSet, rows: NodeRows) -> ActiveSet:
    """Move the feasible weights to the optimum, and drop each node whose weight reaches zero."""

    def blocking(active: ActiveSet) -> Bool[Array, " slots"]:
        return active.used & (active.optimum <= 0)

    def drop_first(active: ActiveSet) -> ActiveSet:
        fall = active.feasible - active.optimum
        ratios = jnp.where(blocking(active), active.feasible / nonzero_or_one(fall), jnp.inf)
        slot = jnp.argmin(ratios)
        feasible = jnp.maximum(active.feasible - ratios[slot] * fall, 0)
        return without_node(active._replace(feasible=feasible), rows, slot)

    active = lax.while_loop(lambda active: blocking(active).any(), drop_first, active)
    return active._replace(feasible=active.optimum)


def started(gram: Gram, start: Subset) -> tuple[ActiveSet, NodeRows]:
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
    return made_positive(active, rows), rows
