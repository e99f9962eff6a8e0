"""Samples in memory without the start of each chain."""

import dataclasses
from typing import Any

import numpy as np

from .._core import InputError
from .chains import BurnIn, ChainCutter, chain_numbers
from .checks import check_weight_shape
from .samples import Choice, Samples


def _taken(samples: Samples, rows: np.ndarray, kept: np.ndarray) -> Samples:
    first = int(kept.argmax())
    # A slice leaves a mapped file where it is.
    index: Any = slice(first, None) if kept[first:].all() else np.flatnonzero(kept)
    given = Choice.of(samples.weights, samples.log_weights)
    weights = given.weights
    if weights is not None:
        weights = weights if hasattr(weights, "shape") else np.asarray(weights)
        check_weight_shape(weights, len(samples))
        weights = weights[index]
    rest = dataclasses.replace(samples, values=samples.values[index], rows=rows[index])
    return given.weigh(rest, weights)


def past_burn_in(samples: Samples, chain_of: np.ndarray | None, burn_in: BurnIn) -> Samples:
    """`chain_of` is the column that numbers the chains, if any. Without chains, a file is one."""
    if chain_of is None and not burn_in:
        return samples
    rows = np.arange(len(samples)) if samples.rows is None else samples.rows
    by_column = chain_of is not None
    if chain_of is None:
        chain_of = chain_numbers(samples.chains or samples.files, rows)
    cutter = ChainCutter(burn_in)
    cutter.count(chain_of)
    kept, starts = cutter.step(chain_of)
    if by_column:
        samples = dataclasses.replace(samples, chains=tuple(rows[starts].tolist()))
    if not kept.any():
        raise InputError(f"burn_in={burn_in} leaves none of the {len(rows):,} samples. Lower it.")
    return samples if kept.all() else _taken(samples, rows, kept)
