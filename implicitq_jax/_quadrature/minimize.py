"""Optimisation under uncertainty, on nested rules.

On a rule the objective is deterministic. At the optimum of one rule, the gradient on the next
measures the coarser rule's error. Once the optimiser has cut that gradient well down, the present
rule's own error is what is left, so it is time to refine.

With many inputs, no rule of a workable size may be accurate enough. Defect correction then takes
over. A pass gives the gradient over all the samples, and a linear term makes the rule's objective
match it. The rule supplies only the curvature, so the fixed point is the optimum over all samples.
"""

import dataclasses
import functools
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._core import Tolerance, WeightedPoints, float64, warn, whole_number
from .._core.precision import Precision, in_best_precision
from .._core.pytrees import Slot, Structure
from .._rule import Contents, Rule, eager_rule
from .._samples import Source, as_source, exact_weights
from .descent import Descent, Loss, norm
from .nested.sequence import COARSER, NestedRules, doubled_size

REFINE_AT = 1e-2  # Refine at this fraction of a rule's first gradient: the rest is its own error.
CONFIRM_AT = 1e-5  # Convergence needs this smaller fraction, since flat directions show only late.
LARGEST_RULE = 1024  # A larger one takes longer to make than a pass of most losses.
CONTRACTION = 0.5  # If corrections shrink by this factor, the last bounds all those to come.

STOPPED = "the optimiser diverged or used up max_steps. Try another step size."
FINAL = "", STOPPED  # No problem, and the one problem that a finer rule cannot mend.


@dataclasses.dataclass(frozen=True)
class Minimum:
    """The outcome of `minimize`.

    Attributes:
        params: The best parameters, as a pytree of NumPy arrays in the precision that was used.
        value: The mean loss there, on the last rule, with its correction if it had one.
        evaluations: How often `loss` was evaluated, counting each point.
        converged: Whether the last refinement or correction moved them by less than the tolerance.
        rule: The last rule.
    """

    params: Any
    value: float
    evaluations: int
    converged: bool
    rule: Rule


class Stage(NamedTuple):
    """A rule of `size` functions. It is `exact` if it holds every sample."""

    nodes: WeightedPoints
    size: int
    exact: bool
    comparable: bool  # Whether it differs enough from the rule before to measure that one's error.


def _stages(nested: NestedRules, largest: int) -> Iterator[Stage]:
    dimension = nested.source.dimension
    nodes = WeightedPoints(np.empty((0, dimension)), np.empty(0), np.empty(0, int))
    size = 0
    while size < largest:
        coarse = nodes
        # A rule with fewer functions than the linear ones would ignore some inputs.
        size = min(max(doubled_size(dimension, size), dimension + 1), largest)
        with float64():
            nodes = nested.nodes(size, coarse.points, coarse.rows)
        exact = exact_weights(nested.source, nodes.points)
        nodes = nodes if exact is None else nodes._replace(weights=exact)
        comparable = 0 < len(coarse.rows) <= COARSER * len(nodes.rows)
        yield Stage(nodes, size, exact is not None, comparable)


def _descend_on_rule(descent: Descent, stage: Stage, tolerance: Tolerance) -> str:
    """What keeps the optimum on this rule from being the answer, if anything."""
    start = descent.params
    first_gradient = descent.begin(stage.nodes)
    roughly = functools.partial(descent.descend, REFINE_AT * first_gradient)
    closely = functools.partial(descent.settle, CONFIRM_AT * first_gradient, tolerance)
    for descend in roughly, closely:
        if not descend():
            return STOPPED
        moved = norm(jax.tree.map(np.subtract, descent.params, start))
        settled = stage.comparable and moved <= tolerance.allowed(norm(descent.params))
        if not (settled or stage.exact):
            return f"the rule of {stage.size} functions still moved the parameters by {moved:.1e}."
    return ""


def _correct_on_all_samples(
    descent: Descent, source: Source, tolerance: Tolerance
) -> tuple[float, str]:
    """The mean loss after defect correction, and what kept that from converging, if anything."""
    moved = np.inf
    best_value = np.inf
    while True:
        value, grad = descent.on_all_samples(source)
        if value < best_value:
            best_value = value
            best = descent.params
        start = descent.params
        first_gradient = descent.correct(grad)
        offset = value - float(descent.value)
        finished = descent.settle(CONFIRM_AT * first_gradient, tolerance)
        before = moved
        moved = norm(jax.tree.map(np.subtract, descent.params, start))
        # At a kink of the rule's objective the parameters stay put, but the gradient does not fall.
        smooth = norm(descent.grad) <= CONTRACTION * first_gradient
        if not (finished and smooth and moved <= CONTRACTION * before):
            descent.params = best
            cause = "corrections from all the samples do not settle. The loss may not be smooth."
            return best_value, cause if descent.steps_left else STOPPED
        if moved <= tolerance.allowed(norm(descent.params)):
            return float(descent.value) + offset, ""


def _free_parameters(params: Any) -> tuple[Any, Structure]:
    """`params` with None for each leaf that stays as it is, and the structure that has those."""
    module = getattr(sys.modules.get("equinox"), "Module", ())

    def fixed(node: Any) -> Any:
        kinds = (str, bool, int) if isinstance(node, module) else (str, bool)
        return jax.tree.map(lambda leaf: callable(leaf) or isinstance(leaf, kinds), node)

    mask = jax.tree.map(fixed, params, is_leaf=lambda node: isinstance(node, module))
    numbers = jax.tree.map(lambda leaf, stays: None if stays else leaf, params, mask)
    template = jax.tree.map(lambda leaf, stays: leaf if stays else Slot(), params, mask)
    return numbers, Structure.of(template)


def _type_in_loss(precision: Precision, leaf: Any) -> Any:
    single = precision.as_written and getattr(leaf, "dtype", None) != np.float64
    return jnp.float32 if single else jnp.result_type(float)


def minimize(
    loss: Callable[[Any, Any], Any],
    params: Any,
    samples: Any,
    *,
    optimizer: Any = None,
    weights: Any = None,
    log_weights: Any = None,
    columns: Any = None,
    burn_in: float | None = None,
    rtol: float = 1e-3,
    atol: float = 1e-9,
    max_size: int = LARGEST_RULE,
    max_steps: int = 10_000,
) -> Minimum:
    """Minimise the mean of `loss(params, x)` over the samples, evaluating it on few of them.

    It runs eagerly, and suits a loss that is smooth in `x`. It computes in float64, unless the loss
    can only be traced in float32.

    Args:
        loss: A JAX function from the parameters and one point to a number. The point is a flat
            vector, or for a `Pytree` has its structure.
        params: Where to start: any pytree of numbers and arrays. Functions, text, flags and the
            Python integers of an Equinox module stay as they are.
        samples: As for `build`.
        optimizer: Any Optax optimiser. The default is `optax.lbfgs()`.
        weights: As for `build`.
        rtol: Stop once a refinement moves the parameters by at most `max(atol, rtol * norm)`.
        atol: Needed if the best parameters may all be zero.
        max_size: The largest rule. Where rules are not enough, a few passes of the loss over all
            the samples correct them, unless this is set below its default.
        max_steps: The most steps of the optimiser, over all rules.

    Examples:
        >>> samples = np.random.default_rng(0).normal(3, 1, size=10_000)
        >>> best = iq.minimize(lambda p, x: (p - x[0]) ** 2, 0.0, samples)
        >>> print(best.params.round(1), best.converged)
        3.0 True
    """
    tolerance = Tolerance(rtol, atol)
    largest = whole_number("max_size", max_size, 1)
    max_steps = whole_number("max_steps", max_steps, 1)
    source = as_source(samples, weights, log_weights, columns, burn_in).for_many_passes("minimize")
    nested = NestedRules(source, seed=0)
    # Without the quadratics, a larger rule gains no faster than Monte Carlo.
    quadratics_fit = math.comb(source.dimension + 2, 2) <= largest
    numbers, structure = _free_parameters(params)

    def as_params(precision: Precision, present: Any) -> Any:
        """The optimiser keeps JAX's widest floats, since Optax's line search widens them anyway."""
        pairs = zip(jax.tree.leaves(present), jax.tree.leaves(numbers), strict=True)
        return structure.filled(now.astype(_type_in_loss(precision, first)) for now, first in pairs)

    def prepared(precision: Precision) -> tuple[Precision, Loss, Any]:
        def flat_loss(present: Any, x: jax.Array) -> Any:
            return loss(as_params(precision, present), precision.point(x))

        start = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(float)), numbers)
        jax.eval_shape(flat_loss, start, jnp.zeros(source.dimension))
        return precision, flat_loss, start

    precision, flat_loss, start = in_best_precision(prepared, source.names, "The loss")
    with precision.context(), jax.default_matmul_precision("highest"), np.errstate(all="ignore"):
        descent = Descent(flat_loss, start, optimizer, max_steps)
        for stage in _stages(nested, largest):
            problem = _descend_on_rule(descent, stage, tolerance)
            value = float(descent.value)
            futile = stage.size == largest or (stage.comparable and not quadratics_fit)
            if problem not in FINAL and futile and largest >= LARGEST_RULE:
                value, problem = _correct_on_all_samples(descent, source, tolerance)
            if problem in FINAL:
                break
        best = as_params(precision, jax.tree.map(np.asarray, descent.params))
    if problem:
        warn(f"minimize did not converge: {problem}")
    rule = eager_rule(
        Contents(stage.nodes, nested.space(stage.size), source.names, stage.nodes.exact())
    )
    return Minimum(best, value, descent.evaluations, not problem, rule)
