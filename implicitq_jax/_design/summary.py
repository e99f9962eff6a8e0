"""The `DesignResult` that a state comes to, with the `Result` at its design."""

import numpy as np

from .._core import InputError, WeightedPoints, blas_threads, float64, nonzero_or_one
from .._core.structured import as_given
from .._rule import Contents, Rule, eager_rule
from .._runs.outputs import unflatten
from .._runs.relayout import seen_remote
from .._runs.reuse.donor import UNKNOWN, Donor, Provenance
from .._runs.run import Run
from .._runs.runs import Request
from .._samples import exact_weights, find_rows
from .._study.method import Verdict
from .._study.remarks import output_remarks
from .._study.result import Extras, Level, Result, Status
from .._study.state import State
from .._study.summary import donor_of, failures_among, labels_of, sampling_error
from .._surrogate import FEWEST_FITTED
from .._surrogate.voronoi import Metric, unrun_samples, voronoi_weights
from .._targets.calibration import Moments, WeightCalibration
from .._targets.protocol import Estimate, Target
from .fit import Assessment, JointFit
from .method import DesignFit
from .profiles import profiles
from .result import DesignExtras, DesignFailure, DesignResult
from .verification import Verification, verdict

RUNS_PER_OUTPUT = 3  # A rule is given the moments of one output for so many runs.


def _rule(fit: JointFit, at: Assessment, own: Request, values: np.ndarray) -> Rule:
    """Positive weights on the runs at a design, which give its first two moments if they can."""
    space = fit.setting.space
    samples = space.samples
    rows = find_rows(samples, own.points, own.rows)
    metric = Metric.plain(space.of_samples, own.points)
    weights = voronoi_weights(metric, own.points, unrun_samples(space.of_samples, own.points))
    nodes = WeightedPoints(own.points, weights, rows)
    analysis = at.analysis
    entries = analysis.posterior().skeleton.entries
    entries = entries[np.ptp(values[:, entries], axis=0) > 0][
        : max(1, len(rows) // RUNS_PER_OUTPUT)
    ]
    scores = (values - analysis.mean.value) / nonzero_or_one(analysis.std.value)
    powers = np.hstack([scores[:, entries], scores[:, entries] ** 2 - 1])
    moments = Moments(powers, np.zeros(powers.shape[1]), np.zeros(powers.shape[1]))
    calibration = WeightCalibration(samples, space.of_samples.candidates)
    nodes, exact_for = calibration.rule(nodes, [moments, moments.first(len(entries))])
    if (exact := exact_weights(samples, own.points)) is not None:
        nodes = nodes._replace(weights=exact)
    nodes = nodes._replace(extent=samples.extent, mass=1.0, log_unit=samples.log_sums()[0])
    return eager_rule(Contents(nodes, exact_for, samples.names, nodes.exact()))


def _result(fit: JointFit, at: Assessment, outcome: Verdict, message: str) -> Result | None:
    space = fit.setting.space
    samples = space.samples
    runs = fit.runs
    there = [run for run in runs.by_key.values() if space.is_at(at.design, run.point[None])[0]]
    analysis = at.analysis
    is_own = analysis.is_at_design()
    if not is_own.any():
        return None
    own = Request(fit.successes.rows[is_own], space.samples_in(fit.successes.points[is_own]))
    values = analysis.values[is_own]
    layout = fit.layout
    std = analysis.std.value
    chains = len(samples.chains) if std.any() else 0
    figures = analysis.mean.value, std, analysis.mean.error
    level = Level(len(values), len(values), *(unflatten(layout, each.copy()) for each in figures))
    there = [run._replace(point=space.samples_in(run.point), transcript=None) for run in there]
    failures = failures_among(there, samples)
    donor = Donor("The earlier result", there, samples.names, UNKNOWN)
    return Result(
        mean=level.mean,
        std=level.std,
        var=unflatten(layout, std**2),
        error=level.error,
        sampling_error=sampling_error(analysis, std, chains),
        converged=outcome.status is Status.CONVERGED,
        message=message,
        runs=len(there),
        failed=len(failures),
        failures=failures,
        history=(level,),
        rule=_rule(fit, at, own, values),
        values=unflatten(layout, values),
        status=outcome.status,
        _extras=Extras(analysis, {}, chains, runs.axes, at.evaluations, donor),
        axes=labels_of(layout, runs.axes),
        reused=sum(run.reused for run in there),
    )


def _failure(fit: JointFit, run: Run) -> DesignFailure:
    space = fit.setting.space
    design = space.designs.as_dict(space.designs_in(run.point))
    point = as_given(space.samples.names, space.samples_in(run.point))
    return DesignFailure(design, run.row, point, run.reason or "")


def _answered(last: DesignFit) -> Verification:
    """That of the design of the last plan, if it was all for one; or else of the incumbent."""
    verification = last.verification
    fit = verification.fit
    at_design = fit.setting.space.is_at(verification.design, fit.runs.plans[-1].nodes.points)
    if verification.done or (at_design.all() and verification.successes()):
        return verification
    return Verification(fit, last.decision.corrected().design, added=0)


def summarise(state: State, provenance: Provenance) -> DesignResult:
    runs = state.runs
    last = state.finest
    if not isinstance(last, DesignFit):
        count = len(runs.successes().rows)
        cause = f"A design needs {FEWEST_FITTED} successful runs, and {count} of {len(runs)} are."
        reasons = [run.reason for run in runs.by_key.values() if run.values is None]
        first = f" The first failure: {reasons[0]}" if reasons else ""
        raise InputError(f"{cause} Raise max_runs, or narrow the bounds.{first}")
    decision = last.decision
    fit = decision.fit
    space, problem, *_ = fit.setting
    with float64(), blas_threads(len(runs)):
        verification = _answered(last)
        at = verification.assessment
        outcome = verdict(verification, decision)
        message = " ".join([outcome.message(runs), *output_remarks(runs)])
        result = _result(fit, at, outcome, message)
        along = profiles(decision.exact_at(at), space.designs, at.design)
    name = str(problem.objective) if isinstance(problem.objective, Target) else "objective"
    failures = tuple(_failure(fit, run) for run in runs.by_key.values() if run.values is None)
    value, error, *_ = at.objective()
    donor = donor_of(runs, seen_remote(runs), provenance)
    return DesignResult(
        design=space.designs.as_dict(at.design),
        objective=Estimate(value, error),
        constraints=tuple(at.evaluations[each.target].estimate() for each in problem.constraints),
        converged=outcome.status is Status.CONVERGED,
        status=outcome.status,
        message=message,
        runs=len(runs),
        failed=len(failures),
        failures=failures,
        reused=runs.reused(),
        result=result,
        _extras=DesignExtras(name, problem.constraints, along, donor),
    )
