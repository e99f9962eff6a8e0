"""The kernel of a Gaussian process: the inverse multiquadric (1 + r²)^(−1/2), and an additive part.

r is a distance with a length scale per axis. It may also grow along an active subspace: a few
directions of any slant in which the model changes fast. The additive part has a few smooth terms of
each input on its own.

A constant mean is fitted apart, so the kernel's own constant is left out. That keeps the digits of
a nearly flat kernel, which is what a smooth model gets.
"""

from typing import NamedTuple

import numpy as np

from ..._core import AnyArray, ceil_div, namespace
from ..box_cox import exponential_warp
from ..input_transform import InputTransform

CACHED_CELLS = 2**16  # A kernel matrix is formed in parts that stay in the processor's cache.
TERMS = 12  # Additive terms per input. They can follow about three waves across its range.
SQUASH = 6.0  # t / √(t² + SQUASH) lies in (−1, 1), and is nearly straight within 2 deviations.


class Features(NamedTuple):
    """Points as a kernel sees them: `positions` for the distance, and the additive `terms`."""

    positions: AnyArray
    terms: AnyArray


class Prepared(NamedTuple):
    """The part of the features that no hyperparameter changes."""

    coordinates: AnyArray
    unit_terms: AnyArray  # The additive terms at an amplitude of 1, if the kernel has any.


class Kernel(NamedTuple):
    """A kernel's hyperparameters. A part that is None is left out."""

    transform: InputTransform
    log_inverse_lengths: AnyArray  # Minus the logarithm of each axis's length scale.
    log_nugget: AnyArray  # The logarithm of the noise's variance, of shape (1,).
    whitener: AnyArray = None  # The matrix that maps the coordinates to the axes, if they differ.
    warping: AnyArray = None  # The rate of each coordinate's `exponential_warp`.
    box_cox_power: AnyArray = None  # The λ of the outputs. It is tuned if the inputs are warped.
    subspace: AnyArray = None  # A column for each direction of the active subspace.
    subspace_prior: AnyArray = None  # The prior's standard deviation on each row of `subspace`.
    log_input_amplitudes: AnyArray = None  # An additive term's amplitude is that of its input,
    log_term_amplitudes: AnyArray = None  # times that of its order.

    @classmethod
    def untuned(cls, transform: InputTransform) -> "Kernel":
        """A kernel for a smooth model to which all inputs matter alike."""
        count = len(transform.max_abs)
        return cls(transform, np.full(count, np.log(0.3 / np.sqrt(count))), np.log([1e-3]))

    @property
    def dimension(self) -> int:
        return len(self.log_inverse_lengths)

    def along_axes(self, coordinates: AnyArray) -> AnyArray:
        """The transformed inputs, warped and whitened."""
        if self.warping is not None:
            coordinates = exponential_warp(coordinates, self.warping)
        return coordinates if self.whitener is None else coordinates @ self.whitener

    def features(self, points: AnyArray) -> Features:
        return self.features_at(self.prepared(points))

    def prepared(self, points: AnyArray) -> Prepared:
        coordinates = self.transform(points)
        additive = self.log_input_amplitudes is not None
        return Prepared(coordinates, _additive_terms(coordinates) if additive else None)

    def features_at(self, points: Prepared) -> Features:
        coordinates, unit_terms = points
        xp = namespace(coordinates, self.log_inverse_lengths)
        on_axes = self.along_axes(coordinates)
        positions = on_axes * xp.exp(self.log_inverse_lengths)[None]
        if self.subspace is not None:
            positions = xp.concatenate([positions, on_axes @ self.subspace], axis=1)
        if self.log_input_amplitudes is None:
            return Features(positions, positions[:, :0])
        amplitudes = xp.exp(self.log_term_amplitudes[:, None] + self.log_input_amplitudes[None])
        return Features(positions, unit_terms * amplitudes.reshape(1, -1))

    def pull_back(self, by_position: np.ndarray) -> np.ndarray:
        """Turn gradients by the positions into gradients along the axes."""
        gradients = by_position[:, : self.dimension] * np.exp(self.log_inverse_lengths)
        if self.subspace is None:
            return gradients
        return gradients + by_position[:, self.dimension :] @ self.subspace.T


def _additive_terms(t: AnyArray) -> AnyArray:
    """t, t² / 2, and Chebyshev polynomials of the squashed t, each with a column per input."""
    xp = namespace(t)
    squashed = t / xp.sqrt(t * t + SQUASH)
    chebyshev = [xp.ones_like(t), squashed]
    while len(chebyshev) < TERMS - 1:
        chebyshev.append(2 * squashed * chebyshev[-1] - chebyshev[-2])
    return xp.concatenate([t, t * t / 2, *chebyshev[1:]], axis=1)


def squared_distances(first: AnyArray, second: AnyArray) -> AnyArray:
    """The squared distance from each row of `first` to each of `second`."""
    xp = namespace(first, second)
    norms, other_norms = ((each * each).sum(axis=1, keepdims=True) for each in (first, second))
    # One product gives |x|² − 2 x·y + |y|², which spares two passes over the matrix.
    left = xp.concatenate([first, norms, xp.ones_like(norms)], axis=1)
    right = xp.concatenate([-2 * second, xp.ones_like(other_norms), other_norms], axis=1)
    return abs(left @ right.T)  # Rounding may leave a zero negative.


def inverse_multiquadric(squares: AnyArray) -> AnyArray:
    """(1 + r²)^(−1/2) − 1, without cancellation."""
    denominator = namespace(squares).sqrt(1 + squares)
    denominator += squares
    denominator += 1
    return -squares / denominator


def multiquadric_derivative(values: np.ndarray) -> np.ndarray:
    """The derivative by r² of `inverse_multiquadric`, where it has these `values`."""
    whole = values + 1
    return -0.5 * whole * whole * whole


def gram(first: Features, second: Features) -> np.ndarray:
    """The kernel between each of the `first` points and each of the `second`."""
    matrix = first.terms @ second.terms.T
    span = ceil_div(CACHED_CELLS, max(1, matrix.shape[1]))
    for start in range(0, len(matrix), span):
        rows = slice(start, start + span)
        matrix[rows] += inverse_multiquadric(
            squared_distances(first.positions[rows], second.positions)
        )
    return matrix
