"""A caller's array of weights, in the order in which the samples are stacked."""

from collections.abc import Mapping
from typing import Any

from .alignment import aligned_leaves, along_dimensions, has_dimensions, has_index, in_order_of
from .fields import Fields
from .objects import is_xarray, sample_template


def _for_posterior(weights: Any, posterior: Any) -> Any:
    like, along = sample_template(posterior)
    if has_index(weights) and weights.ndim == 1 and set(weights.index.names) <= set(along):
        weights = weights.to_xarray()
    # Weights whose dimensions have other names, such as dim_0, can only go by position.
    if has_dimensions(weights) and {*along, *like.coords} & {*weights.dims, *weights.coords}:
        return along_dimensions(weights, like, along)
    return weights


def by_label(weights: Any, data: Any) -> Any:
    """`weights` in the order of the samples `data`, if both have labels."""
    if not has_index(weights) and not has_dimensions(weights):
        return weights
    if is_xarray(data):
        return _for_posterior(weights, data)
    if has_index(data) and (has_index(weights) or weights.ndim == 1):
        series = weights if has_index(weights) else weights.to_series()
        return in_order_of(series, data.index, "the weights")
    if isinstance(data, Mapping):
        return aligned_leaves([*data.values(), weights])[-1]
    return weights


def one_per_row(weights: Any, table: Fields | None, count: int) -> Any:
    """Those of a posterior may come in its shape, (chains, draws) or (draws, chains)."""
    weights = weights.to_numpy() if hasattr(weights, "to_numpy") else weights
    if table is None or getattr(weights, "ndim", 1) != 2 or weights.size != count:
        return weights
    by_chain, by_draw = (length == len(table.chains) for length in weights.shape)
    return (weights.T if by_draw and (table.steps_first or not by_chain) else weights).reshape(-1)
