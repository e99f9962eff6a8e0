"""The tools that thin samples, and the exact discrepancy by which they are judged.

All work in float64 with one kernel. The samples that they get are standardised, and scaled so that
this kernel is exp(−r²).
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

OVERSAMPLING = 4
"""The g of Compress++ that its authors recommend."""

MEDIAN_ROWS = 4096
"""The median distance is that of all the pairs among at most so many samples."""

TILE = 1024


class Coreset(NamedTuple):
    rows: np.ndarray
    weights: np.ndarray

    @classmethod
    def equal(cls, rows: Any) -> "Coreset":
        return cls(np.asarray(rows), np.full(len(rows), 1 / len(rows)))


def in_kernel_units(samples: np.ndarray) -> np.ndarray:
    """Standardised `samples`, scaled so that the median distance of unequal ones is 1."""
    distances = pdist(np.random.default_rng(0).permutation(samples)[:MEDIAN_ROWS])
    return samples / np.median(distances[distances > 0])


def gaussian(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    exponents = 2 * first @ second.T
    exponents -= np.square(first).sum(axis=1)[:, None]
    exponents -= np.square(second).sum(axis=1)
    return np.exp(exponents, out=exponents)


class Discrepancy:
    """The maximum mean discrepancy from the `samples`, with every pair of them summed."""

    def __init__(self, samples: np.ndarray) -> None:
        self.samples = samples
        sums = np.zeros(len(samples))
        tiles = [slice(start, start + TILE) for start in range(0, len(samples), TILE)]
        for place, rows in enumerate(tiles):
            sums[rows] += gaussian(samples[rows], samples[rows]).sum(axis=1)
            for columns in tiles[:place]:
                values = gaussian(samples[rows], samples[columns])
                sums[rows] += values.sum(axis=1)
                sums[columns] += values.sum(axis=0)
        self.means = sums / len(samples)

    def __call__(self, coreset: Coreset) -> float:
        rows, weights = coreset
        assert weights.min() >= 0 and abs(weights.sum() - 1) < 1e-9
        nodes = self.samples[rows]
        own = weights @ gaussian(nodes, nodes) @ weights
        return float(np.sqrt(own - 2 * weights @ self.means[rows] + self.means.mean()))


def compress_plus_plus(samples: np.ndarray, seed: int, oversampling: int = OVERSAMPLING) -> Coreset:
    """goodpoints keeps √K samples, where K is rounded down to a power of four."""
    from goodpoints.compress import compresspp_kt

    return Coreset.equal(compresspp_kt(samples, b"gaussian", np.ones(1), oversampling, seed=seed))


@functools.cache
def _coreax_solvers(size: int) -> dict[str, Callable[..., Any]]:
    """Compiled functions of the samples, the kernel's mean at each, and a key, that give rows."""
    import jax
    from coreax import data
    from coreax.kernels import SquaredExponentialKernel
    from coreax.solvers import HerdingState, KernelHerding, RPCholesky

    as_data: Any = data.Data
    kernel = SquaredExponentialKernel(0.5**0.5)
    # This is the best of six schedules on the sets that are not held out.
    temperatures = jax.numpy.geomspace(0.02, 0.002, 20) / size

    def refined(samples: Any, means: Any, key: Any) -> Any:
        solver = KernelHerding(size, kernel)
        return solver.reduce_iterative(as_data(samples), HerdingState(means), 5)[
            0
        ].unweighted_indices

    def annealed(samples: Any, means: Any, key: Any) -> Any:
        solver = KernelHerding(size, kernel, probabilistic=True, random_key=key)
        state = HerdingState(means)
        coreset, _ = solver.reduce_iterative(
            as_data(samples), state, len(temperatures), temperatures
        )
        return coreset.unweighted_indices

    def pivoted(samples: Any, means: Any, key: Any) -> Any:
        return RPCholesky(size, key, kernel).reduce(as_data(samples))[0].unweighted_indices

    solvers = {"refined herding": refined, "annealed herding": annealed, "RPCholesky": pivoted}
    return {name: jax.jit(solver) for name, solver in solvers.items()}


@functools.cache
def _coreax_optimiser() -> Callable[..., Any]:
    import jax
    from coreax.weights import solve_qp

    return jax.jit(functools.partial(solve_qp, tol=1e-6))


def reweighted(discrepancy: Discrepancy, coreset: Coreset) -> Coreset:
    """`coreset` with the weights of coreax's `MMDWeightsOptimiser`, if those are better."""
    nodes = discrepancy.samples[coreset.rows]
    matrix = gaussian(nodes, nodes) + 1e-10 * np.eye(len(nodes))
    weights = _coreax_optimiser()(matrix, discrepancy.means[coreset.rows])
    return min(coreset, Coreset(coreset.rows, np.asarray(weights)), key=discrepancy)


def coreax_coresets(
    discrepancy: Discrepancy, size: int, seed: int
) -> Iterator[tuple[str, Coreset]]:
    """Each of coreax's methods. They get the kernel's exact means, which only saves them time."""
    import jax

    for name, solver in _coreax_solvers(size).items():
        rows = solver(discrepancy.samples, discrepancy.means, jax.random.key(seed))
        yield name, reweighted(discrepancy, Coreset.equal(rows))
