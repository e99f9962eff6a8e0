"""The Box-Cox transformation of the outputs.

An output y of one sign becomes ((y / g)^λ − 1) / λ, where g is its geometric mean, and λ = 0 gives
the logarithm. Any other output is only shifted and scaled.
"""

from typing import NamedTuple

import numpy as np

from .._core import AnyArray, namespace, nonzero_or_one
from .protocol import Outputs, PerPoint

NEARLY_ZERO = 1e-30  # Replaces a rate of 0. `expm1` and `log1p` are exact for it.
VANISHING = 1e-16  # The logarithms of smaller ratios, as ahead of a front, would rule a fit.
LARGEST_EXPONENT = 50  # Keeps the warp finite at a point that lies far beyond all others.


def exponential_warp(t: AnyArray, rate: AnyArray) -> AnyArray:
    """(exp(rate · t) − 1) / rate, which is t for a rate of 0."""
    xp = namespace(t, rate)
    rate = xp.where(rate == 0, NEARLY_ZERO, rate)[None]
    return xp.expm1(xp.minimum(rate * t, LARGEST_EXPONENT)) / rate


def warp_derivative(t: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """The derivative of `exponential_warp` by the rate."""
    # The formula cancels at a smaller rate, where the derivative hardly differs.
    rate = np.where(np.abs(rate) < 1e-6, 1e-6, rate)
    warped = exponential_warp(t, rate)
    return (t * (1 + rate * warped) - warped) / rate


def loggable(values: Outputs) -> np.ndarray:
    """Which columns have one sign, and no values that vanish beside the others."""
    sizes = np.abs(values)
    one_signed = (values.min(axis=0) > 0) | (values.max(axis=0) < 0)
    return one_signed & (sizes.min(axis=0) > VANISHING * sizes.max(axis=0))


class BoxCox(NamedTuple):
    """A monotone map of each output to its latent values."""

    logged: AnyArray
    shift: AnyArray
    unit: AnyArray  # The geometric mean of an output that is `logged`, and the range of any other.
    power: AnyArray  # λ, of shape (1,).
    low: AnyArray  # Bounds on the logarithm in `inverse`, so that no exponential runs away.
    high: AnyArray  # They allow the range of the runs once more on either side.

    @classmethod
    def of(cls, values: Outputs, power: np.ndarray | None) -> "BoxCox":
        """The transformation for these outputs. Without `power`, none is logged."""
        logged = loggable(values) & (power is not None)
        logs = np.log(np.abs(np.where(logged, values, 1)))
        geometric_mean = np.sign(values[0]) * np.exp(logs.mean(axis=0))
        unit = np.where(logged, geometric_mean, nonzero_or_one(np.ptp(values, axis=0)))
        logs -= logs.mean(axis=0)
        low = logs.min(axis=0) - np.ptp(logs, axis=0)
        high = logs.max(axis=0) + np.ptp(logs, axis=0)
        shift = np.where(logged, 0, values.mean(axis=0))
        return cls(logged, shift, unit, np.zeros(1) if power is None else power, low, high)

    def logs(self, values: Outputs) -> Outputs:
        """The logarithms of the outputs that are `logged`, and 0 for the others."""
        return np.log(np.where(self.logged, values / self.unit, 1))

    def __call__(self, values: Outputs) -> Outputs:
        scaled = (values - self.shift) / self.unit
        return np.where(self.logged, exponential_warp(self.logs(values), self.power), scaled)

    def inverse(self, latent: AnyArray) -> AnyArray:
        """The outputs that have these `latent` values."""
        xp = namespace(latent, self.unit)
        power = xp.where(self.power == 0, NEARLY_ZERO, self.power)[None]
        logs = xp.log1p(xp.maximum(power * latent, xp.finfo(latent.dtype).eps - 1)) / power
        ratios = xp.exp(xp.clip(logs, self.low[None], self.high[None]))
        return self.shift[None] + self.unit[None] * xp.where(self.logged[None], ratios, latent)

    def slopes(self, values: Outputs) -> Outputs:
        """The size of the derivative of `inverse`, where the outputs have these `values`."""
        return np.abs(self.unit) * np.exp((1 - self.power) * self.logs(values))

    def unbiased(self, latent: Outputs, residuals: Outputs, weights: PerPoint) -> "BoxCox":
        """Duan's smearing correction: `inverse` then gives a mean, and not a median."""
        both_signs = self.inverse(latent + residuals) + self.inverse(latent - residuals)
        factors = weights @ both_signs / 2 / nonzero_or_one(weights @ self.inverse(latent))
        return self._replace(unit=self.unit * np.where(self.logged, factors, 1))
