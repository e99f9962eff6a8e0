"""Rules for more samples, without reading the earlier ones again."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core import InputError, input_names, moment_tolerance, tracing
from .._core.names import common_names, promoted
from .._core.schema import recoded, with_all_labels
from .._core.weighted import WeightedPoints, in_sequence, joined
from .._kernels.compress import compress_points
from .._rule import Contents, Rule, contents_of, eager_rule, traced_rule
from .._samples import Block, Source, as_source, traced_samples
from .._spaces import Space, resolve
from .blocks import Reducer
from .build import checked_rule
from .compiled import kernels_for
from .nested.extend import extend
from .nested.pool import MomentTarget


def _common_space(rules: Sequence[Any]) -> Space:
    if not rules or not all(isinstance(rule, Rule) for rule in rules):
        raise InputError("Give one or more rules, each as an argument: iq.merge(*rules).")
    spaces: list[Any] = [contents_of(rule).space for rule in rules]
    for place, space in enumerate(spaces):
        if contents_of(rules[place]).kernel is not None:
            raise InputError(
                f"Rule {place} is from iq.thin, and has no moments to carry over. Call iq.thin on "
                "all the samples, or on the rule's nodes and the new samples with their weights."
            )
        if space is None:
            cause = "A rule of a custom basis cannot grow once loaded"
            raise InputError(f"{cause}: its code is not saved.")
        if np.ndim(rules[place].weights) != 1:
            raise InputError("This is a batch of rules. Take it apart, or use jax.vmap.")
        if space != spaces[0]:
            own, first = (f"{each} for d = {each.dimension}" for each in (space, spaces[0]))
            cause = f"Rule {place} has another space than rule 0: {own}, against {first}."
            raise InputError(f"{cause} Build them with the same degree=, size= or basis object.")
    return spaces[0]


def _with_labels_of(rule: Rule, *others: tuple[str, ...] | None) -> Rule:
    """Add to `rule`, at frequency 0, the labels that its inputs have in the names `others`."""
    names = with_all_labels(rule.names, *others)
    contents = contents_of(rule)
    space = contents.space
    if names == rule.names or space is None:
        return rule
    degree = space.degree
    total_degree = Space(space.dimension, math.comb(space.dimension + degree, degree))
    if _on_device(rule) or space != total_degree:
        cause = f"The labels differ: a rule has {list(rule.names or ())}, of {list(names)}."
        raise InputError(f"{cause} Only a rule from iq.build with degree= can take in new ones.")
    nodes = contents.nodes._replace(points=recoded(contents.nodes.points, rule.names, names))
    space = resolve(len(names), np.float64, degree, None, None)
    return eager_rule(contents._replace(nodes=nodes, space=space, names=names))


def _on_device(*rules: Rule) -> bool:
    return tracing() or all(isinstance(rule.weights, jax.Array) for rule in rules)


def _merge_traced(space: Space, names: tuple[str, ...] | None, rules: Sequence[Contents]) -> Rule:
    """A rule of n slots, in the first rule's dtype, so that it can be the carry of a scan."""
    dtype = jnp.asarray(rules[0].nodes.points).dtype
    together, _ = joined(in_sequence([rule.nodes.astype(dtype, jnp) for rule in rules]))
    nodes, ok = compress_points(space, "tree", "smallest", together.points, together.weights)
    residual = jnp.hypot(nodes.residual, together.residual)
    ok &= jnp.array([rule.ok for rule in rules]).all() & (residual <= moment_tolerance(dtype))
    mass = together.weights.sum()
    nodes = together.take(nodes.rows)._replace(weights=nodes.weights, residual=residual, mass=mass)
    names = functools.reduce(promoted, (rule.names for rule in rules), names)
    return traced_rule(Contents(nodes, space, names, ok))


def merge(*rules: Rule) -> Rule:
    """The rule for the samples of all the `rules`, which must share one space.

    `indices` count rows through the sample sets in the order given. Sample weights keep their
    scale, so a set counts by the sum of its weights. Under a JAX transformation, or if all the
    rules are from `compress`, the result is like that of `compress`, else like that of `build`.

    Examples:
        >>> both = iq.merge(iq.build([0, 1, 2], degree=1), iq.build([9], degree=1))
        >>> print(both.mean(both.nodes))
        [3.]
    """
    if all(isinstance(rule, Rule) for rule in rules):
        rules = tuple(_with_labels_of(rule, *(each.names for each in rules)) for rule in rules)
    space = _common_space(rules)
    names = common_names(*(rule.names for rule in rules))
    if _on_device(*rules):
        return _merge_traced(space, names, [contents_of(rule) for rule in rules])
    parts = in_sequence([contents_of(rule).nodes.astype(np.float64) for rule in rules])
    return checked_rule(Reducer(kernels_for(space)).of_parts(parts), space, names, rules)


class Continued(Source):
    """A source that yields a rule's nodes in place of its samples, and then more samples."""

    def __init__(self, nodes: WeightedPoints, more: Source) -> None:
        super().__init__(more.read, more.dimension, more.names)
        self.nodes = nodes
        self.more = more

    def blocks(self, least_rows: int = 1, partial: bool = False) -> Iterator[Block]:
        yield Block.of(self.nodes)
        offset = self.nodes.extent
        for block in self.more.blocks(least_rows, partial=True):
            yield block._replace(rows=block.rows + offset, extent=block.extent + offset)


def update(
    rule: Rule,
    samples: Any,
    *,
    weights: Any = None,
    log_weights: Any = None,
    columns: Any = None,
    burn_in: float | None = None,
    keep: bool = False,
) -> Rule:
    """The rule for the samples behind `rule` and these as well.

    It works eagerly, under `jit`, and as the carry of a `lax.scan` that starts from `compress`.

    Args:
        rule: The rule so far.
        samples: More samples, as for `build`, or one point.
        weights: On the same scale as the earlier weights, which were 1 each if none were given.
        keep: Keep the present nodes, first and in order, as `refine` does. Eager only.

    Examples:
        >>> rule = iq.update(iq.build([0, 1, 2], degree=1), [9])
        >>> print(rule.mean(rule.nodes))
        [3.]
    """
    space = _common_space([rule])
    if space.dimension > 1 and getattr(samples, "shape", None) == (space.dimension,):
        samples = samples[None]
    if keep and tracing():
        raise InputError("keep=True decides on the host, so it cannot run under jit, vmap or grad.")
    if not keep and _on_device(rule):
        batch, names = traced_samples(samples, weights, log_weights, columns, burn_in)
        _joint_names(rule, batch.points.shape[1], names)
        parts = [contents_of(rule), Contents(batch, space, names, ok=True)]
        return _merge_traced(space, rule.names, parts)
    more = as_source(samples, weights, log_weights, columns, burn_in)
    if input_names(more.names) == input_names(rule.names):
        rule = _with_labels_of(rule, more.names)
        more = more.with_labels_of(rule.names)
        space = _common_space([rule])
    names = _joint_names(rule, more.dimension, more.names)
    old = contents_of(rule).nodes.astype(np.float64)
    source = Continued(old, more.for_many_passes("update with keep=True") if keep else more)
    nodes = Reducer(kernels_for(space)).of_source(source)
    nodes = nodes._replace(residual=np.hypot(nodes.residual, old.residual))
    if keep:
        nodes = extend(old.points, old.rows, space, MomentTarget(source, nodes))
    return checked_rule(nodes, space, names, [rule])


def _joint_names(rule: Rule, count: int, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """The names of `rule` and of more samples, whose `count` columns must be the same."""
    own = rule.nodes.shape[1]
    if count != own:
        raise InputError(f"The samples have {count} columns, but the rule has {own}.")
    return common_names(rule.names, names)
