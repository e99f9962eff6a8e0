"""The march to a steady state: Runge-Kutta, local time steps, residual smoothing, multigrid."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from implicitq_jax._core.versions import enable_x64

from . import scheme
from .grid import Section, o_grid
from .scheme import GAMMA, Mesh, Stream

COURANT, SMOOTHING = 6.0, 0.7
STAGES = np.array([[1 / 4, 1], [1 / 6, 0], [3 / 8, 0.56], [1 / 2, 0], [1, 0.44]])
"""Each stage's share of the step, and how much of the dissipation it renews."""

ORDERS, MAX_CYCLES = 5, 1500
COARSEST = 32
"""The most cells around the coarsest grid. A finer one is needed too: alone, the march stalls."""


class Flow(NamedTuple):
    """A solution. Points are x + iy, and `wall` runs anticlockwise from the trailing edge."""

    lift: float
    drag: float
    wall: np.ndarray
    wall_cp: np.ndarray
    cells: np.ndarray
    cp: np.ndarray
    orders: float
    cycles: int


class NotConvergedError(RuntimeError):
    """The residual did not fall far enough."""


@functools.cache
def _smoother(count: int, periodic: bool) -> np.ndarray:
    """The inverse of 1 − ε δ² along one direction."""
    steps = np.diff(np.eye(count), axis=0, append=np.eye(count)[:1])[: None if periodic else -1]
    return np.linalg.inv(np.eye(count) + SMOOTHING * steps.T @ steps)


def _residual(state: Array, mesh: Mesh, outside: Array, fine: bool) -> Array:
    smoothing = scheme.dissipation(state, scheme.wave_speeds(state, mesh), fine)
    return scheme.convection(state, mesh, outside) - smoothing


def _step(state: Array, forcing: Array, mesh: Mesh, outside: Array, fine: bool) -> Array:
    speeds = scheme.wave_speeds(state, mesh)
    time = COURANT / (speeds[0] + speeds[1])
    outward, around = _smoother(state.shape[1], False), _smoother(state.shape[2], True)

    def stage(carry: tuple[Array, Array], shares: Array) -> tuple[tuple[Array, Array], None]:
        (current, smoothing), (share, renewed) = carry, shares
        smoothing = lax.cond(
            renewed > 0,
            lambda: smoothing + renewed * (scheme.dissipation(current, speeds, fine) - smoothing),
            lambda: smoothing,
        )
        change = time * (scheme.convection(current, mesh, outside) - smoothing + forcing)
        return (state - share * (outward[None] @ (change @ around)), smoothing), None

    return lax.scan(stage, (state, jnp.zeros_like(state)), jnp.asarray(STAGES))[0][0]


def _gathered(cells: Array) -> Array:
    """The sum of each two by two cells."""
    return cells.reshape(4, cells.shape[1] // 2, 2, -1, 2).sum(axis=(2, 4))


def _spread(cells: Array) -> Array:
    """Bilinear interpolation to the next finer grid."""
    padded = jnp.pad(cells, ((0, 0), (0, 0), (1, 1)), "wrap")
    return jax.image.resize(padded, (4, 2 * padded.shape[1], 2 * padded.shape[2]), "linear")[
        ..., 2:-2
    ]


def _cycle(state: Array, forcing: Array, levels: list[tuple[Mesh, Array]], fine: bool) -> Array:
    """One W-cycle of the full approximation scheme."""
    state = _step(state, forcing, *levels[0], fine)
    if len(levels) == 1:
        return state
    start = _gathered(state) / 4
    wanted = _gathered(_residual(state, *levels[0], fine) + forcing)
    forcing = wanted - _residual(start, *levels[1], False)
    coarse = lax.fori_loop(0, 2, lambda _, now: _cycle(now, forcing, levels[1:], False), start)
    return state + _spread(coarse - start)


@jax.jit
def _march(vertices: Array, stream: Stream, orders: Array) -> tuple[Array, ...]:
    meshes = [scheme.mesh_of(vertices)]
    while vertices.shape[1] > COARSEST and len(vertices) > 4:
        meshes.append(scheme.mesh_of(vertices := vertices[::2, ::2]))

    def levels(state: Array) -> list[tuple[Mesh, Array]]:
        lift, _ = scheme.forces(scheme.pressure(state), meshes[0], stream)
        return [(mesh, scheme.far_field(lift, mesh, stream)) for mesh in meshes]

    def size(state: Array) -> Array:
        """Of the residual of all four equations, per width of a cell."""
        speeds = scheme.wave_speeds(state, meshes[0])
        return jnp.linalg.norm(_residual(state, *levels(state)[0], True) / (speeds[0] + speeds[1]))

    def cycle(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        state = _cycle(carry[0], jnp.zeros_like(carry[0]), levels(carry[0]), True)
        return state, jnp.log10(first / size(state)), carry[2] + 1

    state = stream.state()[:, None, None] * jnp.ones_like(meshes[0].around[0])
    first = size(state)
    state, fallen, cycles = lax.while_loop(
        lambda carry: (carry[1] < orders) & (carry[2] < MAX_CYCLES),
        cycle,
        (state, jnp.zeros(()), jnp.zeros((), int)),
    )
    p = scheme.pressure(state)
    return (
        *scheme.forces(p, meshes[0], stream),
        (p - 1 / GAMMA) / (stream.mach**2 / 2),
        fallen,
        cycles,
    )


def solve(
    section: Section, alpha: float, mach: float, around: int = 128, orders: float = ORDERS
) -> Flow:
    """The flow at `alpha` degrees, on a grid of `around` by `around / 4` cells.

    Raises:
        NotConvergedError: If the residual does not fall by `orders` orders of magnitude.
    """
    vertices = o_grid(section, around, around // 4)
    with enable_x64(True):
        stream = Stream(jnp.asarray(float(mach)), jnp.asarray(np.radians(alpha)))
        lift, drag, cp, fallen, cycles = jax.device_get(_march(vertices, stream, float(orders)))
    if not fallen >= orders:
        raise NotConvergedError(f"The residual fell by {fallen:.1f} orders in {cycles} cycles.")
    middles = (vertices + np.roll(vertices, -1, axis=1)) / 2
    wall_cp, cells = np.asarray(scheme.wall_pressure(cp)), (middles[1:] + middles[:-1]) / 2
    return Flow(
        float(lift), float(drag), middles[0], wall_cp, cells, cp, float(fallen), int(cycles)
    )
