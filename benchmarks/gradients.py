"""Derivatives through `iq.compress`, float32, `iq.minimize` and `iq.relax`."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy import optimize

import implicitq_jax as iq
from implicitq_jax._core.versions import enable_x64

from .harness import machine, table, timed
from .headlines import publish
from .problems import LAWS, SMOOTH, families, genz
from .yardstick import moment_error

COUNT = 100_000
NOISE = np.random.default_rng(0).normal(size=(COUNT, 5))


def _run(function: Callable[..., Any], *arguments: Any, repeats: int = 5) -> tuple[float, Any]:
    compiled = jax.jit(function)
    return timed(lambda: jax.device_get(compiled(*arguments)), repeats, patience=5)[1:]


def backward_cost() -> str:
    rows = []
    for degree, method in [(3, "tree"), (5, "tree"), (3, "sequential")]:

        def rule(x: jax.Array, degree: int = degree, method: str = method) -> iq.Rule:
            return iq.compress(x, degree=degree, method=method)

        alone, found = _run(rule, NOISE)
        both, _ = _run(jax.value_and_grad(lambda x: rule(x).integrate(jnp.cos).sum()), NOISE)
        rows.append([method, len(found), f"{alone:.2f}", f"{both:.2f}", f"{both / alone:.1f}"])
    return table(["Method", "n", "`compress` (s)", "`value_and_grad` (s)", "Ratio"], rows)


def prey(x: jax.Array) -> jax.Array:
    """A Lotka-Volterra system with log parameters `x`, after 500 steps of Runge-Kutta."""
    a, b, c, d, start = jnp.exp(x)

    def slope(y: jax.Array) -> jax.Array:
        return 0.01 * y * jnp.array([a - b * y[1], d * y[0] - c])

    def step(y: jax.Array, _: None) -> tuple[jax.Array, None]:
        k2 = slope(y + (k1 := slope(y)) / 2)
        k3 = slope(y + k2 / 2)
        return y + (k1 + 2 * k2 + 2 * k3 + slope(y + k3)) / 6, None

    return jax.lax.scan(step, jnp.array([2 * start, 1]), length=500)[0][0]


def pipeline() -> str:
    theta = np.array([np.zeros(5), np.full(5, np.log(0.1))])

    def draws(theta: jax.Array, noise: jax.Array) -> jax.Array:
        return theta[0] + jnp.exp(theta[1]) * noise

    plain = jax.jit(jax.grad(lambda theta, noise: jax.vmap(prey)(draws(theta, noise)).mean()))

    def over_all(theta: jax.Array) -> jax.Array:  # In batches, or the tape would not fit in memory.
        return jax.lax.map(lambda noise: plain(theta, noise), NOISE.reshape(-1, 500, 5)).mean(0)

    seconds, truth = _run(over_all, theta, repeats=1)
    rows = [["All samples", f"{COUNT:,}", f"{seconds:.2f}", "0"]]
    compressed = jax.grad(lambda t, noise: iq.compress(draws(t, noise), degree=4).integrate(prey))
    orders = [np.random.default_rng(seed).permutation(NOISE) for seed in range(10)]
    budget = _run(compressed, theta, NOISE)[0]
    equal_time = int(COUNT * budget / seconds)
    for name, gradient, count, runs in [
        ("Compressed, degree 4", jax.jit(compressed), COUNT, 126),
        ("Random, equal runs", plain, 126, 126),
        ("Random, equal time", plain, equal_time, equal_time),
    ]:
        errors = [np.linalg.norm(gradient(theta, noise[:count]) - truth) for noise in orders]
        time = _run(gradient, theta, NOISE[:count])[0]
        rows.append(
            [name, f"{runs:,}", f"{time:.2f}", f"{np.mean(errors) / np.linalg.norm(truth):.2%}"]
        )
    return table(["Pipeline", "Model runs", "Time (s)", "Gradient error"], rows)


def oscillator(scatter: float, params: jax.Array, x: jax.Array) -> jax.Array:
    """The misfit of a damped oscillator's response at four frequencies, with uncertain parts."""
    mass, damping, stiffness, gain = jnp.exp(jnp.append(0, params) + scatter * x[:4])
    omega = jnp.array([0.3, 0.7, 1.1, 1.6]) * jnp.exp(scatter / 3 * x[4])
    response = gain / jnp.hypot(stiffness - mass * omega**2, damping * omega)
    return jnp.sum((response - jnp.array([1, 1.2, 1.1, 0.6])) ** 2)


def _lbfgs_iterates(value_and_grad: Callable[[np.ndarray], Any], start: np.ndarray) -> np.ndarray:
    """Each point that SciPy's L-BFGS evaluates, and last its optimum."""
    visited = []

    def recorded(params: np.ndarray) -> Any:
        visited.append(params.copy())
        return jax.device_get(value_and_grad(params))

    best = optimize.minimize(recorded, start, jac=True, method="L-BFGS-B", tol=1e-15)
    return np.array([*visited, best.x])


def design(scatter: float) -> list[list[str]]:
    start, design_loss = np.zeros(3), functools.partial(oscillator, scatter)

    def mean(params: jax.Array, x: jax.Array) -> jax.Array:
        return jax.vmap(design_loss, (None, 0))(params, x).mean()

    full = jax.jit(jax.value_and_grad(mean))
    visited = _lbfgs_iterates(lambda params: full(params, NOISE), start)
    best = visited[-1]

    def error(params: Any) -> Any:
        return np.linalg.norm(params - best, axis=-1) / np.linalg.norm(best)

    def adam(batch: int, epochs: float) -> float:
        """The best, over step sizes, of the median final error of five shuffles."""
        steps = int(epochs * COUNT / batch)

        def train(rate: jax.Array, rows: jax.Array) -> Any:
            optimizer = optax.adam(lambda k: rate * (1 + jnp.cos(jnp.pi * k / steps)) ** 2 / 4)

            def step(carry: Any, x: jax.Array) -> Any:
                updates, state = optimizer.update(jax.grad(mean)(carry[0], x), carry[1])
                return (carry[0] + updates, state), None

            x = jnp.asarray(NOISE)[rows].reshape(steps, batch, 5)
            return jax.lax.scan(step, (start, optimizer.init(start)), x)[0][0]

        rng = np.random.default_rng(0)
        shuffles = [[rng.permutation(COUNT) for _ in range(int(epochs) + 1)] for _ in range(5)]
        rows = np.reshape(shuffles, (5, -1))[:, : steps * batch]
        rates = np.array([0.003, 0.01, 0.03, 0.1])
        ends = jax.jit(jax.vmap(jax.vmap(train, (None, 0)), (0, None)))(rates, rows)
        return np.nanmin(np.median(error(ends), axis=1))

    found, lbfgs = iq.minimize(design_loss, start, NOISE), 1 + np.argmax(error(visited) <= 1e-3)
    rows: list[tuple[str, Any, Any]] = [
        (
            "`iq.minimize`" + ", not converged" * (not found.converged),
            found.evaluations,
            error(found.params),
        ),
        ("Full-batch L-BFGS", lbfgs * COUNT, error(visited[lbfgs - 1])),
    ]
    for epochs in (0.25, 0.5, 1, 2, 4, 8):
        if (reached := min(adam(batch, epochs) for batch in (32, 128, 512))) <= 1e-3:
            break
    rows.append(("Tuned minibatch Adam", int(epochs * COUNT), reached))
    cells = [[name, f"{n:,}", f"{n / found.evaluations:.0f}", f"{e:.1e}"] for name, n, e in rows]
    return [[f"{scatter:.0%}", *row] for row in cells]


def pendulum(controls: jax.Array, gusts: Any, start: Any) -> jax.Array:
    """The cost of steering a pendulum to rest, with one control and one gust a step."""
    step = 4 / len(controls)

    def advance(state: jax.Array, pair: Any) -> tuple[jax.Array, jax.Array]:
        control, gust = pair
        speed = state[1] + step * (control - jnp.sin(state[0])) + 0.3 * step**0.5 * gust
        state = jnp.stack([state[0] + step * speed, speed])
        return state, step * (state @ state + 0.1 * control**2)

    return jax.lax.scan(advance, start, (controls, gusts))[1].sum()


def control(steps: int, count: int = 20_000) -> list[Any]:
    gusts = np.random.default_rng(0).normal(size=(count, steps))
    start = np.array([1, 0], np.float32)
    costs = jax.vmap(pendulum, (None, 0, None))
    full = jax.jit(jax.value_and_grad(lambda u: costs(u, gusts, start.astype(float)).mean()))
    with enable_x64(True):
        visited = _lbfgs_iterates(full, np.zeros(steps))
    errors = np.linalg.norm(visited - visited[-1], axis=1) / np.linalg.norm(visited[-1])
    lbfgs = count * (1 + np.argmax(errors <= 1e-3))
    found = iq.minimize(lambda u, x: pendulum(u, x, start), jnp.zeros(steps), gusts)
    error = np.linalg.norm(found.params - visited[-1]) / np.linalg.norm(visited[-1])
    cells = [f"{error:.1e}", f"{found.evaluations:,}", f"{lbfgs / found.evaluations:.1f}"]
    return [steps, found.params.dtype, found.converged, *cells]


def relaxed(repeats: int = 2) -> str:
    rows = []
    for law, degree in itertools.product(LAWS, (3, 5)):
        names = families(law, SMOOTH)
        errors, worst, farthest = np.zeros((2, len(names))), 0.0, 0.0
        for seed in range(repeats):
            rng = np.random.default_rng(seed)
            plain = iq.build(samples := LAWS[law](10_000, rng), degree=degree)
            moved = iq.relax(plain, samples, degree=degree + 2)
            worst = max(worst, moment_error(moved.nodes, moved.weights, samples, degree + 2))
            farthest = max(farthest, np.asarray(moved.distances).max())
            for (k, name), _ in itertools.product(enumerate(names), range(50)):
                truth = (f := genz(name, rng))(samples).mean()
                errors[:, k] += [abs(rule.mean(f(rule.nodes)) - truth) for rule in (plain, moved)]
        gains = dict(zip(names, errors[0] / errors[1], strict=True))
        row = [law, len(moved), degree + 2, f"{worst:.0e}", f"{farthest:.1f}"]
        rows.append(row + [f"{gains[name]:.1f}" if name in gains else "" for name in SMOOTH])
    return table(["Samples", "Nodes", "Degree", "Moment error", "Largest distance", *SMOOTH], rows)


def single_precision() -> str:
    rows, rng = [], np.random.default_rng(0)
    for method, count in [("tree", 10**6), ("sequential", 10**5)]:
        for law in ("random", "normal", "lognormal"):
            samples = getattr(rng, law)(size=(count, 5)).astype(np.float32)
            rule = iq.compress(samples, degree=5, method=method)
            error = moment_error(rule.nodes, rule.weights, samples, 5)
            rows.append(
                [method, f"{count:,}", law.replace("random", "uniform"), f"{error:.0e}", rule.ok]
            )
    return table(["Method", "K", "Samples", "Moment error", "`ok`"], rows)


def main() -> None:
    print(machine("optax"))
    with enable_x64(True):
        publish("backward", backward_cost())
        publish("pipeline", pipeline())
        rows = [row for scatter in (0.05, 0.1, 0.15) for row in design(scatter)]
        publish(
            "design", table(["Scatter", "Method", "Evaluations", "Ratio", "Parameter error"], rows)
        )
    header = [
        "Inputs",
        "Precision",
        "Converged",
        "Parameter error",
        "Evaluations",
        "L-BFGS over it",
    ]
    publish("control", table(header, [control(steps) for steps in (20, 100)]))
    publish("float32", single_precision())
    publish("relax", relaxed())


if __name__ == "__main__":
    main()
