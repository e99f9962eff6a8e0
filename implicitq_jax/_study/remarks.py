"""What a result's message says of the outputs themselves, and of how they were read."""

import numpy as np

from .._core import distinct
from .._runs.entries import parts_of
from .._runs.failure_codes import failure_code_remark
from .._runs.runs import Runs
from .._runs.views.steps import cubic
from .._runs.views.viewer import Viewer
from .._targets.aim import MeanTolerance
from .method import Fit

CHECKED_RUNS = 16  # The error of the interpolation is judged on so many runs.
FEWEST_COPIES = 4  # So many repeats with the output of an earlier run are hardly chance.
HELPFUL = 0.8  # A cheap model helps if it leaves less than this fraction of the residuals.
CODE_REMEDY = "give NaN for it, or pass --failed-value {}"


def code_remark(runs: Runs) -> str:
    if runs.layout is None:
        return ""
    values = runs.values(runs.successes().points)
    outputs = {name: values[:, entries] for name, entries in parts_of(runs.layout).items()}
    return failure_code_remark(outputs, CODE_REMEDY)


def _interpolation_remark(runs: Runs, fit: Fit, tolerance: MeanTolerance) -> str:
    """Straight lines between a run's steps bias the mean by about their distance from a cubic."""
    if not runs.view.grids:
        return ""
    keys = [key for key, run in runs.by_key.items() if run.values is not None][:CHECKED_RUNS]
    smooth = Viewer(runs.view, cubic).see({key: runs.told[key] for key in keys}).by_key
    straight = np.array([runs.by_key[key].values for key in keys])
    bias = np.abs(np.mean(np.array([smooth[key].values for key in keys]) - straight, axis=0))
    beyond = bias > fit.allowed(tolerance).mean
    if not beyond.any():
        return ""
    return (
        f"Interpolating between the runs' own steps may add an error of {bias[beyond].max():.1g}, "
        "which is more than the tolerance. Shorter steps would reduce it."
    )


def _cheap_model_remark(fit: Fit) -> str:
    stacks = [group.stack for group in fit.posterior.groups] if fit.posterior else []
    found = [stack.comparison for stack in stacks if stack.comparison]
    if not found or any((each.with_trend < HELPFUL * each.plain).any() for each in found):
        return ""
    return "The low-fidelity model has not helped to predict the runs."


def seed_remark(runs: Runs) -> str:
    """What to say if a random model's repeats seem to have drawn the same numbers."""
    if not runs.stochastic:
        return ""
    own = [run for run in runs.by_key.values() if run.values is not None and not run.reused]
    if not own:
        return ""
    points = runs.request(own).points
    values = np.array([run.values for run in own])
    repeats = len(own) - len(distinct(points)[0])
    # Equal numbers with few digits, such as counts, are no surprise.
    precise = (values != values.round(4)).any(axis=1)
    copies = np.ones(len(own), bool)
    copies[distinct(np.hstack([points, values]))[0]] = False
    if not (copies.sum() == repeats >= FEWEST_COPIES or (copies & precise).sum() >= FEWEST_COPIES):
        return ""
    return (
        f"{copies.sum()} of {repeats} repeats gave exactly the output of an earlier run. If the "
        "runs share a seed, or copies of one generator, the result is wrong: make a new generator "
        "in each run."
    )


def output_remarks(runs: Runs) -> list[str]:
    """Those that need no fit."""
    remarks = [code_remark(runs), *runs.remarks]
    values = runs.values(runs.successes().points)
    if len(values) > 1 and not np.ptp(values, axis=0).any():
        remarks.append("Every run gave the same output. Check that the model gets its inputs.")
    remarks += [seed_remark(runs), runs.cheap.failure_note()]
    if runs.remote:
        count = len(runs.remote)
        remarks.append(f"{count} earlier runs lie far from these samples, and are not counted.")
    if out := len(runs.out()):
        remarks.append(f"It does not have the {out} runs that are still out.")
    return list(filter(None, remarks))


def remarks_on(runs: Runs, fit: Fit, tolerance: MeanTolerance) -> list[str]:
    of_fit = _interpolation_remark(runs, fit, tolerance), _cheap_model_remark(fit)
    return [*output_remarks(runs), *filter(None, of_fit)]
