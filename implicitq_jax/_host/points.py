"""Telling equal points apart from different ones, by value."""

import numpy as np


def _hashes(points: np.ndarray) -> np.ndarray:
    mixed = np.zeros(len(points), np.uint64)
    for column in points.T:
        mixed ^= (column + 0.0).view(np.uint64)  # Adding 0 turns -0 into 0.
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return mixed


def distinct(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct point, in order, and which of those each row equals."""
    rows = np.ascontiguousarray(points + 0.0).view(f"V{8 * points.shape[1]}").ravel()
    _, first, inverse = np.unique(rows, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse]


def locate(points: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each of many `points`, the first row of `among` that equals it, or -1."""
    found = np.full(len(points), -1)
    if len(among) and len(points):
        known, hashes = np.sort(_hashes(among)), _hashes(points)
        likely = known[np.searchsorted(known, hashes).clip(max=len(known) - 1)] == hashes
        first, inverse = distinct(np.concatenate([among, points[likely]]))
        rows = first[inverse[len(among) :]]
        found[likely] = np.where(rows < len(among), rows, -1)
    return found
