"""The joint-sample recipe: one study of designs and samples together, then SLSQP on its fit."""

import warnings

import numpy as np
from scipy import stats

import implicitq_jax as iq

from ..kept import Record
from .problems import Design, Outputs, Problem
from .truth import slsqp, true_figures

PREDICTED = 2**15  # The search predicts so many of the samples at most.


def _columns(problem: Problem, count: int, seed: int) -> dict[str, np.ndarray]:
    """Designs that fill their bounds evenly."""
    fractions = stats.qmc.Sobol(len(problem.bounds), seed=seed).random(count)
    columns = {}
    for (name, bounds), own in zip(problem.bounds.items(), fractions.T, strict=True):
        if isinstance(bounds, tuple):
            columns[name] = bounds[0] + own * (bounds[1] - bounds[0])
        else:
            columns[name] = np.array(bounds)[(own * len(bounds)).astype(int)]
    return columns


def _inputs(points: np.ndarray) -> dict[str, np.ndarray]:
    return {f"input{k}": column for k, column in enumerate(points.T)}


def recipe(problem: Problem, budget: int, seed: int) -> Record:
    """The true figures of the design that the recipe finds from so many runs."""
    samples = problem.samples
    shuffled = np.random.default_rng(seed).permutation(samples)
    joint = _columns(problem, len(samples), seed) | _inputs(shuffled)

    def model(point: Design) -> Outputs:
        design = {name: np.asarray(point.pop(name)).item() for name in problem.bounds}
        return problem.run(design, np.array(list(point.values())))

    result = iq.propagate(model, joint, as_dict=True, rtol=0, max_runs=budget, seed=seed)
    inputs = _inputs(samples[:PREDICTED])

    def predicted(design: Design) -> Outputs:
        count = min(len(samples), PREDICTED)
        with warnings.catch_warnings():  # A corner of the bounds counts as far from the samples.
            warnings.simplefilter("ignore")
            return result.predict({k: np.full(count, v) for k, v in design.items()} | inputs)

    return true_figures(problem, slsqp(problem, predicted))._asdict()
