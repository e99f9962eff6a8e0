"""emcee: a `chain` of shape (steps, walkers, parameters). Each walker is a Markov chain."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core import InputError, numbered
from ..fields import Fields, from_columns
from .reading import Reading
from .table import Table
from .variables import table_of

_LOG_PROBABILITY = "log_prob", "log_probs", "logprob", "lnprob", "lnprobability"
"""What people call the result of `get_log_prob()` when they save it beside `chain`."""


def from_walkers(chain: Any, names: Any = None) -> Fields:
    """The steps of `chain`, one walker after another."""
    steps, walkers, dimension = chain.shape
    if not steps * walkers:
        raise InputError("emcee has stored no steps. Run the sampler first.")
    rows = chain.swapaxes(0, 1).reshape(-1, dimension)
    fields = from_columns(dict(zip(names or numbered(dimension), rows.T, strict=True)))
    reading = Reading(f"{steps:,} steps of emcee's {walkers:,} walkers")
    starts = tuple(range(0, len(rows), steps))
    return fields._replace(chains=starts, steps_first=True, reading=reading)


def emcee_reading(table: Table) -> Reading | None:
    """`get_chain()` and `get_log_prob()` in a dict or an `.npz` file."""
    arrays = {each.path[-1]: each.values for each in table.fields.fields} if table.fields else {}
    chain = arrays.get("chain")
    if chain is None or chain.ndim != 3:
        return None
    shapes = [arrays[name].shape for name in _LOG_PROBABILITY if name in arrays]
    if chain.shape[:2] not in shapes:
        return None
    fields = from_walkers(chain, [f"chain[{place}]" for place in range(chain.shape[2])])
    others = [str(name) for name in arrays if name != "chain"]
    remark = f"Only 'chain' is used, not {', '.join(map(repr, others))}."
    return fields.reading._replace(table=table_of(fields, "emcee's chain"), remark=remark)


def _names_by_place(given: Any, dimension: int) -> list[str]:
    """`parameter_names` maps a name to one place or to several."""
    names = list(numbered(dimension))
    for name, places in given.items() if isinstance(given, Mapping) else ():
        for element, place in enumerate(np.atleast_1d(places)):
            names[place] = f"{name}[{element}]" if np.ndim(places) else name
    return names


def emcee_fields(sampler: Any) -> Fields | None:
    """A sampler or a backend."""
    if not hasattr(sampler, "get_chain"):
        return None
    try:
        chain = sampler.get_chain()
    except AttributeError:  # emcee's way to say that it has not run.
        chain = np.empty((0, 0, 0))
    names = _names_by_place(getattr(sampler, "parameter_names", None), chain.shape[-1])
    return from_walkers(chain, names)


def is_emcee_group(group: Any) -> bool:
    """Whether a member of an HDF5 file was written by emcee's backend."""
    return {"iteration", "nwalkers"} <= set(group.attrs) and "chain" in group


def from_emcee_group(group: Any) -> Fields:
    """The backend makes room for a whole run, and counts the steps that it has filled."""
    return from_walkers(group["chain"][: int(group.attrs["iteration"])])
