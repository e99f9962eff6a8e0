"""`propagate`: a study that runs a Python model itself."""

from collections.abc import Callable, Sequence
from typing import Any

from .._core import InputError, PathLike, warn
from .._runs.executors.vectorized import largest_batch
from .._runs.store.store import source_of_store
from .._runs.views.view import View, checked_grids
from .._samples import as_source
from .._targets.aim import Aim
from .._targets.protocol import Target
from .drive import drive
from .goal import Goal
from .models import cheap_model, checked_cost, python_model
from .result import Result, failure_note
from .reuse import donors_of
from .study import Methods


def propagate(
    model: Callable[[Any], Any],
    samples: Any,
    *,
    rtol: float | None = None,
    atol: float = 0.0,
    max_runs: int = 1000,
    weights: Any = None,
    log_weights: Any = None,
    columns: Any = None,
    burn_in: float | None = None,
    store: PathLike | None = None,
    executor: Any = None,
    as_dict: bool = False,
    retry: bool = False,
    sizes: Sequence[int] | None = None,
    seed: int = 0,
    progress: bool | None = None,
    method: str | None = None,
    batch: int | None = None,
    quantiles: Sequence[float] | float | None = None,
    output_bounds: Any = None,
    grid: Any = None,
    targets: Sequence[Target] | Target | None = None,
    vectorized: bool | int = False,
    asynchronous: bool = False,
    reuse: Any = None,
    stochastic: bool = False,
    low_fidelity: Callable[[Any], Any] | None = None,
    low_fidelity_cost: float | None = None,
    relax: bool = False,
) -> Result:
    """The statistics of `model` over the samples, from as few runs as the tolerance allows.

    It runs the model in rounds, and never twice at one point unless it is `stochastic`. A run that
    raises or returns NaN is recorded, and its node is replaced. The default method converges only
    once it has run the rare inputs, and its fit has predicted runs that it had not seen.

    Args:
        model: A function from one NumPy point to a number, an array, or a pytree of those. With
            categorical inputs, the point is an array of objects that holds the labels. For a
            `Pytree` it has the samples' structure.
        samples: As for `build`.
        rtol: Stop once every error of the targets is at most `max(atol, rtol * abs(value))`.
            The default is 1e-3, or 0 if `atol` is given.
        atol: Needed for an output whose mean may be zero.
        max_runs: The most runs, counting failed ones, reused ones and those in the store.
        weights: As for `build`.
        store: An SQLite file to which each run is committed. The same call resumes from it.
            Without one, a study that is cut short writes its runs to a store, and names it.
        executor: A `concurrent.futures` executor, a Dask client or submitit's executor.
        as_dict: Give the model each point as a dict of variables, as `Rule.to_dict` does.
            Integer columns then arrive as integers.
        retry: Forget the failures in the store, so that those samples may be run again.
        sizes: The sizes of polynomial rules. With `method="adaptive"`, the runs after each round.
        seed: The same seed and the same outcomes give the same rules.
        progress: Whether to show a bar. By default it shows in terminals and notebooks.
        method: `"adaptive"` learns from the runs which functions matter. `"polynomial"` uses ever
            more monomials. The default is adaptive, unless there are `sizes`, or the store was
            begun with the other.
        batch: About this many new runs a round. By default the adaptive method adds some 40%, and
            enough to fill the executor. The polynomial one doubles its rule.
        quantiles: These levels are targets too, and are printed beside each output's mean.
        output_bounds: `(low, high)`, which the outputs cannot leave. Either may be None, and a dict
            gives a pair by output. Predictions and quantiles stay within them.
        grid: Interpolate each run onto these values of its own axis: the index of a Series or a
            DataFrame, or a DataArray's coordinate. `{name: values}` names the axis, which may also
            be a column or a key of the output. The store keeps each run as it came.
        targets: What the runs are chosen for, and what must meet the tolerance, such as
            `[iq.Probability(above=350)]`. The default is `iq.Mean()`. The polynomial method judges
            them, but cannot aim at them.
        vectorized: The model takes a batch of points, as `jax.vmap(model)` does, and a round is one
            call. An integer is the most points in a call. A batch is padded with copies of its last
            point to one of a few sizes, by less than half.
        asynchronous: Start a run whenever a worker of the `executor` is free. The choice of runs
            then depends on timing. If the executor has no fixed workers, `batch` runs are kept out.
        reuse: Earlier runs of the model, whatever samples they were made for: a store, a `Result`,
            a table of inputs and outputs or its file, a tuple `(points, outputs)`, or a list of
            those. Columns are matched by name. The runs are copied, and count like all others.
        stochastic: The model is random. Points may then be repeated, and all statistics and errors
            include its scatter. A store remembers this.
        low_fidelity: A cheap version of the model, which is called in the same way. The study
            learns how the two relate, and uses it as far as it predicts the costly runs. It
            cannot go with `stochastic` or `asynchronous`.
        low_fidelity_cost: What one of its runs costs, as a fraction of one run of the model.
            `max_runs` is the budget for both. At 0 it is run on every sample, in this process. The
            default is the store's, or else 0.01.
        relax: Let runs lie between the samples, where they tell more about the means. They stay
            close to the samples, and integers and categories keep their values.

    Raises:
        InputError: On bad input, for a run outside `output_bounds`, for runs with their own steps
            and no `grid`, and with the model's own error if the first runs all fail.

    Examples:
        >>> samples = np.random.default_rng(0).normal(size=(10_000, 3))
        >>> result = iq.propagate(lambda x: np.exp(0.1 * x.sum()), samples, rtol=1e-3)
        >>> print(f"{result.mean:.1f}", result.converged)
        1.0 True
    """
    if not callable(model):
        raise InputError("model must be a function of one point. It comes before the samples.")
    aim = Aim.of(targets, quantiles)
    goal = Goal.of(
        rtol, atol, max_runs, aim, sizes, batch, output_bounds, asynchronous, stochastic, relax
    )
    cost = checked_cost(low_fidelity, low_fidelity_cost)
    view = View(grids=checked_grids(grid))
    most = largest_batch(vectorized)
    source = as_source(samples, weights, log_weights, columns, burn_in)
    source = source_of_store(source, store, "propagate")
    runner = python_model(model, source, view, as_dict, most)
    cheap = None
    if low_fidelity is not None:
        cheap = cheap_model(low_fidelity, cost, source, view, as_dict, most, executor=executor)
    methods = Methods(method, source, seed)
    donors = donors_of(reuse, source, store, goal.aim)
    result = drive(runner, source, methods, goal, executor, store, retry, progress, donors, cheap)
    if result.failed:
        warn(failure_note(result))
    return result
