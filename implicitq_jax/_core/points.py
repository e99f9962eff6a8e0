"""Telling equal points apart from different ones, by value."""

import numpy as np

from .arrays import in_parts


def _hashes(points: np.ndarray) -> np.ndarray:
    # Powers of 2⁶⁴ over the golden ratio spread the bits of each column in another way.
    keys = np.full(points.shape[1], 0x9E3779B97F4A7C15, np.uint64).cumprod()

    def of_part(part: np.ndarray) -> np.ndarray:
        bits = (part + 0.0).view(np.uint64)  # Adding 0 turns -0 into 0.
        bits ^= bits >> np.uint64(29)  # The low bits of a whole number are all zero.
        return np.einsum("ij,j->i", bits, keys)

    return in_parts(of_part, points)


def distinct(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct point, in order, and which of those each row equals."""
    rows = np.ascontiguousarray(points + 0.0).view(f"V{8 * points.shape[1]}").ravel()
    _, first, inverse = np.unique(rows, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse]


def search(ascending: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of each `wanted` number among the `ascending` ones, or -1 if it is absent."""
    places = np.searchsorted(ascending, wanted).clip(max=len(ascending) - 1)
    return np.where(ascending[places] == wanted, places, -1)


class PointIndex:
    """Many distinct `points`, among which others are located time and again."""

    def __init__(self, points: np.ndarray) -> None:
        hashes = _hashes(points)
        self._points = points
        self._order = np.argsort(hashes)
        self._hashes = hashes[self._order]
        self._collides = bool((np.diff(self._hashes) == 0).any())

    def locate(self, points: np.ndarray) -> np.ndarray:
        """The row that equals each of these `points`, or -1."""
        if self._collides or not len(points):
            return locate(points, self._points)
        rows = self._order[search(self._hashes, _hashes(points))]
        return np.where((self._points[rows] == points).all(axis=1), rows, -1)


def locate(points: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each of many `points`, the first row of `among` that equals it, or -1."""
    found = np.full(len(points), -1)
    if len(among) and len(points):
        likely = search(np.sort(_hashes(among)), _hashes(points)) >= 0
        first, inverse = distinct(np.concatenate([among, points[likely]]))
        rows = first[inverse[len(among) :]]
        found[likely] = np.where(rows < len(among), rows, -1)
    return found
