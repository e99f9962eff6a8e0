"""A small design problem, whose best designs follow from its samples in closed form."""

import collections

import numpy as np

import implicitq_jax as iq

SAMPLES = np.exp(np.random.default_rng(0).normal(size=(2000, 2)) * [0.2, 0.1])
BOUNDS = {"width": (1, 3), "depth": (1, 2)}
RISK = iq.Probability(above=0.25, output="stress")
LIMIT = 0.05


def beam(design, x):
    load, strength = x
    return {"stress": load / (strength * design["width"] * design["depth"] ** 2)}


def area(design):
    return design["width"] * design["depth"]


def stresses(design):
    return beam(design, SAMPLES.T)["stress"]


def least_area(limit=LIMIT):
    """The depth is at its bound, and the width just holds."""
    return 2 * np.quantile(stresses({"width": 1, "depth": 2}), 1 - limit) / 0.25


def search(model=beam, **options):
    problem = {"bounds": BOUNDS, "objective": area, "constraints": [RISK <= LIMIT], "max_runs": 80}
    return iq.optimize_design(model, SAMPLES, **problem | options)


def assert_best(best):
    assert best.converged, best.message
    assert np.mean(stresses(best.design) > 0.25) <= LIMIT
    assert area(best.design) <= 1.01 * least_area()


class Counted:
    """The beam. It notes its calls, and is interrupted after the `most`."""

    calls = collections.deque()  # A store's watch on the model's code looks into no such object.
    most = collections.deque(maxlen=1)

    def __init__(self, most=np.inf):
        self.calls.clear()
        self.most.append(most)

    def __call__(self, design, x):
        if len(self.calls) >= self.most[0]:
            raise KeyboardInterrupt
        self.calls.append((*design.values(), *x))
        return beam(design, x)
