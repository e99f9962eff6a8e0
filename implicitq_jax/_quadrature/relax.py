"""Moving a rule's nodes so that as many of them are exact for a larger space.

The moment equations are solved for log weights and positions by Levenberg-Marquardt, in the basis
that is orthonormal on the samples. There are more unknowns than equations, so each step is the
shortest one, with positions measured by the samples' covariance.
"""

import dataclasses
from typing import Any

import jax
import numpy as np
import scipy
from scipy import linalg

from .._core import InputError, WeightedPoints, blas_threads, float64, nonzero_or_one
from .._rule import Rule
from .._samples import Source, as_source, draw, find_rows, numbers
from .._spaces import Basis
from .build import checked_rule, fixed_nodes
from .compiled import kernels_for
from .nested.extend import DRAW, SURELY_EXACT
from .nested.orthonormal import OrthonormalBasis
from .nested.refine import start_points

STEPS = 300  # The most steps of one descent.
PATIENCE = 40  # A descent ends sooner if so many steps gained under a tenth.
RESTARTS = 3  # A descent can end in a local minimum, so it restarts this often, perturbed.
FEW_VALUES = 20  # A column is discrete if it has whole numbers, or repeats at most so many values.
OFF_SURFACE = 1e3  # This weight on functions that are 0 on all samples keeps nodes on that set.


@dataclasses.dataclass
class MomentEquations:
    """Find positive weights and nodes in a box that have the moments of the `exact` rule."""

    basis: OrthonormalBasis
    exact: WeightedPoints
    factor: np.ndarray  # A square root of the samples' covariance.
    lower: np.ndarray
    upper: np.ndarray

    def __post_init__(self) -> None:
        def at(point: jax.Array) -> jax.Array:
            return self.basis.fitted.values(point[None])[0]

        self._values = jax.jit(jax.vmap(at))
        self._slopes = jax.jit(jax.vmap(jax.jacfwd(at)))
        self._mix = np.hstack([self.basis.inside, OFF_SURFACE * self.basis.outside])
        self.moments = self.exact.weights @ self.values(self.exact.points)

    def values(self, nodes: np.ndarray) -> np.ndarray:
        """The orthonormal basis at the nodes, followed by the functions that should be zero."""
        return np.asarray(self._values(nodes)) @ self._mix

    def directions(self, fixed: np.ndarray) -> np.ndarray:
        """Per node, the part of `factor` that leaves its `fixed` coordinates as they are."""
        scaled = self.factor / nonzero_or_one(np.abs(self.factor).max(axis=1))[:, None]
        held = fixed[:, :, None] * scaled
        free = self.factor - self.factor @ np.linalg.pinv(held, rcond=1e-10) @ held
        return free * ~fixed[:, :, None]

    def step(
        self, nodes: np.ndarray, weights: np.ndarray, error: np.ndarray, damping: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and weights after one damped step."""
        values = self.values(nodes)
        slopes = np.tensordot(np.nan_to_num(self._slopes(nodes)), self._mix, (1, 0))
        # Heavy nodes, and those with large basis values, move less.
        scale = 1 / np.sqrt(weights) / np.linalg.norm(values, axis=1) ** 0.5
        fixed = self.lower == self.upper
        for _ in range(4):  # Each round holds the coordinates that would leave the box.
            directions = 0.3 * self.directions(fixed)
            columns = np.concatenate([values[:, None], directions.swapaxes(1, 2) @ slopes], axis=1)
            jacobian = (columns * (weights * scale)[:, None, None]).reshape(-1, len(error))
            normal = jacobian.T @ jacobian
            normal[np.diag_indices_from(normal)] += damping + 1e-15 * np.trace(normal)
            change = jacobian @ linalg.cho_solve(linalg.cho_factor(normal), -error)
            change = change.reshape(len(nodes), -1) * scale[:, None]
            move = (directions @ change[:, 1:, None])[..., 0]
            outward = (nodes <= self.lower) & (move < 0) | (nodes >= self.upper) & (move > 0)
            if not outward.any():
                break
            fixed = fixed | outward
        moved = np.clip(nodes + move, self.lower, self.upper)
        return moved, weights * np.exp(change[:, 0].clip(-2, 2))

    def solve(self, nodes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best nodes and weights that descent from these finds."""
        error = weights @ self.values(nodes) - self.moments
        damping = 0.1
        norms = [np.linalg.norm(error)]
        while len(norms) < STEPS and norms[-1] > 1e-14 and damping < 1e8:
            moved, reweighted = self.step(nodes, weights, error, damping * norms[-1])
            new_error = reweighted @ self.values(moved) - self.moments
            if np.linalg.norm(new_error) < norms[-1]:
                nodes = moved
                weights = reweighted
                error = new_error
                damping /= 3
            elif norms[-1] < SURELY_EXACT:
                break
            else:
                damping *= 4
            norms.append(np.linalg.norm(error))
            if len(norms) > PATIENCE and norms[-1] > 0.9 * norms[-PATIENCE]:
                break
        return nodes, weights / weights.sum()


def _ranges(source: Source) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The box of the samples that have weight, and which columns are discrete."""
    lower = np.full(source.dimension, np.inf)
    upper = -lower
    whole = np.ones(source.dimension, bool)
    count = 0
    seen = [np.empty(0)] * source.dimension
    for block in source.blocks():
        values = block.positive().points
        lower = np.minimum(lower, values.min(axis=0, initial=np.inf))
        upper = np.maximum(upper, values.max(axis=0, initial=-np.inf))
        whole &= (values == np.round(values)).all(axis=0)
        for axis, known in enumerate(seen):
            seen[axis] = known if len(known) > FEW_VALUES else np.union1d(known, values[:, axis])
        count += len(values)
    return lower, upper, whole | [len(known) <= min(FEW_VALUES, count / 2) for known in seen]


def _box(bounds: Any, dimension: int) -> np.ndarray:
    try:
        lower, upper = (np.broadcast_to(numbers("bounds", end), dimension) for end in bounds)
    except (TypeError, ValueError) as error:
        problem = "bounds must be (lower, upper): two numbers, or one per column."
        raise InputError(problem) from error
    if not (lower <= upper).all():
        raise InputError(f"bounds, column {(lower <= upper).argmin()}: lower is not below upper.")
    return np.array([lower, upper])


def _distances(source: Source, nodes: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """How far each node is from the nearest sample, with each column in units of its `spread`."""
    nearest = np.full(len(nodes), np.inf)
    centre = nodes.mean(axis=0)
    for block in source.blocks():
        scaled = (block.positive().points - centre) / spread
        tree = scipy.spatial.KDTree(scaled, balanced_tree=False)
        nearest = np.minimum(nearest, tree.query((nodes - centre) / spread)[0])
    return nearest


def relax(
    rule: Rule,
    samples: Any,
    *,
    degree: int | None = None,
    size: int | None = None,
    basis: Basis | None = None,
    bounds: Any = None,
    weights: Any = None,
    log_weights: Any = None,
    columns: Any = None,
    burn_in: float | None = None,
) -> Rule:
    """As many nodes as `rule` has, moved off the samples to be exact for a larger space.

    Use it before running the model, and only if the model can run between the samples: the
    result's `distances` say how far from them the nodes are. Discrete columns keep their values.
    The samples, their weights and the space are as for `build`.

    Args:
        rule: The rule to start from.
        bounds: `(lower, upper)`, each a number or one per column. The default is the samples' box.

    Raises:
        InputError: On bad input, and if the space is out of reach for so few nodes.

    Examples:
        >>> samples = np.linspace(-1, 1, 1001)
        >>> gauss = iq.relax(iq.build(samples, size=2), samples, degree=3)
        >>> print(np.sort(gauss.nodes[:, 0]).round(2))
        [-0.58  0.58]
    """
    if not isinstance(rule, Rule):
        raise InputError("relax starts from a Rule. Make one with iq.build.")
    source = as_source(samples, weights, log_weights, columns, burn_in).for_many_passes("relax")
    start = start_points(rule, source)
    space = source.space(degree, size, basis)
    lower, upper, discrete = _ranges(source)
    if bounds is not None:
        lower, upper = _box(bounds, source.dimension)
    if (discrete & ((start < lower) | (start > upper))).any():
        raise InputError("A node's discrete value lies outside the bounds. Widen the bounds.")
    fixed = fixed_nodes(source, space)
    unknowns = len(start) * (1 + np.count_nonzero(~discrete))
    rank = len(fixed.rows)
    refusal = f"{space} is out of reach for {len(start)} nodes".capitalize()
    remedy = "Use a smaller space, or start from a larger rule."
    if unknowns < rank:
        raise InputError(f"{refusal}: {unknowns} unknowns cannot meet {rank} equations. {remedy}")

    rng = np.random.default_rng(0)
    drawn = draw(source, min(DRAW, 10 * space.size + 2000), rng)
    points = np.concatenate([fixed.points, drawn.points])
    mixture = np.concatenate([fixed.weights, drawn.weights]) / 2
    centred = (points - mixture @ points) * np.sqrt(mixture)[:, None]
    factor = np.transpose(np.linalg.qr(centred, mode="r"))
    lower = np.where(discrete, start, lower)
    upper = np.where(discrete, start, upper)
    # The weights move by factors, so none may start at zero.
    first_weights = np.maximum(np.asarray(rule.weights, np.float64), 1e-3 / len(start))
    least = np.inf
    with float64(), blas_threads(space.size):
        orthonormal = OrthonormalBasis(kernels_for(space), points, mixture, plain=False)
        equations = MomentEquations(orthonormal, fixed, factor, lower, upper)
        for attempt in range(1 + RESTARTS):
            noise = rng.normal(size=(len(start), factor.shape[1], 1))
            perturbation = (equations.directions(lower == upper) @ noise)[..., 0]
            nodes = np.clip(start + 0.1 * attempt * perturbation, lower, upper)
            nodes, found = equations.solve(nodes, first_weights)
            if orthonormal.related(nodes).all():
                least = min(least, orthonormal.error(nodes, found, fixed))
            if least <= SURELY_EXACT:
                break
        else:
            raise InputError(f"{refusal}: the moment error stays at {least:.0e}. {remedy}")
    rows = find_rows(source, nodes, np.asarray(rule.indices))
    moved = fixed._replace(points=nodes, weights=found, rows=rows, residual=fixed.residual + least)
    distances = _distances(source, nodes, nonzero_or_one(np.linalg.norm(centred, axis=0)))
    return checked_rule(moved, space, source.names, distances=distances)
