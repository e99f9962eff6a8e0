"""The moment error of a rule, in plain NumPy and without the library's own basis."""

import itertools

import numpy as np


def monomials(dimension: int, degree: int | None = None, size: int | None = None) -> np.ndarray:
    """Exponents in graded reverse lexicographic order, by sorting."""
    found: list[tuple[int, ...]] = []
    for total in itertools.count():
        if total > degree if degree is not None else len(found) >= (size or 0):
            break
        level = itertools.combinations_with_replacement(range(dimension), total)
        rows = (tuple(axes.count(axis) for axis in range(dimension)) for axes in level)
        found += sorted(rows, key=lambda row: row[::-1])
    return np.array(found[:size])


def _whitened(samples: np.ndarray, nodes: np.ndarray, shares: np.ndarray) -> list[np.ndarray]:
    """Samples and nodes with identity covariance, or with unit variances if that is singular."""
    both = [samples - samples[0], nodes - samples[0]]
    both = [points - shares @ both[0] for points in both]
    spread = np.sqrt(shares @ both[0] ** 2)
    both = [points / np.where(spread > 0, spread, 1) for points in both]
    triangle = np.linalg.qr(both[0] * np.sqrt(shares)[:, None], mode="r")
    if len(samples) <= samples.shape[1] or np.linalg.svd(triangle)[1].min() < 1e-6:
        return both
    return [points @ np.linalg.inv(triangle) for points in both]


def _columns(points: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    values = np.ones((len(exponents), len(points)))
    for column, powers in zip(points.T, exponents.T, strict=True):
        table = np.vander(column, powers.max() + 1, increasing=True).T
        values[powers > 0] *= table[powers[powers > 0]]
    return values


def moment_error(
    nodes: np.ndarray,
    node_weights: np.ndarray,
    samples: np.ndarray,
    degree: int | None = None,
    size: int | None = None,
    weights: np.ndarray | None = None,
) -> float:
    """max |rule mean − sample mean| / root mean square, over monomials of whitened samples."""
    samples = np.asarray(samples, np.float64).reshape(len(samples), -1)
    shares = np.ones(len(samples)) if weights is None else np.asarray(weights, np.float64)
    samples, shares = samples[shares > 0], shares[shares > 0] / shares.sum()
    used = np.asarray(node_weights) != 0
    z, at_nodes = _whitened(samples, np.asarray(nodes, np.float64)[used], shares)
    exponents = monomials(z.shape[1], degree, size)
    means, squares = np.zeros((2, len(exponents)), np.longdouble)
    for start in range(0, len(z), 2000):
        values = _columns(z[start : start + 2000], exponents)
        means += values @ shares[start : start + 2000]
        squares += values**2 @ shares[start : start + 2000]
    errors = _columns(at_nodes, exponents) @ np.asarray(node_weights, np.float64)[used] - means
    return float(np.max(np.abs(errors) / np.sqrt(np.where(squares > 0, squares, 1))))
