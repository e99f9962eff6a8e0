"""The members of a stack as compiled code, in shapes that seldom change.

There are two steps: from points to features, and from those to outputs. Each has few shapes of its
own, while their combinations would each cost a compilation.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._core import ceil_div, float64, pad_rows
from .._spaces import Frame
from .box_cox import BoxCox
from .gp.families import MOST_DIRECTIONS
from .gp.kernel import Kernel
from .gp.process import KernelExpansion
from .members import Member
from .monomials import Monomials
from .polynomial import PolynomialExpansion

# The numbers of runs or monomials, of outputs, and of powers are each padded to one of these sizes.
FUNCTION_SIZES = (64, 128, 256, 512)
OUTPUT_SIZES = (1, 8, 32)
DEGREE_SIZES = (4, 16)

_features = jax.jit(Kernel.features)
_monomials = jax.jit(Monomials.__call__)
_outputs = jax.jit(lambda member, features: member.at(features))


def padded_size(count: int, sizes: tuple[int, ...]) -> int:
    """The first of the `sizes` that holds `count`, or a multiple of the last."""
    beyond = sizes[-1] * ceil_div(count, sizes[-1])
    return next((size for size in sizes if count <= size), beyond)


def pad_columns(array: np.ndarray, width: int, mode: Any = "constant") -> np.ndarray:
    return pad_rows(array.T, width, mode).T


def _without_projection(monomials: Monomials) -> Monomials:
    """The same functions, with any projection of the inputs as a part of the frame."""
    transform, (shift, matrix, offset), *_ = monomials
    if transform.projection is None:
        return monomials
    frame = Frame(
        np.zeros_like(transform.shift), transform.projection @ matrix, offset - shift @ matrix
    )
    return monomials._replace(transform=transform._replace(projection=None), frame=frame)


def _padded_monomials(monomials: Monomials, size: int) -> Monomials:
    degree = padded_size(monomials.highest_powers().max(), DEGREE_SIZES)
    recurrence = jax.tree.map(lambda each: pad_rows(each[:degree], degree), monomials.recurrence)
    return monomials._replace(recurrence=recurrence, factors=pad_rows(monomials.factors, size))


def _padded_kernel(kernel: Kernel) -> Kernel:
    subspace = np.zeros((kernel.dimension, 0)) if kernel.subspace is None else kernel.subspace
    subspace = pad_columns(subspace, MOST_DIRECTIONS)
    return kernel._replace(subspace=subspace, subspace_prior=None, box_cox_power=None)


def padded_member(member: Member) -> Member:
    """The same function in one of a few shapes. It may add outputs after the member's own."""
    size = padded_size(len(member.coefficients), FUNCTION_SIZES)
    width = padded_size(member.coefficients.shape[1], OUTPUT_SIZES)
    coefficients = pad_columns(pad_rows(member.coefficients, size), width)
    box_cox = BoxCox(*(pad_columns(each, width, "edge") for each in member.box_cox))
    box_cox = box_cox._replace(power=member.box_cox.power)
    if isinstance(member, PolynomialExpansion):
        monomials = _padded_monomials(_without_projection(member.monomials), size)
        return PolynomialExpansion(monomials, box_cox, coefficients)
    kernel = _padded_kernel(member.kernel)
    positions = pad_columns(pad_rows(member.positions, size), kernel.dimension + MOST_DIRECTIONS)
    of_terms = pad_columns(member.term_coefficients, width)
    constant = pad_columns(member.constant, width)
    return KernelExpansion(kernel, box_cox, positions, coefficients, of_terms, constant)


def compile_member(member: Member) -> Callable[[jax.Array], jax.Array]:
    """The `padded_member` as a function of points, on the device."""
    member = padded_member(member)
    # The basis is an argument of the first step alone, so that the second has fewer shapes.
    no_basis: Any = None
    basis: Monomials | Kernel
    if isinstance(member, PolynomialExpansion):
        evaluate_basis = _monomials
        basis = member.monomials
        member = member._replace(monomials=no_basis)
    else:
        evaluate_basis = _features
        basis = member.kernel
        member = member._replace(kernel=no_basis)
    with float64():
        basis, member = jax.device_put((basis, member))
    return lambda points: _outputs(member, evaluate_basis(basis, points))
