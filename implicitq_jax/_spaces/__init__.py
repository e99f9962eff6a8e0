"""Spaces of functions, and the basis that conditions one on given samples."""

from .bases import Basis, Fourier, Legendre, Polynomials, basis_sum
from .exponents import MAX_FUNCTIONS, graded_size
from .frame import PLAIN_DEGREE, FittedBasis, Frame, fit_basis, needs_orthonormal
from .space import (
    Space,
    least_size,
    of_coordinates,
    output_shape,
    resolve,
    space_for,
)
