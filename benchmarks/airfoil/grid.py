"""NACA four-digit sections, and body-fitted O-grids around them.

A Kármán-Trefftz map opens the section into a near-circle. Rays and rings around that, mapped back,
are nearly orthogonal, and crowd at the leading and the trailing edge.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

FAR = 30
"""The outer boundary's distance, in chords."""

STRETCH = 2.3
"""The outermost ring is exp(STRETCH) times as thick as the innermost, in log radius."""


class Section(NamedTuple):
    """In chords: NACA 2412 is (0.12, 0.02, 0.4)."""

    thickness: float
    camber: float = 0.0
    position: float = 0.4

    def outline(self, count: int = 1000) -> np.ndarray:
        """Points x + iy from the closed tip over the upper side and back along the lower one."""
        t, m, p = self
        x = (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
        half = 5 * t * (0.2969 * x**0.5 + np.polyval([-0.1036, 0.2843, -0.3516, -0.1260, 0], x))
        reach = np.where(x < p, p, 1 - p)
        line = x + 1j * m * (1 - ((x - p) / reach) ** 2)
        offset = 1j * half * np.exp(1j * np.arctan(2 * m * (p - x) / reach**2))
        return np.concatenate([(line + offset)[::-1], (line - offset)[1:]])


def o_grid(section: Section, around: int, outward: int) -> np.ndarray:
    """Vertices x + iy of shape (outward + 1, around), anticlockwise from the trailing edge."""
    outline = section.outline()
    nose = 0.55 * section.thickness**2 * (1 + 2j * section.camber / section.position)
    power = 2 - abs(np.angle((outline[1] - 1) / (outline[-2] - 1))) / np.pi
    ratio = (outline[1:-1] - 1) / (outline[1:-1] - nose)
    angle = np.unwrap(np.angle(ratio))
    angle -= 2 * np.pi * np.round(angle[len(angle) // 2] / (2 * np.pi))
    root = np.abs(ratio) ** (1 / power) * np.exp(1j * angle / power)
    circle = np.concatenate([[1], (1 + root) / (1 - root), [1]])

    centre = (
        circle.real.max() + circle.real.min() + 1j * (circle.imag.max() + circle.imag.min())
    ) / 2
    turn = np.unwrap(np.angle(circle - centre))
    rays = turn[0] + 2 * np.pi * np.arange(around) / around
    wall = CubicSpline(turn, np.log(np.abs(circle - centre)))(rays)
    share = np.expm1(STRETCH * np.linspace(0, 1, outward + 1)[:, None]) / np.expm1(STRETCH)
    rings = centre + np.exp(wall + share * (np.log(4 * FAR) - wall) + 1j * rays)
    mapped = ((rings - 1) / (rings + 1)) ** power
    mapped[0, 0] = 0
    return (1 - mapped * nose) / (1 - mapped)
