"""Optimisation under uncertainty, on nested rules.

On a rule the objective is deterministic. At the optimum of one rule, the gradient on the next
measures the coarser rule's error. Once the optimiser has cut that gradient well down, the present
rule's own error is what is left, so it is time to refine.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError, warn, whole_number
from .._kernels.rule import Rule
from .campaign.campaign import check_tolerances
from .campaign.ledger import Plan
from .campaign.levels import Levels, next_size
from .device import float64
from .samples import Choice
from .sources import as_source

REFINE_AT = 1e-2
"""The share of a level's first gradient at which to refine."""

CONFIRM_AT = 1e-5
"""The share to reach before claiming convergence, since flat directions show only late."""

STALLED = 8
"""Steps in a row that change the objective by no more than rounding."""


@dataclasses.dataclass(frozen=True)
class Minimum:
    """The outcome of `minimize`.

    Attributes:
        params: The best parameters, as a pytree of NumPy float64 arrays.
        value: The mean loss there, on the last rule.
        evaluations: How often `loss` was evaluated, counting each point.
        converged: Whether the last refinement moved the parameters by less than the tolerance.
        rule: The last rule.
    """

    params: Any
    value: float
    evaluations: int
    converged: bool
    rule: Rule


def _norm(tree: Any) -> float:
    return float(np.linalg.norm([np.linalg.norm(np.ravel(leaf)) for leaf in jax.tree.leaves(tree)]))


class Descent:
    """An Optax optimiser on one rule after another."""

    def __init__(self, loss: Callable[..., Any], params: Any, optimizer: Any, steps: int) -> None:
        import optax

        self.optimizer = optax.with_extra_args_support(optimizer or optax.lbfgs())
        self.params, self.state = params, self.optimizer.init(params)
        self.steps_left, self.evaluations = steps, 0
        # A line search keeps its last value and gradient, which hold for one rule only.
        self.caches = optax.tree.get(self.state, "grad") is not None

        def objective(params: Any, nodes: jax.Array, weights: jax.Array) -> jax.Array:
            jax.debug.callback(self._count, len(weights))
            values = jax.vmap(lambda x: jnp.asarray(loss(params, x)))(nodes)
            if values.size != len(weights):
                raise InputError(f"loss must return one number, not shape {values.shape[1:]}.")
            return weights @ values.ravel()

        def step(params: Any, state: Any, value: Any, grad: Any, *rule: jax.Array) -> Any:
            def on_rule(params: Any) -> jax.Array:
                return objective(params, *rule)

            updates, state = self.optimizer.update(
                grad, state, params, value=value, grad=grad, value_fn=on_rule
            )
            params = optax.apply_updates(params, updates)
            if self.caches:
                return params, state, *optax.value_and_grad_from_state(on_rule)(params, state=state)
            return params, state, *jax.value_and_grad(on_rule)(params)

        self._evaluate, self._step = jax.jit(jax.value_and_grad(objective)), jax.jit(step)

    def _count(self, points: Any) -> None:
        self.evaluations += int(points)

    def begin(self, plan: Plan) -> float:
        """Change to another rule, and return the size of the gradient on it."""
        self.rule = plan.points, plan.weights
        self.state = self.optimizer.init(self.params) if self.caches else self.state
        self.value, self.grad = self._evaluate(self.params, *self.rule)
        if not np.isfinite(float(self.value) + (size := _norm(self.grad))):
            raise InputError(
                "The loss or its gradient is NaN or infinite at some of the samples. "
                "Mend the loss there, or start from other parameters."
            )
        return size

    def descend(self, goal: float) -> bool:
        """Step until the gradient is at most `goal` or rounding stops it. False if neither."""
        stalled = 0
        while _norm(self.grad) > goal and stalled < (2 if self.caches else STALLED):
            if not self.steps_left:
                return False
            self.steps_left -= 1
            found = self._step(self.params, self.state, self.value, self.grad, *self.rule)
            before, value = float(self.value), float(found[2])
            if not np.isfinite(value + _norm(found[3])):
                return False
            # Far from the goal, an optimiser without a line search may just be warming up.
            still = abs(value - before) <= 1e-15 * abs(before)
            stalled = stalled + 1 if still and (self.caches or _norm(self.grad) < 1e4 * goal) else 0
            self.params, self.state, self.value, self.grad = found
        return True


def minimize(
    loss: Callable[[Any, Any], Any],
    params: Any,
    samples: Any,
    *,
    optimizer: Any = None,
    weights: Any = None,
    log_weights: Any = None,
    columns: Any = None,
    rtol: float = 1e-3,
    atol: float = 1e-9,
    max_size: int = 1024,
    max_steps: int = 10_000,
) -> Minimum:
    """Minimise the mean of `loss(params, x)` over the samples, evaluating it on few of them.

    It runs eagerly, in float64, and suits a loss that is smooth in `x`.

    Args:
        loss: A JAX function from the parameters and one point to a number.
        params: Where to start: any pytree of numbers and arrays.
        samples: As for `build`.
        optimizer: Any Optax optimiser. The default is `optax.lbfgs()`.
        weights: As for `build`.
        rtol: Stop once a refinement moves the parameters by at most `max(atol, rtol * norm)`.
        atol: Needed if the best parameters may all be zero.
        max_size: The largest rule.
        max_steps: The most steps of the optimiser, over all rules.
    """
    check_tolerances(rtol, atol)
    max_size, max_steps = (
        whole_number("max_size", max_size, 1),
        whole_number("max_steps", max_steps, 1),
    )
    source = as_source(samples, Choice(weights, log_weights, columns)).for_many_passes("minimize")
    levels, none = Levels(source, 0), np.empty((0, source.dimension))
    plan, problem = Plan(0, none, np.empty(0, int), np.empty(0), 0.0), ""
    with float64():
        params = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float64), params)
        descent, floor = Descent(loss, params, optimizer, max_steps), 0.0
        while not problem:
            coarse, size = plan, min(next_size(source.dimension, plan.size), max_size)
            plan = levels.plan(size, plan.points, plan.rows, none)
            if (exact := levels.exact_weights(plan.points)) is not None:
                plan = plan._replace(weights=exact)
            start, first = descent.params, descent.begin(plan)
            floor = max(floor, 1e-12 * first)
            comparable = 0 < len(coarse.rows) <= 0.75 * len(plan.rows)
            for share in REFINE_AT, CONFIRM_AT:
                solved = descent.descend(max(share * first, floor))
                moved = _norm(jax.tree.map(np.subtract, descent.params, start))
                small = comparable and moved <= max(atol, rtol * _norm(descent.params))
                if not (settled := solved and (small or exact is not None)):
                    break
            if settled:
                break
            if not solved:
                problem = "the optimiser diverged or used up max_steps. Try another step size."
            elif size == max_size:
                problem = f"the rule of {size} functions still moved the parameters by {moved:.1e}."
        jax.effects_barrier()
    if problem:
        warn(f"minimize did not converge: {problem}")
    params = jax.tree.map(np.asarray, descent.params)
    return Minimum(
        params, float(descent.value), descent.evaluations, not problem, levels.rule(plan)
    )
