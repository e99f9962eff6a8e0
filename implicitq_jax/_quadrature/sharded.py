"""The driver for a sharded array: each device reduces its own rows, with `shard_map`.

If a device finds a fault, the result is None. The host then reads the rows itself, to name the row
or to do better.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._core import float64, in_sequence
from .._kernels.compress import compress_points
from .._kernels.sums import mean_of
from .._samples import Sharded, as_rows
from .blocks import BasisSums, Reducer, Summer


class Shard(NamedTuple):
    """What one device found, the mass of its rows, and whether those are good input."""

    result: Any
    mass: Any
    log_unit: Any
    valid: Any


def _on_shard(task: Callable[..., Any], logs: bool, axes: Any, points: Any, given: Any) -> Shard:
    """`task` of one device's rows, gathered from all devices."""
    points, given = as_rows("samples", points).astype(jnp.float64), given.astype(jnp.float64)
    peak = given.max()
    weights, unit = (jnp.exp(given - peak), peak) if logs else (given / peak, jnp.log(peak))
    empty = (given == (-jnp.inf if logs else 0)).all()
    weights = jnp.where(empty, 1, weights)
    valid = jnp.isfinite(points).all() & (weights >= 0).all() & (empty | jnp.isfinite(unit))
    mass, unit = jnp.where(empty, 0, weights.sum()), jnp.where(empty, 0, unit)
    return jax.lax.all_gather(Shard(task(points, weights), mass, unit, valid), axes)


def _map_shards(mesh: Mesh, axes: Any, logs: bool, task: Callable[..., Any], *options: Any) -> Any:
    shard = functools.partial(_on_shard, functools.partial(task, *options), logs, axes)
    rows, whole = PartitionSpec(axes), PartitionSpec()
    return jax.jit(jax.shard_map(shard, mesh=mesh, in_specs=rows, out_specs=whole, check_vma=False))


_cached_map_shards = functools.lru_cache(maxsize=16)(_map_shards)


def _per_device(source: Sharded, cached: bool, *task: Any) -> list[Shard]:
    """Each device's result of `task`, a function and its options; none if the input is bad."""
    array, given, logs = source.array, source.choice.weights, source.choice.logs
    mesh = Mesh(array.sharding.mesh.devices, array.sharding.mesh.axis_names)
    axes = array.sharding.spec[0]
    rows = NamedSharding(mesh, PartitionSpec(axes))
    with float64(), jax.set_mesh(mesh):
        given = jnp.ones(len(array), bool, device=rows) if given is None else given
        kernel = (_cached_map_shards if cached else _map_shards)(mesh, axes, logs, *task)
        found = jax.device_get(kernel(*jax.device_put((array, given), rows)))
    if not found.valid.all() or not found.mass.any():
        return []
    return [jax.tree.map(operator.itemgetter(k), found) for k in range(len(found.mass))]


def over_shards(job: Reducer | Summer, source: Sharded) -> Any:
    """`job.of_source`, computed on the devices; or None."""
    if isinstance(job, Summer):
        shards = _per_device(source, False, mean_of, job.basis)
        sums = [BasisSums(mean * mass, mass, log_unit) for mean, mass, log_unit, _ in shards]
        return job.join(sums) if sums and all(np.isfinite(s.sums).all() for s in sums) else None
    space = job.kernels.space
    shards = _per_device(source, not space.custom, compress_points, space, job.method, job.alpha)
    if not shards or not all(ok for (_, ok), *_ in shards):
        return None
    parts = [nodes._replace(mass=mass, log_unit=unit) for (nodes, _), mass, unit, _ in shards]
    return Reducer(job.kernels).of_parts(in_sequence(parts))
