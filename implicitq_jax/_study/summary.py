"""The `Result` that a state comes to."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._analysis.analysis import Analysis
from .._analysis.scatter import split_variance
from .._core import InputError, warn
from .._core.structured import as_given
from .._rule import Contents, eager_rule
from .._runs.entries import shown_labels
from .._runs.outputs import Axes, Layout, shaped, unflatten
from .._runs.relayout import seen_remote
from .._runs.reuse.donor import Donor, Provenance
from .._runs.reuse.from_store import in_planned_order
from .._runs.run import Run
from .._runs.runs import Runs
from .._samples import Source
from .._targets.protocol import Estimate, Evaluation, Target
from .._targets.quantile import by_level
from .method import Fit
from .mismatch import MISMATCH_NOTE
from .progress import evaluated
from .remarks import remarks_on
from .result import Extras, Failure, Level, Result, Scatter, Status
from .state import State
from .stopping import verdict


def _level(fit: Fit, layout: Layout) -> Level:
    figures = (unflatten(layout, figure.copy()) for figure in (fit.mean, fit.std, fit.error))
    return Level(fit.size, len(fit.nodes.rows), *figures)


def labels_of(layout: Layout, axes: Axes) -> Any:
    """`Result.axes`."""
    if all(shown_labels(axis) is None for own in axes for axis in own):
        return None
    copies = copy.deepcopy([tuple(map(shown_labels, own)) for own in axes])
    by_key = {key: labels for (key, _), labels in zip(layout, copies, strict=True)}
    return shaped(layout, by_key)


def _quantiles(state: State) -> dict[float, Estimate]:
    """Those of the goal. With too few runs for a fit, they are unknown."""
    levels = state.goal.aim.quantiles
    analysis = state.analysis
    assert analysis is not None
    if levels and (analysis.fittable or analysis.complete):
        return by_level(levels, state.progress[-1].evaluation)
    count = analysis.values.shape[1]
    unknown = (unflatten(analysis.layout, np.full(count, each)) for each in (np.nan, np.inf))
    return dict.fromkeys(levels, Estimate(*unknown))


def _estimates(state: State) -> dict[Target, Evaluation]:
    """Those of the goal's targets."""
    assert state.analysis is not None
    known = {each.target: each.evaluation for each in state.progress}
    return {
        target: known.get(target) or evaluated(target, state.analysis)
        for target in state.goal.aim.targets
    }


def _scatter(analysis: Analysis) -> tuple[Scatter | None, np.ndarray]:
    """`Result.scatter`, and the part of the standard deviation that varies with the samples."""
    if not (analysis.stochastic and analysis.fittable):
        return None, analysis.std.value
    model, inputs = split_variance(analysis.posterior(), analysis.std)
    parts = (Evaluation(analysis.layout, each).estimate() for each in (model, inputs))
    return Scatter(*parts), inputs.value


def sampling_error(analysis: Analysis, std: np.ndarray, chains: int) -> Any:
    """`Result.sampling_error`, for samples in so many `chains`. Independent ones have none."""
    errors = analysis.chain_errors(std) if chains else std / np.sqrt(analysis.effective_size)
    return unflatten(analysis.layout, errors)


def failures_among(runs: Iterable[Run], samples: Source) -> tuple[Failure, ...]:
    return tuple(
        Failure(run.row, as_given(samples.names, run.point), run.reason or "")
        for run in runs
        if run.values is None
    )


def donor_of(runs: Runs, remote: list[Run], provenance: Provenance) -> Donor:
    ordered = [*remote, *in_planned_order(runs.by_key, runs.plans)]
    listed = [run._replace(transcript=None) for run in ordered]
    return Donor("The earlier result", listed, runs.source.names, provenance, runs.stochastic)


def summarise(state: State, provenance: Provenance) -> Result:
    runs = state.runs
    source = runs.source
    analysis = state.analysis
    finest = state.finest
    if analysis is None or finest is None:
        far = f", and the {len(runs.remote)} earlier ones lie far from the samples"
        cause = f"No run has succeeded yet{far if runs.remote else ''}."
        raise InputError(f"{cause} Run the points of ask(), and tell() them.")
    layout = analysis.layout
    history = tuple(_level(fit, layout) for fit in state.method.history(runs, state.fits, finest))
    outcome = verdict(state)
    chains = len(source.chains) if analysis.fittable and finest.std.any() else 0
    scatter, std_of_inputs = _scatter(analysis)
    log_mass, _ = source.log_sums()
    nodes = finest.nodes._replace(extent=source.extent, mass=1.0, log_unit=log_mass)
    failures = failures_among(runs.by_key.values(), source)
    remarks = remarks_on(runs, finest, state.mean_tolerance)
    if state.method.reuse_disagrees(runs, state.fits):
        warn(MISMATCH_NOTE)
        remarks.append(MISMATCH_NOTE)
    remote = seen_remote(runs)
    donor = donor_of(runs, remote, provenance)
    analysis = analysis.with_remote(remote)
    return Result(
        mean=history[-1].mean,
        std=history[-1].std,
        var=unflatten(layout, finest.std**2),
        error=history[-1].error,
        sampling_error=sampling_error(analysis, std_of_inputs, chains),
        converged=outcome.status is Status.CONVERGED,
        message=" ".join([outcome.message(runs), *remarks]),
        runs=len(runs),
        failed=len(failures),
        failures=failures,
        history=history,
        rule=eager_rule(Contents(nodes, finest.space, source.names, nodes.exact())),
        values=unflatten(layout, runs.values(nodes.points)),
        status=outcome.status,
        _extras=Extras(analysis, _quantiles(state), chains, runs.axes, _estimates(state), donor),
        axes=labels_of(layout, runs.axes),
        reused=runs.reused(),
        scatter=scatter,
        low_fidelity_runs=len(runs.cheap.by_key),
    )
