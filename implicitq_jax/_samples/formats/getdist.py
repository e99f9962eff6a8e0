"""Chains in GetDist's format: a weight, -log(posterior), and then the parameters.

CosmoMC, PolyChord, MultiNest, MontePython and Cobaya write this format. They differ in where they
keep the names of the parameters.
"""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core import InputError, listing, numbered
from ..columns import EMPTY
from ..fields import Fields, from_columns, unused_name
from .cells import is_content, number
from .decoding import chunks, metadata_lines
from .table import ONE_CHAIN, Interpretation, Table, matching

COBAYA_COLUMNS = r"minuslogpost|(minuslogprior|chi2)(__.+)?"

NESTED_SPREAD = 1e6  # Values in (0, 1] that differ by this factor are more likely weights.

_MONTEPYTHON_PARAMETER = re.compile(
    r"""\s*data\.parameters\[['"](?P<name>.+?)['"]\]\s*=\s*\[(?:[^,]*,){3}"""
    r"""(?P<sigma>[^,]*),(?P<scale>[^,]*),\s*['"](?P<role>\w+)"""
)
"""MontePython's `log.param` lists each parameter as [mean, min, max, sigma, scale, role]."""


def _chain(description: str, parameters: Sequence[str], chains: tuple[int, ...]) -> Interpretation:
    weight = unused_name("weight", parameters)
    posterior = unused_name("minuslogpost", parameters)
    bookkeeping = [posterior, *matching(r"(chi2|minuslogprior)(_.+)?", parameters)]
    names = [weight, posterior, *parameters]
    return Interpretation(description, weight, bookkeeping=bookkeeping, chains=chains, names=names)


def _parameter_count(table: Table) -> int:
    """A tab at the end of each line makes one more column, which is empty and does not count."""
    width = len(table.names)
    return width - 2 - (table.unusable.get(width - 1) == EMPTY)


def _is_nested_run(table: Table, minus_log_likelihood: str) -> bool:
    """Whether the likelihood only rises, for more steps than a Markov chain climbs by chance."""
    values = table.head(minus_log_likelihood)[:, 0]
    return len(values) > 30 and bool((values[1:] <= values[:-1]).all())


def _temperature(root: str) -> float:
    """The chain's temperature, from ROOT.properties.ini. GetDist updates it when it cools one."""
    path = f"{root}.properties.ini"
    entries = (line.partition("=") for line in metadata_lines(path)) if os.path.isfile(path) else ()
    text = next((value for key, _, value in entries if key.strip() == "temperature"), "1")
    temperature = number(text.partition("#")[0], ".")
    if temperature is None or not 0 < temperature < np.inf:
        raise InputError(f"{path}: the temperature {text.strip()!r} is not a positive number.")
    return temperature


def _adaptation(table: Table) -> int:
    """The rows before MontePython's last comment that it has updated its proposal."""
    rows = adapted = 0
    if table.path and re.search(r"__\d+\.txt", table.path):
        for text in chunks(table.path, table.where, None):
            for line in text.split("\n"):
                rows += is_content(line)
                adapted = rows if "update proposal" in line else adapted
    return adapted


def recognise_getdist(table: Table) -> Interpretation | None:
    """ROOT.txt, ROOT_1.txt and ROOT.1.txt have their names in ROOT.paramnames."""
    stem = (table.path or "").removesuffix(".gz").removesuffix(".txt")
    roots = stem, re.sub(r"([_.]\d+|_equal_weights)$", "", stem)
    path = next(filter(os.path.isfile, (f"{root}.paramnames" for root in roots if root)), None)
    if path is None:
        return None
    # Each line starts with a name. A star marks a derived parameter.
    parameters = [line.split()[0].rstrip("*") for line in metadata_lines(path)]
    count = _parameter_count(table)
    if not table.nameless and list(table.names[2:][:count]) != parameters:
        return None
    file = os.path.basename(path)
    if len(parameters) != count:
        cause = f"{file} has {len(parameters)} names, but would need {count}"
        remark = f"{cause}. If the first column holds weights, pass --weights x1."
        return Interpretation(remark=remark)
    chains = () if _is_nested_run(table, table.names[1]) else ONE_CHAIN
    chain = _chain(f"a GetDist or CosmoMC chain with {file}", parameters, chains)
    temperature = _temperature(path.removesuffix(".paramnames"))
    return chain._replace(temperature=temperature, adaptation=_adaptation(table))


def _are_multiplicities(values: np.ndarray) -> bool:
    """Whether `values` could count how long a Markov chain stayed at each point."""
    steps = np.diff(values)
    counts = (values == values.round()).all() and values.min() == 1
    return bool(counts and (steps == 0).any() and (steps < 0).any())


def _are_nested_weights(values: np.ndarray, in_order: bool) -> bool:
    """A nested run's weights sum to 1, or the largest is 1. They span many powers of ten."""
    largest = values.max()
    spread = largest > NESTED_SPREAD * values[values > 0].min(initial=np.inf)
    if in_order:  # The first weights of a run are tiny.
        return bool(largest <= 1 or spread)
    return bool(abs(values.sum() - 1) < 1e-4 or (spread and 1 / NESTED_SPREAD < largest <= 1))


def recognise_unnamed_chain(table: Table) -> Interpretation | None:
    """A table that looks like GetDist's, but has no `.paramnames`, only gets a remark."""
    if not table.nameless or len(table.names) < 3:
        return None
    first, second = table.head("x1", "x2").T
    if len(first) < 10 or not first.min() >= 0 or not (second != second.round()).any():
        return None
    if not (_are_multiplicities(first) or _are_nested_weights(first, _is_nested_run(table, "x2"))):
        return None
    cause = "The first column looks like the weights of a GetDist chain, but is a dimension."
    parameters = numbered(2 + _parameter_count(table))[2:]
    columns = ",".join(parameters if len(parameters) <= 100 else [*parameters[:3], "…"])
    remedy = f"If so, pass --weights x1 --columns {columns}, or put ROOT.paramnames beside it."
    return Interpretation(remark=f"{cause} {remedy}")


def getdist_fields(samples: Any) -> Fields | None:
    """The samples in GetDist's `MCSamples`."""
    if not hasattr(samples, "paramNames"):
        return None
    offsets = getattr(samples, "chain_offsets", None)
    chains = ONE_CHAIN if offsets is None else tuple(int(row) for row in offsets[:-1])
    chains = chains if getattr(samples, "sampler", "mcmc") == "mcmc" else ()
    parameters = samples.paramNames.list()
    interpretation = _chain("GetDist's samples", parameters, chains)._replace(names=None)
    columns = {interpretation.weights: samples.weights}
    columns |= zip(parameters, samples.samples.T, strict=True)
    properties = getattr(getattr(samples, "properties", None), "params", {})
    temperature = float(properties.get("temperature", 1))
    if temperature != 1:
        if samples.loglikes is None:
            cause = f"GetDist's samples are at temperature {temperature:g}, and have no loglikes."
            raise InputError(f"{cause} Give those, so that they can be reweighted to 1.")
        columns[interpretation.bookkeeping[0]] = samples.loglikes
        interpretation = interpretation._replace(temperature=temperature)
    return from_columns(columns, interpretation)


def recognise_montepython(table: Table) -> Interpretation | None:
    """DATE_STEPS__1.txt holds the varying and then the derived parameters of `log.param`."""
    folder, file = os.path.split(table.path or "")
    log = os.path.join(folder, "log.param")
    if not table.nameless or not re.search(r"__\d+\.txt", file) or not os.path.isfile(log):
        return None
    matches = map(_MONTEPYTHON_PARAMETER.match, metadata_lines(log))
    entries = {match["name"]: match for match in matches if match}
    roles = {name: entry["role"] for name, entry in entries.items()}
    derived = [name for role in ("derived", "derived_lkl") for name in roles if roles[name] == role]
    fixed = [name for name, entry in entries.items() if number(entry["sigma"], ".") == 0]
    names = [name for name in entries if name not in derived + fixed] + derived
    if len(names) != _parameter_count(table):
        return None
    scaled = [name for name in names if number(entries[name]["scale"], ".") != 1]
    remark = f"The values of {listing(scaled)} stay in units of their scale in log.param."
    chain = _chain("a MontePython chain", names, ONE_CHAIN)
    return chain._replace(remark=remark if scaled else "", adaptation=_adaptation(table))


def _cobaya_temperature(table: Table) -> float:
    """At temperature T, Cobaya divides `minuslogpost` by T, but not the terms of that sum."""
    posterior, prior, chi2 = table.head("minuslogpost", "minuslogprior", "chi2").T
    terms = prior + chi2 / 2
    accurate = (np.abs(terms) > 0.1 * (np.abs(prior) + np.abs(chi2))) & (posterior != 0)
    ratios = terms[accurate] / posterior[accurate]
    # Cobaya writes eight digits, so its rows agree on the temperature far better than this.
    if not len(ratios) or not np.ptp(ratios) < 1e-4 * ratios.min():
        return 1
    return float(f"{np.median(ratios):.5g}")


def recognise_cobaya(table: Table) -> Interpretation | None:
    """Cobaya names its columns in a header, and adds the terms of the posterior."""
    if not {"weight", "minuslogpost"} <= set(table.names):
        return None
    if (table.path or "").endswith((".minimum.txt", ".bestfit.txt")):
        refusal = "It is no sample. Give the chains, ROOT.1.txt."
        return Interpretation("Cobaya's best fit", refusal=refusal)
    terms = ["minuslogpost", *matching(COBAYA_COLUMNS, table.names)]
    chains = () if _is_nested_run(table, "minuslogpost") else ONE_CHAIN
    cobaya = Interpretation("Cobaya's samples", "weight", bookkeeping=terms, chains=chains)
    return cobaya._replace(temperature=_cobaya_temperature(table))
