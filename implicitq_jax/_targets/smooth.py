"""Statistics on a rule as JAX functions of the outputs, whose derivatives can guide a search.

A quantile or a probability of a few hundred nodes is a step function, and its derivative is that of
one node or zero. Here each is averaged over the nodes nearby.
"""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runs.outputs import Layout

QUANTILE_BAND = 0.25  # A quantile averages over this fraction of its tail's weight, on either side.
STEP_WIDTH = 0.06  # The scale of the logistic step at a limit, in standard deviations.
FAR = 1e9  # In step widths. It stands for an infinite limit.


@dataclasses.dataclass(frozen=True)
class OnRule:
    """Some `entries` of an output of this `layout`, at the nodes of a rule."""

    layout: Layout
    entries: Sequence[int]
    values: Float[Array, "nodes entries"]
    weights: Float[Array, " nodes"]
    scales: Float[Array, " entries"]  # About each entry's standard deviation. They are positive.

    def take(self, entries: Sequence[int]) -> "OnRule":
        columns = np.array([self.entries.index(each) for each in entries])
        values = self.values[:, columns]
        return OnRule(self.layout, entries, values, self.weights, self.scales[columns])

    def mean(self) -> Float[Array, " entries"]:
        return self.weights @ self.values

    def std(self) -> Float[Array, " entries"]:
        deviations = (self.values - self.mean()) / self.scales
        return self.scales * jnp.sqrt(self.weights @ deviations**2 + 1e-30)

    def mean_between(self, low: float, high: float) -> Float[Array, " entries"]:
        """The mean of the quantiles between two levels."""
        order = jnp.argsort(self.values, axis=0)
        cdf = jnp.cumsum(self.weights[order], axis=0)
        weights = jnp.diff(cdf.clip(low, high), axis=0, prepend=low)
        ranked = jnp.take_along_axis(self.values, order, axis=0)
        return (weights * ranked).sum(axis=0) / weights.sum(axis=0)

    def quantile(self, level: float) -> Float[Array, " entries"]:
        band = QUANTILE_BAND * min(level, 1 - level) + 1e-9
        return self.mean_between(max(0, level - band), min(1, level + band))

    def log_odds(self, low: np.ndarray, high: np.ndarray) -> Float[Array, "... entries"]:
        """Those of lying between the limits. Far from a limit they are linear in the distance."""
        width = STEP_WIDTH * self.scales

        def steps_above(limits: np.ndarray) -> Float[Array, "... nodes entries"]:
            limits = limits[..., None, :]
            steps = (self.values - np.where(np.isfinite(limits), limits, 0)) / width
            return jnp.where(np.isfinite(limits), steps, -FAR * np.sign(limits))

        above = steps_above(low)
        below = -steps_above(high)
        inside = jax.nn.log_sigmoid(above) + jax.nn.log_sigmoid(below)
        outside = jnp.logaddexp(jax.nn.log_sigmoid(-above), jax.nn.log_sigmoid(-below))
        log_weights = jnp.log(self.weights)[:, None]
        log_inside = jax.nn.logsumexp(log_weights + inside, axis=-2)
        return log_inside - jax.nn.logsumexp(log_weights + outside, axis=-2)
