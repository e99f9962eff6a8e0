"""Show the main job on a generated sample set."""

import argparse

import numpy as np

from .. import plot
from .._quadrature.build import build
from . import figures

SAMPLES, SUBSETS = 100_000, 200
"""Few enough to take seconds. So many random subsets give the Monte Carlo figure to 5%."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="of the samples (default: 0)")
    figures.add_plot_option(parser)


def _correlated(rng: np.random.Generator) -> np.ndarray:
    """A curved, correlated cloud in four dimensions."""
    a, b, c, d = rng.normal(size=(4, SAMPLES))
    return np.column_stack([a, 0.5 * b + 0.3 * a**2, 0.8 * a + 0.6 * c, np.exp(0.3 * (c + d))])


def _model(points: np.ndarray) -> np.ndarray:
    return np.cos(points @ [0.3, 0.2, -0.15, 0.25])


def run(options: argparse.Namespace) -> int:
    figures.check_plot(options)
    rng = np.random.default_rng(abs(options.seed))
    samples = _correlated(rng)
    values = _model(samples)
    print(f"{SAMPLES:,} correlated samples in 4 dimensions.")
    print(f"The test model's mean over all of them is {values.mean():.8f}.\n")
    print("degree  nodes  moment error  model error  Monte Carlo at equal cost")
    for degree in (2, 4, 6):
        rule = build(samples, degree=degree)
        error = abs(rule.mean(_model(rule.nodes)) - values.mean())
        random = np.std(rng.choice(values, (SUBSETS, len(rule))).mean(axis=1))
        print(f"{degree:6}  {len(rule):5}  {rule.residual:12.1e}  {error:11.1e}  {random:25.1e}")
    subsets = f"{SUBSETS} random subsets of as many samples"
    print(f"\nThe Monte Carlo figure is the spread over {subsets}.")
    if options.plot:
        with figures.saved_axes(options.plot) as ax:
            plot.rule(rule, samples, ax=ax)
    return 0
