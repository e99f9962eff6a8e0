"""Merging rules under a trace: their nodes, weighted by their masses, are reduced once more."""

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp

from . import compress
from .rule import Rule
from .space import Space
from .sums import tolerance


def merge(space: Space, rules: Sequence[Rule]) -> Rule:
    """A rule of n slots, in the first rule's dtype, so that it can be the carry of a scan."""
    dtype = jnp.asarray(rules[0].nodes).dtype
    units = jnp.array([rule._log_unit for rule in rules], dtype)
    masses = jnp.array([rule._mass for rule in rules], dtype) * jnp.exp(units - units.max())
    weights = [
        mass * jnp.asarray(rule.weights, dtype) for mass, rule in zip(masses, rules, strict=True)
    ]
    indices, count = [], jnp.zeros((), int)
    for rule in rules:
        rows = jnp.asarray(rule.indices, int)
        indices.append(jnp.where(rows < 0, -1, rows + count))
        count += rule._count
    nodes = jnp.concatenate([jnp.asarray(rule.nodes, dtype) for rule in rules])
    merged = compress.reduce(space, nodes, jnp.concatenate(weights), "tree", "smallest")
    # The rounding errors of successive reductions are independent, so they add in squares.
    residual = jnp.hypot(merged.residual, jnp.array([rule.residual for rule in rules], dtype).max())
    sound = jnp.array([rule.ok for rule in rules]).all() & (residual <= tolerance(dtype))
    return dataclasses.replace(
        merged,
        indices=jnp.concatenate(indices)[merged.indices],
        residual=residual,
        ok=merged.ok & sound,
        _count=count,
        _mass=sum(part.sum() for part in weights),
        _log_unit=units.max(),
    )
