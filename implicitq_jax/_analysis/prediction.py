"""The surrogate's outputs at a caller's points, in whatever form those come."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .._core import InputError, listing, optional, quietly, warn
from .._core.names import from_dict
from .._core.schema import indicators_of, input_names, numbered
from .._core.structured import as_coordinates
from .._runs.outputs import unflatten
from .._samples import Samples, Source, as_source
from .._samples.objects import fields_reader, is_xarray, sample_template
from .._surrogate.extrapolation import far_from_bulk, far_from_samples
from .analysis import Analysis


def named_point(analysis: Analysis, point: Any) -> Any:
    """A row of a pandas frame as a dict, so that its names count, or else as coordinates."""
    is_row = type(point).__name__ == "Series" and hasattr(point, "index") and analysis.names
    if is_row and set(input_names(analysis.names)) & set(point.index):
        return point.to_dict()
    return as_coordinates(analysis.names, point)


def _as_rows(analysis: Analysis, points: Any) -> Any:
    """`points`, as an array with a leading axis if it is a single point or a dict of variables."""
    points = named_point(analysis, points)
    dimension = analysis.dimension
    if isinstance(points, Mapping) and analysis.names and not is_xarray(points):
        return np.asarray(from_dict(analysis.names, dimension, points)).reshape(-1, dimension)
    if isinstance(points, list | tuple):
        single = len(points) == dimension and all(map(np.isscalar, points))
    else:
        plain = isinstance(points, np.ndarray | jax.Array) and not points.dtype.names
        single = np.isscalar(points) or (plain and points.shape in ((), (dimension,)))
    return np.reshape(np.asarray(points), (1, -1)) if single else points


def _source(analysis: Analysis, points: Any) -> tuple[Source, Any]:
    """`points` as samples, and which of their columns are the study's inputs, in its order."""
    names = analysis.names
    dimension = analysis.dimension
    points = _as_rows(analysis, points)
    has_names = fields_reader(points) or (isinstance(points, Samples) and points.names)
    with quietly():
        source = as_source(points, None, None, input_names(names) if has_names and names else None)
    if indicators_of(names) and input_names(source.names) == input_names(names):
        source = source.with_labels_of(names)
    theirs = source.names or numbered(source.dimension)
    if names and set(names) <= set(theirs):
        columns = {name: column for column, name in enumerate(theirs)}
        return source, [columns[name] for name in names]
    if names and source.names:
        lacking = [name for name in names if name not in theirs]
        raise InputError(f"The points lack {listing(lacking)}. Give every input of the study.")
    if source.dimension != dimension:
        cause = f"The points have {source.dimension} columns, and the study's samples {dimension}."
        raise InputError(f"{cause} Give one row per point.")
    return source, slice(None)


def _like_posterior(posterior: Any, outputs: Any) -> Any:
    """`outputs` as xarray's, along the dimensions that run over the samples of `posterior`."""
    xarray = optional("xarray", "files", "Predicting at a posterior")
    example, along = sample_template(posterior)
    coords = example.isel({dim: 0 for dim in example.dims if dim not in along}, drop=True).coords
    leading = tuple(example.sizes[dim] for dim in along)

    def labelled(name: str, values: np.ndarray) -> Any:
        dims = [*along, *(f"{name}_dim_{axis}" for axis in range(values.ndim - 1))]
        return xarray.DataArray(values.reshape(leading + values.shape[1:]), coords, dims, name)

    if isinstance(outputs, dict):
        return xarray.Dataset({name: labelled(name, values) for name, values in outputs.items()})
    return labelled("output", outputs)


def _figures(analysis: Analysis, points: np.ndarray, with_errors: bool) -> list[np.ndarray]:
    """The flat predictions, and after them their errors if those are wanted."""
    mean = analysis.compiled_mean
    flat = mean.outputs(mean.entries(points), slice(None))
    if not with_errors:
        return [flat]
    low, high = analysis.bounds
    return [flat, np.fmin(analysis.prediction_error(points), np.maximum(flat - low, high - flat))]


def _best_figures(analysis: Analysis, points: np.ndarray, with_errors: bool) -> list[np.ndarray]:
    """The same, but from the fit of a cheap model at the points where that has not been run."""
    covariate = analysis.posterior().covariate
    unrun = ~covariate.has_run(points) if covariate else np.zeros(len(points), bool)
    if not unrun.any():
        return _figures(analysis, points, with_errors)
    figures = _figures(analysis.off_samples(), points, with_errors)
    _replace(figures, ~unrun, _figures(analysis, points[~unrun], with_errors))
    return figures


def _replace(figures: list[np.ndarray], where: np.ndarray, others: list[np.ndarray]) -> None:
    for figure, other in zip(figures, others, strict=True):
        figure[where] = other


def predictions(analysis: Analysis, points: Any, with_errors: bool) -> list[Any]:
    """The outputs of `Result.predict`, and after them their errors if those are wanted.

    Where reused runs were too far from the samples to count, the fit of all the runs predicts.
    """
    space = analysis.posterior().space
    wide = analysis.of_all_runs
    is_far = far_from_samples(wide.posterior().space if wide else space)
    is_remote = (far_from_samples if analysis.simulated else far_from_bulk)(space)
    source, columns = _source(analysis, points)
    parts = [[analysis.values[:0]] * (1 + with_errors)]
    far = [np.empty(0, int)]
    for block in source.blocks(partial=True):
        inputs = analysis.with_design(block.points[:, columns])
        far.append(block.rows[is_far(inputs)])
        parts.append(_best_figures(analysis, inputs, with_errors))
        if wide and (remote := is_remote(inputs)).any():
            _replace(parts[-1], remote, _figures(wide, inputs[remote], with_errors))
    figures = list(map(np.concatenate, zip(*parts, strict=True)))
    rows = np.concatenate(far)
    if len(rows):
        warn(
            f"{len(rows):,} of {len(figures[0]):,} points lie far outside the samples, the first "
            f"at row {rows[0]}. The surrogate extrapolates there, and may be far off."
        )
    shaped = [unflatten(analysis.layout, each) for each in figures]
    return [_like_posterior(points, each) for each in shaped] if is_xarray(points) else shaped
