"""Moving new runs between the samples, to where they tell most about a mean.

With many inputs and few runs, a fit leaves much of a model's low-order terms unexplained. Runs that
must be samples need about d² / 2 of them to integrate quadratics, and free ones about d. So the new
runs take steps of L-BFGS down the logarithm of the variance of the mean under the best weights, as
in Bayesian quadrature, plus a penalty on their squared moves.

The prior is a sum of Hermite polynomials in the coordinates of a `Support`, with more variance
along the axes that matter more. Fewer runs than inputs cannot match a whole covariance. In trying
they would shrink towards the centre and lose their tails, which biases the mean of a curved model.
So the prior has further terms for the squares, and for sums of the squares and of the fourth
powers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from .._core import AnyArray, pad_rows
from .._core.devices import start_devices
from .._surrogate import Points, StackedPosterior
from .._surrogate.compiled import padded_size
from .support import Support

NODE_SIZES = (64, 256, 1024)  # The runs are padded to one of these. More are not moved.
EMPHASES = (0, 0.5, 1, 2)  # The squares are summed by these powers of their relevance.

Nodes = Float[Array, "nodes axes"]
Gram = Float[Array, "nodes nodes"]


def _hermite_2(x: AnyArray) -> AnyArray:
    return (x**2 - 1) / np.sqrt(2)


def _hermite_4(x: AnyArray) -> AnyArray:
    return (x**4 - 6 * x**2 + 3) / np.sqrt(24)


def _pooled(terms: AnyArray, weights: AnyArray) -> AnyArray:
    """A weighted sum of the columns, with the variance that each has if they are independent."""
    return terms @ weights / (weights @ weights) ** 0.5


class Prior(NamedTuple):
    """The numbers are the variances of the terms, chosen on the solvers that are not held out."""

    to_axes: AnyArray  # The rotation from the coordinates to the metric's principal axes.
    relevance: AnyArray  # That of each of those axes. They sum to 1.
    to_scores: AnyArray
    linear: float = 10.0
    quadratic: float = 1.0
    cubic: float = 0.1
    squares: float = 0.2
    pooled_squares: float = 3.0
    pooled_fourths: float = 0.5
    nugget: float = 0.3  # All the other terms.

    def _products(self, on_axes: Nodes) -> Gram:
        """The terms of degree 1 to 3 in Mehler's kernel, from those of its logarithm."""
        relevance = self.relevance
        first = on_axes * relevance @ on_axes.T
        halves = (0.5 - on_axes**2) @ relevance**2 / 2
        second = halves[:, None] + halves[None]
        third = on_axes * relevance**3 @ on_axes.T
        quadratic = first**2 / 2 + second
        cubic = (first**3 + 6 * first * second + 6 * third) / (1 + 3 * relevance @ relevance)
        return self.linear * first + self.quadratic * quadratic + self.cubic * cubic

    def gram(self, nodes: Nodes) -> Gram:
        """The kernel. Its mean over normal samples is 0."""
        on_axes = nodes @ self.to_axes
        on_scores = nodes @ self.to_scores
        equal = jnp.full(on_scores.shape[1], 1 / on_scores.shape[1])
        squares = _hermite_2(on_axes)
        alone = jnp.hstack([squares * self.relevance**0.5, _hermite_2(on_scores) * equal**0.5])
        pooled = jnp.column_stack([_pooled(squares, self.relevance**each) for each in EMPHASES])
        fourths = jnp.column_stack(
            [_pooled(_hermite_4(on_axes), self.relevance), _pooled(_hermite_4(on_scores), equal)]
        )
        return (
            self._products(on_axes)
            + self.squares * alone @ alone.T
            + self.pooled_squares * pooled @ pooled.T
            + self.pooled_fourths * fourths @ fourths.T
        )


@jax.jit
@jax.value_and_grad
def _loss(
    moves: Nodes,
    starts: Nodes,
    movable: Array,
    used: Array,
    projector: Array,
    prior: Prior,
    penalty: Array,
) -> Float[Array, ""]:
    moves = movable[:, None] * moves @ projector
    matrix = prior.gram(starts + moves) * jnp.outer(used, used) + prior.nugget * jnp.eye(len(used))
    precision = used @ jax.scipy.linalg.cho_solve(jax.scipy.linalg.cho_factor(matrix), used)
    return penalty * jnp.sum(moves**2) / (movable.sum() * len(projector)) - jnp.log(precision)


@dataclass(frozen=True)
class Relaxation:
    """Moves runs within a `support`."""

    support: Support
    penalty: float = 0.3  # On the mean squared move, if the fit is wholly distrusted.
    tuned_weight: float = 0.5  # Of a trusted fit's metric, beside one in which inputs count alike.
    iterations: int = 60

    def _prior(self, posterior: StackedPosterior | None, distrust: float) -> Prior:
        support = self.support
        metric = np.diag(support.variances / support.variances.sum())
        if posterior and posterior.groups:
            samples = posterior.unrun.points
            positions = posterior.metric(samples)
            slopes = np.linalg.lstsq(support.coordinates(samples), positions - positions.mean(0))[0]
            tuned = slopes @ slopes.T / (np.square(slopes).sum() or 1)
            metric += self.tuned_weight * (1 - distrust) * (tuned - metric)
        relevance, axes = np.linalg.eigh(metric)
        relevance = np.abs(relevance)  # Rounding may leave a zero negative.
        return Prior(axes, relevance / relevance.sum(), support.to_scores)

    def moved(
        self, starts: Points, others: Points, posterior: StackedPosterior | None, distrust: float
    ) -> Points:
        """Where the runs at `starts` go, beside the `others`. A trusted fit needs little help."""
        support = self.support
        count = len(starts) + len(others)
        if not (len(starts) and distrust and support.projector.any()) or count > NODE_SIZES[-1]:
            return starts
        start_devices()
        size = padded_size(count, NODE_SIZES)
        nodes = pad_rows(support.coordinates(np.concatenate([starts, others])), size)
        movable, used = (1.0 * (np.arange(size) < each) for each in (len(starts), count))
        constants = nodes, movable, used, support.projector, self._prior(posterior, distrust)
        constants = jax.device_put((*constants, self.penalty / distrust))

        def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = _loss(pad_rows(flat.reshape(len(starts), -1), size), *constants)
            return float(value), np.asarray(gradient)[: len(starts)].ravel()

        zero = np.zeros(len(starts) * nodes.shape[1])
        options = {"maxiter": self.iterations}
        found = scipy.optimize.minimize(loss, zero, jac=True, method="L-BFGS-B", options=options)
        return support.moved(
            starts, np.nan_to_num(found.x).reshape(len(starts), -1) @ support.projector
        )
