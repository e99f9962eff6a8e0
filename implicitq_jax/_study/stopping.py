"""When a study stops, and why."""

import numpy as np

from .._analysis.analysis import Analysis
from .._core import InputError, moment_tolerance
from .._core.schema import schema_of
from .._runs.failures import ENOUGH_FAILURES, fills_region
from .._runs.region import reaches_samples, region
from .._runs.runs import FIRST_FAILURES, Runs
from .caveats import (
    DETERMINISTIC_NOTE,
    UNCONFIRMED_NOTE,
    UNPROBED_NOTE,
    floor_notes,
    limit_note,
    short_note,
    std_note,
    surprise_note,
)
from .goal import Goal
from .method import Fit, Method, Verdict
from .result import Status
from .state import State

TRUSTED_NODES = 16  # With fewer nodes, an error can be small by luck.
TRUSTED_SCATTER = 64  # A random model's scatter may be skewed, which fewer runs do not show.
TRUSTED_CONSTANT = 100  # So many must agree for a constant: a model may be 0 in most places only.
FAILING_ROUNDS = 4  # That most replacements fail in so many rounds in a row is hardly chance.
IDLE_ROUNDS = 3  # If so many plans in a row need no new run, no larger one will.

FINAL = Status.CONVERGED, Status.UNRESOLVED, Status.INFEASIBLE  # More runs would change nothing.

REASONS = {
    Status.BUDGET: "The budget of {max_runs} runs allows no finer rule.",
    Status.EXHAUSTED: "No finer rule is available.",
    Status.FAILING_REGION: "The estimate cannot cover it.",
    Status.FAILING_REPLACEMENTS: "The replacements for failed runs keep failing, {region}.",
    Status.UNRESOLVED: "More runs would not help.",
    Status.INFEASIBLE: "Widen the bounds, or loosen a limit.",
    Status.NO_RULE: "No positive rule exists without the failed samples, which lie {region}.",
    Status.BROKEN_EXECUTOR: "The executor broke, and no sample is blamed: {cause}.",
}


def stop_reason(state: State, idle_rounds: int) -> Status | None:
    """Why no more runs should be planned, if so. The last `idle_rounds` plans needed none."""
    if state.analysis is not None and state.goal.tolerance is not None:
        status = verdict(state).status
        # Failures in a round that is still unfinished may yet be replaced.
        replaceable = state.runs.unfinished(state.method.name) and not state.failing_streak
        if status is Status.FAILING_REGION and not replaceable:
            return status
        if status in FINAL:
            return status
        # A round may replace a single run, so a streak can be long before a region could show.
        many_failures = len(state.runs.failures().rows) >= ENOUGH_FAILURES
        if state.failing_streak >= FAILING_ROUNDS and many_failures:
            return Status.FAILING_REPLACEMENTS
    return Status.EXHAUSTED if idle_rounds >= IDLE_ROUNDS else None


def why_no_plan(state: State) -> Status:
    """Why a study stops whose method has no further plan."""
    return Status.EXHAUSTED if state.method.exhausted(state.runs, state.goal) else Status.BUDGET


def verdict(state: State) -> Verdict:
    """Whether the estimates meet the tolerance, and can be trusted to."""
    runs = state.runs
    analysis = state.analysis
    finest = state.finest
    assert analysis is not None and finest is not None
    if finest.verdict:
        return finest.verdict
    floors = [note for each in state.progress for note in floor_notes(each, runs.source.extent)]
    if fills_region(runs) and reaches_samples(runs):
        status = Status.FAILING_REGION
        notes = [*floors, std_note(finest), f"The model fails in a whole region, {region(runs)}."]
    elif (lacking := _lacking(state, analysis, finest)) is None:
        met = all(each.met() for each in state.progress)
        status = Status.CONVERGED if met else Status.UNRESOLVED
        surprise = DETERMINISTIC_NOTE if analysis.complete else surprise_note(finest)
        notes = [*floors, surprise, finest.note, std_note(finest)]
    else:
        status = Status.UNFINISHED
        notes = [lacking, *floors, finest.note, std_note(finest), limit_note(runs)]
    return Verdict(status, " ".join(filter(None, notes)))


def _lacking(state: State, analysis: Analysis, finest: Fit) -> str | None:
    """What keeps the study from converging, if anything. A plainly large error needs no words."""
    nodes = finest.nodes
    frequencies = state.runs.source.frequencies
    misses = nodes.weights @ nodes.points[:, list(frequencies)] - list(frequencies.values())
    if not (np.abs(misses) <= moment_tolerance()).all():
        return "The runs cannot yet give every category its share."

    tolerance = state.mean_tolerance
    values = state.runs.values(nodes.points)
    fewest = TRUSTED_SCATTER if state.runs.stochastic else TRUSTED_NODES
    fewest = fewest if np.ptp(values, axis=0).any() else TRUSTED_CONSTANT
    enough = nodes.exact() and (analysis.complete or len(values) >= fewest)
    if not (enough and (finest.error <= finest.allowed(tolerance).mean).all()):
        return "" if finest.trusted else UNPROBED_NOTE
    short = short_note(state.progress, with_mean=bool(tolerance.parts))
    if short and not tolerance.parts:
        return short if finest.trusted else f"{short} {UNPROBED_NOTE}"
    if not finest.confirmed(tolerance):
        return UNCONFIRMED_NOTE
    if finest.shortfall(tolerance) > 1:
        return "The mean meets the tolerance, but its spread is not known well enough."
    return short or (None if state.stayed_put else UNCONFIRMED_NOTE)


def explained(status: Status, runs: Runs, method: Method, goal: Goal, cause: str) -> str:
    """What the message of a study that has not converged says of its end."""
    reason = method.reasons.get(status, REASONS[status])
    located = "{region}" in reason and len(runs.failures().rows)
    where = region(runs) if located else ""
    return reason.format(max_runs=goal.max_runs, region=where, cause=cause)


def hopeless(runs: Runs) -> bool:
    """Whether the first few runs on the samples have failed, and all the others."""
    return runs.layout is None and int((runs.failures().rows >= 0).sum()) >= FIRST_FAILURES


def broken_model(runs: Runs) -> InputError:
    """The error for a model whose runs have all failed."""
    first = min(runs.by_key.values(), key=lambda run: run.row < 0)
    reason = (first.reason or "").rstrip(".")
    count = f"{len(runs)} runs all" if len(runs) > 1 else "run"
    schema = schema_of(runs.source.names)
    # That is how indexing an array with a key fails.
    takes_dict = schema.variables and not schema.structure and "valid indices" in reason
    hint = " If the model expects a dict, pass iq.Pytree(samples)." if takes_dict else ""
    place = f"At row {first.row}" if first.row >= 0 else "At a point between the samples"
    return InputError(f"The first {count} failed. {place}: {reason}.{hint}")
