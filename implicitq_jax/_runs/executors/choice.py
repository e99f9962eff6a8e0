"""The workers that stand behind a caller's `executor=`. An unusable one gets no run."""

import contextlib
import pickle
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from typing import Any

from ..._core import InputError
from .jobs import JobWorkers, is_job
from .model import reason_for
from .pools import DaskWorkers, Inline, Workers
from .signals import Signals

USABLE = "executor must be a concurrent.futures executor, a Dask client or submitit's executor"


def _check_picklable(function: Callable[[Any], Any]) -> None:
    try:
        pickle.dumps(function)
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to another process ({reason_for(error)}). Define it at the "
            "top level of a module, or use a ThreadPoolExecutor."
        ) from error


def _by_trial(executor: Any) -> Workers:
    """What an unknown executor's `submit` returns shows only when it is given a trivial call."""
    kind = type(executor).__name__
    try:
        trial = executor.submit(abs, 0)
    except Exception as error:
        raise InputError(f"{USABLE}. {kind}.submit fails: {reason_for(error)}") from error
    with contextlib.suppress(Exception):
        trial.cancel()
    if isinstance(trial, Future):
        return Workers(executor)
    if is_job(trial) and not hasattr(trial, "__await__"):
        return JobWorkers(executor)
    raise InputError(f"{USABLE}. {kind}.submit gives {type(trial).__name__}, not a future.")


def pool_for(executor: Any, function: Callable[[Any], Any], signals: Signals) -> Workers:
    """The workers that will run the model's `function`."""
    if executor is None:
        return Inline(signals)
    if isinstance(executor, type):
        raise InputError(f"{USABLE}, not a class. Pass {executor.__name__}(...).")
    if hasattr(executor, "get_executor"):
        return DaskWorkers(executor, executor.get_executor(pure=False))
    client = getattr(executor, "_client", None)
    if hasattr(client, "get_executor"):
        return DaskWorkers(client, executor)
    if not hasattr(executor, "submit"):
        raise InputError(f"{USABLE}, and not of type {type(executor).__name__}.")
    if isinstance(executor, ProcessPoolExecutor):
        _check_picklable(function)
    if isinstance(executor, Executor):
        return Workers(executor)
    if any(kind.__module__.startswith("submitit.") for kind in type(executor).__mro__):
        return JobWorkers(executor)
    return _by_trial(executor)
