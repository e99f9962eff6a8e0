"""Kinds of samples that people really have. Each has three columns, to share compiled code."""

import numpy as np


def _columns(*columns):
    return np.column_stack(columns).astype(float)


def _rare(rng, count):
    x = rng.normal(size=(count, 3))
    x[:, 1] = 0
    x[rng.integers(count), 1] = 1
    return x


def _outlier(rng, count):
    x = rng.normal(size=(count, 3))
    x[rng.integers(count)] = 1e4
    return x


def _sphere(rng, count):
    x = rng.normal(size=(count, 3))
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def _derived(make):
    return lambda rng, count: _columns(*make(*rng.normal(size=(3, count))))


KINDS = {
    "normal": _derived(lambda a, b, c: (a, a + b, c)),
    "constant": _derived(lambda a, b, c: (a, 0 * b + 0.1, c)),
    "all constant": _derived(lambda a, b, c: (0 * a + 3, 0 * b + 0.1, 0 * c)),
    "duplicated": _derived(lambda a, b, c: (a, a, c)),
    "collinear": _derived(lambda a, b, c: (a, b, 0.3 * a - 7 * b + 5)),
    "nearly collinear": _derived(lambda a, b, c: (a, a + 1e-4 * b, c)),
    "binary": _derived(lambda a, b, c: (a > 0, b > 1, c)),
    "one-hot": _derived(lambda a, b, c: (a < 0, (a >= 0) & (a < 1), a >= 1)),
    "integers": lambda rng, count: rng.integers(0, 4, (count, 3)).astype(float),
    "counts": lambda rng, count: rng.poisson([0.1, 1, 5], (count, 3)).astype(float),
    "grid": lambda rng, count: _columns(*np.unravel_index(np.arange(count) % 512, (8, 8, 8))),
    "rare": _rare,
    "outlier": _outlier,
    "repeated": lambda rng, count: rng.normal(size=(count, 3))[
        np.cumsum(rng.random(count) < 0.1).clip(max=count - 1)
    ],
    "sorted": lambda rng, count: np.sort(rng.normal(size=(count, 3)), axis=0),
    "curve": _derived(lambda a, b, c: (a, a**2, a**3)),
    "helix": _derived(lambda a, b, c: (np.cos(3 * a), np.sin(3 * a), a)),
    "sphere": _sphere,
    "clusters": _derived(lambda a, b, c: (a + 1e3 * (c > 0), b - 1e3 * (c > 1), c)),
    "scales": _derived(lambda a, b, c: (1e9 + a, 1e-9 * b, 1e9 * c)),
    "log-normal": lambda rng, count: rng.lognormal(0, 1.5, (count, 3)),
    "student": lambda rng, count: rng.standard_t(2, (count, 3)),
}

WEIGHTS = {
    "equal": lambda rng, count: None,
    "twelve orders": lambda rng, count: 10 ** rng.uniform(-12, 0, count),
    "mostly zero": lambda rng, count: np.append(1.0, rng.random(count - 1) < 0.3),
}
