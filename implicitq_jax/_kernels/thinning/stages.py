"""Thinning to a small maximum mean discrepancy, in time that is linear in the samples.

A first pass draws a priority sample of bounded size. `shortlist` chooses nodes among the first of
its rows, the candidates, to match that sample. A second pass finds the kernel's exact mean over all
samples at those nodes and a few spare candidates, and `finish` fits the rule to these means. If all
samples are candidates, the first choice is final.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core import Subset, WeightedPoints, nonzero_or_one
from .active_set import Gram
from .discrepancy import Frame, Kernel, KernelFunction, embedding, is_kernel, median_frame
from .exchange import select
from .priority import Ranked, resampled

MAX_SIZE = 1024  # The search costs size³, and twice this size would take minutes.
CANDIDATES = 2**14  # The kernel's means at the candidates cost the square of their number.
SEARCH_CELLS = 2**21  # Each step reads size × candidates numbers. These fit the last cache.
HELD_CELLS = 2**25  # The priority sample of very wide samples is cut to these 270 MB.
NUGGET = 64  # In units of the precision: what rounding does to a Gram matrix's eigenvalues.
EXCHANGES = 512  # Twice as many gain about 2%. A rule with more slots gets one for each.


class Plan(NamedTuple):
    """The sizes of the stages."""

    size: int
    drawn: int  # The rows of the priority sample.
    candidates: int
    spares: int  # The rows that join the nodes as candidates in the second pass.

    @classmethod
    def of(cls, size: int, dimension: int) -> "Plan":
        # With 64 rows per node, the sample's own discrepancy is small beside the rule's.
        drawn = min(max(CANDIDATES, 64 * size), max(HELD_CELLS // dimension, 4 * size))
        candidates = min(drawn, CANDIDATES, max(SEARCH_CELLS // size, 4 * size))
        return cls(size, drawn, candidates, spares=min(candidates, max(size, 256)))


class Candidates(NamedTuple):
    """Samples that may become nodes. Their weights stand for all samples, and may be zero."""

    samples: WeightedPoints
    frame: Frame | None
    chosen: Subset  # The nodes among them, with a slot each.
    discrepancy: Float[Array, ""]
    valid: Bool[Array, ""]  # Whether the kernel is one.

    def nodes(self) -> WeightedPoints:
        """The nodes in the order of their rows. Unused slots come last, and repeat the first."""
        nodes = self.samples.take(self.chosen.rows)
        used = self.chosen.weights > 0
        order = jnp.lexsort((nodes.rows, ~used))
        weights = jnp.where(used, self.chosen.weights, 0)[order]
        nodes = nodes.take(jnp.where(used[order], order, order[0]))
        return WeightedPoints(nodes.points, weights, nodes.rows, self.discrepancy)


def _search(
    kernel: Kernel, samples: WeightedPoints, means: Array, size: int, start: Subset | None = None
) -> tuple[Subset, Float[Array, ""]]:
    """Nodes among `samples` for the kernel's `means` at those, and their discrepancy."""
    z = kernel.coordinates(samples.points)
    diagonal = kernel.diagonal(z)
    grand_mean = samples.weights @ means
    scale = nonzero_or_one(samples.weights @ jnp.abs(diagonal) + jnp.abs(grand_mean))
    offsets = (means - grand_mean / 2) / scale - 0.5
    gram = Gram(
        row=lambda index: kernel.row(z[index], z) / scale - offsets - offsets[index],
        diagonal=diagonal / scale - 2 * offsets,
        nugget=NUGGET * jnp.finfo(z.dtype).eps * jnp.maximum(jnp.abs(diagonal) / scale, 1),
    )
    exchanges = min(32 * size, max(EXCHANGES, size))
    chosen = select(gram, size, size + exchanges if start is None else exchanges // 4, start)
    # The squared discrepancy is the difference between two means of this witness function.
    witness = embedding(kernel, samples.points, samples.points[chosen.rows], chosen.weights) - means
    squared = chosen.weights @ witness[chosen.rows] - samples.weights @ witness
    return chosen, jnp.sqrt(jnp.abs(squared))


def shortlist(
    function: KernelFunction | None, ranking: Ranked, std: Float[Array, " d"], plan: Plan
) -> Candidates:
    """The nodes for the priority sample, and spare candidates unless that has all the samples."""
    drawn = ranking.sample(plan.drawn)
    candidates = ranking.sample(plan.candidates)
    kernel = Kernel(function, median_frame(drawn, std) if function is None else None)
    means = embedding(kernel, candidates.points, drawn.points, drawn.weights)
    chosen, discrepancy = _search(kernel, candidates, means, plan.size)
    valid = is_kernel(kernel, candidates.points)
    found = Candidates(candidates, kernel.frame, chosen, discrepancy, valid)
    if len(ranking.rows) <= plan.candidates:
        return found
    nodes = found.nodes()
    # The spares also estimate the discrepancy, so they must be no likelier than others to be nodes.
    spares = drawn.take(resampled(drawn.weights, (np.arange(plan.spares) + 0.5) / plan.spares))
    frequencies = jnp.full_like(nodes.weights, 1 / plan.spares, shape=plan.spares)
    together = WeightedPoints(
        jnp.concatenate([nodes.points, spares.points]),
        jnp.concatenate([jnp.zeros_like(nodes.weights), frequencies]),
        jnp.concatenate([nodes.rows, spares.rows]),
    )
    return found._replace(samples=together, chosen=Subset(jnp.arange(plan.size), nodes.weights))


def kernel_sums(
    function: KernelFunction | None, found: Candidates, points: Array, weights: Array
) -> Float[Array, " candidates"]:
    """What the weighted `points` add to the kernel's mean at each candidate."""
    return embedding(Kernel(function, found.frame), found.samples.points, points, weights)


def finish(function: KernelFunction | None, found: Candidates, means: Array) -> Candidates:
    """The nodes for the kernel's exact `means` at the candidates."""
    kernel = Kernel(function, found.frame)
    size = len(found.chosen.rows)
    chosen, discrepancy = _search(kernel, found.samples, means, size, found.chosen)
    return found._replace(chosen=chosen, discrepancy=discrepancy)


@functools.cache
def _shared(stage: Callable[..., Any], static: tuple[str, ...]) -> Callable[..., Any]:
    return jax.jit(functools.partial(stage, None), static_argnames=static)


def compiled(
    stage: Callable[..., Any], function: KernelFunction | None, *static: str
) -> Callable[..., Any]:
    """`stage` for a kernel. A caller's own is never cached: what it closes over may change."""
    if function is None:
        return _shared(stage, static)
    return jax.jit(functools.partial(stage, function), static_argnames=static)
