"""The function space of a rule: what `degree=`, `size=` or `basis=` names."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .bases import Fourier, Legendre, Polynomials
from .exponents import Exponents, as_set, downward_closed, graded, graded_size, refuse_large
from .products import Recurrence, product_sums, products, tabulate

Basis = Callable[[Any], Any]


@dataclasses.dataclass(frozen=True)
class Space:
    """`size` functions of `dimension` coordinates, the constant first.

    `basis` is None for the first `size` monomials. Equal spaces share compiled code.
    """

    dimension: int
    size: int
    basis: Basis | None = None

    @property
    def exponents(self) -> Exponents | None:
        """The monomials that span the space, if it is polynomial."""
        if self.basis is None:
            return graded(self.dimension, self.size)
        return self.basis.exponents if isinstance(self.basis, Polynomials) else None

    @property
    def degree(self) -> int:
        """The highest power of any one coordinate."""
        return 0 if self.exponents is None else int(self.exponents.max())

    @functools.cached_property
    def shiftable(self) -> bool:
        """Whether the space stays the same when the coordinates are shifted."""
        return self.basis is None or (
            self.exponents is not None and downward_closed(self.exponents)
        )

    @property
    def custom(self) -> bool:
        """Whether the functions are the user's own code, which may change between calls."""
        return not isinstance(self.basis, Polynomials | Fourier | None)

    def values(
        self, recurrence: Recurrence, points: Float[Array, "points d"]
    ) -> Float[Array, "points n"]:
        """Every function at every point."""
        if self.exponents is not None:
            return products(tabulate(recurrence, points), self.exponents).T
        assert self.basis is not None
        values = evaluate(self.basis, points).reshape(len(points), -1)
        return jnp.pad(values, ((0, 0), (int(self.custom), 0)), constant_values=1)

    def sums(
        self,
        recurrence: Recurrence,
        points: Float[Array, "points d"],
        weights: Float[Array, " points"],
    ) -> Float[Array, " n"]:
        """Every function's weighted sum over the points."""
        if self.exponents is not None:
            return product_sums(tabulate(recurrence, points), self.exponents, weights)
        return weights @ self.values(recurrence, points)

    def __str__(self) -> str:
        if self.basis is not None:
            name = getattr(self.basis, "__name__", type(self.basis).__name__)
            return f"{self.size} functions of {name}"
        if math.comb(self.dimension + self.degree, self.degree) == self.size:
            return f"degree {self.degree} ({self.size} moments)"
        return f"the first {self.size} monomials"


def evaluate(basis: Basis, points: Float[Array, "points d"]) -> Float[Array, "points ..."]:
    """A function of one point at every point, in the points' dtype."""
    return jax.vmap(lambda point: jnp.asarray(basis(point)))(points).astype(points.dtype)


def output_shape(basis: Basis, dimension: int, dtype: Any) -> tuple[int, ...]:
    """The shape of `basis(point)`, once `basis` is seen to be a real JAX function of one point."""
    if not callable(basis):
        raise InputError(
            f"basis must be a function of one point, not a {type(basis).__name__}. "
            "For exponents, use basis=iq.Polynomials(exponents)."
        )
    try:
        point = jax.ShapeDtypeStruct((dimension,), dtype)
        output = jax.eval_shape(lambda x: jnp.asarray(basis(x)), point)
    except InputError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"basis cannot be traced on a point of shape ({dimension},): "
            f"{str(error).partition(chr(10))[0]} Write it with jax.numpy, for one point."
        ) from error
    if jnp.issubdtype(output.dtype, jnp.complexfloating):
        raise InputError("basis returns complex numbers. Return their real and imaginary parts.")
    return tuple(output.shape)


def resolve(dimension: int, dtype: Any, degree: Any, size: Any, basis: Any) -> Space:
    """The space that exactly one of `degree`, `size` and `basis` names."""
    given = [
        name
        for name, value in (("degree=", degree), ("size=", size), ("basis=", basis))
        if value is not None
    ]
    if len(given) != 1:
        raise InputError(
            "Name the space by exactly one of degree=, size= and basis=; "
            f"got {' and '.join(given) or 'none'}."
        )
    if basis is None:
        return Space(dimension, graded_size(dimension, degree, size))
    if isinstance(basis, Polynomials | Legendre):
        with_constant = np.insert(basis._exponents(dimension), 0, 0, axis=0)
        exponents = np.unique(with_constant, axis=0)
        if as_set(exponents) == as_set(graded(dimension, len(exponents))):
            return Space(dimension, len(exponents))
        return Space(dimension, len(exponents), Polynomials(exponents))
    count = int(np.prod(output_shape(basis, dimension, dtype))) + (not isinstance(basis, Fourier))
    refuse_large(count, "This basis", "Return fewer values.")
    return Space(dimension, count, basis)
