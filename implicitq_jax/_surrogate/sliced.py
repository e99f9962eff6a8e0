"""The posterior mean at a rule's nodes as a function of the design, with derivatives from JAX.

The mean is a sum of *terms*, each one output of one member. A term is compiled on its own, in one
of a few shapes, since every round has another mixture of members.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .box_cox import BoxCox
from .compiled import padded_member
from .extrapolation import Limits
from .gp.kernel import TERMS
from .gp.process import KernelExpansion
from .input_transform import InputTransform
from .members import Member
from .multi_output import StackedPosterior
from .polynomial import PolynomialExpansion

NEGLIGIBLE = 1e-12  # An entry that adds a smaller part of every output's range is left out.


class Slice(NamedTuple):
    """Some outputs at the nodes, and their derivatives by the design."""

    values: Float[np.ndarray, "nodes outputs"]
    slopes: Float[np.ndarray, "nodes outputs design"]


def _with_floor(transform: InputTransform) -> InputTransform:
    floor = np.zeros_like(transform.shift) if transform.floor is None else transform.floor
    return transform._replace(floor=floor)


def _with_all_parts(member: KernelExpansion) -> KernelExpansion:
    """The same function, with a neutral value for each part that its kernel lacks."""
    kernel = member.kernel
    count = kernel.dimension
    neutral = {
        "whitener": np.eye(count),
        "warping": np.zeros(count),
        "log_input_amplitudes": np.zeros(count),
        "log_term_amplitudes": np.zeros(TERMS),
    }
    lacking = {name: each for name, each in neutral.items() if getattr(kernel, name) is None}
    kernel = kernel._replace(transform=_with_floor(kernel.transform), **lacking)
    of_terms = member.term_coefficients
    of_terms = of_terms if len(of_terms) else np.zeros((TERMS * count, 1))
    return member._replace(kernel=kernel, term_coefficients=of_terms)


def _one_output(member: Member, column: int) -> Member:
    def own(array: np.ndarray) -> np.ndarray:
        return array[..., [column]]

    by_output = member.box_cox._replace(power=member.box_cox.unit)
    box_cox = BoxCox(*map(own, by_output))._replace(power=member.box_cox.power)
    member = member._replace(box_cox=box_cox, coefficients=own(member.coefficients))
    if isinstance(member, PolynomialExpansion):
        transform = _with_floor(member.monomials.transform)
        return member._replace(monomials=member.monomials._replace(transform=transform))
    of_terms = own(member.term_coefficients)
    return _with_all_parts(
        member._replace(term_coefficients=of_terms, constant=own(member.constant))
    )


class Term(NamedTuple):
    """A `member` of one output within `limits`, and its `weights` in the outputs of a slice."""

    member: Member
    limits: Limits
    weights: np.ndarray

    @classmethod
    def of(cls, member: Member, column: int, limits: Limits, weights: np.ndarray) -> "Term":
        own_limits = Limits(limits.low[[column]], limits.high[[column]])
        own_member = padded_member(_one_output(member, column))
        return cls(jax.device_put(own_member), jax.device_put(own_limits), weights)


@jax.jit
def _values_and_slopes(
    member: Member, limits: Limits, design: Float[Array, " design"], nodes: Float[Array, "nodes d"]
) -> tuple[Float[Array, " nodes"], Float[Array, "nodes design"]]:
    """Each node has a copy of the design, so one pass back gives the derivatives at all of them."""

    def at(designs: Array) -> Array:
        return limits.clip(member(jnp.hstack([designs, nodes])))[:, 0]

    values, pull_back = jax.vjp(at, jnp.tile(design, (len(nodes), 1)))
    (slopes,) = pull_back(jnp.ones_like(values))
    return values, jnp.nan_to_num(slopes, posinf=0, neginf=0)


def sliced(terms: Sequence[Term], outputs: int, design: np.ndarray, nodes: Any) -> Slice:
    """The sum of the `terms` at this `design`, in so many `outputs`."""
    found = [_values_and_slopes(member, limits, design, nodes) for member, limits, _ in terms]
    values = np.zeros((len(nodes), outputs))
    slopes = np.zeros((len(nodes), outputs, len(design)))
    for term, (own_values, own_slopes) in zip(terms, found, strict=True):
        values += np.outer(own_values, term.weights)
        slopes += np.asarray(own_slopes)[:, None] * term.weights[:, None]
    return Slice(values, slopes)


def entry_weights(
    posterior: StackedPosterior, columns: np.ndarray, outputs: Sequence[int]
) -> Iterable[tuple[int, np.ndarray]]:
    """The place and the weights of each of a stack's `columns` that counts in some `outputs`."""
    ranges = np.ptp(posterior.runs.values, axis=0)
    for place, column in enumerate(columns):
        weights = posterior.skeleton.mixing[column, outputs]
        added = np.abs(weights) * ranges[posterior.skeleton.entries[column]]
        if (added > NEGLIGIBLE * ranges[list(outputs)]).any():
            yield place, weights


def mean_terms(posterior: StackedPosterior, outputs: Sequence[int]) -> list[Term]:
    """The terms of the posterior mean of some `outputs`, without the skeleton's offset."""
    return [
        Term.of(member, place, stack.limits, stacking[place] * weights)
        for columns, stack in posterior.groups
        for place, weights in entry_weights(posterior, columns, outputs)
        for member, stacking in zip(stack.members, stack.weights, strict=True)
        if stacking[place]
    ]
