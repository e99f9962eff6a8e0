"""An Optax optimiser on the mean of a loss over a rule.

No step calls back to the host: `jax.debug.callback` fails where JAX has no CPU device.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._core import InputError, Tolerance, WeightedPoints, pad_rows
from .._samples import Source

STALLED = 8  # Stop after so many steps in a row that gain only rounding, or two with a line search.
NEGLIGIBLE_GRADIENT = 1e-12  # This fraction of the largest gradient so far is rounding.
ROUNDING_ULPS = 4  # A loss that changes by so few units in its last place has not changed.
PROBE = 1e-3  # The move that measures a curvature, as a fraction of the parameter, or of 1.
BACKTRACK = 4  # A step that does not lower the loss is cut by this factor,
MOST_BACKTRACKS = 26  # until all the digits of float64 are gone.

Loss = Callable[[Any, jax.Array], Any]


class Objective(NamedTuple):
    """Σ weight · loss(params, node) + `slope` · (params − `anchor`)."""

    nodes: jax.Array
    weights: jax.Array
    slope: Any
    anchor: Any


def norm(tree: Any) -> float:
    leaves = (np.asarray(leaf, np.float64).ravel() for leaf in jax.tree.leaves(tree))
    return float(np.linalg.norm(list(map(np.linalg.norm, leaves))))


def _parts(state: Any, wanted: Callable[[Any], bool]) -> list[Any]:
    """The `wanted` parts of an optimiser's state.

    Optax looks parts up by name, and would also find parameters that have those names.
    """
    return list(filter(wanted, jax.tree.leaves(state, is_leaf=wanted)))


def _line_search(state: Any, params: Any) -> Any:
    """The part of an optimiser's state that keeps the last value and gradient, or None."""

    def keeps_gradient(part: Any) -> bool:
        gradient: Any = jax.tree.structure(getattr(part, "grad", None))
        return hasattr(part, "value") and gradient == jax.tree.structure(params)

    return next(iter(_parts(state, keeps_gradient)), None)


def _trials(state: Any) -> Any:
    """How often the last line search evaluated the objective."""
    reports = _parts(state, lambda part: hasattr(part, "num_linesearch_steps"))
    return sum(report.num_linesearch_steps for report in reports)


def _rounding(value: jax.Array) -> float:
    return ROUNDING_ULPS * float(jnp.finfo(value.dtype).eps) * abs(float(value))


def _check_finite(value: Any, grad: Any) -> None:
    if not np.isfinite(float(value) + norm(grad)):
        cause = "The loss or its gradient is NaN or infinite at some of the samples."
        raise InputError(f"{cause} Mend the loss there, or start from other parameters.")


class Descent:
    """An Optax optimiser on one rule after another."""

    def __init__(self, loss: Loss, params: Any, optimizer: Any, steps: int) -> None:
        import optax

        self.optimizer = optax.with_extra_args_support(optimizer or optax.lbfgs())
        self.params = params
        self.state = self.optimizer.init(params)
        self.steps_left = steps
        self.evaluations = 0
        self._largest_gradient = 0.0
        self.has_line_search = _line_search(self.state, params) is not None

        def value_of(params: Any, objective: Objective) -> jax.Array:
            values = jax.vmap(lambda x: jnp.asarray(loss(params, x)))(objective.nodes)
            if values.size != len(objective.weights):
                raise InputError(f"loss must return one number, not shape {values.shape[1:]}.")
            step = jax.tree.map(jnp.subtract, params, objective.anchor)
            terms = jax.tree.leaves(jax.tree.map(jnp.multiply, objective.slope, step))
            value = jnp.sum(objective.weights * values.ravel()) + sum(map(jnp.sum, terms))
            return value.astype(jnp.result_type(*terms))

        def step(params: Any, state: Any, value: jax.Array, grad: Any, objective: Objective) -> Any:
            def on_rule(params: Any) -> jax.Array:
                return value_of(params, objective)

            extras = {"value": value, "grad": grad, "value_fn": on_rule}
            updates, state = self.optimizer.update(grad, state, params, **extras)
            params = optax.apply_updates(params, updates)
            afresh = jax.value_and_grad(on_rule)
            last = _line_search(state, params)
            if last is None:
                return params, state, *afresh(params), _trials(state) + 1
            known = jnp.isfinite(last.value)
            kept = last.value.astype(value.dtype), last.grad
            value, grad = jax.lax.cond(known, lambda _: kept, afresh, params)
            return params, state, value, grad, _trials(state) + ~known

        self._evaluate = jax.jit(jax.value_and_grad(value_of))
        self._step = jax.jit(step)

    def _plain(self, points: np.ndarray, weights: np.ndarray) -> Objective:
        no_slope = jax.tree.map(jnp.zeros_like, self.params)
        return Objective(jnp.asarray(points), jnp.asarray(weights), no_slope, self.params)

    def _at(self, params: Any) -> tuple[jax.Array, Any]:
        self.evaluations += len(self.objective.weights)
        return self._evaluate(params, self.objective)

    def _begin(self, objective: Objective) -> float:
        self.objective = objective
        if self.has_line_search:  # What a line search has kept holds for one objective only.
            self.state = self.optimizer.init(self.params)
        self.value, self.grad = self._at(self.params)
        _check_finite(self.value, self.grad)
        self._largest_gradient = max(self._largest_gradient, norm(self.grad))
        return norm(self.grad)

    def begin(self, nodes: WeightedPoints) -> float:
        """Change to another rule, and return the norm of the gradient on it."""
        return self._begin(self._plain(nodes.points, nodes.weights))

    def on_all_samples(self, source: Source) -> tuple[float, Any]:
        """The mean loss and its gradient, from one pass in pieces as large as the present rule."""
        span = len(self.objective.weights)
        log_mass, _ = source.log_sums()
        plain = self._plain(np.empty(0), np.empty(0))
        total = jax.tree.map(lambda leaf: np.zeros(leaf.shape), (self.value, self.grad))
        for block in source.blocks():
            for piece in block.positive().pieces(span):
                nodes = jnp.asarray(pad_rows(piece.points, span, "edge"))
                weights = jnp.asarray(pad_rows(np.exp(piece.log_weights() - log_mass), span))
                part = self._evaluate(self.params, plain._replace(nodes=nodes, weights=weights))
                total = jax.tree.map(np.add, total, part)
                self.evaluations += span
        value, grad = total
        _check_finite(value, grad)
        return float(value), grad

    def correct(self, grad: Any) -> float:
        """Tilt the objective so that its gradient here is `grad`, and return the norm of that."""
        defect = jax.tree.map(lambda want, have: (want - have).astype(have.dtype), grad, self.grad)
        slope = jax.tree.map(jnp.add, self.objective.slope, defect)
        return self._begin(self.objective._replace(slope=slope, anchor=self.params))

    def _secant_step(self) -> Any:
        """Newton's step for each parameter on its own, with the curvature from one small move."""
        probe = jax.tree.map(
            lambda p, g: -PROBE * jnp.sign(g) * jnp.maximum(abs(p), 1), self.params, self.grad
        )
        _, moved = self._at(jax.tree.map(jnp.add, self.params, probe))

        def step(probe: jax.Array, before: jax.Array, after: jax.Array) -> jax.Array:
            change = jnp.maximum(abs(after - before), jnp.finfo(before.dtype).eps * abs(before))
            return jnp.nan_to_num(probe * (abs(before) / change))

        return jax.tree.map(step, probe, self.grad, moved)

    def _leap(self, least: float) -> bool:
        """Move by more than `least` along the secant step, if that lowers the objective."""
        step = self._secant_step()
        for _ in range(MOST_BACKTRACKS):
            if norm(step) <= least:
                break
            params = jax.tree.map(jnp.add, self.params, step)
            if self._at(params)[0] < self.value - _rounding(self.value):
                self.params = params
                self._begin(self.objective)
                return True
            step = jax.tree.map(lambda each: each / BACKTRACK, step)
        return False

    def settle(self, goal: float, tolerance: Tolerance) -> bool:
        """Like `descend`, but go on if a badly scaled parameter has hidden behind the others."""
        while self.descend(goal):
            if not self._leap(tolerance.allowed(norm(self.params))):
                return True
            if not self.steps_left:
                break
            self.steps_left -= 1
        return False

    def descend(self, goal: float) -> bool:
        """Step until the gradient is at most `goal` or rounding stops it. False if neither."""
        goal = max(goal, NEGLIGIBLE_GRADIENT * self._largest_gradient)
        stalled = 0
        least = norm(self.grad)
        while norm(self.grad) > goal and stalled < (2 if self.has_line_search else STALLED):
            if not self.steps_left:
                return False
            self.steps_left -= 1
            *after, trials = self._step(
                self.params, self.state, self.value, self.grad, self.objective
            )
            self.evaluations += int(trials) * len(self.objective.weights)
            _, _, value, grad = after
            if not np.isfinite(float(value) + norm(grad)):
                return False
            still = (
                abs(float(value) - float(self.value)) <= _rounding(value) and norm(grad) >= least
            )
            least = min(least, norm(grad))
            # Far from the goal, an optimiser without a line search may just be warming up.
            warming_up = not self.has_line_search and norm(self.grad) >= 1e4 * goal
            stalled = stalled + 1 if still and not warming_up else 0
            self.params, self.state, self.value, self.grad = after
        return True
