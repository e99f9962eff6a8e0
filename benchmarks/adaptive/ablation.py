"""What each member of the stack, and each correction of the error, is worth.

A study is run once. Its runs are then fitted again without one part at a time, under the same
tuned kernels. So the figures are paired, and leave out what a part does for the choice of runs.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any
from unittest import mock

import numpy as np
from scipy.stats import gmean

from implicitq_jax._core import Tolerance, float64
from implicitq_jax._study.result import extras_of
from implicitq_jax._surrogate import StackedPosterior, StackedSurrogate, TrainingSet, extrapolation
from implicitq_jax._surrogate.box_cox import BoxCox
from implicitq_jax._surrogate.members import Members, Validated
from implicitq_jax._targets.calibration import WeightCalibration
from implicitq_jax._targets.weighing import ErrorTerms, weigh

from ..harness import table
from .studies import ROUNDING, ROUNDS, Record, propagate_table

ABLATED_SIZES = 32, 128
MODELS = {
    "Smooth": ["Ishigami", "MorrisM", "Prey", "Genz oscillatory"],
    "Solvers": ["Burgers", "Route", "Reservoir", "Kinetics"],
    "Awkward": ["Excess loss", "Tail loss", "Rare switch", "Growth"],
}

Patch = Callable[[], contextlib.AbstractContextManager[Any]]


def _with_members(change: Callable[[dict[str, Validated]], dict[str, Validated]]) -> Patch:
    fit = Members.fit
    return lambda: mock.patch.object(Members, "fit", lambda self, runs: change(fit(self, runs)))


def _without_member(name: str) -> Patch:
    return _with_members(
        lambda members: {key: each for key, each in members.items() if key != name}
    )


def _without_term(name: str) -> Patch:
    term = getattr(ErrorTerms, name)
    return lambda: mock.patch.object(ErrorTerms, name, lambda self: 0 * term(self))


def _own_residuals(members: dict[str, Validated]) -> dict[str, Validated]:
    return {name: Validated(fit, fit.leave_one_out()) for name, (fit, _) in members.items()}


def _wide_limits(values: np.ndarray) -> extrapolation.Limits:
    return extrapolation.Limits(*np.multiply.outer([-1e100, 1e100], np.ones(values.shape[1])))


FAMILIES = "plain", "logged", "whitened", "additive", "subspace", "warped"
MEMBERS = [f"{family} process" for family in ("untuned", "untuned logged", *FAMILIES)]
MEMBERS += ["plain polynomial", "logged polynomial", "subspace polynomial"]
REFITS: dict[str, Patch] = {
    **{f"Member: {name}": _without_member(name) for name in MEMBERS},
    "Judging by earlier kernels": _with_members(_own_residuals),
    "Limits on predictions": lambda: mock.patch.object(extrapolation.Limits, "of", _wide_limits),
    "Smearing": lambda: mock.patch.object(BoxCox, "unbiased", lambda self, *_: self),
}
TERMS = "jackknife", "monte_carlo", "members", "missed", "excess", "unspanned"
REWEIGHINGS = {f"Error: {name.replace('_', ' ')}": _without_term(name) for name in TERMS}
NOTHING = "Nothing"


def ablation(samples: np.ndarray, values: np.ndarray, seed: int) -> Record:
    """For each part that is left out, the true and the estimated errors at each size."""
    sizes = [size for size in ROUNDS if size <= ABLATED_SIZES[-1]]
    result = propagate_table(
        samples, values, atol=1e-300, seed=seed, method="adaptive", sizes=sizes
    )
    analysis = extras_of(result).analysis
    last = analysis.posterior()
    calibration = WeightCalibration(analysis.samples(), last.space.candidates)
    surrogate = StackedSurrogate(last.space, Tolerance(0, 1e-300), tunes=False)

    def fitted(size: int) -> StackedPosterior:
        runs = TrainingSet.of(last.runs.points[:size], last.runs.values[:size])
        return surrogate.fit(runs, [each for each in last.warm_start() if each["size"] <= size])

    def errors(posterior: StackedPosterior) -> list[list[float]]:
        rule = weigh(posterior, analysis.runs.rows[: len(posterior.runs.points)], calibration)
        true = rule.nodes.weights @ posterior.runs.values - values.mean(axis=0)
        return [true.tolist(), rule.error.tolist()]

    with float64():
        whole = list(map(fitted, ABLATED_SIZES))
        record = {NOTHING: list(map(errors, whole))}
        for name, patch in (REFITS | REWEIGHINGS).items():
            with patch():
                posteriors = map(fitted, ABLATED_SIZES) if name in REFITS else whole
                record[name] = list(map(errors, posteriors))
    return record


def ablation_table(studies: dict[str, Sequence[Record]]) -> str:
    """`studies` has the records of each model, by its name."""

    def figures(part: str, name: str) -> np.ndarray:
        """The true and the estimated errors, each by seed, size and output."""
        return np.moveaxis(np.abs([study[part] for study in studies[name]]), 2, 0)

    def error(part: str, name: str) -> float:
        true, _ = figures(part, name)
        return gmean(np.maximum(np.sqrt(np.mean(true**2, axis=(0, 2))), ROUNDING))

    rows = []
    for part in NOTHING, *REFITS, *REWEIGHINGS:
        ratios = {name: error(part, name) / error(NOTHING, name) for name in studies}
        by_set = [f"{gmean([ratios[name] for name in names]):.2f}" for names in MODELS.values()]
        worst = max(ratios, key=ratios.__getitem__)
        pairs = [figures(part, name) for name in studies]
        covered = np.mean([np.mean(true <= estimated) for true, estimated in pairs])
        most = f"{ratios[worst]:.3g} ({worst})" if ratios[worst] > 1.005 else ""
        rows.append([part, *by_set, most, f"{covered:.1%}"])
    return table(["Left out", *MODELS, "Worst model", "Covered"], rows)
