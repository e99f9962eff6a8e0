"""The five uncertain inputs, as in the paper's table."""

import numpy as np

NAMES = "alpha", "mach", "thickness", "camber", "position"


def draw(count: int, seed: int = 0) -> dict[str, np.ndarray]:
    """Camber depends on thickness, and its position on both. The angle is in degrees."""
    rng = np.random.default_rng(seed)
    alpha, mach = rng.uniform(0, 5, count), 0.4 + 0.2 * rng.beta(4, 4, count)
    thickness = 0.11 + 0.02 * rng.beta(4, 4, count)
    # Beta(2, b) on [0.02, 0.03], with the b that gives the mean 0.02 + thickness² / 4.
    share = thickness**2 / 4 / 0.01
    camber = 0.02 + 0.01 * rng.beta(2, 2 * (1 - share) / share)
    position = rng.uniform(0.3, 0.3 + (2 * thickness + 16 * camber) ** 5 / 2)
    return dict(zip(NAMES, (alpha, mach, thickness, camber, position), strict=True))
