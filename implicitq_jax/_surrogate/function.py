"""The posterior mean as a JAX function of one point, in either precision."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._core import AnyArray, blas_threads, namespace, root_mean_square
from .._core.threads import in_parallel
from .extrapolation import Limits
from .float32 import Refitted, refit_points, refitted, rounding
from .gp.kernel import inverse_multiquadric
from .link import Link
from .members import Member
from .multi_output import StackedPosterior
from .polynomial import PolynomialExpansion
from .protocol import Points

NEGLIGIBLE_ROUNDING = 0.01  # Of the residuals. Less rounding is not worth a second fit.
SMALLEST_RATE = 1e-10  # Of a warp. In float32 the derivatives of a far smaller one overflow.


class Parameters(NamedTuple):
    """Each of the `members` adds its outputs, times its matrix in `weights`, to the entries."""

    members: Sequence[Member | Refitted]
    weights: list[AnyArray]
    member_limits: list[Limits]
    offset: AnyArray
    mixing: AnyArray
    limits: Limits  # Of the outputs.
    links: list[Link | None]  # That of each member that predicts only what a `cheap` model leaves.
    cheap: "Parameters | None"

    @classmethod
    def of(cls, posterior: StackedPosterior, dtype: Any) -> "Parameters":
        """The posterior's mean, as nearly as this precision can evaluate it."""
        skeleton = posterior.skeleton
        members: list[Any] = []
        weights = []
        limits = []
        links: list[Link | None] = []
        negligible = []
        for columns, stack in posterior.groups:
            one_hot = np.eye(len(skeleton.entries))[columns]
            members += stack.members
            limits += [stack.limits] * len(stack.members)
            link = stack.trend.link_off_samples() if stack.trend else None
            links += [link if follows else None for follows in stack.follows_trend]
            residual = root_mean_square(stack.residuals, posterior.runs.weights)
            negligible += [NEGLIGIBLE_ROUNDING * residual] * len(stack.members)
            weights += [each[:, None] * one_hot for each in stack.weights]
        if dtype != np.float64:
            points = refit_points(posterior.runs.points, posterior.space.candidates.points)
            with blas_threads(len(posterior.runs.points)):
                pairs = list(zip(members, negligible, strict=True))
                members = list(in_parallel(lambda pair: _for_float32(*pair, points), pairs, False))
        covariate = posterior.covariate if any(links) else None
        cheap = cls.of(covariate.posterior, dtype) if covariate else None
        parameters = cls(
            members,
            weights,
            limits,
            skeleton.offset,
            skeleton.mixing,
            skeleton.limits,
            links,
            cheap,
        )
        # JAX remembers an array's type, so each precision needs copies of its own.
        kinds = {"f": dtype, "i": np.int32, "b": bool}
        with np.errstate(over="ignore"):  # The accuracy shows what lies beyond the range.
            return jax.tree.map(lambda leaf: leaf.astype(kinds[leaf.dtype.kind]), parameters)


def _away_from_zero(rates: AnyArray) -> AnyArray:
    return None if rates is None else np.where(np.abs(rates) < SMALLEST_RATE, SMALLEST_RATE, rates)


def _for_float32(member: Member, negligible: np.ndarray, points: Points) -> Member | Refitted:
    box_cox = member.box_cox._replace(power=_away_from_zero(member.box_cox.power))
    if isinstance(member, PolynomialExpansion):
        return member._replace(box_cox=box_cox)
    kernel = member.kernel._replace(warping=_away_from_zero(member.kernel.warping))
    member = member._replace(kernel=kernel, box_cox=box_cox)
    return member if (rounding(member) <= negligible).all() else refitted(member, points)


def _member_at(member: Member | Refitted, point: AnyArray) -> AnyArray:
    if isinstance(member, PolynomialExpansion):
        return member(point[None])[0]
    expansion = member.expansion if isinstance(member, Refitted) else member
    positions, terms = expansion.kernel.features(point[None])
    if isinstance(member, Refitted):
        polynomial = member.monomials(positions)[:, 0] @ member.coefficients
        expansion = expansion._replace(constant=polynomial)
    # Differences keep more digits than products do, and have second derivatives at the runs.
    squares = ((positions - expansion.positions) ** 2).sum(axis=1)
    latent = expansion.latent(inverse_multiquadric(squares[None]), terms)
    return expansion.box_cox.inverse(latent)[0]


def outputs_at(parameters: Parameters, point: AnyArray) -> AnyArray:
    """The flat outputs at one point, in NumPy or in JAX."""
    xp = namespace(point)
    entries = xp.zeros(len(parameters.mixing), point.dtype)
    cheap = outputs_at(parameters.cheap, point) if parameters.cheap else entries[:0]
    for member, weights, limits, link in zip(
        parameters.members,
        parameters.weights,
        parameters.member_limits,
        parameters.links,
        strict=True,
    ):
        trend = link(cheap[link.columns][None])[0] if link else 0
        entries += limits.clip(_member_at(member, point) + trend) @ weights
    outputs = xp.clip(parameters.offset + entries @ parameters.mixing, *parameters.limits)
    return xp.where(xp.isfinite(point).all(), outputs, xp.nan)  # The limits would hide a NaN.


@jax.jit
def compiled_outputs_at(parameters: Parameters, points: jax.Array) -> jax.Array:
    """The flat outputs at `points`, whose last axis has the inputs."""
    at = functools.partial(outputs_at, parameters)
    with jax.default_matmul_precision("highest"):
        return jnp.vectorize(at, signature="(d)->(m)")(points)
