"""The function space of a rule: what `degree=`, `size=` or `basis=` names."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from .._core import InputError, warn
from .._core.schema import indicators_of, schema_of
from .._core.structured import OfPytree
from .bases import Basis, Fourier, Legendre, Polynomials, exponents_of
from .exponents import Exponents, as_set, downward_closed, graded, graded_size, refuse_large

TRANSPOSED_COLUMNS = 10  # A wide table of fewer columns is more likely tiny than transposed.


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
        exponents = self.exponents
        return self.basis is None or (exponents is not None and downward_closed(exponents))

    @property
    def custom(self) -> bool:
        """Whether the functions are the user's own code, which may change between calls."""
        return not isinstance(self.basis, Polynomials | Fourier | None)

    def __str__(self) -> str:
        if self.basis is not None:
            name = getattr(self.basis, "__name__", type(self.basis).__name__)
            return f"{self.size} functions of {name}"
        if math.comb(self.dimension + self.degree, self.degree) == self.size:
            return f"degree {self.degree} ({self.size} moments)"
        return f"the first {self.size} monomials"


def output_shape(basis: Basis, dimension: int, dtype: DTypeLike) -> tuple[int, ...]:
    """The shape of `basis(point)`. Anything but a real JAX function of one point is refused."""
    if not callable(basis):
        cause = f"basis must be a function of one point, not a {type(basis).__name__}."
        raise InputError(f"{cause} For exponents, use basis=iq.Polynomials(exponents).")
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


def resolve(dimension: int, dtype: DTypeLike, degree: Any, size: Any, basis: Any) -> Space:
    """The space that exactly one of `degree`, `size` and `basis` names."""
    options = {"degree=": degree, "size=": size, "basis=": basis}
    given = [name for name, value in options.items() if value is not None]
    if len(given) != 1:
        raise InputError(
            "Name the space by exactly one of degree=, size= and basis=; "
            f"got {' and '.join(given) or 'none'}."
        )
    if basis is None:
        return Space(dimension, graded_size(dimension, degree, size))
    if isinstance(basis, Polynomials | Legendre):
        with_constant = np.insert(exponents_of(basis, dimension), 0, 0, axis=0)
        exponents = np.unique(with_constant, axis=0)
        if as_set(exponents) == as_set(graded(dimension, len(exponents))):
            return Space(dimension, len(exponents))
        return Space(dimension, len(exponents), Polynomials(exponents))
    count = int(np.prod(output_shape(basis, dimension, dtype))) + (not isinstance(basis, Fourier))
    refuse_large(count, "This basis", "Return fewer values.")
    return Space(dimension, count, basis)


def _warn_of_ignored_columns(size: int | None, space: Space, names: Sequence[str] | None) -> None:
    """Warn if a caller's `size` leaves out some of the linear monomials."""
    # The constant implies a category's last indicator, so a last column of that kind is free.
    needed = space.dimension + (space.dimension - 1 not in indicators_of(names))
    if size is not None and size < needed:
        warn(
            f"size={size} matches only the first {size - 1} of the {space.dimension:,} columns, "
            f"and ignores the rest. A size of {needed:,} matches the mean of each. "
            f"For a rule that treats all columns alike, use iq.thin(samples, {size})."
        )


def space_for(
    shape: Sequence[int],
    names: Sequence[str] | None,
    dtype: DTypeLike,
    degree: Any,
    size: Any,
    basis: Any,
) -> Space:
    """`resolve` and `keeping_frequencies` for samples of `shape`, with warnings of mistakes."""
    count, dimension = shape
    hint = ""
    wide = dimension >= TRANSPOSED_COLUMNS and dimension > 2 * count
    if wide and schema_of(names).structure is None:
        hint = (
            f"The samples have {count} rows and {dimension:,} columns, so they may be transposed. "
            "Rows are samples; if yours are columns, pass samples.T."
        )
    try:
        space = resolve(dimension, dtype, degree, size, of_coordinates(basis, names))
    except InputError as error:
        raise InputError(f"{error} {hint}".strip()) from error.__cause__
    if hint:
        warn(hint)
    space = keeping_frequencies(space, indicators_of(names), dtype)
    _warn_of_ignored_columns(size, space, names)
    return space


def of_coordinates(basis: Any, names: Sequence[str] | None) -> Any:
    """A caller's `basis` as a function of flat points, if it is one of a `Pytree`'s points."""
    custom = callable(basis) and not isinstance(basis, Polynomials | Legendre | Fourier)
    return OfPytree(basis, schema_of(names)) if custom and schema_of(names).structure else basis


@dataclasses.dataclass(frozen=True)
class WithIndicators:
    """The functions of `basis`, followed by the one-hot coordinates at the indices `places`."""

    basis: Basis
    places: tuple[int, ...]

    def __call__(self, point: Float[Array, " d"]) -> Float[Array, " n"]:
        return jnp.append(jnp.asarray(self.basis(point)), point[np.array(self.places)])


def least_size(places: Sequence[int]) -> int:
    """The fewest monomials that span the indicators at `places`. The constant implies the last."""
    return max(places, default=0) + 1


def keeping_frequencies(space: Space, places: Sequence[int], dtype: DTypeLike) -> Space:
    """Add the indicators at `places` to an explicit basis, or check that monomials span them."""
    if space.basis is None and space.size < least_size(places):
        raise InputError(
            f"The categories cannot keep their shares with {space}. "
            f"Use a degree of at least 1, or a size of at least {least_size(places)}."
        )
    if space.basis is None or not places:
        return space
    basis: Basis = WithIndicators(space.basis, tuple(places))
    if space.exponents is not None:
        linear = np.equal.outer(places, np.arange(space.dimension))
        basis = Polynomials(np.vstack([space.exponents, linear]))
    return resolve(space.dimension, dtype, None, None, basis)
