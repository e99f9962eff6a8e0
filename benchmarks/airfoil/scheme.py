"""The steady 2-D Euler equations by cell-centred finite volumes.

Fluxes are central, with the second and fourth differences of Jameson, Schmidt and Turkel as
dissipation. A state has shape (4, outward, around) and holds ρ, ρu, ρv and ρE. The free stream has
density 1 and sound speed 1. Normals are complex numbers, as long as their faces.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

GAMMA = 1.4
SHOCK, SMOOTH, COARSE = 0.5, 1 / 32, 1 / 4
"""Coefficients of the dissipation: second and fourth differences, and that of the coarse grids."""


class Mesh(NamedTuple):
    """Normals (x, y) of the faces that lead to the next cell around, and of all rings."""

    around: Array
    rings: Array
    far: Array
    """The middles of the outer faces, from the quarter chord."""


class Stream(NamedTuple):
    mach: Array
    alpha: Array
    """In radians."""

    def state(self) -> Array:
        u, v = self.mach * jnp.cos(self.alpha), self.mach * jnp.sin(self.alpha)
        return conserved(jnp.ones_like(u), u, v, 1 / GAMMA)


def mesh_of(vertices: Array) -> Mesh:
    """The faces of an O-grid."""
    following = jnp.roll(vertices, -1, axis=1)
    around, rings = 1j * jnp.diff(following, axis=0), -1j * (following - vertices)
    far = (vertices[-1] + following[-1]) / 2 - 0.25
    return Mesh(*(jnp.stack([z.real, z.imag]) for z in (around, rings, far)))


def conserved(density: Array, u: Array, v: Array, p: Array | float) -> Array:
    energy = p / (GAMMA - 1) + density * (u**2 + v**2) / 2
    return jnp.stack([density, density * u, density * v, energy])


def pressure(state: Array) -> Array:
    return (GAMMA - 1) * (state[3] - (state[1] ** 2 + state[2] ** 2) / (2 * state[0]))


def wall_pressure(p: Array) -> Array:
    """Extrapolated from the first two rings of cells."""
    return 1.5 * p[0] - 0.5 * p[1]


def forces(p: Array, mesh: Mesh, stream: Stream) -> tuple[Array, Array]:
    """The coefficients of lift and drag."""
    x, y = -mesh.rings[:, 0] @ (wall_pressure(p) - 1 / GAMMA) / (stream.mach**2 / 2)
    cos, sin = jnp.cos(stream.alpha), jnp.sin(stream.alpha)
    return y * cos - x * sin, x * cos + y * sin


def far_field(lift: Array, mesh: Mesh, stream: Stream) -> Array:
    """u, v and the sound speed outside: the free stream, and the vortex that carries the lift."""
    (x, y), (mach, alpha) = mesh.far, stream
    across = (y * jnp.cos(alpha) - x * jnp.sin(alpha)) ** 2
    swirl = lift * mach * jnp.sqrt(1 - mach**2) / (4 * jnp.pi * (x**2 + y**2 - mach**2 * across))
    u, v = mach * jnp.cos(alpha) + swirl * y, mach * jnp.sin(alpha) - swirl * x
    return jnp.stack([u, v, jnp.sqrt(1 + (GAMMA - 1) / 2 * (mach**2 - u**2 - v**2))])


def _flux(state: Array, p: Array, normal: Array) -> Array:
    speed = (state[1] * normal[0] + state[2] * normal[1]) / state[0]
    return state * speed + p * jnp.stack([0 * speed, normal[0], normal[1], speed])


def _outer_flux(state: Array, normal: Array, outside: Array) -> Array:
    """By Riemann invariants; entropy and tangential speed come from upwind."""
    unit, p = normal / jnp.hypot(*normal), pressure(state)
    inner = state[1:3] / state[0]
    leaving = (inner * unit).sum(axis=0) + 2 * jnp.sqrt(GAMMA * p / state[0]) / (GAMMA - 1)
    entering = (outside[:2] * unit).sum(axis=0) - 2 * outside[2] / (GAMMA - 1)
    speed, sound = (leaving + entering) / 2, (GAMMA - 1) * (leaving - entering) / 4
    velocity = jnp.where(speed > 0, inner, outside[:2])
    velocity += (speed - (velocity * unit).sum(axis=0)) * unit
    entropy = jnp.where(speed > 0, p / state[0] ** GAMMA, 1 / GAMMA)
    density = (sound**2 / (GAMMA * entropy)) ** (1 / (GAMMA - 1))
    p = density * sound**2 / GAMMA
    return _flux(conserved(density, velocity[0], velocity[1], p), p, normal)


def wave_speeds(state: Array, mesh: Mesh) -> tuple[Array, Array]:
    """Each cell's fastest wave times its width, around and outward."""
    sound = jnp.sqrt(GAMMA * pressure(state) / state[0])

    def along(normal: Array) -> Array:
        carried = jnp.abs(state[1] * normal[0] + state[2] * normal[1]) / state[0]
        return carried + sound * jnp.sqrt(normal[0] ** 2 + normal[1] ** 2)

    around = (mesh.around + jnp.roll(mesh.around, 1, axis=-1)) / 2
    return along(around), along((mesh.rings[:, 1:] + mesh.rings[:, :-1]) / 2)


def _net(around: Array, rings: Array) -> Array:
    """The outflow of each cell. `around` has one face more than there are cells."""
    around, rings = lax.optimization_barrier((around, rings))
    return jnp.diff(around, axis=-1) + jnp.diff(rings, axis=-2)


def _wrapped(cells: Array, before: int, after: int) -> Array:
    return jnp.concatenate([cells[..., cells.shape[-1] - before :], cells, cells[..., :after]], -1)


def convection(state: Array, mesh: Mesh, outside: Array) -> Array:
    """The net flux out of each cell."""
    p = pressure(state)
    wide, wide_p, normal = lax.optimization_barrier(
        (_wrapped(state, 1, 1), _wrapped(p, 1, 1), _wrapped(mesh.around, 1, 0))
    )
    around = _flux(
        (wide[..., 1:] + wide[..., :-1]) / 2, (wide_p[:, 1:] + wide_p[:, :-1]) / 2, normal
    )
    inner = _flux((state[:, 1:] + state[:, :-1]) / 2, (p[1:] + p[:-1]) / 2, mesh.rings[:, 1:-1])
    wall = jnp.pad(wall_pressure(p) * mesh.rings[:, 0], ((1, 1), (0, 0)))
    outer = _outer_flux(state[:, -1], mesh.rings[:, -1], outside)
    return _net(around, jnp.concatenate([wall[:, None], inner, outer[:, None]], axis=1))


def _smoothing_flux(values: Array, p: Array, speeds: Array, axis: int, fine: bool) -> Array:
    """At the faces between the middle two of every four cells along `axis`."""

    def four(cells: Array) -> list[Array]:
        return [lax.slice_in_dim(cells, k, cells.shape[axis] - 3 + k, axis=axis) for k in range(4)]

    (a, b, c, d), (pa, pb, pc, pd), (_, left, right, _) = four(values), four(p), four(speeds)
    if not fine:
        return (left + right) / 2 * COARSE * (c - b)
    kinks = [jnp.abs(x - 2 * y + z) / (x + 2 * y + z) for x, y, z in ((pa, pb, pc), (pb, pc, pd))]
    second = SHOCK * jnp.maximum(*kinks)
    fourth = jnp.maximum(0, SMOOTH - second)
    return (left + right) / 2 * (second * (c - b) - fourth * (d - 3 * c + 3 * b - a))


def dissipation(state: Array, speeds: tuple[Array, Array], fine: bool) -> Array:
    """The net dissipative flux into each cell. It acts on ρH, to keep the enthalpy constant."""
    p = pressure(state)
    cells = state.at[3].add(p), p

    def extended(x: Array) -> Array:
        first, last = 2 * x[..., :1, :] - x[..., 1:2, :], 2 * x[..., -1:, :] - x[..., -2:-1, :]
        return jnp.concatenate([first, x, last], axis=-2)

    wide = lax.optimization_barrier([_wrapped(x, 2, 2) for x in (*cells, speeds[0])])
    tall = lax.optimization_barrier([extended(x) for x in (*cells, speeds[1])])
    rings = _smoothing_flux(tall[0], tall[1], tall[2], -2, fine)
    around = _smoothing_flux(wide[0], wide[1], wide[2], -1, fine)
    return _net(around, jnp.pad(rings, ((0, 0), (1, 1), (0, 0))))
