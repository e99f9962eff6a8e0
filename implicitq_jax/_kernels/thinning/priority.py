"""What one pass tells of the samples: each column's spread, and a priority sample of the rows.

A row's priority is its weight over a uniform number. The n rows of highest priority stand for all
without bias, if each weight is raised to at least the highest priority among the others. The
uniform number depends on the row's number alone, so neither the blocks nor a period in the order of
the rows matters.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ..._core import WeightedPoints, nonzero_or_one


class Spread(NamedTuple):
    """The mean and the standard deviation of each column, and the logarithm of the total weight."""

    mean: Float[Array, " d"]
    std: Float[Array, " d"]
    log_mass: Float[Array, ""]


def bounded(values: Array) -> Array:
    """`values` clipped so that sums of their squares cannot overflow."""
    limit = float(jnp.finfo(values.dtype).max) ** 0.25
    return jnp.clip(values, -limit, limit)


def mean_and_std(points: Float[Array, "K d"], weights: Float[Array, " K"]) -> tuple[Array, Array]:
    """Each column's mean and standard deviation under `weights` that sum to 1, at any scale."""
    # Differences from one of the samples are exactly zero in a constant column.
    origin = lax.stop_gradient(points[jnp.argmax(weights)])
    offsets = points - origin[None]
    peak = jnp.where(weights[:, None] > 0, jnp.abs(offsets), 0).max(axis=0)
    unit = lax.stop_gradient(nonzero_or_one(peak))
    offsets = bounded(offsets / unit[None])
    mean = weights @ offsets
    variance = weights @ (offsets - mean[None]) ** 2
    std = jnp.where(variance == 0, 0, jnp.sqrt(nonzero_or_one(variance)))
    return origin + unit * mean, unit * std


def spread_of(points: Float[Array, "K d"], log_weights: Float[Array, " K"]) -> Spread:
    log_mass = jax.nn.logsumexp(log_weights)
    return Spread(*mean_and_std(points, jax.nn.softmax(log_weights)), log_mass)


def pooled(first: Spread, second: Spread) -> Spread:
    """The spread of two sets of samples together."""
    log_masses = jnp.stack([first.log_mass, second.log_mass])
    between = spread_of(jnp.stack([first.mean, second.mean]), log_masses)
    roots = jnp.sqrt(jax.nn.softmax(log_masses))
    within = jnp.hypot(roots[0] * first.std, roots[1] * second.std)
    return between._replace(std=jnp.hypot(between.std, within))


class Ranked(NamedTuple):
    """Samples in descending order of priority. The priorities are logarithms too."""

    points: Float[Array, "n d"]
    rows: Int[Array, " n"]
    log_weights: Float[Array, " n"]
    priorities: Float[Array, " n"]

    def highest(self, count: int) -> "Ranked":
        """The `count` samples of highest priority, in order."""
        # XLA finds the largest entries without a full sort only in float32.
        keys = (self.priorities - self.priorities.max()).astype(jnp.float32)
        _, order = lax.top_k(keys, min(count, len(keys)))
        return jax.tree.map(lambda field: field[order], self)

    def joined(self, other: "Ranked", count: int) -> "Ranked":
        """The `count` samples of highest priority in both."""
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), self, other).highest(count)

    def sample(self, count: int) -> WeightedPoints:
        """The first `count` samples, with weights that stand for all and sum to 1."""
        threshold = self.priorities[count] if count < len(self.rows) else -jnp.inf
        weights = jax.nn.softmax(jnp.maximum(self.log_weights[:count], threshold))
        # A sample without weight may lie where a kernel is undefined.
        places = jnp.where(weights > 0, jnp.arange(len(weights)), 0)
        return WeightedPoints(self.points[places], weights, self.rows[places])


def ranked(
    points: Float[Array, "K d"], rows: Int[Array, " K"], log_weights: Array, count: int
) -> Ranked:
    """The `count` samples of highest priority."""
    key = jax.random.key(0, impl="threefry2x32")

    def noise(row: Array) -> Array:
        return jax.random.exponential(jax.random.fold_in(key, row), dtype=jnp.float32)

    priorities = log_weights + jax.vmap(noise)(rows).astype(log_weights.dtype)
    return Ranked(points, rows, log_weights, priorities).highest(count)


def resampled(weights: Float[Array, " n"], levels: Float[np.ndarray, "..."]) -> Int[Array, "..."]:
    """The index at which the cumulative `weights` reach each of the `levels`, from 0 to 1."""
    cdf = jnp.cumsum(weights)
    return jnp.searchsorted(cdf, cdf[-1] * levels.astype(cdf.dtype)).clip(max=len(cdf) - 1)
