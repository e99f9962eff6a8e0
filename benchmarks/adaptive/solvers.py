"""Small real solvers with 12 to 240 inputs: PDEs, ODEs and networks. Six of the ten have kinks.

The list and its held-out half were fixed before the checks of a study were tuned. Each solver also
has the coarse version that its user would have. Those were fixed before `low_fidelity=` was tuned.
"""

import functools
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .models import COUNT, Data, Model, Rng, along_a_line, correlated, integrate


class Problem(NamedTuple):
    """The `samples`, and two versions of a model. Both take a batch of points."""

    samples: np.ndarray
    fine: Callable[[np.ndarray], np.ndarray]
    coarse: Callable[[np.ndarray], np.ndarray]


def random_field(rows: int, columns: int, length: float, rng: Rng) -> np.ndarray:
    """Standard normal values on a grid, whose correlation falls by 1/e every `length` cells."""
    places = np.indices((rows, columns)).reshape(2, -1).T
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    root = np.linalg.cholesky(np.exp(-distances / length))
    return rng.normal(size=(COUNT, len(places))) @ root.T


def _pooled(values: np.ndarray, size: int = 2, axis: int = 1) -> np.ndarray:
    """The means of every `size` neighbours along an `axis`. The last group may be smaller."""
    starts = np.arange(0, values.shape[axis], size)
    return np.add.reduceat(values, starts, axis) / np.add.reduceat(values**0, starts, axis)


def _potential(conductivity: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Finite volumes for −∇·(k ∇u) = f, with u = 0 at the first and last rows' outer faces."""
    rows, columns = conductivity.shape
    down = 2 / (1 / conductivity[1:] + 1 / conductivity[:-1])
    across = 2 / (1 / conductivity[:, 1:] + 1 / conductivity[:, :-1])
    bands = np.zeros((columns + 1, rows, columns))
    bands[0, [0, -1]] = 2 * conductivity[[0, -1]]
    bands[0, 1:] += down
    bands[0, :-1] += down
    bands[0, :, 1:] += across
    bands[0, :, :-1] += across
    bands[1, :, :-1] = -across
    bands[columns, :-1] = -down
    solved = linalg.solveh_banded(bands.reshape(columns + 1, -1), sources.ravel(), lower=True)
    return solved.reshape(rows, columns)


def darcy(rng: Rng) -> Problem:
    """The flow through a 12 × 12 block of log-normal rock, under a unit drop of pressure.

    The coarse mesh has 6 × 6 cells.
    """

    def flow(conductivity: np.ndarray) -> float:
        inflow = np.zeros_like(conductivity)
        inflow[0] = 2 * conductivity[0]
        return 2 * conductivity[-1] @ _potential(conductivity, inflow)[-1]

    def solve(logs: np.ndarray, size: int = 1) -> np.ndarray:
        cells = _pooled(_pooled(logs.reshape(-1, 12, 12), size), size, axis=2)
        return np.array(list(map(flow, np.exp(cells))))

    return Problem(random_field(12, 12, 4, rng), solve, functools.partial(solve, size=2))


def burgers(rng: Rng) -> Problem:
    """The energy that is left after shocks have formed, from 16 Fourier modes of the start.

    The coarse mesh has 24 cells in place of 48.
    """

    def solve(modes: np.ndarray, cells: int = 48) -> np.ndarray:
        waves = np.arange(1, 9)
        angles = np.outer(waves, np.arange(cells)) * 2 * np.pi / cells
        shapes = np.vstack([np.sin(angles), np.cos(angles)]) / np.tile(waves, 2)[:, None]
        u = np.sin(angles[0]) + 0.15 * modes @ shapes
        for _ in range(50 * cells // 48):  # Godunov's scheme, at a Courant number below 1.
            flux = np.maximum(np.maximum(u, 0), -np.minimum(np.roll(u, -1, axis=1), 0)) ** 2 / 2
            u = u - 0.3 * (flux - np.roll(flux, 1, axis=1))
        return np.mean(u**2, axis=1)

    return Problem(correlated(16, rng), solve, functools.partial(solve, cells=24))


def route(rng: Rng) -> Problem:
    """The quickest way across a grid of 7 × 7 junctions, from the times of its 84 roads.

    The coarse map has only every other street.
    """

    def solve(times: np.ndarray, size: int = 1) -> np.ndarray:
        east = size * _pooled(times[:, :42].reshape(-1, 7, 6)[:, ::size], size, axis=2)
        south = size * _pooled(times[:, 42:].reshape(-1, 6, 7)[:, :, ::size], size)
        side = east.shape[1]
        best = np.zeros((len(times), side, side))
        for row, column in list(np.ndindex(side, side))[1:]:
            from_west = best[:, row, column - 1] + east[:, row, column - 1] if column else np.inf
            from_north = best[:, row - 1, column] + south[:, row - 1, column] if row else np.inf
            best[:, row, column] = np.minimum(from_west, from_north)
        return best[:, -1, -1]

    times = np.exp(0.3 * along_a_line(84, 6, rng))
    return Problem(times, solve, functools.partial(solve, size=2))


def reservoir(rng: Rng) -> Problem:
    """The energy of a reservoir that spills when full and may run dry, from 60 monthly inflows.

    The long time step is three months.
    """

    def solve(inflows: np.ndarray, months: int = 1) -> np.ndarray:
        volume = np.full(len(inflows), 3.0)
        energy = np.zeros(len(inflows))
        for inflow in months * _pooled(inflows, months).T:
            released = np.minimum(volume + inflow, 1.05 * months)
            volume = np.minimum(volume + inflow - released, 6)
            energy += released * np.sqrt(1 + volume)
        return energy

    inflows = np.exp(0.4 * along_a_line(60, 4, rng)) * (1 + 0.5 * np.sin(np.arange(60) * np.pi / 6))
    return Problem(inflows, solve, functools.partial(solve, months=3))


def _euler(slope: Callable[..., np.ndarray], y: np.ndarray, end: float, steps: int) -> np.ndarray:
    """The state at the `end`, by Euler's method. It is kept from falling below zero."""
    for _ in range(steps):
        y = np.maximum(y + end / steps * slope(0, y), 0)
    return y


def kinetics(rng: Rng) -> Problem:
    """Two intermediates of a chain of six reversible reactions, every other of second order.

    The coarse version takes 25 Euler steps in place of 100 of Runge-Kutta.
    """

    def solve(rates: np.ndarray, coarse: bool = False) -> np.ndarray:
        forward, backward = rates.T.reshape(2, 6, -1)
        orders = np.array([1, 2] * 3)[:, None]

        def slope(_: float, amounts: np.ndarray) -> np.ndarray:
            net = forward * amounts[:-1] ** orders - backward * amounts[1:]
            return -np.diff(net, axis=0, prepend=0, append=0)

        start = np.eye(7)[:, :1] * np.full(len(rates), 2.0)
        times = np.arange(1, 11) / 2
        end = _euler(slope, start, 5, 25) if coarse else integrate(slope, start, times)[-1]
        return end[[2, 5]].T

    rates = np.exp(0.4 * correlated(12, rng)) * np.repeat([1.0, 0.3], 6)
    return Problem(rates, solve, functools.partial(solve, coarse=True))


def hot_spot(rng: Rng) -> Problem:
    """The highest temperature of an evenly heated plate, from 15 × 16 log conductivities.

    The coarse mesh has 8 × 8 cells.
    """

    def solve(logs: np.ndarray, size: int = 1) -> np.ndarray:
        cells = _pooled(_pooled(logs.reshape(-1, 15, 16), size), size, axis=2)
        sources = np.full(cells.shape[1:], size**2.0)
        return np.array([_potential(conductivity, sources).max() for conductivity in np.exp(cells)])

    return Problem(0.6 * random_field(15, 16, 5, rng), solve, functools.partial(solve, size=2))


def building(rng: Rng) -> Problem:
    """The largest drift of any of ten storeys under a pulse, from their masses and stiffnesses.

    The coarse version lumps the storeys in pairs, and doubles the time step.
    """

    def solve(inputs: np.ndarray, size: int = 1) -> np.ndarray:
        masses = size * _pooled(inputs[:, :10], size).T
        compliances = 1 / (inputs[:, 10:20] * np.linspace(1.3, 0.6, 10))
        stiffnesses = 1 / (size * _pooled(compliances, size).T)
        strength, period = inputs[:, 20:].T
        position = np.zeros_like(masses)
        velocity = np.zeros_like(masses)
        largest = np.zeros(len(inputs))
        step = 0.2 * size
        for time in step * np.arange(300 // size):  # The symplectic Euler scheme.
            drift = np.diff(position, axis=0, prepend=0)
            shear = stiffnesses * (drift + 0.3 * np.diff(velocity, axis=0, prepend=0))
            ground = strength * np.sin(0.25 * time / period) * (time < 8 * np.pi * period)
            velocity += step * (np.diff(shear, axis=0, append=0) / masses - ground)
            position += step * velocity
            largest = np.maximum(largest, np.abs(drift).max(axis=0))
        return largest / size

    return Problem(np.exp(0.12 * correlated(22, rng)), solve, functools.partial(solve, size=2))


def power_grid(rng: Rng) -> Problem:
    """The losses and the overloads of a DC power flow, from 29 loads and 45 lines.

    The coarse version has the distribution factors of the nominal lines, and so solves nothing.
    """
    samples = np.exp(np.hstack([0.25 * correlated(29, rng), 0.15 * correlated(45, rng)]))
    ends = [(bus, (bus + 1) % 30) for bus in range(30)]
    ends += [(bus, (7 * bus + 11) % 30) for bus in range(0, 30, 2)]
    incidence = np.array([np.eye(30)[first] - np.eye(30)[second] for first, second in ends])[:, 1:]

    def flows_of(inputs: np.ndarray, nominal: bool) -> np.ndarray:
        loads = inputs[:, :29]
        susceptances = np.ones((1, 45)) if nominal else inputs[:, 29:]
        laplacians = incidence.T * susceptances[:, None] @ incidence
        angles = np.linalg.solve(laplacians, -loads[..., None])[..., 0]
        return susceptances * (angles @ incidence.T)

    usual = np.abs(flows_of(samples, nominal=False)).mean(axis=0)

    def solve(inputs: np.ndarray, nominal: bool = False) -> np.ndarray:
        flows = flows_of(inputs, nominal)
        overloads = np.maximum(0, np.abs(flows) - 1.2 * usual - 0.1)
        return np.column_stack([np.square(flows).sum(axis=1), overloads.sum(axis=1)])

    return Problem(samples, solve, functools.partial(solve, nominal=True))


def invasion(rng: Rng) -> Problem:
    """The population behind a Fisher-KPP wave, from the growth rates of 32 cells.

    The coarse version has 16 cells, and takes 40 Euler steps in place of 100 of Runge-Kutta.
    """

    def solve(rates: np.ndarray, size: int = 1) -> np.ndarray:
        growth = _pooled(rates, size).T

        def slope(_: float, u: np.ndarray) -> np.ndarray:
            diffusion = np.diff(u, 2, axis=0, prepend=u[:1], append=u[-1:]) / size**2
            return diffusion + growth * u * (1 - u)

        start = np.eye(len(growth))[:, :1] * np.ones(len(rates)) / size
        times = np.arange(1.0, 11)
        end = _euler(slope, start, 10, 40) if size > 1 else integrate(slope, start, times)[-1]
        return size * end.sum(axis=0)

    rates = np.exp(0.4 * along_a_line(32, 5, rng))
    return Problem(rates, solve, functools.partial(solve, size=2))


def membrane(rng: Rng) -> Problem:
    """The force of a loaded string on the rough ground below it, from 24 loads and 24 heights.

    The coarse mesh has 12 nodes.
    """

    def solve(inputs: np.ndarray, size: int = 1) -> np.ndarray:
        loads = size * _pooled(np.exp(0.3 * inputs[:, :24]), size).T
        ground = -30 + 3 * _pooled(inputs[:, 24:], size).T
        nodes = len(loads)
        spacing = 25 / (nodes + 1)
        u = np.zeros((nodes + 2, len(inputs)))
        for _ in range(150 // size):  # Projected successive over-relaxation.
            for node in range(1, nodes + 1):
                free = (u[node - 1] + u[node + 1] - spacing * loads[node - 1]) / 2
                u[node] = np.maximum(ground[node - 1], u[node] + 1.7 * (free - u[node]))
        return loads.sum(axis=0) + u[1] / spacing + u[nodes] / spacing

    samples = np.hstack([along_a_line(24, 6, rng), along_a_line(24, 3, rng)])
    return Problem(samples, solve, functools.partial(solve, size=2))


class Solver(NamedTuple):
    name: str
    held_out: bool
    make: Callable[[Rng], Problem]

    def problem(self, seed: int) -> Problem:
        """With the samples that `Model.data` has for this `seed`."""
        return self.make(np.random.default_rng([seed, zlib.crc32(self.name.encode())]))

    def tabulated(self, rng: Rng) -> Data:
        samples, fine, _ = self.make(rng)
        return samples, fine(samples)


RUNNABLE = [
    Solver("Darcy flow", False, darcy),
    Solver("Burgers", False, burgers),
    Solver("Route", False, route),
    Solver("Reservoir", False, reservoir),
    Solver("Kinetics", False, kinetics),
    Solver("Hot spot", True, hot_spot),
    Solver("Building", True, building),
    Solver("Power grid", True, power_grid),
    Solver("Invasion", True, invasion),
    Solver("Membrane", True, membrane),
]

SOLVERS = [Model(each.name, each.held_out, each.tabulated) for each in RUNNABLE]
