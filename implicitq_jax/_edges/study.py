"""The front doors of a study, which connect it to a store, an executor and a progress bar."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._archive import PathLike
from .._errors import InputError, whole_number
from .._host import progress as bars
from .._host.campaign.campaign import Campaign, check_tolerances
from .._host.campaign.drive import Driver
from .._host.campaign.ledger import Ledger
from .._host.campaign.outputs import flatten
from .._host.campaign.result import Result
from .._host.samples import Choice
from .._host.sources import as_source
from .._kernels import names
from .store import Store


class Study(Campaign):
    """`propagate` turned inside out, for batch queues: ask, run elsewhere, tell.

    Args:
        samples: As for `build`.
        weights: As for `build`.
        store: An SQLite file that keeps every run, so that another process can go on later.
        seed: The same seed and the same outcomes give the same rules.
    """

    def __init__(
        self,
        samples: Any,
        *,
        weights: Any = None,
        log_weights: Any = None,
        columns: Any = None,
        store: PathLike | None = None,
        seed: int = 0,
    ) -> None:
        source = as_source(samples, Choice(weights, log_weights, columns)).for_many_passes("Study")
        super().__init__(source, Ledger() if store is None else Store(store, source, None), seed)


def _executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # A Dask client, which must not cache equal calls.
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor must be a concurrent.futures executor, or a Dask client.")
    return executor


def _on_dict(model: Callable[[Any], Any], columns: Any, point: Any) -> Any:
    return model(names.as_dict(columns, point))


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
    store: PathLike | None = None,
    executor: Any = None,
    as_dict: bool = False,
    retry: bool = False,
    sizes: Sequence[int] | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Result:
    """The mean and spread of `model` over the samples, from as few runs as the tolerance allows.

    It runs the model on ever finer nested rules, and never twice at one point. A run that raises
    or returns NaN is recorded, and its node is replaced.

    Args:
        model: A function from one NumPy point to a number, an array, or a dict of those.
        samples: As for `build`.
        rtol: Stop once every entry of the mean's error is at most `max(atol, rtol * abs(mean))`.
            The default is 1e-3, or 0 if `atol` is given.
        atol: Needed for an output whose mean may be zero.
        max_runs: The most runs, counting failed ones and those already in the store.
        weights: As for `build`.
        store: An SQLite file to which each run is committed. The same call resumes from it.
        executor: A `concurrent.futures` executor or a Dask client, for runs in parallel.
        as_dict: Give the model each point as a dict of variables, as `Rule.to_dict` does.
        retry: Forget the failures in the store, so that those samples may be run again.
        sizes: The sizes of the rules. By default they about double.
        seed: The same seed and the same outcomes give the same rules.
        progress: Whether to show a bar. By default it shows in terminals and notebooks.

    Raises:
        InputError: On bad input, and with the model's own error if the first runs all fail.
    """
    if not callable(model):
        raise InputError("model must be a function of one point. It comes before the samples.")
    rtol = (0.0 if atol else 1e-3) if rtol is None else rtol
    check_tolerances(rtol, atol)
    max_runs, executor = whole_number("max_runs", max_runs, 1), _executor(executor)
    if sizes is not None and not (
        sizes := [whole_number("a size", size, 1) for size in np.ravel(sizes)]
    ):
        raise InputError("sizes is empty. Give at least one size, or leave it out.")
    source = as_source(samples, Choice(weights, log_weights, columns)).for_many_passes("propagate")
    with contextlib.ExitStack() as stack:
        ledger = Ledger()
        if store is not None:
            ledger = Store(store, source, getattr(model, "_implicitq_identity", "Python"))
            stack.enter_context(ledger.exclusive())
        if retry:
            ledger.forget_failures()
        bar = stack.enter_context(bars.bar("runs", progress, initial=len(ledger.runs)))

        def observe(ledger: Ledger, goal: int, latest: Result | None) -> None:
            error = "unknown" if latest is None else f"{flatten(latest.error)[1].max():.1e}"
            bar.total = goal
            bar.update(len(ledger.runs) - bar.n)
            bar.set_postfix_str(f"{len(ledger.failures())} failed, error {error}")

        model = functools.partial(_on_dict, model, source.names) if as_dict else model
        study = Campaign(source, ledger, seed)
        return Driver(study, model, executor, observe, rtol, atol, max_runs, sizes).run()
