"""A `jax.Array` whose rows are spread over devices: each reduces its own, with `shard_map`."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._kernels import compress
from .._kernels.arrays import tracing
from .._kernels.space import Space
from .._kernels.sums import mean_of
from .device import float64, kernels_for
from .moments import Total, add
from .samples import Choice, Samples, as_table, check_weight_shape
from .sources import Source
from .summary import in_sequence


def _on_shard(task: Callable[..., Any], logs: bool, axes: Any, points: Any, given: Any) -> Any:
    """`task` of one device's rows, their mass and its log unit, gathered from all devices."""
    points, given = as_table("samples", points).astype(jnp.float64), given.astype(jnp.float64)
    peak = given.max()
    weights, unit = (jnp.exp(given - peak), peak) if logs else (given / peak, jnp.log(peak))
    empty = (given == (-jnp.inf if logs else 0)).all()
    weights = jnp.where(empty, 1, weights)
    valid = jnp.isfinite(points).all() & (weights >= 0).all() & (empty | jnp.isfinite(unit))
    found = (
        task(points, weights),
        jnp.where(empty, 0, weights.sum()),
        jnp.where(empty, 0, unit),
        valid,
    )
    return jax.lax.all_gather(found, axes)


def _reduce(space: Space, method: str, alpha: str, points: Any, weights: Any) -> Any:
    return compress.reduce(space, points, weights, method, alpha)


def _compile(mesh: Mesh, axes: Any, logs: bool, task: Callable[..., Any], *options: Any) -> Any:
    shard = functools.partial(_on_shard, functools.partial(task, *options), logs, axes)
    rows, whole = PartitionSpec(axes), PartitionSpec()
    return jax.jit(jax.shard_map(shard, mesh=mesh, in_specs=rows, out_specs=whole, check_vma=False))


_compile_once = functools.lru_cache(maxsize=16)(_compile)


class Sharded(Source):
    """If a device finds a fault, the host reads the rows itself, to name the row or do better."""

    def __init__(self, array: jax.Array, sharding: NamedSharding, choice: Choice) -> None:
        self.array, self.logs = array, choice.log_weights is not None
        self.given = choice.log_weights if self.logs else choice.weights
        if self.given is not None:
            self.given = self.given if hasattr(self.given, "shape") else np.asarray(self.given)
            check_weight_shape(self.given, len(array))
        self.mesh, self.axes = (
            Mesh(sharding.mesh.devices, sharding.mesh.axis_names),
            sharding.spec[0],
        )
        super().__init__(self._whole, int(np.prod(array.shape[1:])), None, len(array))

    def _whole(self) -> Iterator[Samples]:
        given = self.given if self.given is None else np.asarray(self.given)
        values = as_table("samples", np.asarray(self.array))
        yield Samples(values, None, *((None, given) if self.logs else (given, None)))

    def _per_device(self, cached: bool, *task: Any) -> list[Any] | None:
        rows = NamedSharding(self.mesh, PartitionSpec(self.axes))
        with float64(), jax.set_mesh(self.mesh):
            given = (
                jnp.ones(len(self.array), bool, device=rows) if self.given is None else self.given
            )
            kernel = (_compile_once if cached else _compile)(self.mesh, self.axes, self.logs, *task)
            found = jax.device_get(kernel(*jax.device_put((self.array, given), rows)))
        if not found[3].all() or not found[1].any():
            return None
        return [jax.tree.map(lambda leaf, k=k: leaf[k], found[:3]) for k in range(len(found[1]))]

    def summarise_in_place(self, space: Space, method: str, alpha: str) -> Any:
        shards = self._per_device(not space.custom, _reduce, space, method, alpha)
        if shards is None or not all(rule.ok for rule, _, _ in shards):
            return None
        rules = [
            dataclasses.replace(rule, _mass=mass, _log_unit=unit) for rule, mass, unit in shards
        ]
        return in_sequence(kernels_for(space), rules)

    def total_in_place(self, basis: Any) -> Any:
        shards = self._per_device(False, mean_of, basis)
        if shards is None or not all(np.isfinite(mean).all() for mean, _, _ in shards):
            return None
        return functools.reduce(
            add, (Total(mean * mass, mass, unit) for mean, mass, unit in shards)
        )


def adapt(samples: Any, choice: Choice) -> Source | None:
    """A source for `samples`, if they are an array whose rows are on several devices."""
    if tracing() or not isinstance(samples, jax.Array) or samples.ndim not in (1, 2):
        return None
    named = any(isinstance(part, str) for part in choice) or choice.columns is not None
    sharding = samples.sharding
    if named or jnp.iscomplexobj(samples) or not isinstance(sharding, NamedSharding):
        return None
    spread = sharding.shard_shape(samples.shape)[0] < len(samples)
    return Sharded(samples, sharding, choice) if spread else None
