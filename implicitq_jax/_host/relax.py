"""Moving a rule's nodes so that as many of them are exact for a larger space.

The moment equations are solved for log weights and positions by Levenberg-Marquardt, in the basis
that is orthonormal on the samples. There are more unknowns than equations, so each step is the
shortest one, with positions measured by the samples' covariance.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy
from scipy import linalg

from .._errors import InputError
from .._kernels.arrays import nonzero_or_one
from .._kernels.rule import Rule
from .._kernels.space import Basis
from .._kernels.sums import tolerance
from .build import checked
from .device import blas_threads, float64, kernels_for
from .nested.coordinates import Coordinates
from .nested.refine import DRAW, start_points
from .nested.survey import draw, find_rows
from .samples import Choice, numbers
from .sources import Source, as_source
from .summary import summarise

STEPS = 300
ATTEMPTS = 4
"""Each after the first starts from shaken nodes."""

FEW_VALUES = 20
"""A column is discrete if its values are whole numbers, or it repeats at most this many."""

OFF_SURFACE = 1e3
"""The weight of the functions that are zero on all samples, which keep nodes on their surface."""


@dataclasses.dataclass
class Problem:
    """Find positive weights and nodes in a box with `weights @ basis(nodes) == moments`."""

    basis: Callable[[np.ndarray], np.ndarray]
    slopes: Callable[[np.ndarray], np.ndarray]
    moments: np.ndarray
    factor: np.ndarray
    """A square root of the samples' covariance."""
    lower: np.ndarray
    upper: np.ndarray

    def directions(self, fixed: np.ndarray) -> np.ndarray:
        """Per node, the part of `factor` that leaves its `fixed` coordinates as they are."""
        held = fixed[:, :, None] * (
            self.factor / nonzero_or_one(np.abs(self.factor).max(1))[:, None]
        )
        free = self.factor - self.factor @ np.linalg.pinv(held, rcond=1e-10) @ held
        return free * ~fixed[:, :, None]

    def step(
        self, nodes: np.ndarray, weights: np.ndarray, error: np.ndarray, damping: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and weights after one damped step."""
        values, slopes = self.basis(nodes), self.slopes(nodes)
        # Each node's share of the step is in proportion to what its weight and reach allow.
        scale = 1 / np.sqrt(weights) / np.linalg.norm(values, axis=1) ** 0.5
        fixed = self.lower == self.upper
        for _ in range(4):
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
        error, damping = weights @ self.basis(nodes) - self.moments, 0.1
        sizes = [np.linalg.norm(error)]
        while len(sizes) < STEPS and sizes[-1] > 1e-14 and damping < 1e8:
            trial = self.step(nodes, weights, error, damping * sizes[-1])
            trial_error = trial[1] @ self.basis(trial[0]) - self.moments
            if np.linalg.norm(trial_error) < sizes[-1]:
                (nodes, weights), error, damping = trial, trial_error, damping / 3
            elif sizes[-1] < 1e-11:
                break
            else:
                damping *= 4
            sizes.append(np.linalg.norm(error))
            if len(sizes) > 40 and sizes[-1] > 0.9 * sizes[-40]:
                break
        return nodes, weights / weights.sum()


def _columns(source: Source) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The box of the samples that have weight, and which columns are discrete."""
    lower, upper = np.full(source.dimension, np.inf), np.full(source.dimension, -np.inf)
    whole, count = np.ones(source.dimension, bool), 0
    seen = [np.empty(0)] * source.dimension
    for block in source.blocks():
        values = block.positive().values
        lower = np.minimum(lower, values.min(axis=0, initial=np.inf))
        upper = np.maximum(upper, values.max(axis=0, initial=-np.inf))
        whole &= (values == np.round(values)).all(axis=0)
        seen = [
            known if len(known) > FEW_VALUES else np.union1d(known, column)
            for known, column in zip(seen, values.T, strict=True)
        ]
        count += len(values)
    return lower, upper, whole | [len(known) <= min(FEW_VALUES, count / 2) for known in seen]


def _box(bounds: Any, dimension: int) -> np.ndarray:
    try:
        lower, upper = (np.broadcast_to(numbers("bounds", end), dimension) for end in bounds)
    except (TypeError, ValueError) as error:
        raise InputError(
            "bounds must be (lower, upper): two numbers, or one per column."
        ) from error
    if not (lower <= upper).all():
        raise InputError(f"bounds, column {(lower <= upper).argmin()}: lower is not below upper.")
    return np.array([lower, upper])


def _distances(source: Source, nodes: np.ndarray, spread: np.ndarray) -> np.ndarray:
    nearest, centre = np.full(len(nodes), np.inf), nodes.mean(axis=0)
    for block in source.blocks():
        tree = scipy.spatial.KDTree(
            (block.positive().values - centre) / spread, balanced_tree=False
        )
        nearest = np.minimum(nearest, tree.query((nodes - centre) / spread)[0])
    return nearest


def _equations(coordinates: Coordinates) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The orthonormal basis at some points, (m, n), and its slopes there, (m, d, n)."""
    space, rank = coordinates.kernels.space, coordinates.rank
    gains = np.concatenate([1 / coordinates.singular, np.full(space.size - rank, OFF_SURFACE)])
    transform = coordinates.directions.T * gains / coordinates.sizes[:, None]

    def at(point: jax.Array) -> jax.Array:
        return space.values(coordinates.recurrence, coordinates.frame(point[None]))[0]

    values, slopes = jax.jit(jax.vmap(at)), jax.jit(jax.vmap(jax.jacfwd(at)))
    return (
        lambda nodes: np.asarray(values(nodes)) @ transform,
        lambda nodes: np.tensordot(np.nan_to_num(slopes(nodes)), transform, (1, 0)),
    )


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
    """
    if not isinstance(rule, Rule):
        raise InputError("relax starts from a Rule. Make one with iq.build.")
    source = as_source(samples, Choice(weights, log_weights, columns)).for_many_passes("relax")
    start, kernels = start_points(rule, source), kernels_for(source.space(degree, size, basis))
    lower, upper, discrete = _columns(source)
    if bounds is not None:
        lower, upper = _box(bounds, source.dimension)
    if (discrete & ((start < lower) | (start > upper))).any():
        raise InputError("A node's discrete value lies outside the bounds. Widen the bounds.")
    fixed, rng = summarise(source, kernels), np.random.default_rng(0)
    unknowns = len(start) * (1 + np.count_nonzero(~discrete))
    refusal = f"{kernels.space} is out of reach for {len(start)} nodes".capitalize()
    remedy = "Use a smaller space, or start from a larger rule."
    if unknowns < len(fixed):
        raise InputError(
            f"{refusal}: {unknowns} unknowns cannot meet {len(fixed)} equations. {remedy}"
        )

    drawn = draw(source, min(DRAW, 10 * kernels.space.size + 2000), rng)
    points = np.concatenate([fixed.nodes, drawn.points])
    shares = np.concatenate([fixed.weights, drawn.weights]) / 2
    centred = (points - shares @ points) * np.sqrt(shares)[:, None]
    factor, spread = np.transpose(np.linalg.qr(centred, mode="r")), np.linalg.norm(centred, axis=0)
    lower, upper = np.where(discrete, start, lower), np.where(discrete, start, upper)
    with float64(), blas_threads(kernels.space.size):
        coordinates = Coordinates(kernels, points, shares, plain=False)
        values, slopes = _equations(coordinates)
        problem = Problem(values, slopes, fixed.weights @ values(fixed.nodes), factor, lower, upper)
        shares, least = np.maximum(np.asarray(rule.weights, np.float64), 1e-3 / len(start)), np.inf
        for attempt in range(ATTEMPTS):
            shake = problem.directions(lower == upper) @ rng.normal(
                size=(len(start), factor.shape[1], 1)
            )
            nodes = np.clip(start + 0.1 * attempt * shake[..., 0], lower, upper)
            nodes, found = problem.solve(nodes, shares)
            error = coordinates.error(nodes, found, fixed.nodes, fixed.weights)
            error = error if coordinates.related(nodes).all() else np.inf
            if (least := min(least, error)) <= tolerance(np.float64) / 10:
                break
        else:
            raise InputError(f"{refusal}: the moment error stays at {least:.0e}. {remedy}")
    return checked(
        dataclasses.replace(
            fixed,
            nodes=nodes,
            weights=found,
            indices=find_rows(source, nodes, np.asarray(rule.indices)),
            residual=fixed.residual + error,
            distances=_distances(source, nodes, nonzero_or_one(spread)),
        )
    )
