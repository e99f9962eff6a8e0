"""Rules for more samples, without reading the earlier ones again."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._kernels import merge as kernel
from .._kernels.arrays import tracing
from .._kernels.rule import Rule, frozen
from .._kernels.space import Space
from .build import checked, traced_inputs
from .device import kernels_for
from .nested.refine import extend
from .nested.survey import Exclusion
from .samples import Choice
from .sources import Block, Source, as_source
from .summary import in_sequence, summarise


def _common_space(rules: Sequence[Any]) -> Space:
    if not rules or not all(isinstance(rule, Rule) for rule in rules):
        raise InputError("Give one or more rules, each as an argument: iq.merge(*rules).")
    for place, rule in enumerate(rules):
        if rule._space is None:
            raise InputError(
                "A rule of a custom basis cannot grow once loaded: its code is not saved."
            )
        if np.ndim(rule.weights) != 1:
            raise InputError("This is a batch of rules. Take it apart, or use jax.vmap.")
        if rule._space != rules[0]._space:
            spaces = (f"{each._space} for d = {each._space.dimension}" for each in (rule, rules[0]))
            raise InputError(
                f"Rule {place} has another space than rule 0: {', against '.join(spaces)}. "
                "Build them with the same degree=, size= or basis object."
            )
    return rules[0]._space


def _common_names(*given: tuple[str, ...] | None) -> tuple[str, ...] | None:
    named = [names for names in given if names]
    if other := next((names for names in named if names != named[0]), None):
        raise InputError(f"The columns {list(named[0])} and {list(other)} differ. Use the same.")
    return named[0] if named else None


def _on_device(*rules: Rule) -> bool:
    return tracing() or all(isinstance(rule.weights, jax.Array) for rule in rules)


def merge(*rules: Rule) -> Rule:
    """The rule for the samples of all the `rules`, which must share one space.

    `indices` count rows through the sample sets in the order given. Sample weights keep their
    scale, so a set counts by the sum of its weights. Under a JAX transformation, or if all the
    rules are from `compress`, the result is like that of `compress`, else like that of `build`.
    """
    space, names = _common_space(rules), _common_names(*(rule.names for rule in rules))
    if _on_device(*rules):
        return dataclasses.replace(kernel.merge(space, rules), names=names)
    rule = in_sequence(kernels_for(space), [frozen(rule) for rule in rules])
    return checked(dataclasses.replace(rule, names=names), rules)


class Continued(Source):
    """The nodes of a rule in place of its samples, and then more samples."""

    def __init__(self, rule: Rule, more: Source) -> None:
        super().__init__(more._read, more.dimension, _common_names(rule.names, more.names))
        self.rule, self.more = rule, more

    def blocks(self, least_rows: int = 1, partial: bool = False) -> Iterator[Block]:
        rule = self.rule
        nodes, weights = (np.asarray(part, np.float64) for part in (rule.nodes, rule.weights))
        rows = rule.indices.astype(np.int64)
        yield Block(nodes, weights * rule._mass, rule._log_unit, rows, rule._count)
        for block in self.more.blocks(least_rows, partial=True):
            yield block._replace(rows=block.rows + rule._count, end=block.end + rule._count)


def update(
    rule: Rule,
    samples: Any,
    *,
    weights: Any = None,
    log_weights: Any = None,
    columns: Any = None,
    keep: bool = False,
) -> Rule:
    """The rule for the samples behind `rule` and these as well.

    It works eagerly, under `jit`, and as the carry of a `lax.scan` that starts from `compress`.

    Args:
        rule: The rule so far.
        samples: More samples, as for `build`, or one point.
        weights: On the same scale as the earlier weights, which were 1 each if none were given.
        keep: Keep the present nodes, first and in order, as `refine` does. Eager only.
    """
    space, choice = _common_space([rule]), Choice(weights, log_weights, columns)
    if space.dimension > 1 and getattr(samples, "shape", None) == (space.dimension,):
        samples = samples[None]
    if keep and tracing():
        raise InputError("keep=True decides on the host, so it cannot run under jit, vmap or grad.")
    if not keep and _on_device(rule):
        points, shares, unit, names = traced_inputs(samples, choice)
        _check_dimension(points.shape[1], space)
        _common_names(rule.names, names)
        count, rows = len(points), jnp.arange(len(points))
        batch = Rule(points, shares, rows, 0.0, True, count, 1.0, unit)
        return dataclasses.replace(kernel.merge(space, [rule, batch]), names=rule.names)
    more, rule = as_source(samples, choice), frozen(rule)
    _check_dimension(more.dimension, space)
    source = Continued(rule, more.for_many_passes("update with keep=True") if keep else more)
    fixed = summarise(source, kernels_for(space))
    fixed = dataclasses.replace(fixed, residual=np.hypot(fixed.residual, rule.residual))
    if keep:
        old = rule.nodes.astype(np.float64)
        fixed = extend(
            old, rule.indices, source, space, fixed, Exclusion(np.empty(0, int), old[:0])
        )
    return checked(fixed, [rule])


def _check_dimension(dimension: int, space: Space) -> None:
    if dimension != space.dimension:
        raise InputError(
            f"The samples have {dimension} columns, but the rule has {space.dimension}."
        )
