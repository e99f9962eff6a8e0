"""The result that a ledger comes to. This reads the ledger and changes nothing."""

import numpy as np

from .._core import InputError, Tolerance, WeightedPoints
from .._rule import Contents, eager_rule
from .._samples import exact_weights
from .._spaces import Space
from .failures import clustered, region
from .ledger import Ledger
from .method import Assessment, Method
from .outputs import unflatten
from .result import Failure, Level, Result, Status

TRUSTED_NODES = 16
"""With fewer nodes than this, an estimate can be small by luck."""

TRUSTED_CONSTANT = 100
"""Nodes that must agree before a model counts as constant; it may be zero in most places only."""

ROUNDING = 1e-13
"""An error below this share of the values meets every tolerance."""


def _plain_mean(ledger: Ledger) -> Assessment:
    """The runs with equal weights and an unknown error, for as long as they make no rule."""
    rows, points = ledger.successes()
    nodes = WeightedPoints(points, np.full(len(rows), 1 / len(rows)), rows)
    values = ledger.values(points)
    unknown = np.full(values.shape[1], np.inf)
    return Assessment.of(1, nodes, Space(ledger.source.dimension, 1), values, unknown)


def summarise(ledger: Ledger, method: Method, tolerance: Tolerance) -> Result:
    """The statistics from the finest level."""
    layout, source = ledger.layout, ledger.source
    if layout is None:
        raise InputError("No run has succeeded yet. Run the points of ask(), and tell() them.")
    *coarser, finest = method.assess(ledger) or [_plain_mean(ledger)]
    values = ledger.values(finest.nodes.points)
    exact = exact_weights(source, finest.nodes.points)
    if exact is not None:
        nodes, no_error = finest.nodes._replace(weights=exact), np.zeros_like(finest.error)
        finest = Assessment.of(finest.size, nodes, finest.space, values, no_error)
    history = []
    for each in *coarser, finest:
        figures = (unflatten(layout, figure.copy()) for figure in (each.mean, each.std, each.error))
        history.append(Level(each.size, len(each.nodes.rows), *figures))

    _, nodes, space, mean, std, error, trusted, note = finest
    allowed = np.maximum(tolerance.allowed(mean), ROUNDING * np.abs(values).max(axis=0))
    fewest = TRUSTED_NODES if np.ptp(values, axis=0).any() else TRUSTED_CONSTANT
    trusted &= exact is not None or len(values) >= fewest
    failing = clustered(ledger)
    converged = bool((error <= allowed).all() and trusted and nodes.exact() and not failing)
    message = f"{'Converged' if converged else 'Not converged'} after {len(ledger.runs)} runs."
    if failing:
        message += f" The model fails in a whole region, {region(ledger)}."
    elif note:
        message += f" {note}"
    status = Status.FAILING_REGION if failing else Status.UNFINISHED
    log_mass, log_squares = source.log_sums()
    effective_size = np.exp(2 * log_mass - log_squares)  # Kish's effective sample size.
    nodes = nodes._replace(extent=source.extent, mass=1.0, log_unit=log_mass)
    failed = [run for run in ledger.runs.values() if run.values is None]
    return Result(
        mean=history[-1].mean,
        std=history[-1].std,
        var=unflatten(layout, std**2),
        error=history[-1].error,
        sampling_error=unflatten(layout, std / np.sqrt(effective_size)),
        converged=converged,
        message=message,
        runs=len(ledger.runs),
        failed=len(failed),
        failures=tuple(Failure(run.row, run.point, run.reason or "") for run in failed),
        history=tuple(history),
        rule=eager_rule(Contents(nodes, space, source.names, nodes.exact())),
        values=unflatten(layout, values),
        status=Status.CONVERGED if converged else status,
    )
