"""Cobaya: `weight` and `minuslogpost`, the parameters, and the terms of the posterior."""

import numpy as np

from .reading import ONE_CHAIN, Reading, matching
from .table import Table

COBAYA_COLUMNS = r"minuslogpost|(minuslogprior|chi2)(__.+)?"

SAME_TEMPERATURE = 1e-4
"""Cobaya writes eight digits, so its rows agree on the temperature far better than this."""


def _temperature(table: Table) -> float:
    """At temperature T, `minuslogpost` is divided by T, and its terms are not."""
    posterior, prior, chi2 = table.head("minuslogpost", "minuslogprior", "chi2").T
    terms = prior + chi2 / 2
    clear = (np.abs(terms) > 0.1 * (np.abs(prior) + np.abs(chi2))) & (posterior != 0)
    ratios = terms[clear] / posterior[clear]
    if not len(ratios) or not np.ptp(ratios) < SAME_TEMPERATURE * ratios.min():
        return 1
    return float(f"{np.median(ratios):.5g}")


def cobaya_reading(table: Table) -> Reading | None:
    if not {"weight", "minuslogpost"} <= set(table.names):
        return None
    if (table.path or "").endswith((".minimum.txt", ".bestfit.txt")):
        return Reading("Cobaya's best fit", refusal="It is no sample. Give the chains, ROOT.1.txt.")
    own = matching(COBAYA_COLUMNS, table.names)
    chains = () if table.by_likelihood("minuslogpost") else ONE_CHAIN
    reading = Reading("Cobaya's samples", "weight", bookkeeping=own, chains=chains)
    temperature = _temperature(table)
    cooling = None if temperature == 1 else ("minuslogpost", 1 - temperature)
    return reading._replace(cooling=cooling)
